"""All the parts together: the graphs whose costs add up to no more than a limit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..graphs.bits import Dag, Masks, members, transpose
from .choices import Choices

_ANY_SLACK = 1e6


@dataclass(frozen=True, eq=False)
class Programme:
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

    choices: tuple[Choices, ...]
    fixed: Dag
    slack: float

    @classmethod
    def of(cls, choices: list[Choices], fixed: Masks, slack: float) -> Programme:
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

    def between(self, sure: Masks, possible: Masks) -> Programme | None:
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
        return Programme.of(kept, self.fixed, slack)

    def settle(self, source: int, target: int, present: bool) -> Programme | None:
        sure, possible = list(self.sure), list(self.possible)
        if present:
            sure[target] |= 1 << source
        else:
            possible[target] &= ~(1 << source)
        return self.between(sure, possible)

    def holding(self, nodes: int, dag: Masks) -> Programme | None:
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
