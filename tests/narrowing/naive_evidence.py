"""Both narrowed classes by plain enumeration, with every regression fitted on the rows."""

import itertools
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
from scipy import stats


def linear_data(rng, graph, rows, low=0.1):
    columns = {}
    for node in nx.topological_sort(graph):
        columns[node] = rng.normal(size=rows)
        for parent in graph.predecessors(node):
            columns[node] += rng.uniform(low, 0.9) * rng.choice([-1, 1]) * columns[parent]
    return pd.DataFrame(columns)[list(graph)]


class Regressions:
    def __init__(self, data):
        self.data, self.n = data, len(data)
        self.rss = cache(self._rss)

    def _rss(self, node, others):
        design = np.column_stack([np.ones(self.n), self.data[sorted(others)]])
        residuals = self.data[node] - design @ np.linalg.lstsq(design, self.data[node])[0]
        return float(residuals @ residuals)

    def bic(self, graph):
        families = [(node, frozenset(graph.predecessors(node))) for node in graph]
        misfit = sum(self.n * np.log(self.rss(*family)) for family in families)
        return misfit + np.log(self.n) * graph.number_of_edges()

    def passes(self, graph, node, earlier, alpha):
        parents = frozenset(graph.predecessors(node))
        tested = {other for other in earlier if other in self.data} - parents
        if not tested or not {node, *parents} <= set(self.data):
            return True
        left = self.n - 1 - len(parents) - len(tested)
        ratio = self.rss(node, parents) / self.rss(node, parents | tested)
        return stats.f.sf((ratio - 1) * left / len(tested), len(tested), left) >= alpha / len(graph)


def best_fitting(dags, data, window):
    scores = list(map(Regressions(data).bic, dags))
    return [dag for dag, score in zip(dags, scores, strict=True) if score <= min(scores) + window]


def full(dags, covers=lambda fuller, dag: True):
    edges = [frozenset(dag.edges) for dag in dags]
    return [
        dag
        for dag, own in zip(dags, edges, strict=True)
        if not any(
            own < more and covers(other, dag) for other, more in zip(dags, edges, strict=True)
        )
    ]


def passing_as_graphs(dags, data, alpha=0.005):
    """Test each node against all that it does not affect; if none passes, keep all."""
    fits = Regressions(data)

    def passes(dag):
        return all(fits.passes(dag, v, set(dag) - nx.descendants(dag, v) - {v}, alpha) for v in dag)

    return [dag for dag in dags if passes(dag)] or dags


def passing_in_some_order(dags, every, data, before=(), alpha=0.005):
    """Test each node against those before it in its part, and all that it never affects."""
    fits, allowed = Regressions(data), nx.compose_all(every)
    hidden = {v for v in allowed if not set(allowed.predecessors(v)) <= set(data)}
    allowed.add_edges_from(before)
    never = {v: set(allowed) - nx.descendants(allowed, v) - {v} for v in allowed}
    part = {v: nodes for nodes in nx.strongly_connected_components(allowed) for v in nodes}

    def passes(dag):
        ordered = nx.compose(dag, nx.DiGraph(list(before)))
        return any(
            all(
                v in hidden or fits.passes(dag, v, never[v] | part[v] & set(order[:at]), alpha)
                for at, v in enumerate(order)
            )
            for order in itertools.islice(nx.all_topological_sorts(ordered), 10_000)
        )

    return [dag for dag in dags if passes(dag)] or dags
