"""Linear estimates for many adjustment sets at once, from one covariance matrix.

A set is a boolean row over the variables. A variable's columns, such as a category's dummies or a
modifier's products with the treatment, move as one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from ...data.query import Name, Query
from ...data.table import Table
from .design import LinearDesign
from .errors import robust_errors
from .moments import Flags, Floats, Moments

NOT_ESTIMABLE = (
    "the adjustment set determines the treatment, or the groups do not overlap in it, so the "
    "data cannot tell the effect"
)

_SETS_PER_PASS = 256
_ZERO_SINGULAR_VALUE = 1e-11
_CELLS_PER_BATCH = 1 << 20
_RIDGE = 1e-9
_ROUNDING = 1e-13


@dataclass(eq=False)
class LinearEstimator:
    """Least squares of the outcome on the treatments and a set. Build one with `of`.

    Estimates need only ``design``. Their errors also need ``rows``, which a result does not keep.
    """

    design: Moments
    n_variables: int
    rows: LinearDesign | None = field(default=None, init=False, repr=False)

    label = "linear regression"

    @classmethod
    def of(cls, table: Table, query: Query, variables: Sequence[Name | None]) -> LinearEstimator:
        """``variables`` has one entry for each node: its name, or None if no set holds it."""
        rows = LinearDesign(table, query, variables)
        linear = cls(rows.moments, len(variables))
        linear.rows = rows
        if not linear.design.full_rank:
            linear.design = replace(linear.design, factor=rows.factor())
        return linear

    @property
    def least_eigenvalue(self) -> float:
        return self.design.least_eigenvalue

    def columns(self, sets: Flags) -> Flags:
        """Return, for each set, the columns of the design that its fit uses."""
        owner = self.design.owner
        return (sets[:, owner] | (owner < 0)) & ~self.design.idle

    def effects(self, sets: Flags) -> Floats:
        """Return the estimate for each set; nan where it is `NOT_ESTIMABLE`."""
        columns = self.columns(sets)
        width = int(columns.sum(axis=1).max(initial=0))
        values = np.zeros(len(sets))
        if width:
            solve = self._from_gram if self.design.full_rank else self._from_factor
            for batch in _batches(
                len(sets), width * (width if self.design.full_rank else len(columns.T))
            ):
                index = np.argsort(~columns[batch], axis=1, kind="stable")[:, :width]
                values[batch] = solve(index, np.take_along_axis(columns[batch], index, axis=1))
        # Rounding must not pass for a sign, as it would where the set determines the outcome.
        values[np.abs(values) < _ROUNDING * np.linalg.norm(self.design.contrast)] = 0
        return self.design.offset + self.design.unit * values

    def forget_rows(self) -> None:
        """Keep only what estimates need, so that a result does not hold the user's data."""
        self.rows = None

    def errors(self, sets: Flags) -> Floats:
        """Return the sets' standard errors, and below them their degrees of freedom."""
        assert self.rows is not None, "errors need the rows, which were let go"
        passes = [np.zeros((2, 0))]
        for start in range(0, len(sets), _SETS_PER_PASS):
            columns = self.columns(sets[start : start + _SETS_PER_PASS])
            passes.append(robust_errors(self.rows, columns, list(map(self._whitener, columns))))
        return np.concatenate(passes, axis=1)

    def _whitener(self, columns: Flags) -> Floats:
        """Return ``w`` such that ``w.T @ w`` inverts the Gram matrix of these columns."""
        index = np.flatnonzero(columns)
        if not len(index):
            return np.zeros((0, 0))
        if self.design.full_rank or self.design.factor is None:
            root = np.linalg.cholesky(self.design.gram[np.ix_(index, index)])
            return solve_triangular(root, np.eye(len(index)), lower=True, check_finite=False)
        _, sizes, axes = np.linalg.svd(self.design.factor[:, index], full_matrices=False)
        kept = sizes > _ZERO_SINGULAR_VALUE
        return axes[kept] / sizes[kept, None]

    @cached_property
    def pivoted(self) -> tuple[Floats, float]:
        """A Gram matrix of ``[columns, d, y]`` in which the estimate is one coefficient.

        One made-up row, with the contrast as its regressors, an outcome of zero and an indicator
        ``d`` of its own, turns any contrast into the coefficient of ``d``. The estimate is
        ``design.offset`` plus that coefficient times the second value returned.
        """
        design = self.design
        size = len(design.gram) + 1
        real = [*range(size - 2), size - 1]
        gram = np.outer(self._made_up_row, self._made_up_row)
        gram[np.ix_(real, real)] += design.gram + np.diag([*self.design.idle, 0])
        return gram, design.unit * float(np.linalg.norm(design.contrast))

    @cached_property
    def is_resolved(self) -> bool:
        """Whether each dependence among the columns is either exact or clearly not.

        Only then can eliminations on the Gram matrix be trusted to prove a bound.
        """
        if self.design.full_rank or self.design.factor is None:
            return self.design.full_rank
        factor = self.design.factor[:, :-1]
        padded = np.column_stack([factor, np.zeros(len(factor))])
        _, sizes, axes = np.linalg.svd(np.vstack([padded, self._made_up_row[:-1]]))
        rank = int((sizes > _ZERO_SINGULAR_VALUE).sum())
        # A column with a faint part in an exact dependence leaves a near one when it is dropped.
        share = (axes[rank:] ** 2).sum(axis=0)
        return bool(sizes[rank - 1] > 1e-3 and not ((share > 1e-20) & (share < 1e-5)).any())

    def flips(self, sets: Flags) -> tuple[Floats, Floats]:
        """Return each set's estimate, and for each variable ``Q(set + it) - Q(set - it)``.

        A faint ridge keeps both finite whatever the columns, so they guide and never bound.
        """
        gram, scale = self.pivoted
        gram = gram + _RIDGE * np.eye(len(gram))
        owner = self.design.owner
        values, flips = np.zeros(len(sets)), np.zeros((len(sets), self.n_variables))
        nodes, starts, widths = np.unique(owner, return_index=True, return_counts=True)
        for batch in _batches(len(sets), 4 * gram.size):
            swept = _sweep(gram, self.columns(sets[batch]))
            ends = swept[:, -2, -2:]
            now = values[batch] = ends[:, 1] / np.maximum(ends[:, 0], _RIDGE)
            for width in np.unique(widths[nodes >= 0]):
                chosen = (widths == width) & (nodes >= 0)
                index = starts[chosen, None] + np.arange(width)
                links = swept[:, index, -2:]
                blocks = swept[:, index[:, :, None], index[:, None, :]]
                solved = links / blocks if width == 1 else np.linalg.pinv(blocks) @ links
                after = ends[:, None] - (links[..., :1] * solved).sum(axis=2)
                change = after[..., 1] / np.maximum(after[..., 0], _RIDGE) - now[:, None]
                inside = sets[batch][:, nodes[chosen]]
                flips[batch, nodes[chosen]] = np.where(inside, -change, change)
        return self.design.offset + scale * values, np.nan_to_num(scale * flips, posinf=0, neginf=0)

    @cached_property
    def _made_up_row(self) -> Floats:
        contrast = self.design.contrast
        return np.concatenate([-contrast / (np.linalg.norm(contrast) or 1.0), [1.0, 0.0]])

    def _from_gram(self, index: np.ndarray, used: Flags) -> Floats:
        gram = self.design.gram
        both = used[:, :, None] & used[:, None, :]
        blocks = np.where(both, gram[index[:, :, None], index[:, None, :]], np.eye(len(index.T)))
        coefficients = np.linalg.solve(blocks, (gram[index, -1] * used)[..., None])[..., 0]
        return (coefficients * self.design.contrast[index]).sum(axis=1)

    def _from_factor(self, index: np.ndarray, used: Flags) -> Floats:
        factor, contrast = self.design.factor, self.design.contrast[index] * used
        assert factor is not None
        axes, sizes, images = np.linalg.svd(factor.T[index] * used[..., None], full_matrices=False)
        kept = sizes > _ZERO_SINGULAR_VALUE
        along = np.einsum("bk,bkr->br", contrast, axes) * kept
        missed = np.linalg.norm(contrast - np.einsum("br,bkr->bk", along, axes), axis=1)
        values = (along * (images @ factor[:, -1]) / np.where(kept, sizes, 1)).sum(axis=1)
        return np.where(missed <= 1e-6 * np.linalg.norm(contrast, axis=1), values, np.nan)


def _batches(count: int, cells_each: int) -> Iterator[slice]:
    step = max(_CELLS_PER_BATCH // cells_each, 1)
    return (slice(start, start + step) for start in range(0, count, step))


def _sweep(gram: Floats, columns: Flags) -> Floats:
    """Sweep each set's columns: its block is minus the inverse, the rest are residuals."""
    inside = np.pad(columns, ((0, 0), (0, 2)))
    both = inside[:, :, None] & inside[:, None, :]
    inverse = np.linalg.inv(np.where(both, gram, np.eye(len(gram)))) * both
    slopes = (inverse @ gram) * ~inside[:, None, :]
    neither = ~inside[:, :, None] & ~inside[:, None, :]
    return (gram - gram @ slopes) * neither + slopes + slopes.transpose(0, 2, 1) - inverse
