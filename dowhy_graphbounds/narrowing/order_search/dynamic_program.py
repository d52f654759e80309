"""The graphs that the data leave open in one part, as a lattice that can be narrowed further.

Under scores, a node's options are its parent sets. Under tests it has one option, to take all its
allowed predecessors, and the moves that fail a test are missing from the lattice. Either way an
edge that is settled only removes options or moves, so the same programme runs again on less.

All the parts together: the graphs whose costs add up to no more than a limit.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...graphs.bits import Dag, Masks, members, transpose
from ...independence.moments import Floats, Ints
from ..components import Component
from .order_graph import OrderGraph, PrunedOrderGraph


@dataclass(frozen=True, eq=False)
class ComponentGraphs:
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

    part: Component
    lattice: OrderGraph
    parents: Ints
    greedy: bool
    slack: float = np.inf
    pruned: PrunedOrderGraph | None = field(default=None, repr=False)

    def within(self, slack: float) -> ComponentGraphs:
        if self.pruned is not None and slack >= self.slack - 1e-9:
            return self
        pruned = self.lattice.within(self.lattice.least + slack + 1e-8)
        parents = self.parents[pruned.used]
        return ComponentGraphs(self.part, pruned.lattice, parents, self.greedy, slack, pruned)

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

    def between(self, sure: Masks, possible: Masks) -> ComponentGraphs | None:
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
        return (
            ComponentGraphs(part, lattice, parents, self.greedy) if lattice.least < np.inf else None
        )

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


_ANY_SLACK = 1e6


@dataclass(frozen=True, eq=False)
class DynamicProgram:
    """Build one with `of`.

    Attributes
    ----------
    choices
        Those of the parts that still have a choice to make, within what the others leave them.
    fixed
        The parents of the other nodes, and 0 for the nodes of ``choices``.
    slack
        How much more than the best graph another may cost.
    """

    choices: tuple[ComponentGraphs, ...]
    fixed: Dag
    slack: float

    @classmethod
    def of(cls, choices: list[ComponentGraphs], fixed: Masks, slack: float) -> DynamicProgram:
        parents, kept = list(fixed), []
        for one in choices:
            one = one.within(min(slack, _ANY_SLACK))
            always, ever = one.edges
            if always != ever:
                kept.append(one)
            for node, mask in zip(one.part.nodes, always, strict=True):
                parents[node] = mask if always == ever else 0
        return cls(tuple(kept), tuple(parents), slack)

    @cached_property
    def sure(self) -> Dag:
        return self._joined([one.edges[0] for one in self.choices])

    @cached_property
    def possible(self) -> Dag:
        return self._joined([one.edges[1] for one in self.choices])

    @cached_property
    def best(self) -> Dag:
        return self._joined([one.best for one in self.choices])

    def between(self, sure: Masks, possible: Masks) -> DynamicProgram | None:
        """Keep the graphs that hold ``sure`` and lie within ``possible``, if there are any."""
        for need, may, always, ever in zip(sure, possible, self.sure, self.possible, strict=True):
            if need & ~ever or always & ~may:
                return None
        slack, kept = self.slack, []
        for one in self.choices:
            fewer = one.between(sure, possible)
            if fewer is None or (slack := slack - fewer.lattice.least + one.lattice.least) < 0:
                return None
            kept.append(fewer)
        return DynamicProgram.of(kept, self.fixed, slack)

    def settle(self, source: int, target: int, present: bool) -> DynamicProgram | None:
        sure, possible = list(self.sure), list(self.possible)
        if present:
            sure[target] |= 1 << source
        else:
            possible[target] &= ~(1 << source)
        return self.between(sure, possible)

    def holding(self, nodes: int, dag: Masks) -> DynamicProgram | None:
        """Keep the graphs in which ``nodes`` have the parents that they have in ``dag``."""
        sure, possible = list(self.sure), list(self.possible)
        for node in members(nodes):
            sure[node] = possible[node] = dag[node]
        return self.between(sure, possible)

    def best_for_each_family(self, node: int) -> list[Dag]:
        """Return the best graph with each set of parents that ``node`` can have."""
        for one in self.choices:
            if one.part.mask >> node & 1:
                rows = one.best_for_each_family(one.part.nodes.index(node))
                graphs = np.tile(np.array(self.best, rows.dtype), (len(rows), 1))
                graphs[:, one.part.nodes] = rows
                return list(map(tuple, graphs.tolist()))
        return [self.best]

    def fewest_edits(self, base: Dag, adjacent: Masks) -> float:
        """Return a lower bound on the edits from ``base``; the pairs ``adjacent`` are so in all."""
        children = transpose(base)
        edits = sum((a & b).bit_count() for a, b in zip(base, children, strict=True)) / 2
        counted = 0
        for one in self.choices:
            if not one.greedy:
                # An edit is charged to the head of the edge that it adds, or else takes away.
                nodes, parents = np.array(one.part.nodes)[one.lattice.options.owner], one.parents
                into, out = (np.array(graph, parents.dtype)[nodes] for graph in (base, children))
                more = np.bitwise_count(parents & ~(into | out) | into & ~out & ~parents)
                edits += one.least(more.astype(float) - np.bitwise_count(parents & into & out))
                counted |= one.part.mask
        flipped = transpose(self.sure)
        for node in members((1 << len(base)) - 1 & ~counted):
            into, out, sure, possible = (
                base[node],
                children[node],
                self.sure[node],
                self.possible[node],
            )
            unturned = adjacent[node] & ~sure & ~flipped[node] & (1 << node) - 1
            edits += ((sure | unturned) & ~(into | out) | into & ~out & ~possible).bit_count()
            edits -= (into & out & possible).bit_count()
        return edits

    def _joined(self, parts: list[Masks]) -> Dag:
        parents = list(self.fixed)
        for one, masks in zip(self.choices, parts, strict=True):
            for node, mask in zip(one.part.nodes, masks, strict=True):
                parents[node] = mask
        return tuple(parents)
