"""Which nodes should mediate the effect in a chain's next round.

The gradient over edges tells a chain which variables to adjust for, but takes the causal nodes as
they are. Under the optimal rule those decide what can be adjusted for at all: a new mediator leaves
the set, forces its sure parents into it, and lets its other allowed parents in. The flip
differences price that to first order, and a move is drawn the more often the better its price.
"""

from __future__ import annotations

import numpy as np

from .repair import Flags
from .selection import Numbers, Selection
from .space import Space

ADDED, DROPPED = 1.3, 0.9
"""The mean numbers of mediators that a change adds and drops."""

GREED = 1.5
"""The best moves are up to ``exp(2 * GREED)`` times as likely as the worst."""


def random_mediators(space: Space, count: int, rng: np.random.Generator) -> Flags:
    """Return ``count`` sets of mediators, from none to nearly all.

    Under the parent rule a mediator only takes away a possible parent, so there are none.
    """
    share = rng.exponential(0.5, (count, 1)) * space.rule.optimal
    return _able(space) & (rng.random((count, space.size)) < share)


def changed_mediators(
    space: Space, selection: Selection, gains: Numbers, rng: np.random.Generator
) -> Flags:
    """Return each graph's mediators, with about one added and one dropped.

    ``gains`` says how much adjusting for each variable moves the effect towards the bound.
    """
    mediators = selection.causal & ~space.outcome
    others = _able(space) & ~mediators & space.rule.optimal
    price = _prices(space, selection, gains)
    typical = np.abs(price).mean(axis=1, keepdims=True)
    odds = np.exp(GREED * np.tanh(price / np.where(typical > 0, typical, 1)))

    def pick(among: Flags, expected: float) -> Flags:
        weights = odds * among
        total = weights.sum(axis=1, keepdims=True)
        return rng.random(among.shape) * total < np.minimum(expected * weights, total / 2)

    return mediators ^ pick(mediators, DROPPED) ^ pick(others, ADDED)


def _able(space: Space) -> Flags:
    too_early = space.after[:, space.treatments].all(axis=1)
    return ~(too_early | space.treatments | space.after[space.rule.outcome])


def _prices(space: Space, selection: Selection, gains: Numbers) -> Numbers:
    """Return the gain from making each node a mediator, or from releasing it if it is one."""
    causal, sets = selection.causal, selection.sets
    sure, free = space.sure.astype(float), space.free.astype(float)
    outside = ~sets & ~causal
    shut_out = outside & ~selection.shares.any(axis=2)
    joining = (gains * outside) @ sure + (gains.clip(0) * shut_out) @ free - gains * sets
    holders = causal @ sure.T
    released = (-gains).clip(0) * sets / np.maximum(holders, 1)
    leaving = released @ sure + np.where(holders > 0, gains, gains.clip(0))
    return np.where(causal, leaving, joining)
