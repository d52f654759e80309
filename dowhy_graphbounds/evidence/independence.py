"""Tests that a node is independent of some nodes, given others.

The statistic is the fall in the node's log residual variance when the tested nodes join its
regression. For one column that is the F test. For several it is Wilks' lambda, with Rao's (1951) F
approximation. F is divided by `variance_ratio`, after Rao and Scott (1981), so that the test keeps
its level under heteroscedasticity, weights and clusters. The ratio is at least 1: a sandwich alone
rejects far too often where events are rare.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import fdtrc, fdtri

from ..graphs.bits import members
from .moments import Floats, Moments


def independence_test(moments: Moments, node: int, tested: int, given: int) -> tuple[float, float]:
    """Return the p-value, and the share of the node's residual variance that ``tested`` explain.

    With nothing to test, or too few rows to test it, the p-value is 1.
    """
    known, added = moments.predictors(node, given), moments.columns(tested)
    shape = _f_approximation(moments, node, len(added), len(known))
    if shape is None:
        return 1.0, 0.0
    root, above, below, scale = shape
    fall = moments.log_variance_ratio(node, known, added) / root
    statistic = scale * np.expm1(fall) / variance_ratio(moments, node, tested)
    return float(fdtrc(above, below, statistic)), -math.expm1(-fall)


def variance_ratio(moments: Moments, node: int, tested: int) -> float:
    """Return the factor by which the classical F statistic of these nodes is too large."""
    if moments.sandwich is None:
        return moments.inflation
    ratios = moments.sandwich[node].tolist()
    terms = [(len(moments.spans[other]), ratios[other]) for other in members(tested)]
    total = sum(count * ratio for count, ratio in terms)
    return max(sum(count * ratio**2 for count, ratio in terms) / (total or 1), moments.inflation)


def critical_fall(
    moments: Moments, node: int, tested: int, given: int, alpha: float, ratio: Floats | float
) -> Floats:
    """Return the largest fall that passes, for these numbers of columns and `variance_ratio`."""
    shape = _f_approximation(moments, node, tested, given)
    if shape is None:
        return np.full(np.shape(ratio), np.inf)
    root, above, below, scale = shape
    return root * np.log1p(ratio * fdtri(above, below, 1 - alpha) / scale)


def _f_approximation(
    moments: Moments, node: int, tested: int, given: int
) -> tuple[float, float, float, float] | None:
    """Return Rao's root, both degrees of freedom, and the factor that gives the classical F."""
    own, left = moments.widths[node], moments.degrees_of_freedom - given - tested
    if not own or not tested or left < own or moments.n_clusters < 2:
        return None
    above, squares = own * tested, own**2 + tested**2
    root = math.sqrt((above**2 - 4) / (squares - 5)) if squares > 5 else 1.0
    below = root * (left - (own - tested + 1) / 2) - (above - 2) / 2
    clustered = moments.n_clusters < moments.n_rows
    return root, above, min(below, moments.n_clusters - 1) if clustered else below, below / above
