"""The within transformation, which absorbs fixed effects without a dense column for any level.

A regression with a dummy for each level has the same slopes and residuals as one in which every
column is first replaced by its residual on those dummies (Frisch and Waugh 1933; Lovell 1963). So
the effects are swept out once, and the search over adjustment sets goes on as without them. A
product or a spline basis is a column like any other: it is built first, and swept afterwards.

Sweeping solves the dummies' normal equations. Those of the factor with the most levels are
diagonal, and are eliminated exactly. What is left for the other factors is solved directly if it is
small, and otherwise by conjugate gradients.

The design in `data.fixed_effects` makes the `Factors`, and puts them in the `Table`. `Table.swept`
and `Table.within` then build a `DummyRegression` on their sparse dummies, and a `Within` for the
columns at hand; the independence tests and the diagnostics call those two methods. `LinearDesign`,
in `estimators.linear.design`, builds its own, since it may fit the effects to one arm alone.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.linalg import pinvh
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from ..errors import DataError
from ..stored import stored
from .columns import Name, is_nested, renumbered

Rows = slice | np.ndarray
Columns = Callable[[Rows], np.ndarray]
"""A function that returns a fresh block of some columns at these rows, one column to a row."""

_ROWS_PER_CHUNK = 1 << 15
_MOST_DENSE_LEVELS = 400
_TOLERANCE, _RIDGE = 1e-10, 1e-12
_ABSORBED = 1e-13
"""A column that keeps less than this share of its variance is rounding error, and is zeroed."""


@stored("fixed effects")
@dataclass(frozen=True, eq=False)
class Factors:
    """For each factor, its column's name and each row's level, numbered from 0 without gaps."""

    names: tuple[Name, ...]
    codes: tuple[np.ndarray, ...]

    def take(self, rows: np.ndarray) -> Factors:
        return Factors(self.names, tuple(renumbered(codes[rows]) for codes in self.codes))

    @cached_property
    def factors(self) -> list[np.ndarray]:
        """The codes, with the most levels first, and without a factor that another implies."""
        kept: list[np.ndarray] = []
        for codes in sorted(self.codes, key=lambda codes: -int(codes.max())):
            if not any(is_nested(finer, codes) for finer in kept):
                kept.append(codes)
        return kept

    @cached_property
    def rank(self) -> int:
        """The number of independent dummies: exact for two factors, and never too low for more.

        Two factors share one constant in each connected component of the graph of their levels
        (Abowd, Creecy and Kramarz 2002).
        """
        shared = [0] * len(self.factors)
        for (_, first), (at, second) in combinations(enumerate(self.factors), 2):
            offset = int(first.max()) + 1
            size = offset + int(second.max()) + 1
            links = np.ones(len(first), dtype=bool), (first, offset + second)
            graph = sparse.coo_array(links, shape=(size, size))
            shared[at] = max(shared[at], connected_components(graph, directed=False)[0])
        return sum(int(codes.max()) + 1 for codes in self.factors) - sum(shared)

    def df_correction(self, clusters: np.ndarray | None) -> float:
        """Return the factor by which fitting the effects shrinks a sandwich variance.

        A level that lies within one cluster costs nothing, and nor does a singleton (Correia 2015,
        "Singletons, cluster-robust standard errors and fixed effects: a bad mix").
        """
        n_rows, free = len(self.codes[0]), 0
        units = np.arange(n_rows) if clusters is None else clusters
        for codes in self.factors:
            some_unit = np.empty(codes.max() + 1, dtype=units.dtype)
            some_unit[codes] = units
            free += int((np.bincount(codes, some_unit[codes] != units) == 0).sum())
        return max((n_rows - max(free, 1)) / max(n_rows - self.rank, 1), 1.0)


class DummyRegression:
    """Weighted least squares on the dummies. A row of zero weight is predicted, and not fitted."""

    def __init__(self, effects: Factors, weights: np.ndarray | None) -> None:
        self._names, self._factors = effects.names, effects.factors
        self.weights = np.broadcast_to(1.0, len(effects.codes[0])) if weights is None else weights
        self._starts = np.cumsum([0, *(int(codes.max()) + 1 for codes in self._factors)])
        sizes = self.level_sums(self.weights)
        self._inverse_sizes = np.divide(1, sizes, np.zeros(len(sizes)), where=sizes > 0)
        if len(self._factors) > 1:
            self._cross = self._products(self._factors[:1])
            self._solve_others = self._solver(self._products(self._factors[1:]))

    def _products(self, factors: list[np.ndarray]) -> sparse.csr_array:
        """Return the weight that each level of these factors shares with each of the others'."""

        def shared(first: np.ndarray, second: np.ndarray) -> sparse.csr_array:
            if first is second:
                return sparse.diags_array(np.bincount(first, self.weights), format="csr")
            return sparse.csr_array((self.weights, (first, second)))

        blocks = [[shared(first, second) for second in self._factors[1:]] for first in factors]
        return sparse.block_array(blocks, format="csr")

    def _solver(self, others: sparse.csr_array) -> Callable[[np.ndarray, float], np.ndarray]:
        """Return the solver of the other factors' equations, once the first's are eliminated."""
        inverse, rest = np.split(self._inverse_sizes, [self._starts[1]])
        cross, root = self._cross, np.sqrt(rest)
        if len(root) <= _MOST_DENSE_LEVELS:
            complement = (others - cross.T @ (sparse.diags_array(inverse) @ cross)).toarray()
            pseudo_inverse = pinvh(complement * np.outer(root, root), atol=_TOLERANCE)
            return lambda sums, size: root * (pseudo_inverse @ (root * sums))

        def multiply(effects: np.ndarray) -> np.ndarray:
            scaled = root * effects
            product = others @ scaled - cross.T @ (inverse * (cross @ scaled))
            # The equations are singular, and rounding could leave them with no solution.
            return root * product + _RIDGE * effects

        def iterate(sums: np.ndarray, size: float) -> np.ndarray:
            system = LinearOperator(others.shape, multiply, dtype=np.float64)
            effects, failed = cg(system, root * sums, rtol=0, atol=_TOLERANCE * size)
            if failed:
                raise DataError(
                    f"the fixed effects {list(self._names)!r} could not be told apart, as too few "
                    "rows link their levels. Leave one out, or merge its rare levels."
                )
            return root * effects

        return iterate

    def dummies(self, rows: Rows) -> sparse.csr_array:
        """Return the sparse matrix of these rows by all the levels."""
        pairs = zip(self._factors, self._starts, strict=False)
        levels = np.column_stack([codes[rows] + start for codes, start in pairs])
        ends = np.arange(0, levels.size + 1, len(self._factors))
        entries = np.ones(levels.size), levels.ravel(), ends
        return sparse.csr_array(entries, shape=(len(levels), self._starts[-1]))

    def level_sums(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([np.bincount(codes, values) for codes in self._factors])

    def representer(self, shares: np.ndarray) -> np.ndarray:
        """Return each row's weight in a mean of the fitted values, relative to its own weight."""
        sums = self.level_sums(shares)
        size = np.sqrt([sums**2 @ self._inverse_sizes])
        return self.dummies(slice(None)) @ self.solve(sums[:, None], size)[:, 0]

    def solve(self, sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the effects, of shape (levels, columns), whose fitted values have these sums.

        ``sizes`` holds each column's weighted norm, against which convergence is judged.
        """
        split = self._starts[1]
        inverse, effects = self._inverse_sizes[:split, None], np.zeros(sums.shape)
        effects[:split] = inverse * sums[:split]
        if len(self._factors) > 1:
            left = sums[split:] - self._cross.T @ effects[:split]
            for at in np.flatnonzero(sizes):
                effects[split:, at] = self._solve_others(left[:, at], sizes[at])
            effects[:split] -= inverse * (self._cross @ effects[split:])
        return effects


class Within:
    """The within transformation of some columns. Each keeps its weighted mean."""

    def __init__(self, regression: DummyRegression, columns: Columns) -> None:
        self._regression, self._columns = regression, columns
        weights = regression.weights
        # Sums about one of the rows lose no digits, however large the mean is.
        origin = columns(np.array([weights.argmax()]))
        sums, totals, squares = 0.0, 0.0, np.zeros(len(origin))
        for start in range(0, len(weights), _ROWS_PER_CHUNK):
            rows = slice(start, min(start + _ROWS_PER_CHUNK, len(weights)))
            block = columns(rows) - origin
            weighted = block * weights[rows]
            sums += regression.dummies(rows).T @ weighted.T
            totals += weighted.sum(axis=1)
            squares += np.einsum("kn,kn->k", weighted, block)
        drift = totals / weights.sum()
        centred = sums - np.outer(regression.level_sums(weights), drift)
        self._effects = regression.solve(centred, np.sqrt(squares))
        self._mean = origin + drift[:, None]
        self._is_absorbed = np.zeros(len(origin), dtype=bool)
        # The difference of sums of squares has half the digits, so it can only name suspects.
        explained = np.einsum("lk,lk->k", centred, self._effects) + drift * totals
        if (explained > (1 - 1e-6) * squares).any():
            left = np.zeros(len(origin))
            for start in range(0, len(weights), _ROWS_PER_CHUNK):
                rows = slice(start, min(start + _ROWS_PER_CHUNK, len(weights)))
                left += (self(rows) - self._mean) ** 2 @ weights[rows]
            self._is_absorbed = (left <= _ABSORBED * squares) & (squares > 0)

    def __call__(self, rows: Rows) -> np.ndarray:
        block = self._columns(rows)
        block -= self.effects(rows)
        # Rows that are only predicted may differ from what the fitted rows absorb.
        for at in np.flatnonzero(self._is_absorbed):
            mean, values = self._mean[at, 0], block[at]
            values[np.abs(values - mean) < 1e-6 * np.abs(self._effects[:, at]).max()] = mean
        return block

    def effects(self, rows: Rows) -> np.ndarray:
        """Return what is swept out of the columns at these rows."""
        return (self._regression.dummies(rows) @ self._effects).T
