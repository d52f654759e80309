"""Tests that a node is independent of some nodes, given others.

The statistic is the fall in the node's misfit when the tested nodes join its regression. For one
column that is the classical F test. For several it is Wilks' lambda, with Rao's (1951) F
approximation. Under weights or clusters F is divided by the design effect, and its degrees of
freedom are limited by the number of clusters, after Rao and Scott (1981).
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import fdtrc, fdtri

from .moments import Moments


def independence_test(moments: Moments, node: int, tested: int, given: int) -> tuple[float, float]:
    """Return the p-value, and the share of the node's residual variance that ``tested`` explain.

    With nothing to test, or too few rows to test it, the p-value is 1.
    """
    shape = _shape(moments, node, len(moments.columns(tested)), len(moments.columns(given)))
    if shape is None:
        return 1.0, 0.0
    root, above, below, scale = shape
    fall = max(moments.misfit(node, given) - moments.misfit(node, given | tested), 0.0)
    return float(fdtrc(above, below, scale * np.expm1(fall / root))), -math.expm1(-fall / root)


def critical_fall(moments: Moments, node: int, tested: int, given: int, alpha: float) -> float:
    """Return the largest fall in misfit that passes, for these numbers of columns."""
    shape = _shape(moments, node, tested, given)
    if shape is None:
        return math.inf
    root, above, below, scale = shape
    return root * math.log1p(fdtri(above, below, 1 - alpha) / scale)


def _shape(
    moments: Moments, node: int, tested: int, given: int
) -> tuple[float, float, float, float] | None:
    """Return Rao's root, both degrees of freedom, and the factor that gives F."""
    own, left = moments.widths[node], moments.n_rows - 1 - given - tested
    if not own or not tested or left < own or moments.n_clusters < 2:
        return None
    above, squares = own * tested, own**2 + tested**2
    root = math.sqrt((above**2 - 4) / (squares - 5)) if squares > 5 else 1.0
    below = root * (left - (own - tested + 1) / 2) - (above - 2) / 2
    scale = below / above / moments.inflation
    clustered = moments.n_clusters < moments.n_rows
    return root, above, min(below, moments.n_clusters - 1) if clustered else below, scale
