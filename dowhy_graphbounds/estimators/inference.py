"""From a fit to an estimate with its error, in one way for every estimator.

An estimate's error is about the sum of the rows' influences, so independent rows add their squares
to its variance.
"""

from __future__ import annotations

import math

import numpy as np

from ..data.table import Table
from ..errors import EstimatorError
from .protocol import Estimate, Fit


def estimate_of(fit: Fit | float, table: Table) -> Estimate:
    """Check a fit, and find its error if it holds what that takes."""
    if not isinstance(fit, Fit):
        fit = Fit(float(fit))
    if not math.isfinite(fit.effect):
        raise EstimatorError(f"the fit gave {fit.effect}")
    error, influence = fit.error, fit.influence
    if influence is not None:
        error = float(np.linalg.norm(influence @ (-1, 1) if influence.ndim == 2 else influence))
    return Estimate(float(fit.effect), error, table.n_rows - 1, notes=tuple(fit.notes))
