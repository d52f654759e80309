"""The causal orders of one part that pass the tests.

In the graph of an order, a node has every allowed edge from the nodes before it. It must then be
independent of the others before it, given those. "Before it" takes in all the nodes outside its
part that it cannot affect, so that no test depends on how unrelated parts happen to be numbered.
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
        key = node, dag[node], ((1 << len(dag)) - 1) & ~reach(children, 1 << node)
        if key not in self._failed:
            cyclic = key[1] & ~key[2]
            self._failed[key] = not (cyclic or dag[node] & latent) and self.excess(*key) > 0
        return self._failed[key]


def tested_choices(
    tests: MarkovTests, dags: DagClass, part: Component, budget: Budget
) -> ComponentGraphs | None:
    """Return the part's orders that pass, or None if none does. May raise `TooLarge`."""
    need = [part.local(dags.order[node]) for node in part.nodes]
    judges = [_judge(tests, dags, part, node) for node in part.nodes]

    def cost(at: int, states: Ints) -> Floats:
        costs, ready = np.full(len(states), np.inf), np.flatnonzero((need[at] & ~states) == 0)
        costs[ready[judges[at](states[ready])]] = 0.0
        return costs

    layers = grow(len(part.nodes), cost, budget)
    if not len(layers[-1].states):
        return None
    # An order that loses no edge which is allowed one way only is sure to be full, so prefer it.
    children, size = transpose(dags.possible), len(part.nodes)
    shun = np.array([part.local(children[node] & ~dags.possible[node]) for node in part.nodes])
    options = ParentSetTable(np.arange(size + 1), np.array(need), 0 * shun, np.zeros(size), shun)
    kind = np.int64 if dags.size <= MOST_NODES else object
    allowed = np.array([dags.possible[node] for node in part.nodes], kind)
    return ComponentGraphs(part, OrderGraph(*merged(layers), options), allowed, greedy=True)


def _judge(
    tests: MarkovTests, dags: DagClass, part: Component, node: int
) -> Callable[[Ints], np.ndarray]:
    """Return a function that says after which states the node passes its test."""
    from .order_search import kernels

    moments, allowed = tests.moments, dags.possible[node]
    if not tests.nodes >> node & 1:
        return lambda states: np.ones(len(states), bool)
    if any(response == node for response, _, _ in moments.interactions):
        # The kernel knows only columns that belong to one node.
        def passes_after(state: int) -> bool:
            earlier = part.outside | mask_of(part.nodes[at] for at in members(state))
            return not tests.excess(node, earlier & allowed, earlier)

        return lambda states: np.array([*map(passes_after, states.tolist())], bool)
    sizes = [len(moments.spans[other]) * (other != node) for other in part.nodes]
    edges, inside = np.cumsum([0, *sizes]), part.local(allowed)
    columns = [*moments.columns(part.mask & ~(1 << node)), *moments.own(node)]
    bases = part.outside & allowed, part.outside
    matrices = [moments.residual(columns, base) for base in bases]
    work = np.zeros_like(matrices[0])
    by_size = {s: sum(1 << at for at, own in enumerate(sizes) if own == s) for s in set(sizes)}

    ratios = np.zeros(moments.size) if moments.sandwich is None else moments.sandwich[node]
    terms = np.array([ratios, ratios**2]) * [len(span) for span in moments.spans]
    always = terms[:, list(members(part.outside & ~allowed))].sum(axis=1, keepdims=True)

    def passes(states: Ints) -> np.ndarray:
        log_residual_variance, pairs = np.empty((2, len(states))), np.zeros(len(states), np.int64)
        for matrix, base, sets, out in zip(
            matrices, bases, (states & inside, states), log_residual_variance, strict=True
        ):
            kernels.misfits(matrix, edges, sets, work, out)
            pairs = pairs * (len(moments.matrix) + 1) + len(moments.columns(base))
            for size, mask in by_size.items():
                pairs += size * np.bitwise_count(sets & mask).astype(np.int64)
        # This is `variance_ratio`, for all the states at once.
        sums = np.repeat(always, len(states), axis=1)
        for at, other in enumerate(part.nodes):
            if not inside >> at & 1:
                sums += terms[:, [other]] * ((states >> at) & 1)
        ratio = np.maximum(sums[1] / sums[0].clip(min=1e-300), moments.inflation)
        allowance = np.empty(len(states))
        for pair in np.unique(pairs).tolist():
            (given, every), alike = divmod(pair, len(moments.matrix) + 1), pairs == pair
            counts = every - given, given
            allowance[alike] = critical_log_ratio(moments, node, *counts, tests.alpha, ratio[alike])
        return log_residual_variance[0] - log_residual_variance[1] <= allowance

    return passes
