"""Standard errors of linear estimates that hold whatever the variance of the noise.

Each is the root of the summed squares of the rows' influences. A row bears on the estimate through
its residual, inflated by its leverage as in HC3 (MacKinnon and White 1985), and, where the effect
differs between rows, through being one of those averaged over. Without modifiers the second part
vanishes, and the error is that of statsmodels with ``cov_type="HC3"``.
"""

from __future__ import annotations

import numpy as np

from .design import Flags, Floats
from .estimator import LinearEstimator

_SETS_PER_PASS = 256
_FULL_LEVERAGE = 1e-8


def robust_errors(linear: LinearEstimator, sets: Flags) -> tuple[Floats, Floats]:
    """Return each set's standard error and its residual degrees of freedom.

    The error is nan where one row alone decides the estimate, as a single treated unit does.
    """
    parts = [
        _one_pass(linear, sets[start : start + _SETS_PER_PASS])
        for start in range(0, len(sets), _SETS_PER_PASS)
    ]
    errors, freedom = np.concatenate([np.zeros((2, 0)), *parts], axis=1)
    return errors, freedom


def _one_pass(linear: LinearEstimator, sets: Flags) -> Floats:
    design = linear.design
    columns = linear.columns(sets)
    whiteners = [linear.whitener(used) for used in columns]
    slopes, weights = np.zeros((2, *columns.shape))
    for row, (used, white) in enumerate(zip(columns, whiteners, strict=True)):
        slopes[row, used] = white.T @ (white @ design.gram[:-1, -1][used])
        weights[row, used] = white.T @ (white @ design.contrast[used])

    n_fitted, n_target = design.n_fitted, design.target.sum()
    mean_effects = None
    squares, cross, shifts = np.zeros((3, len(sets)))
    for rows in design.chunks(design.fitted | design.target):
        block = design.scaled(rows)
        fitted, target = design.fitted[rows], design.target[rows]
        contrasts = design.unit_contrasts(block)
        if mean_effects is None and target.any():
            # Centred on these rows for now; the sums below move the centre to the true mean.
            centre = contrasts[:, target].mean(axis=1)
            mean_effects = slopes @ centre[:-1] + centre[-1]
        for row, (used, white) in enumerate(zip(columns, whiteners, strict=True)):
            whitened = white @ block[:-1][used]
            slack = 1 - (1 + np.einsum("kn,kn->n", whitened, whitened)) / n_fitted
            weight = (design.predicted_sign + weights[row] @ block[:-1]) * fitted / n_fitted
            pinned = slack < _FULL_LEVERAGE
            if np.abs(weight[pinned]).max(initial=0) > 1e-6 * np.abs(weight).max():
                squares[row] = np.nan
            residual = block[-1] - slopes[row] @ block[:-1]
            influence = weight * residual / np.where(pinned, np.inf, slack)
            if mean_effects is not None:
                own = slopes[row] @ contrasts[:-1] + contrasts[-1] - mean_effects[row]
                own *= target / n_target
                influence += own
                shifts[row] += own.sum()
                cross[row] += influence @ target / n_target
            squares[row] += influence @ influence
    variance = squares - 2 * shifts * cross + shifts**2 / n_target
    freedom = [max(n_fitted - 1 - len(white), 1) for white in whiteners]
    return np.array([design.unit * np.sqrt(np.maximum(variance, 0)), freedom])
