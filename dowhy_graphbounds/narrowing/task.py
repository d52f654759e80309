"""What both ways of narrowing a class start from, and the steps that they share."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ..budget import Budget, OutOfTime
from ..cautions import Caution, Fact
from ..errors import OptionError
from ..graphs.adjustment.rule import Rule
from ..graphs.bits import Dag, reach, transpose
from ..graphs.classes.dag_class import DagClass
from ..graphs.classes.protocol import GraphClass, RestrictedClass
from ..graphs.names import Names
from ..independence.moments import NodeMoments
from .components import Component, held, nodes_affecting_set
from .kept import MaximalGraphs, ScoreWindow
from .markov_tests import MarkovTests
from .order_search.local_search import OrderSampler, OrderSearch, Placer
from .order_search.order_graph import TooLarge

_MOST_LISTED = 50_000
_MOST_IDLE_NODES = 12
"""A larger part gets the programme only if it bears on the effect."""

SEARCHED = (
    "The graphs could not all be gone through, so the bounds are over those that a search found, "
    "and may be too narrow. {}"
)
MORE_TIERS = "Tiers, or pretreatment=, split the graph into parts small enough for a proof."


@dataclass(frozen=True)
class NarrowingTask:
    """``alpha`` is the chance that the tests, all together, refute the true graph."""

    graphs: GraphClass
    moments: NodeMoments
    rule: Rule
    names: Names
    budget: Budget
    alpha: float
    seed: int
    progress: bool
    notes: list[str | Caution | Fact] = field(default_factory=list)

    @property
    def tests(self) -> MarkovTests:
        nodes = sum(1 << node for node, width in enumerate(self.moments.widths) if width)
        return MarkovTests(self.moments, nodes, self.alpha / self.moments.size)

    @property
    def is_equivalence_class(self) -> bool:
        dags = self.graphs
        if not isinstance(dags, DagClass) or not dags.exclusive or dags.limits:
            return False
        return all(dags.undirected[target] >> source & 1 for source, target in dags.open_edges())

    def half(self) -> Budget:
        """Return half of the time, so that some is left for what follows if a step fails."""
        return Budget(self.budget.seconds and self.budget.seconds / 2)

    def sampler(self, dags: DagClass) -> OrderSampler:
        return OrderSampler(dags, self.rule, self.budget, self.seed, self.progress)

    def every_graph(self, why: str) -> list[Dag]:
        """Return all the graphs of the class, or raise `OptionError`, which says ``why``."""
        graphs = []
        for dag in self.graphs:
            graphs.append(dag)
            if len(graphs) > _MOST_LISTED:
                raise OptionError(
                    f"graphs= has to go through the graphs one by one {why}, and there are over "
                    f"{_MOST_LISTED:,}. Settle more edges, or use graphs='all'."
                )
        return graphs

    def fix_irrelevant_components(
        self, dags: DagClass, parts: list[Component], place: Placer, *, tested: bool
    ) -> tuple[DagClass, int] | None:
        """Fix the large ``parts`` that do not bear on the effect at the best order found.

        Return the class that is left and the nodes so fixed; None if one failed its tests.
        """
        matter, rng = nodes_affecting_set(dags, self.rule), np.random.default_rng(self.seed)
        dag, idle = dags.sure, []
        for part in parts:
            edges = max((dags.possible[v] & ~dags.sure[v]).bit_count() for v in part.nodes)
            large = max(len(part.nodes), 0 if tested else edges // 2) > _MOST_IDLE_NODES
            if large and not part.mask & matter:
                best = OrderSearch(place, dags, part, rng).best(self.half(), tested=tested)
                if tested and best.cost > 0:
                    return None
                dag = best.written_on(dag)
                idle.append(part)
        return held(dags, idle, dag), sum(part.mask for part in idle)

    def worst_misfit(self, dag: Dag | None) -> str:
        """Return a clause that names the node whose test fails worst in this graph, if one does."""
        tests, children, excess = self.tests, transpose(dag or ()), {}
        for node, parents in enumerate(dag or ()):
            if not parents & self.rule.latent:
                unaffected = (1 << len(children)) - 1 & ~reach(children, 1 << node)
                excess[node] = tests.excess(node, parents, unaffected)
        if not any(excess.values()):
            return ""
        name = self.names.nodes[max(excess, key=excess.__getitem__)]
        return f": {name} depends on more than the causes allowed for it"

    def load_kernels(self) -> None:
        with self.budget.paused():
            _load_kernels()

    def solved(self, graph_filter: ScoreWindow | MaximalGraphs) -> bool:
        """Run the sieve's programme, and say whether it fitted the memory and the time."""
        self.load_kernels()
        try:
            graph_filter.programmes(self.half())
        except (TooLarge, OutOfTime):
            return False
        return True


def is_ancestral(graphs: GraphClass) -> bool:
    """Say whether the graphs are not plain DAGs, as shown by their having recipes of their own."""
    if isinstance(graphs, RestrictedClass):
        return is_ancestral(graphs.whole)
    return type(graphs).recipe is not GraphClass.recipe


def refuse_ancestral(graphs: GraphClass, what: str) -> None:
    if is_ancestral(graphs):
        raise OptionError(
            f"{what} tests and scores DAGs, and cannot be used with a PAG or a MAG. Draw the "
            "hidden confounders as latent nodes of a DAG, or bound the class as it is."
        )


@cache
def _load_kernels() -> None:
    """Compile, or load, by solving a problem of two nodes."""
    pair, moments = (
        DagClass((0, 0), (2, 1), (0, 0), (0, 0)),
        NodeMoments(np.eye(2), (1, 1), (0, 0), 9, 9),
    )
    for graph_filter in (
        ScoreWindow(pair, (moments,), 10.0),
        MaximalGraphs(pair, MarkovTests(moments, 3, 0.5)),
    ):
        _ = graph_filter.programmes(Budget())[0].best
