"""A local search over causal orders, for parts too large for the programme over subsets.

One node at a time slides through the order, and stays where the graph costs least (Andrews, Ramsey,
Sanchez-Romero, Camchong and Kummerfeld 2023, "Fast scalable and accurate discovery of DAGs using
the best order score search and grow-shrink trees"). Passing a neighbour changes what two nodes may
have as parents and nothing else, so a step mostly costs two look-ups.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..execution.budget import Budget
from ..graphs.bits import Dag, mask_of
from ..graphs.classes.dag_class import DagClass
from .parts import Part, filled
from .scores import TIE, Scores
from .tested import Tests

_REMEMBERED = 100_000
_RESTART_WORK, _MOST_RESTARTS = 15_000, 8
"""A part gets about this many restarts, divided by the square of its size."""

Placer = Callable[[int, int, int], tuple[float, int]]
"""Given a node, the nodes before it and its parents so far: its cost there, and its parents."""


def by_score(scores: Scores, dags: DagClass) -> Placer:
    """Place a node with the parents that a descent by single edges reaches."""

    @lru_cache(_REMEMBERED)
    def improvements(node: int, parents: int) -> list[int]:
        changes = scores.changes(node, parents)
        better = np.flatnonzero(changes < -TIE)
        return [1 << other for other in better[np.argsort(changes[better])].tolist()]

    def place(node: int, earlier: int, parents: int) -> tuple[float, int]:
        needed = dags.sure[node] | dags.undirected[node] & earlier
        free = dags.possible[node] & earlier & ~needed
        parents, cost = parents & free | needed, np.inf
        while (now := scores.family(node, parents)) < cost:
            cost, kept = now, parents
            parents ^= next((bit for bit in improvements(node, parents) if bit & free), 0)
        return cost, kept

    return place


def by_tests(tests: Tests, dags: DagClass) -> Placer:
    """Place a node with all its allowed parents, at the amount by which its test fails."""

    @lru_cache(_REMEMBERED)
    def place(node: int, earlier: int) -> tuple[float, int]:
        parents = dags.possible[node] & earlier
        return tests.excess(node, parents, earlier), parents

    return lambda node, earlier, _: place(node, earlier)


@dataclass(frozen=True)
class Ordering:
    """An order of one part, with the cost and parents of each of its nodes in that order."""

    nodes: tuple[int, ...]
    costs: tuple[float, ...]
    parents: tuple[int, ...]

    @property
    def cost(self) -> float:
        return sum(self.costs)

    def written_on(self, dag: Dag) -> Dag:
        parents = list(dag)
        for node, mask in zip(self.nodes, self.parents, strict=True):
            parents[node] = mask
        return tuple(parents)


@dataclass(frozen=True)
class OrderSearch:
    place: Placer
    dags: DagClass
    part: Part
    rng: np.random.Generator

    def start(self) -> Ordering:
        """Return a random order that the class allows."""
        return self._along(self.dags.sure, self.rng.permutation(self.part.nodes).tolist())

    def filled(self, ordering: Ordering) -> Ordering:
        """Return a like order whose graph has, besides this one's edges, all that can be added."""
        dag = filled(self.dags, ordering.written_on(self.dags.sure), self.part.mask)
        return self._along(dag, ordering.nodes)

    def _along(self, dag: Dag, wanted: Sequence[int]) -> Ordering:
        placed, earlier = [], self.part.outside
        while left := self.part.mask & ~earlier:
            node = next(
                v for v in wanted if left >> v & 1 and not (dag[v] | self.dags.before[v]) & left
            )
            placed.append((node, *self.place(node, earlier, 0)))
            earlier |= 1 << node
        return Ordering(*zip(*placed, strict=True))

    def slides(self, ordering: Ordering, node: int) -> Iterator[Ordering]:
        """Yield the orders in which ``node`` alone has moved."""
        start = ordering.nodes.index(node)
        for step in (-1, 1):
            nodes, costs, parents = [*ordering.nodes], [*ordering.costs], [*ordering.parents]
            at = start - (step < 0)
            earlier = self.part.outside | mask_of(nodes[: max(at, 0)])
            while 0 <= at < len(nodes) - 1 and not self.dags.order[nodes[at + 1]] >> nodes[at] & 1:
                second, first = nodes[at : at + 2]
                ahead = self.place(first, earlier, parents[at + 1])
                # A reversed edge often leaves its new head needing the parents of its old one.
                hint = parents[at] | (1 << first) * (parents[at + 1] >> second & 1)
                behind = self.place(second, earlier | 1 << first, hint)
                nodes[at : at + 2] = first, second
                (costs[at], parents[at]), (costs[at + 1], parents[at + 1]) = ahead, behind
                yield Ordering(tuple(nodes), tuple(costs), tuple(parents))
                earlier ^= 1 << (first if step > 0 else nodes[at - 1])
                at += step

    def best(self, budget: Budget, *, tested: bool) -> Ordering:
        """Return the cheapest order that some restarts find; if ``tested``, a full one."""
        size, found = len(self.part.nodes), []
        restarts = min(max(_RESTART_WORK // size**2, 2), _MOST_RESTARTS, size)
        for _ in range(restarts):
            ordering = self.descend(self.start(), budget, 0.0 if tested else -np.inf)
            found.append(self.filled(ordering) if tested else ordering)
            if budget.passed or (tested and found[-1].cost == 0):
                break
        return min(found, key=lambda ordering: ordering.cost)

    def descend(self, ordering: Ordering, budget: Budget, floor: float) -> Ordering:
        """Slide each node to its best place until none can improve, or the cost is ``floor``."""
        idle = 0
        while idle < 2:
            before = ordering.cost
            for node in self.rng.permutation(self.part.nodes).tolist():
                if budget.passed or ordering.cost <= floor:
                    return ordering
                others = [ordering, *self.slides(ordering, node)]
                costs = np.array([other.cost for other in others])
                # Moving among equals crosses the plateaus that equivalent graphs make.
                ordering = others[self.rng.choice(np.flatnonzero(costs <= costs.min() + TIE / 100))]
            idle = idle + 1 if ordering.cost > before - 1e-3 else 0
        return ordering
