"""The doubly robust estimate for a continuous treatment, where Y = slope * T + f(Z) + noise.

The slope is that of what Z leaves of Y on what Z leaves of T (Robinson 1988, "Root-N-consistent
semiparametric regression"). The model allows any f, but takes the effect of a unit of T as the same
at every dose. With effect modifiers the slope is linear in them, and its mean is the answer.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.query import Name, Query, target_rows
from ..data.table import Table
from ..errors import DataError
from .protocol import Fit
from .standardise import arms, encode_all, fit_of, shares

_LEAST_VARIANCE_LEFT = 1e-4


def partially_linear(
    table: Table, query: Query, modifiers: Sequence[Name], u: np.ndarray, v: np.ndarray
) -> Fit:
    """Answer ``query`` from the held-out residuals ``u`` of the outcome and ``v`` of the dose."""
    dose, y = (table.encode(name)[:, 0] for name in (*query.treatments, query.outcome))
    rows = target_rows(table, query)
    weight = shares(table, rows)
    steps, dose = np.ravel(arms(query)) - weight @ dose, dose - weight @ dose
    if weight @ v**2 / (weight @ dose**2 or np.inf) < _LEAST_VARIANCE_LEFT:
        raise DataError("this set determines the treatment, so the data cannot tell the effect")

    # The modifiers are centred, so that the first coefficient is the mean slope.
    factors = encode_all(table, modifiers)
    factors = np.where(np.isnan(factors), np.nanmean(factors, axis=0), factors)
    factors = (factors - weight @ factors) / np.where(np.ptp(factors, axis=0), factors.std(0), 1)
    factors = np.column_stack([np.ones(table.n_rows), factors])
    regressors = v[:, None] * factors
    inverse = np.linalg.pinv(regressors.T * weight @ regressors, 1e-12, hermitian=True)
    slopes = factors @ inverse @ (regressors.T @ (weight * u))
    residual, riesz = u - slopes * v, regressors @ inverse[0]
    outcomes = (y - slopes * dose)[:, None] + np.outer(slopes, steps)
    means = weight @ outcomes
    fit = fit_of(means, weight[:, None] * (outcomes - means + np.outer(riesz * residual, steps)))

    # A mean's Riesz representer is 1 + step * riesz, and a contrast's lacks the 1.
    step, one = (steps[0], 1) if len(steps) == 1 else (steps[1] - steps[0], 0)
    debiased = one + step**2 * (2 * factors @ inverse[0] - riesz**2)
    moments = np.column_stack([residual**2, debiased])
    # Within a subgroup, the rows outside it count as its average.
    average, scale = weight @ moments, rows / (shares(table) @ rows)
    return replace(fit, sensitivity=average + scale[:, None] * (moments - average))
