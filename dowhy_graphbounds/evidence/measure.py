"""From the rows to their `Moments`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from ..data.columns import Name
from ..data.splines import Basis, spline_at, spline_knots
from ..data.table import Table
from ..graphs.adjustment.rule import Rule
from ..graphs.bits import Masks, members, transpose
from .curvature import curved_nodes, seem_curved
from .design_effect import with_design
from .moments import RIDGE, Floats, Ints, Moments

MOST_COLUMNS = 2000
_MOST_CURVED, _SPLINE_COLUMNS, _ROWS_PER_COLUMN = 150, 4, 5
_SAMPLE, _QUICK_SAMPLE = 20_000, 1000
"""Curvature is sought in at most this many rows, since spline columns cost most of the time."""
_MOST_QUICK_ROWS = 200_000
"""So many rows show a partial correlation of 0.01, and more would slow every call."""
_CHUNK_CELLS = 1 << 17
_REDUNDANT = 1e-9


def measure(
    table: Table,
    variables: Sequence[Name | None],
    thorough: bool = True,
    rule: Rule | None = None,
    parents: Masks | None = None,
    inflation: float = 1.0,
) -> Moments | None:
    """Return the moments of the nodes, of which a latent one is None among the ``variables``.

    There are none if a value is missing, or there are over `MOST_COLUMNS` columns. Unless
    ``thorough``, a quick look at squares and cubes decides which columns get splines, and a very
    long table of independent rows is sampled. The ``rule`` names the effect modifiers. ``parents``
    are each node's likely causes; an edge that runs both ways is not used. ``inflation`` multiplies
    every variance, for imputed values.
    """
    widths = [0 if name is None else table.width(name) for name in variables]
    if sum(widths) > MOST_COLUMNS:
        return None
    plain = [node for node, width in enumerate(widths) if width == 1]
    if len(plain) > _MOST_CURVED:
        plain = []
    elif not thorough:
        plain = _suspects(table, variables, plain)
    sample = _sample(table, _SAMPLE)
    knots = {v: spline_knots(_numbers(table, variables[v], sample), _SPLINE_COLUMNS) for v in plain}
    knots = {node: own for node, own in knots.items() if len(own) > 2}
    n_columns = sum(widths) + (_SPLINE_COLUMNS - 1) * len(knots)
    if min(table.n_rows - table.absorbed_df, _SAMPLE) < _ROWS_PER_COLUMN * n_columns:
        knots = {}
    columns = _Columns(table, variables, widths, rule, knots, inflation)
    parents = parents or [0] * len(variables)
    parents = [mask & ~back for mask, back in zip(parents, transpose(parents), strict=True)]
    if not thorough and table.clusters is None and table.fixed_effects is None:
        return columns.moments(parents, _sample(table, _MOST_QUICK_ROWS))
    if not (thorough and knots):
        return columns.moments(parents)
    if (moments := columns.moments(parents, sample)) is None:
        return None
    curved = curved_nodes(moments)
    if table.n_rows <= _SAMPLE:
        return moments.with_curves(curved)
    return replace(columns, knots={v: knots[v] for v in members(curved)}).moments(parents)


def _sample(table: Table, count: int) -> Ints | slice:
    if table.n_rows <= count:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(table.n_rows, count, replace=False))


def _numbers(table: Table, node: Name | None, rows: Ints | slice) -> Floats:
    """Return the values of a node that has one column."""
    return table.encode_column(max(table.columns_of(node), key=table.column_width), rows)[:, 0]


def _suspects(table: Table, variables: Sequence[Name | None], nodes: list[int]) -> list[int]:
    if len(nodes) < 2:
        return nodes
    rows = _sample(table, _QUICK_SAMPLE)
    values = np.array([_numbers(table, variables[node], rows) for node in nodes])
    return [nodes[at] for at in np.flatnonzero(seem_curved(values))]


@dataclass(frozen=True, eq=False)
class _Columns:
    """Each node's own columns and its splines, and then the products of treatment and modifier."""

    table: Table
    variables: Sequence[Name | None]
    widths: list[int]
    rule: Rule | None
    knots: dict[int, Floats]
    inflation: float = 1.0

    @cached_property
    def bases(self) -> dict[int, Basis]:
        return {node: spline_at(knots) for node, knots in self.knots.items()}

    @cached_property
    def factors(self) -> list[tuple[int, int]]:
        if self.rule is None:
            return []
        pairs = product(members(self.rule.treatments), members(self.rule.modifiers))
        return [(a, b) for a, b in pairs if 0 < self.widths[a] * self.widths[b] <= MOST_COLUMNS]

    def raw(self, rows: Ints | slice) -> Floats:
        """Return the columns in these rows, one to a line."""
        own, blocks = [self._own(node, rows) for node in range(len(self.widths))], []
        for node in range(len(own)):
            blocks += own[node]
            if node in self.bases:
                # The basis spans the line too, so one of its columns can go.
                blocks.append(self.bases[node](max(own[node], key=len)[0]).T[:-1])
        for pair in self.factors:
            # A shift changes no fit that holds both factors, and keeps the product's digits.
            a, b = (
                np.concatenate(own[node]) - np.concatenate(self._own(node, slice(1)))
                for node in pair
            )
            blocks.append((a[:, None] * b).reshape(len(a) * len(b), -1))
        return np.concatenate(blocks)

    def _own(self, node: int, rows: Ints | slice) -> list[Floats]:
        name = self.variables[node]
        columns = () if name is None else self.table.columns_of(name)
        return [self.table.encode_column(column, rows).T for column in columns]

    def moments(self, parents: Masks, sample: Ints | slice = slice(None)) -> Moments | None:
        """Return the moments of a ``sample`` of the rows, or None if a value is missing."""
        table, size = self.table, len(self.widths)
        products = [self.widths[a] * self.widths[b] for a, b in self.factors]
        sizes = [
            len(self.knots[node]) - 1 if node in self.knots else width
            for node, width in enumerate(self.widths)
        ]
        swept, step = table.swept(self.raw), max(_CHUNK_CELLS // sum(sizes + products), 4096)
        n_rows = table.n_rows if isinstance(sample, slice) else len(sample)
        origin, gram, sums, total = None, np.zeros(1), np.zeros(1), 0.0
        for start in range(0, n_rows, step):
            chunk = slice(start, start + step)
            rows = chunk if isinstance(sample, slice) else sample[chunk]
            values = swept(rows)
            # Taking off the first row keeps digits, and leaves a constant column exactly 0.
            origin = values[:, :1].copy() if origin is None else origin
            values -= origin
            weights = np.ones(values.shape[1]) if table.weights is None else table.weights[rows]
            sums, total = sums + values @ weights, total + weights.sum()
            if table.weights is not None:
                values *= np.sqrt(weights)
            gram = gram + values @ values.T
        mean = sums / total
        covariance = gram / total - np.outer(mean, mean)
        if not np.isfinite(covariance).all():
            return None
        transform, own, curves = _whitening(covariance, sizes + products, self.widths + products)
        moments = Moments(
            _positive(transform.T @ covariance @ transform),
            own[:size],
            curves[:size],
            n_rows,
            min(table.n_clusters, n_rows),
            inflation=self.inflation,
            absorbed=table.absorbed_df * n_rows // table.n_rows,
            interactions=tuple(
                (self.rule.outcome, (1 << a) | (1 << b), count)
                for (a, b), count in zip(self.factors, own[size:], strict=True)
                if self.rule is not None
            ),
        )

        def project(combinations: Floats, rows: Ints) -> Floats:
            # The rows of a small table are all in the last chunk, and need not be encoded again.
            at_hand = table.n_rows <= step and table.weights is None and table.clusters is None
            centred = (values if at_hand else swept(rows) - origin) - mean[:, None]
            return centred.T @ (transform @ combinations)

        return with_design(moments, table, parents, project)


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
