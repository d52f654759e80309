"""All that the tests and scores of graphs need of the data: one correlation matrix.

Each node owns some columns: one for a number, several for a category. A node that others depend on
nonlinearly also has spline columns, which count when it predicts and not when it is predicted.
Every test and score is built from the *log residual variance* of a node given a set of others. For
several columns that is the log determinant of their residual covariance, and either is read off a
Cholesky factor (Anderson 2003, "An introduction to multivariate statistical analysis").

`measure` makes the moments. `f_tests` and the scores of `narrowing` read them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf

from ..graphs.bits import members
from ..stored import stored

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

RIDGE = 1e-11
"""Added to the diagonal, so that a column which others determine has a small variance, never 0."""
_DETERMINED = 1e-8


@stored("node moments")
@dataclass(frozen=True, eq=False)
class NodeMoments:
    """The correlations of the nodes' columns, and how much the rows count for.

    Attributes
    ----------
    matrix
        Node by node: its own columns, then its spline columns.
    widths, curves
        For each node, how many it has of each. A latent or constant node has none.
    inflation
        The design effect: how many rows are worth one independent row of equal weight.
    n_clusters
        The number of independent units, which is ``n_rows`` if the rows are not clustered.
    absorbed
        The degrees of freedom that fixed effects took. The matrix is then of the within variation.
    sandwich
        For each response and each node tested, the robust variance over the classical one.
    interactions
        The products of a treatment and an effect modifier, whose columns end the matrix. Each is
        the node that they predict, the mask of the two factors, and the number of columns.
    """

    matrix: Floats
    widths: tuple[int, ...]
    curves: tuple[int, ...]
    n_rows: int
    n_clusters: int
    inflation: float = 1.0
    absorbed: int = 0
    sandwich: Floats | None = None
    interactions: tuple[tuple[int, int, int], ...] = ()

    @property
    def size(self) -> int:
        return len(self.widths)

    @property
    def degrees_of_freedom(self) -> int:
        """Those that the rows have left after the intercept and the fixed effects."""
        return self.n_rows - 1 - self.absorbed

    @cached_property
    def spans(self) -> tuple[range, ...]:
        """Each node's columns as a predictor."""
        sizes = [own + curved for own, curved in zip(self.widths, self.curves, strict=True)]
        ends = accumulate(sizes)
        return tuple(range(end - size, end) for end, size in zip(ends, sizes, strict=True))

    def own(self, node: int) -> list[int]:
        """Return a node's columns as a response."""
        return list(self.spans[node][: self.widths[node]])

    def columns(self, nodes: int) -> list[int]:
        return [column for node in members(nodes) for column in self.spans[node]]

    def predictors(self, node: int, given: int) -> list[int]:
        """Return the columns of ``given``, and those of their interactions that predict a node."""
        columns, start = self.columns(given), self.spans[-1].stop
        for response, factors, count in self.interactions:
            if response == node and (given & factors) == factors:
                columns += range(start, start + count)
            start += count
        return columns

    def with_curves(self, nodes: int) -> NodeMoments:
        """Return the moments with the spline columns of these nodes alone."""
        curves = tuple(count if nodes >> node & 1 else 0 for node, count in enumerate(self.curves))
        spans = zip(self.spans, self.widths, curves, strict=True)
        kept = [column for span, own, curved in spans for column in span[: own + curved]]
        kept += range(self.spans[-1].stop, len(self.matrix))
        return replace(self, matrix=self.block(kept), curves=curves)

    def block(self, columns: list[int]) -> Floats:
        return self.matrix.take(columns, 0).take(columns, 1)

    def log_residual_variance(self, node: int, given: int) -> float:
        if not self.widths[node]:
            return 0.0
        factor = _cholesky(self.block([*self.columns(given), *self.own(node)]))
        return 2 * float(np.log(factor.diagonal()[-self.widths[node] :]).sum())

    def log_variance_ratio(self, node: int, known: list[int], added: list[int]) -> float:
        """Return how far the log residual variance falls when ``added`` join the ``known``."""
        width = self.widths[node]
        last = _cholesky(self.block([*known, *added, *self.own(node)]))[-width:, len(known) :]
        if width == 1:
            return math.log1p(last[0, :-1] @ last[0, :-1] / last[0, -1] ** 2)
        after = 2 * np.log(last[:, -width:].diagonal()).sum()
        return max(float(np.linalg.slogdet(last @ last.T)[1] - after), 0.0)

    def residual(self, columns: list[int], given: int) -> Floats:
        """Return the covariance of ``columns`` given the nodes ``given``."""
        known = self.columns(given)
        if not columns:
            return np.zeros((0, 0))
        factor = _cholesky(self.block([*known, *columns]))[len(known) :, len(known) :]
        return factor @ factor.T

    def determined(self, nodes: int) -> int:
        """Return those of the ``nodes`` that have a column which the others all but determine."""
        owners = [node for node in members(nodes) for _ in self.own(node)]
        block = self.block([column for node in members(nodes) for column in self.own(node)])
        shares = 1 / np.linalg.inv(block).diagonal()
        return sum({1 << owners[column] for column in np.flatnonzero(shares < _DETERMINED)})


def _cholesky(matrix: Floats) -> Floats:
    # LAPACK is called directly, since for small matrices NumPy's checks take most of the time.
    factor, failed = dpotrf(matrix, lower=1)
    if failed:
        raise np.linalg.LinAlgError("a correlation matrix is not positive; please report this")
    return factor
