"""Simulated data whose graph and true effect are known.

These are the models of Padh, Li, Casolo and Kilbertus 2025, "Your assumed DAG is wrong and here's
how to deal with it", appendix B. A root is uniform on [-2, 2] plus the noise ``e``. Every other
node is a function of its parents ``x`` and of Gaussian noise ``e``::

    linear        sum(beta_i * x_i) + e
    sigmoid_add   sum(alpha * beta * (x_i + gamma) / (1 + |beta * (x_i + gamma)|)) + e
    sigmoid_mix   alpha * beta * s / (1 + |beta * (s + gamma)|),  where s = sum(x_i) + e

``beta`` is uniform on [0.25, 1] with a random sign, ``gamma`` is uniform on [-2, 2], and ``alpha``
is 1 plus an exponential of mean 0.25.

The three measures at the end are those of the paper's section 5. Coverage asks whether found bounds
hold enough, and narrowness whether they hold too much. Numbers within `TOLERANCE` of each other,
relative to their size, count as equal, since two searches can reach one value by different
arithmetic. Users, the benchmarks and the tests call all this as ``gb.datasets``.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import combinations, permutations

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import KnowledgeError, OptionError, check_choice, check_count, did_you_mean
from ..partial_graph import PartialGraph
from ..stored import stored

MECHANISMS = ("linear", "sigmoid_add", "sigmoid_mix")

Column = NDArray[np.float64]

# One seed serves several draws. Each takes its own stream, so that they are independent.
_GRAPH, _EQUATIONS, _ROWS, _QUERY, _KNOWLEDGE, _TRUTH = range(6)
Interval = tuple[float, float]
TOLERANCE = 1e-9


@stored("equation", public=True)
@dataclass(frozen=True)
class Equation:
    """One node's parameters: ``weights`` for the linear mechanism, the rest for the sigmoids."""

    weights: Mapping[Hashable, float]
    alpha: float
    beta: float
    gamma: float


@stored("structural model", public=True)
@dataclass(frozen=True, eq=False)
class StructuralModel:
    """A DAG with an equation for each node, which can be sampled and intervened on."""

    graph: nx.DiGraph
    mechanism: str
    equations: Mapping[Hashable, Equation]
    noise: float = 0.1

    @classmethod
    def random(
        cls, graph: nx.DiGraph, mechanism: str = "linear", *, noise: float = 0.1, seed: int = 0
    ) -> StructuralModel:
        """Draw the equations for ``graph``; ``noise`` is the deviation of the Gaussian noise."""
        check_choice("mechanism", mechanism, MECHANISMS)
        _check_dag(graph)
        if not 0 < noise < np.inf:
            raise OptionError(f"noise={noise!r} is not a standard deviation. Give one above 0.")
        rng = _stream(seed, _EQUATIONS)

        def slope() -> float:
            return float(rng.uniform(0.25, 1) * rng.choice([-1, 1]))

        equations = {
            node: Equation(
                weights={parent: slope() for parent in graph.predecessors(node)},
                alpha=1 + rng.exponential(0.25),
                beta=slope(),
                gamma=rng.uniform(-2, 2),
            )
            for node in graph
        }
        return cls(graph.copy(), mechanism, equations, noise)

    def sample(
        self, n_rows: int, *, do: Mapping[Hashable, float] | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """Draw rows, with the nodes in ``do`` held at the given values.

        One seed gives the same noise under every intervention, so rows can be compared.
        """
        return pd.DataFrame(self._columns(n_rows, do or {}, _stream(seed, _ROWS)))

    def effect(
        self,
        treatment: Hashable,
        outcome: Hashable,
        control_value: float = 0,
        treatment_value: float = 1,
        *,
        n_rows: int = 100_000,
    ) -> float:
        """Return the true average effect, by making both interventions on the same noise.

        A linear model has one effect for every row, so its answer has no Monte Carlo error.
        """
        self._check_node(outcome)
        rows = 1 if self.mechanism == "linear" else n_rows
        control, treated = (
            self._columns(rows, {treatment: value}, _stream(0, _TRUTH))[outcome]
            for value in (control_value, treatment_value)
        )
        return float(np.mean(treated - control))

    def _columns(
        self, n_rows: int, do: Mapping[Hashable, float], rng: np.random.Generator
    ) -> dict[Hashable, Column]:
        check_count("n_rows", n_rows, 1)
        for node in do:
            self._check_node(node)
        columns: dict[Hashable, Column] = {}
        for node in nx.topological_sort(self.graph):
            equation = self.equations[node]
            noise = self.noise * rng.standard_normal(n_rows)
            if equation.weights:
                column = _respond(self.mechanism, equation, columns, noise)
            else:
                column = rng.uniform(-2, 2, n_rows) + noise
            columns[node] = np.full(n_rows, float(do[node])) if node in do else column
        return {node: columns[node] for node in self.graph}

    def _check_node(self, node: Hashable) -> None:
        if node not in self.graph:
            hint = did_you_mean(node, self.graph)
            raise KnowledgeError(f"{node!r} is not a node of the model's graph.{hint}")


@stored("simulation", public=True)
@dataclass(frozen=True, eq=False)
class Simulation:
    """Rows of a model, with a treatment, an outcome, and the true effect of a step from 0 to 1."""

    data: pd.DataFrame
    treatment: Hashable
    outcome: Hashable
    true_effect: float
    model: StructuralModel

    @property
    def graph(self) -> nx.DiGraph:
        return self.model.graph


def simulate(
    n_nodes: int,
    edge_probability: float = 0.5,
    mechanism: str = "linear",
    *,
    n_rows: int = 5000,
    noise: float = 0.1,
    seed: int = 0,
) -> Simulation:
    """Draw a graph, its equations and its rows, and a treatment and outcome that a path joins.

    Parameters
    ----------
    n_nodes, edge_probability
        As in `random_dag`.
    mechanism
        ``"linear"``, ``"sigmoid_add"`` or ``"sigmoid_mix"``.
    noise
        The standard deviation of each node's Gaussian noise.

    Raises
    ------
    OptionError
        If a count, a probability or the mechanism is not one.

    Examples
    --------
    >>> simulation = simulate(5, n_rows=100)
    >>> simulation.graph in random_knowledge(simulation.graph)
    True
    """
    graph = random_dag(n_nodes, edge_probability, seed=seed)
    pairs = sorted((node, later) for node in graph for later in nx.descendants(graph, node))
    treatment, outcome = pairs[_stream(seed, _QUERY).integers(len(pairs))]
    model = StructuralModel.random(graph, mechanism, noise=noise, seed=seed)
    data = model.sample(n_rows, seed=seed)
    return Simulation(data, treatment, outcome, model.effect(treatment, outcome), model)


def random_dag(n_nodes: int, edge_probability: float = 0.5, *, seed: int = 0) -> nx.DiGraph:
    """Return an Erdos-Renyi DAG over ``x0``, ``x1``, ..., in a random causal order.

    A draw with no edge has no effect to ask about, so it gets one edge at random.
    """
    check_count("n_nodes", n_nodes, 2)
    _check_probability("edge_probability", edge_probability)
    rng = _stream(seed, _GRAPH)
    names = [f"x{number}" for number in range(n_nodes)]
    pairs = list(combinations([names[number] for number in rng.permutation(n_nodes)], 2))
    edges = [pair for pair in pairs if rng.random() < edge_probability]
    graph = nx.DiGraph()
    graph.add_nodes_from(names)
    graph.add_edges_from(edges or [pairs[rng.integers(len(pairs))]])
    return graph


def random_knowledge(
    graph: nx.DiGraph,
    sure_probability: float = 0.5,
    forbidden_probability: float = 0.5,
    *,
    seed: int = 0,
) -> PartialGraph:
    """Return partial knowledge of ``graph``, which is always one of its DAGs.

    Each edge is sure with ``sure_probability``, each ordered pair that is no edge is forbidden
    with ``forbidden_probability``, and the rest is uncertain.
    """
    _check_dag(graph)
    _check_probability("sure_probability", sure_probability)
    _check_probability("forbidden_probability", forbidden_probability)
    rng = _stream(seed, _KNOWLEDGE)
    sure, forbidden = [], []
    for edge in permutations(graph, 2):
        draw = rng.random()
        if graph.has_edge(*edge):
            if draw < sure_probability:
                sure.append(edge)
        elif draw < forbidden_probability:
            forbidden.append(edge)
    return PartialGraph(graph.nodes, sure=sure, forbidden=forbidden)


def _respond(
    mechanism: str, equation: Equation, columns: Mapping[Hashable, Column], noise: Column
) -> Column:
    parents = np.array([columns[parent] for parent in equation.weights])
    if mechanism == "linear":
        return np.array(list(equation.weights.values())) @ parents + noise
    alpha, beta, gamma = equation.alpha, equation.beta, equation.gamma
    if mechanism == "sigmoid_add":
        shifted = beta * (parents + gamma)
        return (alpha * shifted / (1 + np.abs(shifted))).sum(axis=0) + noise
    total = parents.sum(axis=0) + noise
    return alpha * beta * total / (1 + np.abs(beta * (total + gamma)))


def _stream(seed: int, purpose: int) -> np.random.Generator:
    check_count("seed", seed, 0)
    return np.random.default_rng([purpose, seed])


def _check_probability(option: str, value: float) -> None:
    if not (isinstance(value, int | float | np.number) and 0 <= value <= 1):
        raise OptionError(f"{option}={value!r} is not a probability. Give a number from 0 to 1.")


def _check_dag(graph: nx.DiGraph) -> None:
    if not isinstance(graph, nx.DiGraph) or not nx.is_directed_acyclic_graph(graph):
        raise KnowledgeError("the graph is not a DAG. Give a networkx DiGraph with no cycle.")


def point_coverage(found: Interval, effect: float) -> bool:
    """Say whether the ``found`` bounds hold the true ``effect``."""
    return _overlap(found, (effect, effect)) >= -_tolerance(found, (effect, effect))


def bound_coverage(found: Interval, exact: Interval) -> float:
    """Return the share of the ``exact`` bounds that the ``found`` ones cover, from 0 to 1.

    Exact bounds that are a single point are covered wholly or not at all.

    Examples
    --------
    >>> bound_coverage((1.0, 5.0), (0.0, 2.0))
    0.5
    """
    overlap, tolerance, width = (
        _overlap(found, exact),
        _tolerance(found, exact),
        exact[1] - exact[0],
    )
    if overlap >= width - 2 * tolerance:
        return 1.0
    return overlap / width if overlap > 0 else 0.0


def narrowness(found: Interval, exact: Interval) -> float:
    """Return the width of the ``found`` bounds over the width of their part within ``exact``.

    It is 1 when nothing found lies outside, even for a single point, and infinite when something
    does and the common part has no width.

    Examples
    --------
    >>> narrowness((1.0, 5.0), (0.0, 2.0))
    4.0
    """
    overlap, tolerance, width = (
        _overlap(found, exact),
        _tolerance(found, exact),
        found[1] - found[0],
    )
    if overlap >= width - 2 * tolerance:
        return 1.0
    return width / overlap if overlap > tolerance else math.inf


def _overlap(first: Interval, second: Interval) -> float:
    """Return the length of the common part, or minus the gap."""
    for lower, upper in (first, second):
        if not -math.inf < lower <= upper < math.inf:
            raise OptionError(
                f"({lower}, {upper}) is not an interval. Give finite (lower, upper), in that order."
            )
    return min(first[1], second[1]) - max(first[0], second[0])


def _tolerance(first: Interval, second: Interval) -> float:
    return TOLERANCE * max(map(abs, (*first, *second)))
