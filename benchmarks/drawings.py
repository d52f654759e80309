"""Simulated studies whose drawing has the mistakes that real drawings have.

Five baseline covariates come first. Two more are each a confounder or a mediator, by the toss of
a coin, and are joined to both treatment and outcome. Every other forward edge is present with the
probability ``density``, and slopes are between 0.2 and 0.7, of either sign. The drawing forgets
some edges between covariates, and three times in four has one of the two on the wrong side of the
treatment. Only `benchmarks.narrowing` and the tests use this.
"""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import expit

BASELINE = ["b1", "b2", "b3", "b4", "b5"]
UNSURE = ["c1", "c2"]
UNCERTAIN_EDGES = [edge for name in UNSURE for edge in ((name, "t"), ("t", name))]
KINDS = ("clean", "messy", "hidden cause", "logistic")
"""Linear and Gaussian; a binary treatment and heteroscedastic noise; an unobserved common cause of
two covariates; a binary treatment and a binary outcome whose log odds are linear."""


@dataclass(frozen=True)
class DrawnStudy:
    data: pd.DataFrame
    graph: nx.DiGraph
    effect: float
    seed: int

    def drawing(self, forgotten):
        """Return the analyst's graph, which lacks ``forgotten`` edges between covariates."""
        rng, drawn = np.random.default_rng([5, self.seed, forgotten]), self.graph.copy()
        covariates = self.graph.subgraph(BASELINE + UNSURE)
        drawn.remove_edges_from(rng.permutation(sorted(covariates.edges))[:forgotten].tolist())
        if rng.random() < 0.25:
            return drawn
        for name in rng.permutation(UNSURE).tolist():
            source, target = (name, "t") if drawn.has_edge(name, "t") else ("t", name)
            drawn.remove_edge(source, target)
            if not nx.has_path(drawn, source, target):
                drawn.add_edge(target, source)
                break
            drawn.add_edge(source, target)
        return drawn


def drawn_study(seed, density, kind="clean", n_rows=2000):
    """Return rows of a random model, with its graph and the effect of moving t from 0 to 1."""
    rng = np.random.default_rng([4, seed])
    confounders = [name for name in UNSURE if rng.random() < 0.5]
    mediators = [name for name in UNSURE if name not in confounders]
    order = [*BASELINE, *confounders, "t", *mediators, "y"]
    ends, unsure = np.isin(order, ["t", "y"]), np.isin(order, UNSURE)
    always = np.outer(ends, ends | unsure) | np.outer(unsure, ends)
    present = np.triu(always | (rng.random(always.shape) < density), 1)
    slopes = present * rng.uniform(0.2, 0.7, present.shape) * rng.choice([-1, 1], present.shape)
    hidden = np.zeros(len(order))
    if kind == "hidden cause":
        hidden[rng.choice(np.flatnonzero(~ends), 2, replace=False)] = 0.6

    def sample(count, stream, treatment=None):
        draws = np.random.default_rng([4, seed, stream]).normal(size=(len(order) + 1, count))
        values = np.zeros((len(order), count))
        for node, name in enumerate(order):
            mean, noise = slopes[:, node] @ values + hidden[node] * draws[-1], draws[node]
            if kind == "messy" and present[0, node]:
                noise = noise * np.exp(0.7 * np.clip(values[0], -2, 2))
            values[node] = mean + noise
            if name == "t" and treatment is not None:
                values[node] = treatment
            elif name == "t" and kind in ("messy", "logistic"):
                values[node] = values[node] > 0
            elif name == "y" and kind == "logistic":
                values[node] = (
                    expit(mean) if treatment is not None else rng.binomial(1, expit(mean))
                )
        return values

    # Both arms share their noise, so in the linear models one row gives the effect exactly.
    count = 50_000 if kind == "logistic" else 1
    effect = np.mean(sample(count, 1, treatment=1)[-1] - sample(count, 1, treatment=0)[-1])
    data = pd.DataFrame(sample(n_rows, 0).T, columns=order)[[*BASELINE, *UNSURE, "t", "y"]]
    graph = nx.DiGraph()
    graph.add_nodes_from(data.columns)
    graph.add_edges_from((order[a], order[b]) for a, b in np.argwhere(present))
    return DrawnStudy(data, graph, float(effect), seed)
