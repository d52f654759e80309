"""How much more a sample correlation varies than the classical F test assumes.

The F test takes the rows to be independent, of equal weight and of equal variance. Two corrections
are measured here, for `measure`, while the rows are at hand.

The *sandwich ratio* of two residuals is the robust variance of the sum of their products (White
1980; Liang and Zeger 1986) over the classical one. It is well above 1 where both have a variance
that follows the same cause, as binary columns do. Each pair of nodes has its own, for the tests.

The *design effect* (Kish 1965) allows for weights and clusters alone. One score has to serve all
pairs, so it is that of the pair for which it is largest.

A result keeps no rows, and must still test any pair given any set. So each node is looked at in two
*views*: given its parents, which leaves its own noise, and given all the other nodes. A test's set
lies about between the two, and the largest ratio is used.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..data.table import Table
from ..graphs.bits import Masks
from .moments import Floats, Ints, Moments

_MOST_COLUMNS = 8
"""A wider node is stood for by this many random mixtures of its columns."""
_FEWEST_ROWS, _MOST_ROWS, _FEWEST_CLUSTERS = 4000, 20_000, 200
_CELLS = 1 << 20


def with_design(
    moments: Moments, table: Table, parents: Masks, project: Callable[[Floats, Ints], Floats]
) -> Moments:
    """Return the moments with their design effect and sandwich ratios.

    ``project(combinations, rows)`` gives those combinations of the moments' columns in these rows.
    """
    views, owners = _views(moments, parents)
    if len(set(owners)) < 2:
        return moments
    covariance = views.T @ moments.matrix @ views
    scale = np.sqrt(covariance.diagonal())
    views, correlation = views / scale, covariance / np.outer(scale, scale)
    normal_variance = 1 + correlation**2  # that of the product of two normal residuals

    def measured(clusters: Ints | None) -> tuple[Floats, float]:
        units = _sampled_units(table.n_rows, clusters, len(correlation))
        if clusters is None and table.weights is None:
            squares = project(views, next(units)[:, 0]) ** 2
            meat = squares.T @ squares / len(squares) - correlation**2
            return meat / normal_variance, 1.0
        weights = np.ones(table.n_rows) if table.weights is None else table.weights
        batches = (
            (project(views, rows.ravel()).reshape(*rows.shape, -1), weights[rows]) for rows in units
        )
        meat, effect = _variances(batches, correlation)
        return meat / normal_variance, effect

    ratios, inflation = measured(table.clusters)
    if table.second_clusters is not None:
        (second, other), (shared, plain) = measured(table.second_clusters), measured(None)
        ratios = ratios + (second - shared).clip(min=0)
        inflation += max(other - plain, 0.0)
    worst = ratios.reshape(2, len(owners), 2, len(owners)).max(axis=(0, 2)).clip(min=1e-12)
    owned = np.equal.outer(np.arange(moments.size), owners).astype(float)
    straight = owned * (owned.cumsum(axis=1) <= np.array(moments.widths)[:, None])

    def pooled(tested: Floats) -> Floats:
        """Give several columns Satterthwaite's scale, which leans towards their largest ratio."""
        return (straight @ worst**2 @ tested.T) / (straight @ worst @ tested.T).clip(min=1e-12)

    # A node may be tested with its splines or without them.
    sandwich = np.maximum(pooled(straight), pooled(owned))
    known = moments.inflation
    return replace(moments, inflation=known * inflation, sandwich=known * sandwich)


def _views(moments: Moments, parents: Masks) -> tuple[Floats, list[int]]:
    """Return both views' residuals, as combinations of the columns; and each one's node."""
    matrix, size = moments.matrix, moments.spans[-1].stop
    given_parents, given_others = np.eye(len(matrix), size), np.zeros((len(matrix), size))
    given_others[:size] = np.linalg.inv(matrix[:size, :size])
    mixtures, owners = [], []
    for node, span in enumerate(moments.spans):
        own = slice(span.start, span.stop)
        if span and (known := moments.predictors(node, parents[node])):
            given_parents[known, own] = -np.linalg.solve(moments.block(known), matrix[known, own])
        if len(span) > 1:
            given_others[:, own] = given_others[:, own] @ np.linalg.inv(given_others[own, own])
        if len(span) > _MOST_COLUMNS:
            mixture = np.random.default_rng(0).normal(size=(len(span), _MOST_COLUMNS))
            for view in (given_parents, given_others):
                view[:, span[:_MOST_COLUMNS]] = view[:, own] @ mixture
        mixtures += span[:_MOST_COLUMNS]
        owners += [node] * len(span[:_MOST_COLUMNS])
    return np.hstack([given_parents[:, mixtures], given_others[:, mixtures]]), owners


def _sampled_units(n_rows: int, clusters: Ints | None, width: int) -> Iterator[Ints]:
    """Yield batches of a fixed random sample of units. Each line holds the rows of one unit."""
    wanted, rng = int(np.clip(_CELLS // width, _FEWEST_ROWS, _MOST_ROWS)), np.random.default_rng(0)
    if clusters is None:
        rows = rng.choice(n_rows, wanted, replace=False) if n_rows > wanted else np.arange(n_rows)
        yield np.sort(rows)[:, None]
        return
    sizes = np.bincount(clusters)
    count = max(min(wanted * len(sizes) // n_rows, 50 * _CELLS // width**2), _FEWEST_CLUSTERS)
    sizes[rng.permutation(len(sizes))[count:]] = 0
    rows = np.flatnonzero(sizes[clusters])
    rows = rows[np.argsort(clusters[rows], kind="stable")]
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        firsts, step = starts[sizes == size], max(_CELLS // (width * max(size, width)), 1)
        for at in range(0, len(firsts), step):
            yield rows[firsts[at : at + step, None] + np.arange(size)]


def _variances(
    batches: Iterator[tuple[Floats, Floats]], correlation: Floats
) -> tuple[Floats, float]:
    """Return the robust variance of the product of each two residuals, and the design effect.

    A batch holds residuals of variance 1, by unit, row and column; and weights, by unit and row.
    """
    meat, columns, counts = np.zeros_like(correlation), np.zeros((3, len(correlation))), np.zeros(5)
    for values, weights in batches:
        totals, weighted = weights.sum(axis=1), values * weights[..., None]
        squares = (weighted * values).reshape(weights.size, -1)
        if weights.shape[1] == 1:
            meat += squares.T @ squares - (totals @ totals) * correlation**2
        else:
            sums = weighted.transpose(0, 2, 1) @ values - totals[:, None, None] * correlation
            meat += np.einsum("gab,gab->ab", sums, sums)
        by_unit = weighted.sum(axis=1)
        columns += [squares.sum(axis=0), weights.ravel() @ squares, (by_unit**2).sum(axis=0)]
        counts += [len(totals), weights.size, totals.sum(), (weights**2).sum(), totals @ totals]
    n_units, n_rows, total, squared, unit_squared = counts
    plain, reweighted, clustered = columns.clip(min=1e-300)

    def worst_pair(factors: Floats) -> float:
        return float(np.sort(factors.reshape(2, -1))[:, -2:].prod(axis=1).max())

    # Kish's effect of the weights, times 1 + (cluster size - 1) * both intraclass correlations.
    effect = n_rows * squared / total**2 * max(worst_pair(reweighted / plain * total / squared), 1)
    if (others := unit_squared / squared - 1) > 1e-9:
        effect *= 1 + others * worst_pair(((clustered / reweighted - 1) / others).clip(0, 1))
    return meat * n_rows / total**2 * n_units / (n_units - 1), float(effect)
