"""Tests of the local Markov property, for one DAG or for all topological orders at once.

In a DAG, each node is independent of its non-descendants given its parents (Lauritzen 1996,
"Graphical models"). That is one F test for each node. In the edge-maximal DAG of an order, a node's
parents are all the earlier nodes that may be, so its test depends only on the set of nodes before
it, and a dynamic program over those sets finds every order that passes. It runs on one strongly
connected component at a time. "Before" also takes in the nodes outside the component that the node
cannot affect, so that no test depends on how unrelated components happen to be numbered.

`unrefuted` and `around_drawing` strike graphs out by these tests, and `best_fitting` checks its
best graph by them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..budget import Budget
from ..graphs.bits import Dag, Masks, mask_of, members, reach, transpose
from ..graphs.classes.dag_class import DagClass
from ..independence.f_tests import critical_log_ratio, variance_ratio
from ..independence.moments import Floats, Ints, NodeMoments
from ..stored import stored
from .components import Component
from .order_search.dynamic_program import ComponentGraphs
from .order_search.order_graph import MOST_NODES, OrderGraph, ParentSetTable, grow, merged


@stored("tests")
@dataclass(frozen=True, eq=False)
class MarkovTests:
    """One test at the level ``alpha`` for each of the ``nodes``."""

    moments: NodeMoments
    nodes: int
    alpha: float
    _failed: dict[tuple[int, int, int], bool] = field(default_factory=dict, init=False, repr=False)

    def excess(self, node: int, parents: int, earlier: int) -> float:
        """Return by how much a node's test fails, or 0 if it passes."""
        moments = self.moments
        tested = earlier & ~parents
        if not self.nodes >> node & 1 or not (added := moments.columns(tested)):
            return 0.0
        known, ratio = moments.predictors(node, parents), variance_ratio(moments, node, tested)
        allowed = critical_log_ratio(moments, node, len(added), len(known), self.alpha, ratio)
        return max(moments.log_variance_ratio(node, known, added) - float(allowed), 0.0)

    def passed_by(self, dag: Dag, latent: int) -> bool:
        """Test each node that has no ``latent`` parent against all that it does not affect."""
        children = transpose(dag)
        return not any(self._fails(node, dag, children, latent) for node in members(self.nodes))

    def _fails(self, node: int, dag: Dag, children: Masks, latent: int) -> bool:
        parents, non_descendants = dag[node], ((1 << len(dag)) - 1) & ~reach(children, 1 << node)
        key = node, parents, non_descendants
        if key not in self._failed:
            testable = not parents & (latent | ~non_descendants)
            self._failed[key] = testable and self.excess(*key) > 0
        return self._failed[key]


def tested_choices(
    tests: MarkovTests, dags: DagClass, component: Component, budget: Budget
) -> ComponentGraphs | None:
    """Return the component's orders that pass, or None if none does. May raise `TooLarge`."""
    must_precede = [component.local(dags.order[node]) for node in component.nodes]
    passes_after = [_test_after(tests, dags, component, node) for node in component.nodes]

    def cost(at: int, states: Ints) -> Floats:
        costs, ready = (
            np.full(len(states), np.inf),
            np.flatnonzero((must_precede[at] & ~states) == 0),
        )
        costs[ready[passes_after[at](states[ready])]] = 0.0
        return costs

    layers = grow(len(component.nodes), cost, budget)
    if not len(layers[-1].states):
        return None
    # An order that loses no edge which is allowed one way only is edge-maximal, so prefer it.
    children, size = transpose(dags.possible), len(component.nodes)
    should_follow = np.array(
        [component.local(children[node] & ~dags.possible[node]) for node in component.nodes]
    )
    options = ParentSetTable(
        np.arange(size + 1),
        np.array(must_precede),
        0 * should_follow,
        np.zeros(size),
        should_follow,
    )
    kind = np.int64 if dags.size <= MOST_NODES else object
    allowed = np.array([dags.possible[node] for node in component.nodes], kind)
    return ComponentGraphs(component, OrderGraph(*merged(layers), options), allowed, greedy=True)


def _test_after(
    tests: MarkovTests, dags: DagClass, component: Component, node: int
) -> Callable[[Ints], np.ndarray]:
    """Return a function that says after which sets of earlier nodes the node passes its test."""
    from .order_search import kernels

    moments, allowed = tests.moments, dags.possible[node]
    if not tests.nodes >> node & 1:
        return lambda states: np.ones(len(states), bool)
    if any(response == node for response, _, _ in moments.interactions):
        # The kernel knows only columns that belong to one node.
        def passes_one(state: int) -> bool:
            earlier = component.outside | mask_of(component.nodes[at] for at in members(state))
            return not tests.excess(node, earlier & allowed, earlier)

        return lambda states: np.array([*map(passes_one, states.tolist())], bool)
    sizes = [0 if other == node else len(moments.spans[other]) for other in component.nodes]
    edges, inside = np.cumsum([0, *sizes]), component.local(allowed)
    columns = [*moments.columns(component.mask & ~(1 << node)), *moments.own(node)]
    bases = component.outside & allowed, component.outside
    matrices = [moments.residual(columns, base) for base in bases]
    work = np.zeros_like(matrices[0])
    by_size = {s: sum(1 << at for at, own in enumerate(sizes) if own == s) for s in set(sizes)}

    ratios = np.zeros(moments.size) if moments.sandwich is None else moments.sandwich[node]
    terms = np.array([ratios, ratios**2]) * [len(span) for span in moments.spans]
    always = terms[:, list(members(component.outside & ~allowed))].sum(axis=1, keepdims=True)

    def passes(states: Ints) -> np.ndarray:
        log_variances, column_counts = np.empty((2, len(states))), np.zeros(len(states), np.int64)
        for matrix, base, sets, out in zip(
            matrices, bases, (states & inside, states), log_variances, strict=True
        ):
            kernels.log_residual_variances(matrix, edges, sets, work, out)
            column_counts = column_counts * (len(moments.matrix) + 1) + len(moments.columns(base))
            for size, mask in by_size.items():
                column_counts += size * np.bitwise_count(sets & mask).astype(np.int64)
        # This is `variance_ratio`, for all the states at once.
        sums = np.repeat(always, len(states), axis=1)
        for at, other in enumerate(component.nodes):
            if not inside >> at & 1:
                sums += terms[:, [other]] * ((states >> at) & 1)
        ratio = np.maximum(sums[1] / sums[0].clip(min=1e-300), moments.inflation)
        allowance = np.empty(len(states))
        for key in np.unique(column_counts).tolist():
            (given, every), alike = divmod(key, len(moments.matrix) + 1), column_counts == key
            counts = every - given, given
            allowance[alike] = critical_log_ratio(moments, node, *counts, tests.alpha, ratio[alike])
        return log_variances[0] - log_variances[1] <= allowance

    return passes
