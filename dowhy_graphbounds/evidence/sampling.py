"""Graphs that the data leave open, found by a walk over orders where they cannot all be listed.

Each part first gets the best order that the local search finds. Then single nodes slide at random,
always within the limit, and every graph met on the way counts. The work is fixed by the size of the
graph and not by the clock, so that a seed gives one result.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from heapq import heappop, heappush

import numpy as np
from tqdm.auto import tqdm

from ..execution.budget import Budget
from ..graphs.adjustment.rule import Recipe, Rule, causal_nodes
from ..graphs.bits import Dag, members, neighbours, reach, transpose
from ..graphs.classes.dag_class import DagClass
from .moments import Floats
from .orders import Ordering, OrderSearch, Placer, by_score, by_tests
from .parts import bearing, parts_of
from .scores import Scores
from .tested import Tests

_SCORED_WORK, _TESTED_WORK, _MOST_SLIDES = 100_000, 20_000, 3000
"""A walk takes about this many slides, divided by the number of nodes."""
_MOST_VARIANTS = 100


@dataclass(frozen=True)
class Sampler:
    """``show`` draws progress bars, if the work takes more than a moment."""

    dags: DagClass
    rule: Rule
    budget: Budget
    seed: int = 0
    show: bool = False

    def best_fitting(self, scores: Scores, window: float) -> list[Dag]:
        """Return the best graph found for each recipe, if within ``window`` of the best of all."""
        dags, rule, changes = self.dags, self.rule, lru_cache(10_000)(scores.changes)
        found: dict[Recipe, tuple[float, Dag]] = {}
        varied: dict[tuple[Recipe, int], float] = {}
        least = np.inf
        for cost, dag in self._walk(by_score(scores, dags), window, _SCORED_WORK):
            least = min(least, cost)
            # Graphs with one recipe and the same nodes after the treatment have like variants.
            kind = rule.recipe(dag), reach(transpose(dag), rule.treatments)
            if cost < varied.get(kind, np.inf) - 0.5:
                varied[kind] = cost
                for more, variant in self._variants(changes, dag, least + window - cost):
                    recipe = rule.recipe(variant)
                    if cost + more < found.get(recipe, (np.inf,))[0] and variant in dags:
                        found[recipe] = cost + more, variant
        limit = min((cost for cost, _ in found.values()), default=0.0) + window
        return [dag for cost, dag in sorted(found.values()) if cost <= limit]

    def unrefuted(self, tests: Tests) -> list[Dag]:
        """Return a full graph that passes the tests for each recipe found; there may be none."""
        found: dict[Recipe, Dag] = {}
        for _, dag in self._walk(by_tests(tests, self.dags), None, _TESTED_WORK):
            if (recipe := self.rule.recipe(dag)) not in found and dag in self.dags:
                found[recipe] = dag
        return list(found.values())

    def _walk(self, place: Placer, window: float | None, work: int) -> Iterator[tuple[float, Dag]]:
        """Yield graphs with their costs. With no ``window``, they are full and cost nothing."""
        dags, rng, tested = self.dags, np.random.default_rng(self.seed), window is None
        searches = [OrderSearch(place, dags, part, rng) for part in parts_of(dags)]
        orders: dict[int, Ordering] = {}
        dag, part_of = dags.sure, {}
        for at, search in enumerate(self._progress(searches, "Best orders")):
            orders[at] = search.best(self.budget, tested=tested)
            if tested and orders[at].cost > 0:
                return
            dag = orders[at].written_on(dag)
            part_of.update(dict.fromkeys(search.part.nodes, at))
        cost = least = sum(ordering.cost for ordering in orders.values())
        yield cost, dag
        matter = bearing(dags, self.rule)
        movable = sum(s.part.mask for s in searches if s.part.mask & matter and s.part.nodes[1:])
        slides = min(work // dags.size, _MOST_SLIDES) if movable else 0
        for step in self._progress(range(slides), "Other orders"):
            if self.budget.passed:
                return
            node = self._pick(dag, movable, step, rng)
            search, old = searches[part_of[node]], orders[part_of[node]]
            room = least + (window or 0.0) - cost + old.cost
            near = {o.written_on(dag): o for o in search.slides(old, node) if o.cost <= room}
            if not tested:
                yield from ((cost - old.cost + o.cost, g) for g, o in near.items() if g != dag)
            # Cheap graphs are likelier, which leaves room in the window for the edges that matter.
            others = [old, *near.values()]
            luck = rng.gumbel(size=len(others)) - np.array([other.cost for other in others]) / 2
            new = others[int(np.argmax(luck))]
            new = search.filled(new) if tested else new
            if new.cost <= room:
                cost, dag = cost - old.cost + new.cost, new.written_on(dag)
                least, orders[part_of[node]] = min(least, cost), new
                if tested:
                    yield cost, dag

    def _pick(self, dag: Dag, movable: int, step: int, rng: np.random.Generator) -> int:
        """Take turns with the ends of the effect, their neighbours, and any node."""
        pool = self.rule.treatments | 1 << self.rule.outcome
        for _ in range(step % 4):
            pool |= neighbours(dag, pool) | neighbours(transpose(dag), pool)
        return int(rng.choice(list(members((step % 4 < 3 and pool & movable) or movable))))

    def _variants(
        self, changes: Callable[[int, int], Floats], dag: Dag, slack: float
    ) -> Iterator[tuple[float, Dag]]:
        """Yield, cheapest first, the graphs that differ in the parents which make the recipe."""
        dags, rule, children = self.dags, self.rule, transpose(dag)
        causal = causal_nodes(dag, children, rule.treatments, rule.outcome) | 1 << rule.outcome
        sources = {rule.outcome: rule.treatments}
        sources.update(dict.fromkeys(members(causal if rule.optimal else rule.treatments), -1))
        for head in sources:
            sources[head] &= dags.possible[head] & ~dags.sure[head] & ~reach(children, 1 << head)
        queue, seen = [(0.0, dag)], {dag}
        for _ in range(_MOST_VARIANTS):
            if not queue or (self.budget.passed and len(seen) > 1):
                return
            yield (best := heappop(queue))
            more, graph = best
            for head, free in sources.items():
                totals = more + changes(head, graph[head])
                for source in np.flatnonzero(totals <= slack).tolist():
                    if free >> source & 1:
                        other = (*graph[:head], graph[head] ^ 1 << source, *graph[head + 1 :])
                        if other not in seen:
                            seen.add(other)
                            heappush(queue, (float(totals[source]), other))

    def _progress(self, steps: list[OrderSearch] | range, words: str) -> tqdm:
        return tqdm(steps, words, disable=not self.show, leave=False, delay=2)
