"""The paper's non-linear estimator: a small neural network for E[Y | T, Z].

Bounds are a minimum and a maximum over many fits, so any noise in fitting widens them. To keep
that noise low, all that is random is the same for every adjustment set: the order of the rows,
the folds, and each column's starting weights. And the network learns only what least squares
leaves over, with the linear part fitted again at the end, so that stopping early does not shrink
the effect of a treatment that is close to collinear with its confounders.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...data.query import Name, Query, check_support, target_rows
from ...data.table import Table
from ...errors import DataError
from ..protocol import Abilities

_MIN_ROWS = 10


@dataclass(frozen=True)
class MlpEstimator:
    """Answers ``query`` by averaging the network's predictions over the target rows."""

    query: Query
    seed: int = 0
    label: str = "MLP"
    abilities: ClassVar[Abilities] = Abilities()

    def check(self, table: Table) -> None:
        """Raise if no row is a target, or there are too few to hold some out."""
        target_rows(table, self.query)
        if table.n_rows < _MIN_ROWS:
            raise DataError(
                f"the MLP needs at least {_MIN_ROWS} rows, and the data has {table.n_rows}. "
                "Use estimator='linear'."
            )

    def effect(self, table: Table, adjustment: tuple[Name, ...]) -> float:
        """Train on this adjustment set and answer the query."""
        from .network import predict, train

        query, seed = self.query, self.seed % 2**32
        names = (*query.treatments, *query.covariates(adjustment))
        check_support(table, query)
        table.check_enough_rows(names)
        order = np.random.default_rng(seed).permutation(table.n_rows)
        x, seeds = _standardised(table, names, order, seed)
        y = table.encode(query.outcome)[order, 0]
        level = y.mean()
        y -= level

        inverse = np.linalg.pinv(x.T @ x, rcond=1e-12, hermitian=True)
        residual = y - x @ (inverse @ (y @ x))
        scale = residual.std() or 1.0
        inputs = x.astype(np.float32)
        n_treatments = len(query.treatments)
        weights = train(inputs, (residual / scale).astype(np.float32), n_treatments, seeds)
        slopes = inverse @ ((y - scale * predict(weights, inputs)) @ x)

        rows = target_rows(table, query)[order]
        inputs, centre = inputs[rows], rows @ x / rows.sum()
        treatments = np.hstack([table.encode(name) for name in query.treatments])

        def mean_outcome(values: tuple[float, ...]) -> float:
            standard = (values - treatments.mean(axis=0)) / treatments.std(axis=0)
            inputs[:, :n_treatments] = centre[:n_treatments] = standard
            return float(centre @ slopes + scale * predict(weights, inputs).mean())

        treated = mean_outcome(query.treated)
        return treated + level if query.control is None else treated - mean_outcome(query.control)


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
