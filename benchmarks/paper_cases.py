"""The paper's grid of simulations (its table 4), and what is measured on one of them."""

from __future__ import annotations

import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, lru_cache
from multiprocessing import get_context
from pathlib import Path

import networkx as nx
import numpy as np
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

import dowhy_graphbounds as gb
from benchmarks.paper_baselines import SEARCHES, CycleCount
from benchmarks.runner import grid
from dowhy_graphbounds.datasets import random_knowledge, simulate
from dowhy_graphbounds.graphs.bits import members

PROBABILITIES = (0.3, 0.5, 0.7)
SEEDS = (0, 17, 34, 51, 68)
RULES = ("parent", "optimal")
SIGMOIDS = ("sigmoid_add", "sigmoid_mix")
KINDS = ("three edits", "equivalence", "undirected", "two latent")

ESTIMATORS = {
    "linear": "linear",
    "mlp": "mlp",
    "quadratic": make_pipeline(StandardScaler(), PolynomialFeatures(2), Ridge(1.0)),
}


def paper_grid(sizes=range(3, 10), mechanisms=("linear",), rows=5000):
    return grid(
        nodes=sizes,
        mechanism=mechanisms,
        rows=[rows],
        seed=SEEDS,
        edges=PROBABILITIES,
        sure=PROBABILITIES,
        forbidden=PROBABILITIES,
        rule=RULES,
    )


def extension(sizes=range(10, 26), mechanisms=("linear",), rows=5000):
    """Return 27 cases per size and rule. The paper gives no density, so each seed has its own."""
    pairs = set(zip(SEEDS, PROBABILITIES, strict=False))
    return [c for c in paper_grid(sizes, mechanisms, rows) if (c["seed"], c["edges"]) in pairs]


@lru_cache(maxsize=4)
def _simulation(nodes, edges, mechanism, rows, seed):
    return simulate(nodes, edges, mechanism, n_rows=rows, seed=seed)


class Setting:
    """One case's data and knowledge."""

    def __init__(self, nodes, mechanism, rows, seed, edges, sure, forbidden, rule, kind=None):
        self.simulation = _simulation(nodes, edges, mechanism, rows, seed)
        self.knowledge = random_knowledge(self.simulation.graph, sure, forbidden, seed=seed)
        self.rule = rule
        if kind is not None:
            self.knowledge = _other_kind(kind, self.simulation, self.knowledge)

    def bounds(self, search, estimator="linear", level=None, knowledge=None, **options):
        simulation = self.simulation
        return gb.effect_bounds(
            simulation.data.drop(columns=list(self.knowledge.latent)),
            simulation.treatment,
            simulation.outcome,
            knowledge or self.knowledge,
            estimator=ESTIMATORS[estimator],
            adjustment=self.rule,
            search=SEARCHES.get(search, search),
            confidence_level=level,
            **options,
        )

    def deviation(self, effect, adjustment_set):
        """Return the deviation of a linear estimate over the paper's 50 bootstrap resamples."""
        if effect == 0:
            return 0.0
        simulation = self.simulation
        columns = [simulation.treatment, *adjustment_set, simulation.outcome]
        rows = simulation.data[columns].to_numpy()
        rng, estimates = np.random.default_rng(0), []
        for _ in range(50):
            covariance = np.cov(rows[rng.integers(len(rows), size=len(rows))].T)
            estimates.append(np.linalg.solve(covariance[:-1, :-1], covariance[:-1, -1])[0])
        return float(np.std(estimates, ddof=1))


def _other_kind(kind, simulation, known):
    """Return a class around the true graph, of a kind that the paper does not have."""
    graph, nodes = simulation.graph, known.nodes
    if kind == "three edits":
        return gb.PartialGraph.around(graph, 3)
    if kind == "equivalence":
        # In a chordal graph no edge need be directed, which makes for a large class.
        chordal, _ = nx.complete_to_chordal_graph(graph.to_undirected())
        return gb.PartialGraph.from_cpdag(
            gb.PartialGraph(nodes, uncertain=[], undirected=chordal.edges)
        )
    if kind == "undirected":
        pairs = [edge for edge in graph.edges if edge not in known.sure]
        return gb.PartialGraph(nodes, sure=known.sure, uncertain=[], undirected=pairs)
    latent = [node for node in nodes if node not in (simulation.treatment, simulation.outcome)][:2]
    sure = [edge for edge in known.sure if edge[0] not in latent]
    return gb.PartialGraph(nodes, sure=sure, forbidden=known.forbidden, latent=latent)


@cache
def _warm_up(search):
    """Pay for imports and compiled code before any clock runs."""
    for rule in RULES:
        Setting(8, "linear", 100, 0, 0.5, 0.3, 0.3, rule).bounds(search, time_limit=1)


def measure(search, estimator="linear", fits=None, widen=False, repeat=0, **case):
    """Run one search on one case.

    ``widen`` adds the bootstrap deviations at the two bounds. ``repeat`` only tells timings apart.
    """
    setting = Setting(**case)
    for each in ("exact", "lagrangian", "dp_dag"):
        _warm_up(each)
    start = time.process_time()
    result = setting.bounds(search, estimator, max_evaluations=fits)
    row = {
        "seconds": time.process_time() - start,
        "truth": setting.simulation.true_effect,
        "lower": result.lower,
        "upper": result.upper,
        "exact": result.exact,
        "evaluations": result.n_evaluations,
        "valid": all(g in setting.knowledge for g in (result.lower_graph, result.upper_graph)),
    }
    if widen:
        row["lower_sd"] = setting.deviation(result.lower, result.lower_adjustment_set)
        row["upper_sd"] = setting.deviation(result.upper, result.upper_adjustment_set)
    return row


def measure_interval(estimator="linear", **case):
    """Return the 95% interval; for an estimator that is refitted, its errors are bootstrapped."""
    result = Setting(**case).bounds("exact", estimator, 0.95)
    low, high = result.confidence_interval
    return {"low": low, "high": high, "lower_se": result.lower_se, "upper_se": result.upper_se}


def measure_without_sure_edges(**case):
    """Return the exact bounds of the class that the paper's DP-DAG searches."""
    setting = Setting(**case)
    known = setting.knowledge
    forbidden = [edge for edge in known.forbidden if edge[::-1] not in known.sure]
    result = setting.bounds("exact", knowledge=gb.PartialGraph(known.nodes, forbidden=forbidden))
    return {"lower": result.lower, "upper": result.upper}


def measure_cycles(papers_sign, rounds, **case):
    search = CycleCount(papers_sign, rounds)
    Setting(**case).bounds(search)
    return {"cyclic": np.mean(search.cyclic)}


def measure_memory(**case):
    """Return the peak memory of a new process that runs one search, imports and all (Linux)."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_peak_memory, case).result()


def _peak_memory(case):
    seconds = measure(**case)["seconds"]
    kibibytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return {"seconds": seconds, "megabytes": int(kibibytes) * 1024 / 1e6}


def count_sets(most, **case):
    """Count the class's adjustment sets, up to a little over ``most``."""

    class Counter:
        name = "count"

        def run(self, problem):
            self.count = len(problem.space.listing(most + 1)[0])

    counter = Counter()
    Setting(**case).bounds(counter)
    return {"sets": counter.count}


def count_dags(**case):
    """Count the class's DAGs without listing them, by inclusion and exclusion over their sinks."""
    dags = Setting(**case).knowledge.graphs.envelope

    @cache
    def ways(node, parents):
        if dags.sure[node] & ~parents:
            return 0
        return 1 << (dags.possible[node] & ~dags.sure[node] & parents).bit_count()

    @cache
    def count(nodes):
        total, sinks = int(not nodes), nodes
        while sinks:
            term = -1
            for sink in members(sinks):
                term *= -ways(sink, nodes & ~sinks)
            total += term and term * count(nodes & ~sinks)
            sinks = (sinks - 1) & nodes
        return total

    return {"dags": count((1 << dags.size) - 1)}
