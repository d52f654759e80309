"""Standardisation (the g-formula), which most estimators end with.

A model predicts each row's outcome with the treatments set to their control values, and again with
their treated values. The two means over the target rows are the interventional means.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..data.query import Name, Query
from ..data.table import Table
from ..facts import Fact
from .protocol import Fit


def standardisation(model: str) -> Fact:
    """The methods section's sentence on an estimator that averages the predictions of ``model``."""
    return Fact(
        "estimator",
        methods=f"We averaged the predictions of {model} over the target rows (the g-formula; "
        "Hernán and Robins 2020).",
        references=("Hernán, M. A. and Robins, J. M. (2020). Causal Inference: What If.",),
    )


def arms(query: Query) -> list[tuple[float, ...]]:
    """The values that the treatments are set to: the control's, if there are any, then the rest."""
    return [values for values in (query.control, query.treated) if values is not None]


def encode_arm(table: Table, query: Query, values: tuple[float, ...]) -> np.ndarray:
    """One row of `encode_treatments`, at these values."""
    return np.hstack([*map(table.treatment_basis, query.treatments, values)])[0]


def encode_treatments(table: Table, query: Query) -> np.ndarray:
    """The treatments' columns in a regression: each one's spline basis, dummies or own values."""
    return np.hstack([table.treatment_basis(n, table.columns[n]) for n in query.treatments])


def encode_all(table: Table, names: Sequence[Name]) -> np.ndarray:
    """The encoded columns of several variables, side by side."""
    return np.hstack([np.empty((table.n_rows, 0)), *map(table.encode, names)])


def shares(table: Table, rows: np.ndarray | None = None) -> np.ndarray:
    """Each row's share in a mean over the marked rows."""
    weights = np.ones(table.n_rows) if table.weights is None else table.weights
    weights = weights if rows is None else weights * rows
    return weights / weights.sum()


def slack(table: Table, share: np.ndarray) -> np.ndarray:
    """One minus the share that each row's cluster, or the row alone, has in each of some means.

    A mean is drawn towards the rows that weigh most in it, which shrinks their residuals so much.
    """
    if table.clusters is not None:
        share = np.column_stack([np.bincount(table.clusters, each) for each in share.T])
        share = share[table.clusters]
    return np.maximum(1 - share, 1e-12)


def fit_of(means: Sequence[float] | np.ndarray, influence: np.ndarray | None = None) -> Fit:
    """The record of one mean for each of the `arms`, and of a column of influences for each."""
    if len(means) == 1:
        return Fit(float(means[0]), influence=None if influence is None else influence[:, 0])
    control, treated = map(float, means)
    return Fit(treated - control, (control, treated), influence)
