"""Building a lattice of subsets one size at a time, without the subsets that cannot matter.

A subset is dropped as soon as the cost of reaching it, plus a lower bound on the cost of going on,
exceeds the limit (Malone, Yuan, Hansen and Bridges 2011, "Improving the scalability of optimal
Bayesian network learning with external-memory frontier breadth-first branch and bound search").
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..execution.budget import Budget
from .moments import Floats, Ints

MOST_NODES = 62
"""The nodes whose mask fits a machine word."""
MOST_TABLED = 24
"""The nodes whose subsets may all stand in one table."""
MEMORY = 500_000_000
"""The bytes that the layers of one lattice may take."""
_BYTES_PER_STATE, _BYTES_PER_STEP = 26, 56
_BYTES_PER_MERGED_STATE = 100
_MOST_STEPS = 1_000_000

Cost = Callable[[int, Ints], Floats]
"""The cost of placing a node after each of some states; infinite where it cannot go."""


class TooLarge(Exception):
    """The exact programme would take too much memory or work. It never reaches the user."""


@dataclass
class Layer:
    """Rising subsets of one size, the least cost of ordering each, and the moves out of each."""

    states: Ints
    first: Floats
    moves: Ints


def grow(
    size: int,
    cost: Cost,
    budget: Budget,
    bound: Callable[[Ints], Floats] | None = None,
    limit: float = np.inf,
    beam: int | None = None,
) -> list[Layer]:
    """Return the layers of the orders that may be within ``limit``. The last is empty if none is.

    ``bound`` never overstates the cost of going on from a state. With ``beam``, only that many of
    the most promising states of each size are kept.

    Raises
    ------
    TooLarge
        Before the memory is taken, if it would exceed `MEMORY`.
    """
    if size > MOST_NODES:
        raise TooLarge
    layers, count = [Layer(np.zeros(1, np.int64), np.zeros(1), np.zeros(1, np.int64))], 0
    for depth in range(size):
        layer, reached, costs = layers[-1], list[Ints](), list[Floats]()
        count += len(layer.states)
        # Layers widen up to the middle, so a lattice that will not fit can be given up early.
        expected = count + len(layer.states) * max(size - 2 * depth, 0)
        for node in range(size):
            budget.check()
            steps = len(layer.states) + sum(map(len, costs))
            if expected * _BYTES_PER_STATE + steps * _BYTES_PER_STEP > MEMORY:
                raise TooLarge
            at = np.flatnonzero(layer.states >> node & 1 == 0)
            after = layer.states[at] | 1 << node
            total = layer.first[at] + cost(node, layer.states[at])
            good = total < np.inf if bound is None else total + bound(after) < limit
            layer.moves[at[good]] |= 1 << node
            reached.append(after[good])
            costs.append(total[good])
            if sum(map(len, costs[1:])) > _MOST_STEPS:
                states, first = _least_of_each(reached, costs)
                reached, costs = [states], [first]
        states, first = _least_of_each(reached, costs)
        if beam is not None and bound is not None and len(states) > beam:
            kept = np.sort(np.argpartition(first + bound(states), beam)[:beam])
            states, first = states[kept], first[kept]
        layers.append(Layer(states, first, np.zeros(len(states), np.int64)))
    return layers


def trim(layers: list[Layer], cost: Cost, limit: float) -> None:
    """Keep only the states and moves that lie on a whole order within ``limit``."""
    later, onward = layers[-1], np.zeros(1)
    for layer in reversed(layers[:-1]):
        rest, moves = np.full(len(layer.states), np.inf), np.zeros_like(layer.moves)
        for node in range(len(layers) - 1):
            to = np.flatnonzero(later.states >> node & 1)
            states = later.states[to] ^ 1 << node
            at = np.searchsorted(layer.states, states).clip(max=len(layer.states) - 1)
            total = cost(node, states) + onward[to]
            good = (layer.states[at] == states) & (layer.first[at] + total <= limit)
            moves[at[good]] |= 1 << node
            rest[at[good]] = np.minimum(rest[at[good]], total[good])
        kept = moves != 0
        layer.states, layer.first, layer.moves = layer.states[kept], layer.first[kept], moves[kept]
        later, onward = layer, rest[kept]


def merged(layers: list[Layer]) -> tuple[Ints, Ints]:
    """Return all the states in rising order, and their moves; or raise `TooLarge`."""
    if sum(len(layer.states) for layer in layers) * _BYTES_PER_MERGED_STATE > MEMORY:
        raise TooLarge
    states = np.concatenate([layer.states for layer in layers])
    rising = np.argsort(states, kind="stable")
    return states[rising], np.concatenate([layer.moves for layer in layers])[rising]


def least_below(table: np.ndarray, fixed: int = 0) -> np.ndarray:
    """Give each subset the least value of its own subsets that agree with it on ``fixed``."""
    for node in range(len(table).bit_length() - 1):
        if not fixed >> node & 1:
            halves = table.reshape(-1, 2, 1 << node)
            # NumPy is slow over a short last axis, so the first few nodes go column by column.
            for at in range(1 << node) if node < 3 else [slice(None)]:
                np.minimum(halves[:, 1, at], halves[:, 0, at], out=halves[:, 1, at])
    return table


def _least_of_each(reached: list[Ints], costs: list[Floats]) -> tuple[Ints, Floats]:
    states = np.concatenate(reached)
    # The states come in rising runs, which a stable sort only has to merge.
    rising = np.argsort(states, kind="stable")
    states = states[rising]
    firsts = np.flatnonzero(np.diff(states, prepend=-1))
    return states[firsts], np.minimum.reduceat(np.concatenate(costs)[rising], firsts)
