"""A small neural network for E[Y | T, Z], which `choose` builds for ``estimator="mlp"``.

It is the non-linear estimator of Padh, Li, Casolo and Kilbertus (2025), "Your assumed DAG is wrong
and here's how to deal with it". Bounds are a minimum and a maximum over many fits, so any noise in
fitting widens them. To keep that noise low, all that is random is the same for every adjustment
set: the order of the rows, the folds, and each column's starting weights. And the network learns
only least squares' residual, with the linear part fitted again at the end, so that stopping early
does not shrink the effect of a treatment that is close to collinear with its confounders.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..cautions import Fact
from ..data.query import Name, Query, check_support, target_rows
from ..data.table import Table
from ..errors import DataError
from ..stored import stored
from .inference import arms, encode_all, encode_arm, fit_of, shares, standardisation
from .protocol import Abilities, Fit

_MIN_ROWS = 10


@stored("mlp estimator")
@dataclass(frozen=True)
class MlpEstimator:
    """Answers ``query`` by averaging the network's predictions over the target rows."""

    query: Query
    seed: int = 0
    label: str = "MLP"
    abilities: ClassVar[Abilities] = Abilities(means=True, weights=True, flexible=True)

    def describe(self, table: Table) -> tuple[Fact, ...]:
        return (standardisation("an ensemble of neural networks with one hidden layer"),)

    def check(self, table: Table) -> None:
        """Raise if no row is a target, or there are too few to hold some out."""
        target_rows(table, self.query)
        if table.n_clusters < _MIN_ROWS:
            units = "rows" if table.clusters is None else "clusters"
            raise DataError(
                f"the MLP needs at least {_MIN_ROWS} {units}, and the data has {table.n_clusters}. "
                "Use estimator='linear'."
            )

    def effect(self, table: Table, adjustment: tuple[Name, ...]) -> Fit:
        """Train on this adjustment set and answer the query."""
        from .neural_training import predict, train

        query, seed = self.query, self.seed % 2**32
        table = replace(table, dose_knots={})  # The network finds the dose's curve by itself.
        names = (*query.treatments, *query.covariates(adjustment))
        check_support(table, query)
        table.check_enough_rows(names)
        order = np.random.default_rng(seed).permutation(table.n_rows)
        x, seeds = _standardised(table, names, order, seed)
        y, share = table.encode(query.outcome)[order, 0], shares(table)[order]
        level = share @ y
        y -= level

        weighted = x if table.weights is None else x * table.weights[order, None]
        inverse = np.linalg.pinv(weighted.T @ x, rcond=1e-12, hermitian=True)
        residual = y - x @ (inverse @ (y @ weighted))
        scale = np.sqrt(share @ residual**2) or 1.0
        inputs, target = x.astype(np.float32), (residual / scale).astype(np.float32)
        treatments = encode_all(table, query.treatments)
        varies = np.ptp(treatments, axis=0) > 0
        count, units = int(varies.sum()), np.arange(table.n_rows)
        if table.clusters is not None:
            # A cluster is held out whole, or its own noise would pass for something to learn.
            units = np.random.default_rng(seed).permutation(table.n_clusters)[table.clusters[order]]
        weights = train(
            inputs, target, count, seeds, (table.n_rows * share).astype(np.float32), units
        )
        slopes = inverse @ ((y - scale * predict(weights, inputs)) @ weighted)

        rows = target_rows(table, query)
        share, rows = shares(table, rows)[order], rows[order]
        inputs, centre = inputs[rows], share @ x

        def mean_outcome(values: tuple[float, ...]) -> float:
            distance = encode_arm(table, query, values) - treatments.mean(axis=0)
            inputs[:, :count] = centre[:count] = distance[varies] / treatments.std(axis=0)[varies]
            return level + centre @ slopes + scale * share[rows] @ predict(weights, inputs)

        return fit_of([mean_outcome(values) for values in arms(query)])


def _standardised(
    table: Table, names: tuple[Name, ...], order: np.ndarray, seed: int
) -> tuple[np.ndarray, list[list[int]]]:
    """The columns that vary and then a constant, with rows in ``order``, and a seed for each."""
    columns, seeds = [], []
    for name in names:
        for level, column in enumerate(table.encode(name).T):
            if np.ptp(column) > 0:
                columns.append((column[order] - column.mean()) / column.std())
                seeds.append([seed, zlib.crc32(str(name).encode()), level + 1])
    return np.column_stack([*columns, np.ones(table.n_rows)]), [*seeds, [seed, 0, 0]]
