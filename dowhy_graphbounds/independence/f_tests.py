"""F tests on the nodes' moments: of conditional independence, and of linearity.

To test that a node is independent of some nodes given others, see how far its log residual variance
falls when they join its regression. For one column that is the F test. For several it is Wilks'
lambda, with the F approximation of Rao (1951, "An asymptotic expansion of the distribution of
Wilks' criterion"). F is divided by `variance_ratio`, so that the test keeps its level under
heteroscedasticity, weights and clusters. The ratio is at least 1: a sandwich alone rejects far too
often where events are rare. `analysis.missing_edges` and `narrowing.markov_tests` call this test.

A nonlinear common cause would look like an edge, so `measure` asks here which nodes need spline
terms. Those never raise a test's level, but they can mislead a score. In a linear model whose noise
is not Gaussian, it is the regressions *against* the arrows that are nonlinear, so splines reward
the wrong direction. Such a model has some topological order in which every regression is linear,
and `narrowing.best_fitting` asks `is_straight` for that.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtri, fdtrc, fdtri

from ..graphs.bits import mask_of, members
from .moments import Floats, NodeMoments

_ALPHA = 0.01
"""The chance of finding any curvature in linear Gaussian data."""
_LEAST_SHARE = 0.02
"""The least share of variance that the splines of a mainly nonlinear pair explain."""


def independence_test(
    moments: NodeMoments, node: int, tested: int, given: int
) -> tuple[float, float]:
    """Return the p-value, and the share of the node's residual variance that ``tested`` explain.

    With nothing to test, or too few rows to test it, the p-value is 1.
    """
    known, added = moments.predictors(node, given), moments.columns(tested)
    shape = _f_approximation(moments, node, len(added), len(known))
    if shape is None:
        return 1.0, 0.0
    root, df_numerator, df_denominator, scale = shape
    log_ratio = moments.log_variance_ratio(node, known, added) / root
    statistic = scale * np.expm1(log_ratio) / variance_ratio(moments, node, tested)
    return float(fdtrc(df_numerator, df_denominator, statistic)), -math.expm1(-log_ratio)


def variance_ratio(moments: NodeMoments, node: int, tested: int) -> float:
    """Return the factor by which the classical F statistic of these nodes is too large."""
    if moments.sandwich is None:
        return moments.inflation
    ratios = moments.sandwich[node].tolist()
    terms = [(len(moments.spans[other]), ratios[other]) for other in members(tested)]
    total = sum(count * ratio for count, ratio in terms)
    return max(sum(count * ratio**2 for count, ratio in terms) / (total or 1), moments.inflation)


def critical_log_ratio(
    moments: NodeMoments, node: int, tested: int, given: int, alpha: float, ratio: Floats | float
) -> Floats:
    """Return the largest log variance ratio that passes, for so many columns and this ``ratio``."""
    shape = _f_approximation(moments, node, tested, given)
    if shape is None:
        return np.full(np.shape(ratio), np.inf)
    root, df_numerator, df_denominator, scale = shape
    return root * np.log1p(ratio * fdtri(df_numerator, df_denominator, 1 - alpha) / scale)


def _f_approximation(
    moments: NodeMoments, node: int, tested: int, given: int
) -> tuple[float, float, float, float] | None:
    """Return Rao's root, both degrees of freedom, and the factor that gives the classical F."""
    own, df_residual = moments.widths[node], moments.degrees_of_freedom - given - tested
    if not own or not tested or df_residual < own or moments.n_clusters < 2:
        return None
    df_numerator, squares = own * tested, own**2 + tested**2
    root = math.sqrt((df_numerator**2 - 4) / (squares - 5)) if squares > 5 else 1.0
    df_denominator = root * (df_residual - (own - tested + 1) / 2) - (df_numerator - 2) / 2
    scale = df_denominator / df_numerator
    if moments.n_clusters < moments.n_rows:
        df_denominator = min(df_denominator, moments.n_clusters - 1)
    return root, df_numerator, df_denominator, scale


def curved_nodes(moments: NodeMoments) -> int:
    """Return the nodes whose spline terms help to predict another node, given all the others."""
    shares, df_residual = _spline_shares(moments)
    curves = np.array(moments.curves)[:, None].clip(min=1)
    p_values = _p_values(moments, shares, curves, df_residual - curves)
    tests = max(int(np.count_nonzero(shares)), 1)
    return mask_of(np.flatnonzero((p_values < _ALPHA / tests).any(axis=1)))


def seem_curved(values: Floats) -> np.ndarray:
    """Mark each row of ``values`` whose square or cube helps to predict another row, roughly."""
    size, count = values.shape
    suspect = np.zeros(size, bool)
    low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
    many_valued = np.flatnonzero(((values > low) & (values < high)).any(axis=1))
    if count <= 2 * size or not np.isfinite(high - low).all():
        return suspect
    values = values - values.mean(axis=1, keepdims=True)
    values /= np.linalg.norm(values, axis=1, keepdims=True).clip(min=1e-300) / np.sqrt(count)
    tame = values[many_valued].clip(-3, 3)
    powers = np.vstack([tame * tame, tame * tame * tame])
    cross = powers @ values.T / count
    inverse = np.linalg.inv(values @ values.T / count + 1e-9 * np.eye(size))
    slopes = cross @ inverse
    unexplained = powers.var(axis=1) - (slopes * cross).sum(axis=1) + 1e-6
    squared_t = (count - size) * slopes**2 / inverse.diagonal() / unexplained[:, None]
    squared_t = squared_t.reshape(2, -1, size) * (many_valued[:, None] != np.arange(size))
    suspect[many_valued] = squared_t.max(axis=(0, 2)) > chdtri(1, 5 * _ALPHA / size**2)
    return suspect


def is_straight(moments: NodeMoments) -> bool:
    """Say whether no dependence is mainly curved, and some order has no curved regression."""
    unplaced = sum(1 << node for node in range(moments.size) if moments.widths[node])
    if _has_mainly_curved_pair(moments):
        return False
    while any(moments.curves[node] for node in members(unplaced)):
        p_values = _p_values_if_last(moments, unplaced)
        last = max(p_values, key=p_values.__getitem__)
        if p_values[last] < _ALPHA / moments.size:
            return False
        unplaced ^= 1 << last
    return True


def _spline_shares(moments: NodeMoments) -> tuple[Floats, int]:
    """Return the share of each own column's residual variance that each node's splines explain.

    The residuals are those given all other own columns. Their degrees of freedom come second.
    """
    own = [column for node in range(moments.size) for column in moments.own(node)]
    inverse, shares = np.linalg.inv(moments.block(own)), np.zeros((moments.size, len(own)))
    for node in np.flatnonzero(moments.curves).tolist():
        splines = list(moments.spans[node][moments.widths[node] :])
        cross = moments.matrix[splines][:, own]
        slopes = cross @ inverse
        residual = moments.block(splines) - slopes @ cross.T
        odds = (slopes * np.linalg.solve(residual, slopes)).sum(axis=0) / inverse.diagonal()
        shares[node] = odds.clip(min=0) / (1 + odds.clip(min=0))
        start = own.index(moments.spans[node][0])
        shares[node, start : start + moments.widths[node]] = 0
    return shares, moments.degrees_of_freedom + 1 - len(own)


def _has_mainly_curved_pair(moments: NodeMoments) -> bool:
    """Find a relation such as a parabola, which looks straight, and flat, from its other end."""
    own = [column for node in range(moments.size) for column in moments.own(node)]
    (shares, df_residual), inverse = _spline_shares(moments), np.linalg.inv(moments.block(own))
    for node in np.flatnonzero(moments.curves).tolist():
        span, curves = moments.spans[node], moments.curves[node]
        at = own.index(span[0])
        line = inverse[at] ** 2 / inverse[at, at] / inverse.diagonal()
        # A node's columns are uncorrelated, so their squared correlations add up.
        alone = moments.matrix[list(span)][:, own] ** 2
        clear = (
            _p_values(moments, shares[node], curves, df_residual - curves) < _ALPHA / len(own) ** 2
        )
        mainly = (shares[node] > line) & (alone[1:].sum(axis=0) > alone[0].clip(min=_LEAST_SHARE))
        if (clear & mainly).any():
            return True
    return False


def _p_values_if_last(moments: NodeMoments, nodes: int) -> dict[int, float]:
    """Return for each node the p-value of the others' splines in its regression on the others."""
    every = moments.columns(nodes)
    own = [column for node in members(nodes) for column in moments.own(node)]
    curved, straight = np.linalg.inv(moments.block(every)), np.linalg.inv(moments.block(own))
    p_values, a, b = {}, 0, 0
    for node in members(nodes):
        width, size = moments.widths[node], len(moments.spans[node])
        after = np.linalg.inv(curved[a : a + size, a : a + size]).diagonal()[:width]
        before = np.linalg.inv(straight[b : b + width, b : b + width]).diagonal()
        tested = len(every) - len(own) - size + width
        df_residual = moments.degrees_of_freedom - len(every) + size
        least = _p_values(moments, 1 - after / before, tested, df_residual).min() if tested else 1.0
        p_values[node], a, b = width * float(least), a + size, b + width
    return p_values


def _p_values(
    moments: NodeMoments, shares: Floats, tested: Floats | int, df_residual: Floats | int
) -> Floats:
    shares = shares.clip(0, 1 - 1e-12)
    ratio = shares / (1 - shares) * np.maximum(df_residual, 0) / tested / moments.inflation
    return fdtrc(tested, np.clip(df_residual, 1, max(moments.n_clusters - 1, 1)), ratio)
