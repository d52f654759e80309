"""The graphs that the data leave open in one part, as a lattice that can be narrowed further.

Under scores, a node's options are its parent sets. Under tests it has one option, to take all its
allowed predecessors, and the moves that fail a test are missing from the lattice. Either way an
edge that is settled only removes options or moves, so the same programme runs again on less.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..graphs.bits import Dag, Masks
from .lattice import Lattice, Pruned
from .moments import Floats, Ints
from .parts import Part


@dataclass(frozen=True, eq=False)
class Choices:
    """One part's lattice, and the parents that its options stand for.

    Attributes
    ----------
    parents
        For each option its parents, as a mask over the whole graph.
    greedy
        Whether ``parents`` are only the allowed ones, of which a node takes all that come earlier.
    slack, pruned
        The lattice holds just the orders that cost at most ``slack`` more than its best, unless
        ``pruned`` is None.
    """

    part: Part
    lattice: Lattice
    parents: Ints
    greedy: bool
    slack: float = np.inf
    pruned: Pruned | None = field(default=None, repr=False)

    def within(self, slack: float) -> Choices:
        if self.pruned is not None and slack >= self.slack - 1e-9:
            return self
        pruned = self.lattice.within(self.lattice.least + slack + 1e-8)
        parents = self.parents[pruned.used]
        return Choices(self.part, pruned.lattice, parents, self.greedy, slack, pruned)

    @cached_property
    def edges(self) -> tuple[Dag, Dag]:
        """For each of its nodes, the parents that it has in every graph, and in some."""
        assert self.pruned is not None
        if self.greedy:
            always, ever = self._taken(np.array([self.pruned.always, self.pruned.ever])).tolist()
            return tuple(always), tuple(ever)
        starts = self.lattice.options.starts[:-1]
        always = np.bitwise_and.reduceat(self.parents, starts).tolist()
        return tuple(always), tuple(np.bitwise_or.reduceat(self.parents, starts).tolist())

    def between(self, sure: Masks, possible: Masks) -> Choices | None:
        """Keep the graphs that hold ``sure`` and lie within ``possible``, if there are any."""
        part, options, parents = self.part, self.lattice.options, self.parents
        need, ban = [], []
        for node, always, ever in zip(part.nodes, *self.edges, strict=True):
            if sure[node] & ~ever or always & ~possible[node]:
                return None
            need.append(sure[node] & ~always)
            ban.append(ever & ~possible[node])
        if not any(need) and not any(ban):
            return self
        if self.greedy:
            more, fewer = (np.array([*map(part.local, masks)]) for masks in (need, ban))
            options = replace(options, need=options.need | more, ban=options.ban | fewer)
        else:
            more, fewer = (np.array(masks, parents.dtype)[options.owner] for masks in (need, ban))
            kept = np.flatnonzero(more & ~parents | fewer & parents == 0)
            options, parents = options.take(kept), parents[kept]
        lattice = self.lattice.offering(options)
        return Choices(part, lattice, parents, self.greedy) if lattice.least < np.inf else None

    @cached_property
    def best(self) -> list[int]:
        """The parents of its nodes in the best graph."""
        return self._graphs(np.zeros(1, np.int64), int(self.lattice.onward[1][0]))[0].tolist()

    def _graphs(self, states: Ints, at: int) -> Ints:
        """Return a row of parents for the best order in which node ``at`` follows each state."""
        assert self.pruned is not None
        placed, chosen = self.pruned.orders(states, at)
        return self._taken(placed) if self.greedy else self.parents[chosen]

    def best_for_each_family(self, at: int) -> Ints:
        """Return a row of parents for the best graph with each set that node ``at`` can have."""
        pruned, lattice = self.pruned, self.lattice
        assert pruned is not None
        if not self.greedy:
            own = slice(*lattice.options.starts[at : at + 2])
            rows = self._graphs(pruned.where[own], at)
            rows[:, at] = self.parents[own]
            return rows
        before = np.flatnonzero(lattice.moves >> at & 1)
        after = np.searchsorted(lattice.states, lattice.states[before] | 1 << at)
        before = before[np.argsort(pruned.first[before] + lattice.onward[0][after], kind="stable")]
        taken = lattice.states[before] & self.part.local(int(self.parents[at]))
        return self._graphs(before[np.unique(taken, return_index=True)[1]], at)

    def least(self, costs: Floats) -> float:
        """Return the least total over its graphs of other costs, one for each option."""
        options = self.lattice.options
        ranked = np.lexsort((costs, options.owner))
        return self.lattice.offering(replace(options, cost=costs).take(ranked)).least

    def _taken(self, placed: Ints) -> Ints:
        return self._available(placed) & self.parents

    def _available(self, placed: Ints) -> Ints:
        return self.part.spread(placed, self.parents.dtype) | ~self.part.mask
