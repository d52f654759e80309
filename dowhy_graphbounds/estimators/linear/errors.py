"""Standard errors of linear estimates that hold whatever the variance of the noise.

Each is the root of the summed squares of the rows' influences. A row bears on the estimate through
its residual, inflated by its leverage as in HC3 (MacKinnon and White 1985), and, where the effect
differs between rows, through being one of those averaged over. Without modifiers the second part
vanishes, and the error is that of statsmodels with ``cov_type="HC3"``.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .design import LinearDesign
from .moments import Flags, Floats

_FULL_LEVERAGE = 1e-8


def robust_errors(design: LinearDesign, columns: Flags, whiteners: Sequence[Floats]) -> Floats:
    """Return each set's standard error and below them their residual degrees of freedom.

    The error is nan where one row alone decides the estimate, as a single treated unit does.
    """
    moments = design.moments
    slopes, weights = np.zeros((2, *columns.shape))
    for row, (used, white) in enumerate(zip(columns, whiteners, strict=True)):
        slopes[row, used] = white.T @ (white @ moments.gram[:-1, -1][used])
        weights[row, used] = white.T @ (white @ moments.contrast[used])

    n_fitted, n_target = design.n_fitted, design.target.sum()
    variance = np.zeros(len(columns))
    for rows in design.chunks(design.fitted | design.target):
        block = design.scaled(rows)
        fitted, target = design.fitted[rows], design.target[rows]
        departures = (design.unit_contrasts(block) - design.aim[:, None]) * target / n_target
        for row, (used, white) in enumerate(zip(columns, whiteners, strict=True)):
            whitened = white @ block[:-1][used]
            slack = 1 - (1 + np.einsum("kn,kn->n", whitened, whitened)) / n_fitted
            weight = (design.predicted_sign + weights[row] @ block[:-1]) * fitted / n_fitted
            pinned = slack < _FULL_LEVERAGE
            if np.abs(weight[pinned]).max(initial=0) > 1e-6 * np.abs(weight).max():
                variance[row] = np.nan
            residual = block[-1] - slopes[row] @ block[:-1]
            influence = weight * residual / np.where(pinned, np.inf, slack)
            influence += slopes[row] @ departures[:-1] + departures[-1]
            variance[row] += influence @ influence
    freedom = [max(n_fitted - 1 - len(white), 1) for white in whiteners]
    return np.array([moments.unit * np.sqrt(variance), freedom])
