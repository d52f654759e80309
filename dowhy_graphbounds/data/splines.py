"""A few columns whose sums trace any gently curved function of one column.

A natural cubic spline is cubic between its knots, joins smoothly at them, and has no curvature at
its ends. Each column here is the spline that is 1 at one knot and 0 at the others, which keeps
the columns far from collinear. The first knot's is left to the intercept. Together with an
intercept they span every straight line, so a spline fit holds the linear fit as a special case.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PPoly

Basis = Callable[[np.ndarray], np.ndarray]
MOST_DF = 12


def spline_knots(values: np.ndarray, df: int | None = None) -> np.ndarray:
    """Return at most ``df + 1`` knots: the two ends, and quantiles of the values between them.

    By default ``df`` grows as the fifth root of the rows, the rate at which a smooth curve is
    best estimated: it is 4 at 250 rows, 5 at 750 and 8 at 10,000, and never over 12.
    """
    ordered = np.sort(values[np.isfinite(values)]).astype(np.float64)
    df = df or int(np.clip(round(1.3 * len(ordered) ** 0.2), 2, MOST_DF))
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > 0]
    if len(distinct) <= df + 1:
        return distinct
    # Without the ends, a heap of zeros, as in earnings, does not use up the knots.
    inner = ordered[(ordered > ordered[0]) & (ordered < ordered[-1])]
    return np.unique([ordered[0], *inner[np.arange(1, df) * len(inner) // df], ordered[-1]])


def spline_at(knots: np.ndarray) -> Basis:
    """Return the function from values to their basis, of shape (rows, knots - 1)."""
    # This is scipy's CubicSpline, which takes three times as long with its checks. Every call
    # builds one for each column.
    knots = np.ascontiguousarray(knots, dtype=np.float64)
    gaps, heights = np.diff(knots)[:, None], np.eye(len(knots))[:, 1:]
    slopes, between = np.diff(heights, axis=0) / gaps, gaps[1:-1, 0]
    system = np.diag(2 * (gaps[:-1] + gaps[1:])[:, 0]) + np.diag(between, 1) + np.diag(between, -1)
    bends = np.zeros(heights.shape)
    bends[1:-1] = np.linalg.solve(system, 3 * np.diff(slopes, axis=0))
    cubic, linear = np.diff(bends, axis=0) / (3 * gaps), gaps * (2 * bends[:-1] + bends[1:]) / 3
    return PPoly.construct_fast(np.array([cubic, bends[:-1], slopes - linear, heights[:-1]]), knots)
