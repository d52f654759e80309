"""The doubly robust estimate for a continuous treatment, where Y = slope * T + f(Z) + noise.

The slope is that of what Z leaves of Y on what Z leaves of T. The model allows any f, but takes
the effect of a unit of T as the same at every dose. That is checked, because where it fails the
interval is about an average slope, and not about the two doses that were asked for.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from ..data.query import Query, target_rows
from ..data.table import Table
from ..errors import DataError
from .nuisance import CrossFitter
from .protocol import Fit
from .standardise import arms, fit_of, shares

_LEAST_LEFT, _LITTLE_LEFT = 1e-4, 0.05
_LEVEL = 0.001


def partially_linear(
    table: Table, query: Query, fitter: CrossFitter, outcome_model: Any, treatment_model: Any
) -> Fit:
    everyone = [np.ones(table.n_rows, dtype=bool)]
    t, y = (table.encode(name)[:, 0] for name in (*query.treatments, query.outcome))
    v = t - fitter.means(treatment_model, t, everyone)[0]
    u = y - fitter.means(outcome_model, y, everyone)[0]
    rows = target_rows(table, query)
    weight = shares(table, rows)
    centre, spread = weight @ t, weight @ v**2
    t = t - centre
    left = spread / (weight @ t**2 or np.inf)
    if left < _LEAST_LEFT:
        raise DataError("this set determines the treatment, so the data cannot tell the effect")
    slope = weight @ (u * v) / spread
    residual = u - slope * v
    steps = np.ravel(arms(query)) - centre
    level = weight * (y - weight @ y - slope * t)
    influence = level[:, None] + np.outer(weight * v * residual / spread, steps)
    fit = fit_of(weight @ y + slope * steps, influence)

    # A mean's Riesz representer is 1 + step * v / spread, and a contrast's lacks the 1.
    step, one = (steps[0], 1) if len(steps) == 1 else (steps[1] - steps[0], 0)
    moments = np.column_stack([residual**2, one + step**2 * (2 - v**2 / spread) / spread])
    # Within a subgroup, the rows outside it count as its average.
    average, scale = weight @ moments, rows / (shares(table) @ rows)
    moments = average + scale[:, None] * (moments - average)

    notes = []
    if left < _LITTLE_LEFT:
        notes.append(
            f"Overlap is poor: the covariates explain {1 - left:.0%} of the treatment's variance."
        )
    if _p_value_of_a_line(table, weight, t, v, residual) < _LEVEL:
        notes.append(
            f"The effect of a unit of the treatment changes with its level (p < {_LEVEL}), so this "
            "one average slope may be far from the effect between the two values compared. Cut "
            "the treatment into levels, or use estimator='mlp'."
        )
    return replace(fit, sensitivity=moments, notes=tuple(notes))


def _p_value_of_a_line(
    table: Table, weight: np.ndarray, t: np.ndarray, v: np.ndarray, residual: np.ndarray
) -> float:
    """A robust score test of one slope against a slope that is quadratic in the centred ``t``."""
    root, dose = np.sqrt(weight)[:, None], t / np.sqrt(weight @ t**2)
    fitted = root * np.column_stack([np.ones(len(v)), v])
    added = root * np.column_stack([v * dose, v * dose**2])
    scores = (added - fitted @ np.linalg.lstsq(fitted, added)[0]) * root * residual[:, None]
    if table.clusters is not None:
        scores = np.column_stack([np.bincount(table.clusters, each) for each in scores.T])
    explained = scores @ np.linalg.lstsq(scores, np.ones(len(scores)))[0]
    return float(chdtrc(2, explained @ explained))
