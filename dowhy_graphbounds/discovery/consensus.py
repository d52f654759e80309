"""Turn the instability of the PC algorithm into a partial graph.

On a finite sample, PC's answer depends on the order of the columns, on the significance level and
on the rows. Run it many times: an edge in every run is sure, an edge in none is forbidden, and the
rest is uncertain (Padh, Li, Casolo and Kilbertus 2025, "Your assumed DAG is wrong and here's how
to deal with it", appendix B). A mistake that every run makes is not found this way.

A pair that every run joins, but not every run directs the same way, is uncertain in each direction
that some run allows. It is not made an undirected pair, which would claim more: that the edge is
surely there. Only the user's own undirected pairs stay undirected.

`PartialGraph.discover` calls `discover`, which has `pc` make the runs.
"""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from ..errors import KnowledgeError, OptionError, check_choice, check_count, did_you_mean
from ..graphs.drawing import Drawing
from ..graphs.names import Edge, Names, arrow, matched
from .ci_tests import TESTS, SharedTests
from .pc import Edges, Run, run_all


def discover(
    data: pd.DataFrame,
    known: Drawing,
    *,
    n_permutations: int,
    test: str,
    alpha: float | Iterable[float],
    n_bootstrap: int,
    max_depth: int | None,
    missing: str,
    random_seed: int | None,
    n_jobs: int | None,
    show_progress_bar: bool,
) -> Drawing:
    """Return the class of DAGs that repeated runs of PC leave open; see `PartialGraph.discover`."""
    check_choice("test", test, TESTS)
    check_count("n_permutations", n_permutations, 1)
    check_count("n_bootstrap", n_bootstrap, 0)
    for option, value in (("max_depth", max_depth), ("random_seed", random_seed)):
        if value is not None:
            check_count(option, value, 0)
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise OptionError(f"n_jobs={n_jobs!r} is not a number of jobs. Use -1 for every core.")
    alphas = _levels(alpha)
    seed = int(np.random.default_rng().integers(2**63) if random_seed is None else random_seed)

    independence = SharedTests.prepare(data, test, missing, seed)
    prior = Prior.read(known, data.columns.tolist())
    runs = [
        Run(sample, order, level)
        for sample, order in _orders(len(independence.names), n_permutations, n_bootstrap, seed)
        for level in alphas
    ]
    patterns = run_all(
        independence,
        runs,
        *prior.among(independence.names),
        max_depth=max_depth,
        n_jobs=n_jobs,
        show_progress_bar=show_progress_bar,
    )
    return consensus(prior, independence.names, patterns)


def _orders(
    size: int, n_permutations: int, n_bootstrap: int, seed: int
) -> list[tuple[int, tuple[int, ...]]]:
    """Return the distinct pairs of a sample, of which 0 is the data itself, and a column order.

    Each has its own random stream, so asking for more only adds runs, and only widens the class.
    """
    wanted = [(0, number) for number in range(1, n_permutations)]
    wanted += [(sample, 0) for sample in range(1, n_bootstrap + 1)]
    shuffled = [
        (sample, tuple(np.random.default_rng([seed, 0, sample, number]).permutation(size).tolist()))
        for sample, number in wanted
    ]
    return list(dict.fromkeys([(0, tuple(range(size))), *shuffled]))


def _levels(alpha: Any) -> list[float]:
    levels = list(alpha) if isinstance(alpha, Iterable) else [alpha]
    if not levels or not all(isinstance(one, Real) and 0 < float(one) < 1 for one in levels):
        raise OptionError(
            f"alpha={alpha!r} is not a significance level. Give a number between 0 and 1, or a "
            "list such as [0.01, 0.05, 0.2]."
        )
    return sorted({float(level) for level in levels})


@dataclass(frozen=True)
class Prior:
    """The user's knowledge over ``nodes``: all the columns, and then the latent variables."""

    nodes: list[Hashable]
    latent: list[Hashable]
    sure: Edges
    allowed: Edges
    undirected: Edges

    @classmethod
    def read(cls, known: Drawing, columns: list[Hashable]) -> Prior:
        """Widen the knowledge to every column. Of a column that it leaves out, nothing is known."""
        named = matched(known.nodes, columns)
        for name, column in zip(known.nodes, named, strict=True):
            if column not in columns and name not in known.latent:
                hint = did_you_mean(name, columns) or " Mark it as latent, or leave it out."
                raise KnowledgeError(f"{name!r} in knowledge is not a column of the data.{hint}")
        latent = [new for new, old in zip(named, known.nodes, strict=True) if old in known.latent]
        names = Names(dict.fromkeys([*columns, *latent]))
        numbers = {old: names.index(new, "") for old, new in zip(known.nodes, named, strict=True)}
        sure, allowed, undirected = np.zeros((3, len(names), len(names)), dtype=bool)
        allowed[: len(columns), : len(columns)] = ~np.eye(len(columns), dtype=bool)
        allowed[np.ix_(list(numbers.values()), list(numbers.values()))] = False
        for matrix, edges in (
            (sure, known.sure),
            (allowed, known.uncertain or ()),
            (undirected, known.undirected),
        ):
            for a, b in edges:
                matrix[numbers[a], numbers[b]] = True
        undirected |= undirected.T
        allowed |= sure | undirected
        return cls(list(names.nodes), latent, sure, allowed, undirected)

    def block(self, names: Sequence[Hashable]) -> tuple[np.ndarray, ...]:
        numbers = [self.nodes.index(name) for name in names]
        return np.ix_(numbers, numbers)

    def among(self, names: Sequence[Hashable]) -> tuple[Edges, Edges]:
        """Return which pairs of ``names`` are surely adjacent, and which edges are allowed."""
        block = self.block(names)
        return (self.sure | self.sure.T | self.undirected)[block], self.allowed[block]

    def edges(self, matrix: Edges) -> list[Edge]:
        return [(self.nodes[a], self.nodes[b]) for a, b in np.argwhere(matrix)]


def consensus(prior: Prior, tested: Sequence[Hashable], patterns: Sequence[Edges]) -> Drawing:
    """Return the class that the ``patterns``, over the ``tested`` columns, leave of the prior."""
    always, ever = np.zeros((2, *prior.sure.shape), dtype=bool)
    block = prior.block(tested)
    always[block] = np.all([pattern & ~pattern.T for pattern in patterns], axis=0)
    ever[block] = np.any(patterns, axis=0)
    # The data says nothing of a latent variable's edges, so they stay as the user left them.
    hidden = np.array([name in prior.latent for name in prior.nodes])
    unseen = hidden[:, None] | hidden
    agreed = always & prior.allowed & ~prior.sure & ~unseen
    cyclic = agreed & _on_a_cycle(agreed | prior.sure)
    if cyclic.any():
        listed = ", ".join(map(arrow, prior.edges(cyclic)))
        warnings.warn(
            f"all runs of PC agree on edges that close a cycle: {listed}. They cannot all be "
            "right, so they are now uncertain, in both directions.",
            stacklevel=4,
        )
    sure = prior.sure | (agreed & ~cyclic)
    undirected = prior.undirected & ~sure & ~sure.T
    uncertain = (ever | cyclic.T | unseen) & prior.allowed & ~sure & ~sure.T & ~undirected
    return Drawing(
        prior.nodes,
        sure=prior.edges(sure),
        uncertain=prior.edges(uncertain),
        undirected=prior.edges(np.triu(undirected)),
        latent=prior.latent,
    )


def _on_a_cycle(edges: Edges) -> Edges:
    """Mark the pairs of nodes that can each be reached from the other."""
    component = np.empty(len(edges), dtype=int)
    for number, nodes in enumerate(nx.strongly_connected_components(nx.DiGraph(edges))):
        component[list(nodes)] = number
    return component[:, None] == component
