"""The sufficient statistics of least squares, whatever the set: a few matrices and no rows.

Every query is a linear contrast of one regression's coefficients, and so is each of the two means
that a ratio compares. `Moments` holds the Gram matrix and those contrasts. One added row with an
indicator of its own turns a contrast into a single coefficient (Salkever 1976, "The use of dummy
variables to compute predictions, prediction errors, and confidence intervals"), which is the form
that branch and bound needs.

Branch and bound can prove a ratio where it rises and falls with the difference. Without modifiers,
a line through the data's centre gives both means, and only its slope differs between sets. For the
treated or the controls, one mean is observed. Either way the control mean is ``start + rate *
difference`` in every set: a `RatioCurve`. With modifiers or three arms there is no such map.

`LinearDesign` computes the moments, `LinearEstimator` solves them, and a result keeps them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from ...data.query import RANGES, compare
from ...stored import stored

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_CLEAR_EIGENVALUE = 1e-8
"""Below this a covariance matrix has lost half its digits, and fits go back to the QR factor."""


@stored("moments")
@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of a design's centred and scaled columns, of which the outcome is the last.

    Attributes
    ----------
    gram
        The weighted correlation matrix of the fitted rows. A constant column's entries are zero.
    owner
        For each column but the outcome, the index of its variable, or -1 if every fit holds it.
    contrast, offset, unit
        The difference of the means is ``offset + unit * contrast @ b``, for coefficients ``b``.
    factor
        A triangular root of ``gram`` taken from the rows, which keeps twice its digits. It is
        there only if ``gram`` is nearly singular.
    n_rows
        The number of fitted rows, or 0 if that is not known.
    scale
        The query's scale.
    baseline, baseline_offset
        For a ratio, the control mean is ``baseline_offset + unit * baseline @ b``.
    splines
        Whether numeric covariates are spline bases.
    absorbed_df
        The degrees of freedom that fixed effects took from the fitted rows, beyond the intercept's.
    base_nu2
        For an effect on one arm, the part of the squared outcome weights that no set changes, in
        units of the fitted rows' mean square.
    """

    gram: Floats
    owner: NDArray[np.int64]
    contrast: Floats
    offset: float
    unit: float
    factor: Floats | None = None
    n_rows: int = 0
    scale: str = "difference"
    baseline: Floats | None = None
    baseline_offset: float = 0.0
    splines: bool = False
    absorbed_df: int = 0
    base_nu2: float = 0.0

    @property
    def degrees_of_freedom(self) -> int:
        """The residual degrees of freedom before any column is fitted."""
        return self.n_rows - 1 - self.absorbed_df

    @property
    def contrasts(self) -> Floats:
        """``contrast``, and for a ratio ``baseline`` below it."""
        return np.array([self.contrast, *([] if self.baseline is None else [self.baseline])])

    @property
    def offsets(self) -> Floats:
        """The offset of each row of `contrasts`."""
        return np.array([self.offset, self.baseline_offset][: 1 + (self.baseline is not None)])

    @cached_property
    def idle(self) -> Flags:
        """The constant columns that no contrast reads. They change no fit, and cost no rank."""
        return (self.gram.diagonal()[:-1] == 0) & ~self.contrasts.any(axis=0)

    @cached_property
    def least_eigenvalue(self) -> float:
        return float(np.linalg.eigvalsh(self.gram[:-1, :-1] + np.diag(self.idle)).min(initial=1.0))

    @property
    def full_rank(self) -> bool:
        return self.least_eigenvalue > _CLEAR_EIGENVALUE

    def pivot(self, contrast: Floats) -> tuple[Floats, float]:
        """Return a Gram matrix of ``[columns, d, y]`` in which a contrast is one coefficient.

        A pseudo-observation, with the contrast as its regressors, an outcome of zero and an
        indicator ``d`` of its own, makes the contrast the coefficient of ``d``. The estimate is the
        contrast's offset plus that coefficient times the second value returned.
        """
        length = float(np.sqrt(contrast @ contrast + self.base_nu2))
        row = np.concatenate([-contrast / (length or 1.0), [1.0, 0.0]])
        real = [*range(len(row) - 2), len(row) - 1]
        # The row's weight leaves that coefficient alone, and puts ``base_nu2`` into its variance.
        gram = np.outer(row, row) / (1 + self.base_nu2 / (length**2 or 1.0))
        gram[np.ix_(real, real)] += self.gram + np.diag([*self.idle, 0])
        return gram, self.unit * length


@dataclass(frozen=True)
class RatioCurve:
    """A ratio, or an odds ratio, as an increasing function of the difference."""

    scale: str
    start: float
    rate: float

    @classmethod
    def of(cls, moments: Moments) -> RatioCurve | None:
        """Return the curve that all the sets lie on, or None if there is no increasing one."""
        contrast, baseline = moments.contrasts
        rate = float(contrast @ baseline / (contrast @ contrast or 1.0))
        if np.linalg.norm(baseline - rate * contrast) > 1e-12 * np.linalg.norm(contrast):
            return None
        start = moments.baseline_offset - rate * moments.offset
        # An odds ratio can turn back if both means move the same way.
        opposed = moments.scale == "ratio" or -1 - 1e-12 <= rate <= 1e-12
        if opposed and compare(moments.scale, start, start) == 1:
            return cls(moments.scale, start, rate)
        return None

    def ratio(self, difference: float) -> float:
        """Return the ratio, or 0 or infinity beyond the differences at which there is one."""
        if math.isnan(difference):
            return math.nan
        control = self.start + self.rate * difference
        value = float(compare(self.scale, control, control + difference))
        if math.isnan(value):
            return math.inf if difference > 0 else 0.0
        return value

    def difference(self, ratio: float) -> float:
        """Undo `ratio`; the result is infinite if no difference reaches that far."""
        if not 0 < ratio < math.inf:
            return math.nan if math.isnan(ratio) else math.inf if ratio > 1 else -math.inf
        if self.scale == "ratio":
            room = 1 + self.rate * (1 - ratio)
            return self.start * (ratio - 1) / room if room > 0 else (ratio - 1) * math.inf
        gap = math.atan(ratio)
        return brentq(lambda d: math.atan(self.ratio(d)) - gap, -1, 1, xtol=1e-16, maxiter=500)


def on_scale(scale: str, estimands: Floats) -> Floats:
    """Return the estimates, given a row of differences and, for a ratio, one of control means."""
    return (
        estimands[0]
        if scale == "difference"
        else compare(scale, estimands[1], estimands[0] + estimands[1])
    )


def log_gradient(scale: str, estimands: Floats) -> Floats:
    """Return, in rows, the derivatives of each log ratio by its difference and control mean."""
    means = np.array([estimands[1], estimands[0] + estimands[1]])
    means[:, np.isnan(on_scale(scale, estimands))] = np.nan
    control, treated = 1 / (means * (1 - means) if scale == "odds_ratio" else means)
    return np.column_stack([treated, treated - control])


def clipped(moments: Moments, estimands: Floats) -> Floats:
    """Return `on_scale` with the means held within range, so that it is always finite."""
    if moments.baseline is None:
        return estimands[0]
    margin = 1e-3 * (abs(moments.baseline_offset) or moments.unit)
    top = 1 - min(margin, 1e-3) if moments.scale == "odds_ratio" else np.inf
    return compare(
        moments.scale, *np.clip([estimands[1], estimands[0] + estimands[1]], margin, top)
    )


def out_of_range(scale: str, estimands: Floats) -> str:
    """Say why these estimands give no ratio."""
    difference, control = estimands
    return (
        f"the fitted means are {control:.3g} under control and {control + difference:.3g} under "
        f"treatment, and scale={scale!r} needs them {RANGES[scale]}. For an outcome of 0 and 1, "
        "estimator='logistic' keeps them so"
    )
