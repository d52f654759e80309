"""From the rows to their `Moments`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..data.columns import Name
from ..data.splines import Basis, spline_at, spline_knots
from ..data.table import Table
from .curvature import curved_nodes, seem_curved
from .design_effect import design_effect
from .moments import RIDGE, Floats, Ints, Moments

MOST_COLUMNS = 2000
_MOST_CURVED, _SPLINE_COLUMNS, _ROWS_PER_COLUMN = 150, 4, 5
_SAMPLE, _QUICK_SAMPLE = 20_000, 1000
"""Curvature is sought in at most this many rows, since spline columns cost most of the time."""
_CHUNK_CELLS = 1 << 17
_REDUNDANT = 1e-9


def measure(
    table: Table, variables: Sequence[Name | None], thorough: bool = True
) -> Moments | None:
    """Return the moments of the nodes, of which a latent one is None among the ``variables``.

    There are none if a value is missing, or there are over `MOST_COLUMNS` columns. Unless
    ``thorough``, only the columns that a quick look finds suspect are tried with splines.
    """
    widths = [0 if name is None else table.width(name) for name in variables]
    if sum(widths) > MOST_COLUMNS:
        return None
    plain = [node for node, width in enumerate(widths) if width == 1]
    if len(plain) > _MOST_CURVED:
        plain = []
    elif not thorough:
        plain = _suspects(table, variables, plain)
    sample = table.take(_spread(table, _SAMPLE)) if plain and table.n_rows > _SAMPLE else table
    bases = _bases(sample, variables, plain)
    if not bases or sample.n_rows < _ROWS_PER_COLUMN * (
        sum(widths) + (_SPLINE_COLUMNS - 1) * len(bases)
    ):
        return _moments(table, variables, widths, {})
    moments = _moments(sample, variables, widths, bases)
    if moments is None:
        return None
    curved = curved_nodes(moments)
    if sample is table:
        return moments.with_curves(curved)
    return _moments(table, variables, widths, {v: bases[v] for v in bases if curved >> v & 1})


def _spread(table: Table, count: int) -> Ints:
    return np.sort(np.random.default_rng(0).choice(table.n_rows, count, replace=False))


def _suspects(table: Table, variables: Sequence[Name | None], nodes: list[int]) -> list[int]:
    rows = _spread(table, _QUICK_SAMPLE) if table.n_rows > _QUICK_SAMPLE else slice(None)
    names = [max(table.columns_of(variables[node]), key=table.column_width) for node in nodes]
    if len(nodes) < 2:
        return nodes
    values = np.array([table.encode_column(name, rows)[:, 0] for name in names])
    return [nodes[at] for at in np.flatnonzero(seem_curved(values))]


def _bases(table: Table, variables: Sequence[Name | None], nodes: list[int]) -> dict[int, Basis]:
    """Return a spline basis for each of these nodes whose one column has over two values."""
    bases = {}
    for node in nodes:
        values = table.encode(variables[node])[:, 0]
        if ((values > values.min()) & (values < values.max())).any():
            bases[node] = spline_at(spline_knots(values, _SPLINE_COLUMNS))
    return bases


def _moments(
    table: Table, variables: Sequence[Name | None], widths: list[int], bases: dict[int, Basis]
) -> Moments | None:
    sizes = [bases[v](np.zeros(1)).shape[1] if v in bases else w for v, w in enumerate(widths)]
    step, weights = max(_CHUNK_CELLS // sum(sizes), 512), table.weights

    def chunks() -> Iterator[tuple[slice, Floats]]:
        """Yield the columns less their first row, which keeps digits and leaves a constant 0."""
        origin, buffer = None, np.empty((sum(sizes), min(step, table.n_rows)))
        for start in range(0, table.n_rows, step):
            rows, blocks = slice(start, start + step), []
            for node, name in enumerate(variables):
                columns = () if name is None else table.columns_of(name)
                blocks += (own := [table.encode_column(column, rows).T for column in columns])
                if node in bases:
                    # The basis spans the line too, so one of its columns can go.
                    blocks.append(bases[node](max(own, key=len)[0]).T[:-1])
            values = np.concatenate(blocks, out=buffer[:, : blocks[0].shape[1]])
            origin = values[:, :1].copy() if origin is None else origin
            values -= origin
            yield rows, values

    gram, sums = np.zeros((sum(sizes),) * 2), np.zeros(sum(sizes))
    for rows, values in chunks():
        sums += values.sum(axis=1) if weights is None else values @ weights[rows]
        if weights is not None:
            values *= np.sqrt(weights[rows])
        gram += values @ values.T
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
    standard = ((rows, (values.T - mean) @ both) for rows, values in chunks())
    weights = np.ones(table.n_rows) if weights is None else weights
    return replace(moments, inflation=design_effect(weights, table.clusters, standard))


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
            column = -earlier @ (block[at] @ earlier) if at else np.zeros(size)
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
