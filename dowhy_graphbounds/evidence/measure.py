"""From the rows to their `Moments`.

Weights and clusters make the rows count for less. How much less differs between pairs of columns,
but one score has to serve all pairs, so the design effect is that of the pair for which it is
largest. Tests then err towards keeping a graph.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..data.columns import Name
from ..data.splines import Basis, spline_at, spline_knots
from ..data.table import Table
from .curvature import curved_nodes
from .moments import RIDGE, Floats, Ints, Moments

MOST_COLUMNS = 2000
_MOST_CURVED, _SPLINE_COLUMNS, _ROWS_PER_COLUMN = 150, 4, 5
_SAMPLE = 20_000
"""Curvature is sought in at most this many rows, since spline columns cost most of the time."""
_CHUNK_CELLS = 1 << 20
_REDUNDANT = 1e-9


def measure(table: Table, variables: Sequence[Name | None]) -> Moments | None:
    """Return the moments of the nodes, of which a latent one is None among the ``variables``.

    There are none if a value is missing, or there are over `MOST_COLUMNS` columns.
    """
    widths = [0 if name is None else table.width(name) for name in variables]
    if sum(widths) > MOST_COLUMNS:
        return None
    sample = table
    if table.n_rows > _SAMPLE:
        sample = table.take(np.sort(np.random.default_rng(0).choice(table.n_rows, _SAMPLE, False)))
    bases = _bases(sample, variables, widths)
    moments = _moments(sample, variables, widths, bases)
    if moments is None:
        return None
    curved = curved_nodes(moments) if bases else 0
    if sample is table:
        return moments.with_curves(curved)
    return _moments(table, variables, widths, {v: bases[v] for v in bases if curved >> v & 1})


def _bases(table: Table, variables: Sequence[Name | None], widths: list[int]) -> dict[int, Basis]:
    """Return a spline basis for each node that is one column of over two values."""
    bases = {}
    for node, name in enumerate(variables):
        if widths[node] == 1:
            values = table.encode(name)[:, 0]
            if ((values > values.min()) & (values < values.max())).any():
                bases[node] = spline_at(spline_knots(values, _SPLINE_COLUMNS))
    columns = sum(widths) + (_SPLINE_COLUMNS - 1) * len(bases)
    return (
        bases if len(bases) <= _MOST_CURVED and table.n_rows >= _ROWS_PER_COLUMN * columns else {}
    )


def _moments(
    table: Table, variables: Sequence[Name | None], widths: list[int], bases: dict[int, Basis]
) -> Moments | None:
    sizes = [bases[v](np.zeros(1)).shape[1] if v in bases else w for v, w in enumerate(widths)]
    step = max(_CHUNK_CELLS // sum(sizes), 1)
    weights = np.ones(table.n_rows) if table.weights is None else table.weights

    def chunks() -> Iterator[tuple[slice, Floats]]:
        for start in range(0, table.n_rows, step):
            rows, blocks = slice(start, start + step), []
            for node, name in enumerate(variables):
                for column in () if name is None else table.columns_of(name):
                    blocks.append(table.encode_column(column, rows))
                if node in bases:
                    # The basis spans the line too, so one of its columns can go.
                    blocks.append(bases[node](blocks[-1][:, 0])[:, :-1])
            yield rows, np.hstack(blocks)

    gram, sums, origin = 0.0, 0.0, None
    for rows, values in chunks():
        # Sums of squares about a row of the data lose few digits, and leave a constant exactly 0.
        origin = values[0].copy() if origin is None else origin
        values -= origin
        sums = sums + weights[rows] @ values
        values *= np.sqrt(weights[rows, None])
        gram = gram + values.T @ values
    mean = sums / table.n_rows
    covariance = gram / table.n_rows - np.outer(mean, mean)
    if not np.isfinite(covariance).all():
        return None
    transform, own, curves = _whitening(covariance, sizes, widths)
    matrix = _positive(transform.T @ covariance @ transform)
    moments = Moments(matrix, own, curves, table.n_rows, table.n_clusters)
    if table.weights is None and table.clusters is None:
        return moments
    straight = [column for node in range(moments.size) for column in moments.own(node)]
    inverse = np.linalg.inv(moments.block(straight))
    # A test sees columns as they are, or given all others, or something in between.
    both = transform[:, straight] @ np.hstack([np.eye(len(straight)), inverse])
    standard = ((rows, (values - origin - mean) @ both) for rows, values in chunks())
    return replace(moments, inflation=_design_effect(weights, table.clusters, standard))


def _whitening(
    covariance: Floats, sizes: list[int], widths: list[int]
) -> tuple[Floats, tuple[int, ...], tuple[int, ...]]:
    """Return the map that makes each node's columns uncorrelated, and drops redundant ones.

    Also return how many own and spline columns each node then has.
    """
    transform, own, curves = np.zeros_like(covariance), [], []
    start = used = 0
    for size, width in zip(sizes, widths, strict=True):
        span, first, kept = slice(start, start + size), used, []
        block = covariance[span, span]
        for at in range(size):
            earlier = transform[span, first:used]
            column = -earlier @ (block[at] @ earlier)
            column[at] += 1
            if (left := column @ block[at]) > _REDUNDANT * block[at, at]:
                transform[span, used] = column / np.sqrt(left)
                used += 1
                kept.append(at < width)
        own.append(sum(kept))
        curves.append(len(kept) - sum(kept))
        start += size
    return transform[:, :used], tuple(own), tuple(curves)


def _positive(matrix: Floats) -> Floats:
    """Add the ridge, and lift what rounding has pushed below zero."""
    matrix, ridge = (matrix + matrix.T) / 2, RIDGE * np.eye(len(matrix))
    try:
        np.linalg.cholesky(matrix + ridge / 2)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        matrix = vectors * values.clip(min=0) @ vectors.T
    return matrix + ridge


def _design_effect(
    weights: Floats, clusters: Ints | None, chunks: Iterator[tuple[slice, Floats]]
) -> float:
    """Return the largest factor by which the design multiplies the variance of a correlation.

    For two columns it is Kish's effect of the weights times ``1 + (m - 1) * a * b``, where ``m`` is
    the size of a cluster, and ``a`` and ``b`` are their correlations within clusters.
    """
    plain = squared = totals = np.zeros(1)
    for rows, values in chunks:
        plain = plain + weights[rows] @ values**2
        squared = squared + weights[rows] ** 2 @ values**2
        if clusters is not None:
            entries = weights[rows], (clusters[rows], np.arange(len(values)))
            totals = totals + csr_array(entries, (clusters.max() + 1, len(values))) @ values

    def worst_pair(factors: Floats) -> float:
        return float(np.sort(factors.reshape(2, -1))[:, -2:].prod(axis=1).max())

    kish = float(weights @ weights) / len(weights)
    effect = kish * max(worst_pair(squared / plain / kish), 1.0)
    if clusters is not None:
        others = float((np.bincount(clusters, weights) ** 2).sum() / (weights @ weights)) - 1
        if others > 0:
            within = (((totals**2).sum(axis=0) / squared - 1) / others).clip(0, 1)
            effect *= 1 + others * worst_pair(within)
    return effect
