"""When a ratio of means rises and falls with their difference, so that one search proves both.

Without modifiers, a line through the data's centre gives both means, and only its slope differs
between sets. For the treated or the controls, one mean is observed. Either way the control mean
is ``start + rate * difference`` in every set, and the ratio is a function of the difference alone.
With modifiers or three arms the two means move apart in two dimensions, and there is no such map.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ...data.query import RANGES, compare
from .moments import Floats, Moments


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


def on_scale(scale: str, aims: Floats) -> Floats:
    """Return the estimates, given a row of differences and, for a ratio, one of control means."""
    return aims[0] if scale == "difference" else compare(scale, aims[1], aims[0] + aims[1])


def log_gradient(scale: str, aims: Floats) -> Floats:
    """Return, in rows, the derivatives of each log ratio by its difference and control mean."""
    means = np.array([aims[1], aims[0] + aims[1]])
    means[:, np.isnan(on_scale(scale, aims))] = np.nan
    control, treated = 1 / (means * (1 - means) if scale == "odds_ratio" else means)
    return np.column_stack([treated, treated - control])


def clipped(moments: Moments, aims: Floats) -> Floats:
    """Return `on_scale` with the means held within range, so that it is always finite."""
    if moments.baseline is None:
        return aims[0]
    margin = 1e-3 * (abs(moments.baseline_offset) or moments.unit)
    top = 1 - min(margin, 1e-3) if moments.scale == "odds_ratio" else np.inf
    return compare(moments.scale, *np.clip([aims[1], aims[0] + aims[1]], margin, top))


def out_of_range(scale: str, aims: Floats) -> str:
    """Say why these aims give no ratio."""
    return (
        f"the fitted means are {aims[1]:.3g} under control and {aims[0] + aims[1]:.3g} under "
        f"treatment, and scale={scale!r} needs them {RANGES[scale]}. For an outcome of 0 and 1, "
        "estimator='logistic' keeps them so"
    )
