"""The programme over subsets, for one part of a graph.

The cost of a causal order is a sum over its nodes, and each node's term depends only on the *set*
of nodes before it. So orders are paths through the lattice of subsets, and the least costs of
reaching a subset and of going on from it tell which steps lie on any order within a limit
(Silander and Myllymaki 2006, "A simple approach for finding the globally optimal Bayesian network
structure"). Only those steps are kept, so later questions about the part are quick.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .moments import Floats, Ints


@dataclass(frozen=True, eq=False)
class Options:
    """Each node's ways to be placed, cheapest first; `kernels` explains the arrays."""

    starts: Ints
    need: Ints
    ban: Ints
    cost: Floats
    shun: Ints

    @cached_property
    def owner(self) -> Ints:
        return np.repeat(np.arange(len(self.shun)), np.diff(self.starts))

    def take(self, kept: Ints) -> Options:
        """Return the options at these positions, which must keep each node's together."""
        starts = np.searchsorted(self.owner[kept], np.arange(len(self.starts)))
        return Options(starts, self.need[kept], self.ban[kept], self.cost[kept], self.shun)


@dataclass(frozen=True, eq=False)
class Lattice:
    """Rising ``states`` from the empty set to the full one, with the ``moves`` out of each.

    ``known`` is `onward`, if that has been worked out already.
    """

    states: Ints
    moves: Ints
    options: Options
    known: tuple[Floats, Ints] | None = None

    @property
    def _arrays(self) -> tuple[Ints, Ints, Ints, Floats, Ints]:
        options = self.options
        return options.starts, options.need, options.ban, options.cost, options.shun

    @cached_property
    def onward(self) -> tuple[Floats, Ints]:
        """The least cost of going on from each state, and the node that then goes next."""
        from . import kernels

        if self.known is not None:
            return self.known
        count = len(self.states)
        rest, goes = np.full(count, np.inf), np.zeros(count, np.int64)
        rest[-1] = 0.0
        pointer = np.full(len(self.options.shun), count - 1)
        kernels.backward(self.states, self.moves, *self._arrays, pointer, rest, goes)
        return rest, goes

    def offering(self, options: Options) -> Lattice:
        return Lattice(self.states, self.moves, options)

    @property
    def least(self) -> float:
        return float(self.onward[0][0])

    def within(self, limit: float) -> Pruned:
        """Keep what lies on some order that costs at most ``limit``, as one must."""
        from . import kernels

        (rest, goes), moves, size = self.onward, self.moves.copy(), len(self.options.shun)
        first, came = np.full(len(rest), np.inf), np.zeros(len(rest), np.int64)
        first[0] = 0.0
        best = np.full(len(self.options.cost), np.inf)
        where, pointer = np.zeros(len(best), np.int64), np.zeros(size, np.int64)
        always, ever = np.full(size, self.states[-1]), np.zeros(size, np.int64)
        outputs = first, came, best, where, always, ever
        kernels.forward(self.states, moves, *self._arrays, pointer, rest, limit, *outputs)
        reached, used = np.flatnonzero(first < np.inf), np.flatnonzero(best < np.inf)
        onward = rest[reached], goes[reached]
        kept = Lattice(self.states[reached], moves[reached], self.options.take(used), onward)
        at = np.searchsorted(reached, where[used])
        return Pruned(kept, first[reached], came[reached], used, best[used], at, always, ever)


@dataclass(frozen=True, eq=False)
class Pruned:
    """A lattice in which every move is within a limit; `kernels.forward` explains the arrays.

    ``used`` holds the positions that its options had before.
    """

    lattice: Lattice
    first: Floats
    came: Ints
    used: Ints
    best: Floats
    where: Ints
    always: Ints
    ever: Ints

    def orders(self, at: Ints, node: int) -> tuple[Ints, Ints]:
        """Follow the best order that has ``node`` next after each of the states ``at``.

        Return a row for each, of the nodes placed before every node, and of its option.
        """
        from . import kernels

        lattice, options = self.lattice, self.lattice.options
        placed, chosen = np.zeros((2, len(at), len(options.shun)), np.int64)
        steps = lattice.states, self.came, lattice.onward[1]
        kernels.trace(*steps, options.starts, options.need, options.ban, at, node, placed, chosen)
        return placed, chosen
