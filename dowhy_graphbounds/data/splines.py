"""Natural cubic splines: a few columns whose sums trace any gently curved function of one column.

A natural spline is cubic between its knots, joins smoothly at them, and is a straight line beyond
the outer two (Harrell 2015, "Regression Modeling Strategies"). Each column here is the spline that
is 1 at one knot and 0 at the others, which keeps the columns far from collinear. The first knot's
is left to the intercept. Together with an intercept they span every straight line, so a spline fit
holds the linear fit as a special case.

`estimators.linear.design` calls this for the additive estimator, `data.table` for spline doses, and
the independence tests and `analysis.diagnostics` for their checks of curvature.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PPoly

Basis = Callable[[np.ndarray], np.ndarray]
MOST_DF = 12

_TAIL = 0.02
"""The share of the rows beyond each outer knot, which fix the slope that is extrapolated."""
_LEAST_GAP = 0.03
"""The least distance between two knots, as a share of the knots' interquartile range."""
_ROWS_PER_PIECE = 5


def spline_df(n_rows: float, multiple: float = 1.3) -> int:
    """Return a number of columns that grows as the fifth root of the rows, up to `MOST_DF`.

    That is the rate at which a smooth curve is best estimated. By default it is 4 at 250 rows, 5
    at 750 and 8 at 10,000.
    """
    return int(np.clip(round(multiple * n_rows**0.2), 2, MOST_DF))


def spline_knots(
    values: np.ndarray, df: int | None = None, weights: np.ndarray | None = None
) -> np.ndarray:
    """Return at most ``df + 1`` knots, at weighted quantiles of the values.

    A column with no more values than that gets a knot at each. Under three knots make a line.
    """
    known = np.isfinite(values)
    n_rows = int(known.sum())
    if weights is None:
        distinct, mass = np.unique(values[known], return_counts=True)
    else:
        distinct, position = np.unique(values[known], return_inverse=True)
        mass = np.bincount(position, weights[known])
    distinct, df = distinct.astype(np.float64), df or spline_df(n_rows)
    if len(distinct) <= df + 1:
        return _spaced(distinct)
    # A heap at one end, as of zero earnings or at a top code, must not use up the other knots.
    tail = min(_TAIL, n_rows**-0.5)
    first = int(_quantile_positions(mass[:-1], tail))
    last = 1 + int(_quantile_positions(mass[1:], 1 - tail))
    inner = mass[first + 1 : last]
    pieces = min(df, int(n_rows * inner.sum() / mass.sum() / _ROWS_PER_PIECE))
    if pieces < 2:
        return distinct[[0, -1]]
    between = first + 1 + _quantile_positions(inner, np.arange(1, pieces) / pieces)
    return _spaced(distinct[np.unique([first, *between, last])])


def spline_at(knots: np.ndarray) -> Basis:
    """Return the function from values to their basis, of shape (rows, knots - 1)."""
    # This is SciPy's natural CubicSpline, which takes four times as long with its checks. The
    # default call builds a dozen, and would be a tenth slower.
    knots = np.asarray(knots, dtype=np.float64)
    gaps, heights = np.diff(knots)[:, None], np.eye(len(knots))[:, 1:]
    chords, between = np.diff(heights, axis=0) / gaps, gaps[1:-1, 0]
    system = np.diag(2 * (gaps[:-1] + gaps[1:])[:, 0]) + np.diag(between, 1) + np.diag(between, -1)
    quadratic = np.zeros(heights.shape)
    quadratic[1:-1] = np.linalg.solve(system, 3 * np.diff(chords, axis=0))
    # Each piece's coefficients, from the cubic down, with a straight piece beyond each end.
    pieces, span = np.zeros((4, len(knots) + 1, len(knots) - 1)), knots[-1] - knots[0]
    pieces[0, 1:-1] = np.diff(quadratic, axis=0) / (3 * gaps)
    pieces[1, 1:], pieces[3, 1:] = quadratic, heights
    pieces[2, 1:-1] = chords - gaps * (2 * quadratic[:-1] + quadratic[1:]) / 3
    pieces[2, -1] = chords[-1] + gaps[-1] * quadratic[-2] / 3
    pieces[2, 0], pieces[3, 0] = pieces[2, 1], heights[0] - span * pieces[2, 1]
    return PPoly.construct_fast(pieces, np.array([knots[0] - span, *knots, knots[-1] + span]))


def _quantile_positions(mass: np.ndarray, shares: float | np.ndarray) -> np.ndarray:
    cumulative = np.cumsum(mass)
    # The allowance keeps a tie from being decided by how the weights were rounded.
    return np.asarray(np.searchsorted(cumulative, (shares - 1e-12) * cumulative[-1]))


def _spaced(knots: np.ndarray) -> np.ndarray:
    """Drop each knot that nearly repeats the last, since noise would set the slope between them."""
    if len(knots) < 3:
        return knots
    quarter = len(knots) // 4
    least_gap = _LEAST_GAP * (knots[-1 - quarter] - knots[quarter])
    kept = [knots[0]]
    for knot in knots[1:]:
        if knot - kept[-1] >= least_gap:
            kept.append(knot)
    return np.array(kept)
