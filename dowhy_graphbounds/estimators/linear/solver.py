"""Least squares on chosen columns of one Gram matrix, for many adjustment sets at once.

Well-separated columns are solved from the normal equations. Where some are nearly or exactly
collinear, the singular values of the QR factor decide, and a contrast that is not estimable is nan.
A pseudo-inverse alone would give it an arbitrary value.

The greedy and gradient searches also ask what each variable would change in a fit. Sweeping a Gram
matrix on a set's columns leaves, for every other column, its residual moments given the set, and
for every column of the set, minus the inverse. Either way, one more sweep of a variable's own block
takes it in or out (Goodnight 1979, "A tutorial on the SWEEP operator").

`LinearEstimator` is the caller.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from .moments import Flags, Floats, Moments

_ZERO_SINGULAR_VALUE = 1e-11
_CELLS_PER_BATCH = 1 << 20
_ROUNDING = 1e-13
_RIDGE = 1e-9


def solve(moments: Moments, columns: Flags) -> Floats:
    """Return the value of each of the contrasts, in rows, for each choice of columns."""
    contrasts = moments.contrasts
    width = int(columns.sum(axis=1).max(initial=0))
    values = np.zeros((len(contrasts), len(columns)))
    if width:
        method, height = (_by_gram, width) if moments.full_rank else (_by_factor, len(columns.T))
        for batch in _batches(len(columns), width * height):
            index = np.argsort(~columns[batch], axis=1, kind="stable")[:, :width]
            used = np.take_along_axis(columns[batch], index, axis=1)
            values[:, batch] = method(moments, contrasts[:, index] * used, index, used)
    # Rounding must not pass for a sign, as it would where the set determines the outcome.
    values[np.abs(values) < _ROUNDING * np.linalg.norm(contrasts, axis=1, keepdims=True)] = 0
    return moments.offsets[:, None] + moments.unit * values


@dataclass(frozen=True)
class SetFit:
    """One regression, in coordinates in which its columns are orthonormal.

    ``whitener`` maps the ``used`` columns to those coordinates. ``slopes`` are the
    coefficients there, and ``contrast`` combines the estimands by the delta method's
    ``gradient``.
    """

    used: Flags
    whitener: Floats
    slopes: Floats
    gradient: Floats
    contrast: Floats

    @classmethod
    def of(cls, moments: Moments, used: Flags, gradient: Floats) -> SetFit:
        whitener = _whitener(moments, np.flatnonzero(used))
        slopes = whitener @ moments.gram[:-1, -1][used]
        return cls(
            used, whitener, slopes, gradient, whitener @ (gradient @ moments.contrasts)[used]
        )


def has_clear_rank(moments: Moments) -> bool:
    """Say whether each dependence among the columns is either exact or clearly not."""
    if moments.full_rank or moments.factor is None:
        return moments.full_rank
    contrast = moments.contrast / (np.linalg.norm(moments.contrast) or 1.0)
    padded = np.column_stack([moments.factor[:, :-1], np.zeros(len(moments.factor))])
    _, sizes, axes = np.linalg.svd(np.vstack([padded, np.append(-contrast, 1.0)]))
    rank = int((sizes > _ZERO_SINGULAR_VALUE).sum())
    # A column with a faint part in an exact dependence leaves a near one when it is dropped.
    share = (axes[rank:] ** 2).sum(axis=0)
    return bool(sizes[rank - 1] > 1e-3 and not ((share > 1e-20) & (share < 1e-5)).any())


def neighbouring_slopes(
    gram: Floats, owner: np.ndarray, columns: Flags, n_variables: int
) -> tuple[Floats, Floats]:
    """Return each set's slope, and its slope with each variable in turn taken in or out.

    ``gram`` ends in two columns ``d`` and ``y``, and the slope is that of ``y`` on ``d``. A faint
    ridge keeps it finite whatever the columns.
    """
    gram = gram + _RIDGE * np.eye(len(gram))
    values, beside = np.zeros(len(columns)), np.zeros((len(columns), n_variables))
    nodes, starts, widths = np.unique(owner, return_index=True, return_counts=True)
    for batch in _batches(len(columns), 4 * gram.size):
        swept = _sweep(gram, columns[batch])
        ends = swept[:, -2, -2:]
        values[batch] = ends[:, 1] / np.maximum(ends[:, 0], _RIDGE)
        beside[batch] = values[batch, None]
        for width in np.unique(widths[nodes >= 0]):
            chosen = (widths == width) & (nodes >= 0)
            index = starts[chosen, None] + np.arange(width)
            links = swept[:, index, -2:]
            blocks = swept[:, index[:, :, None], index[:, None, :]]
            solved = links / blocks if width == 1 else np.linalg.pinv(blocks) @ links
            after = ends[:, None] - (links[..., :1] * solved).sum(axis=2)
            beside[batch, nodes[chosen]] = after[..., 1] / np.maximum(after[..., 0], _RIDGE)
    return values, beside


def _batches(count: int, cells_each: int) -> Iterator[slice]:
    """Split ``count`` items so that the arrays of one part stay small."""
    step = max(_CELLS_PER_BATCH // cells_each, 1)
    return (slice(start, start + step) for start in range(0, count, step))


def _whitener(moments: Moments, index: np.ndarray) -> Floats:
    if not len(index):
        return np.zeros((0, 0))
    if moments.full_rank or moments.factor is None:
        # LAPACK is called directly, since for small matrices the wrappers take most of the time.
        root = dpotrf(moments.gram[index[:, None], index], lower=True)[0]
        return dtrtri(root, lower=True)[0]
    _, sizes, axes = np.linalg.svd(moments.factor[:, index], full_matrices=False)
    kept = sizes > _ZERO_SINGULAR_VALUE
    return axes[kept] / sizes[kept, None]


def _by_gram(moments: Moments, contrasts: Floats, index: np.ndarray, used: Flags) -> Floats:
    gram = moments.gram
    both = used[:, :, None] & used[:, None, :]
    blocks = np.where(both, gram[index[:, :, None], index[:, None, :]], np.eye(len(index.T)))
    coefficients = np.linalg.solve(blocks, (gram[index, -1] * used)[..., None])[..., 0]
    return (coefficients * contrasts).sum(axis=-1)


def _by_factor(moments: Moments, contrasts: Floats, index: np.ndarray, used: Flags) -> Floats:
    factor = moments.factor
    assert factor is not None
    axes, sizes, images = np.linalg.svd(factor.T[index] * used[..., None], full_matrices=False)
    kept = sizes > _ZERO_SINGULAR_VALUE
    along = np.einsum("abk,bkr->abr", contrasts, axes) * kept
    missed = np.linalg.norm(contrasts - np.einsum("abr,bkr->abk", along, axes), axis=-1)
    values = (along * (images @ factor[:, -1]) / np.where(kept, sizes, 1)).sum(axis=-1)
    return np.where(missed <= 1e-6 * np.linalg.norm(contrasts, axis=-1), values, np.nan)


def _sweep(gram: Floats, columns: Flags) -> Floats:
    """Sweep each set's columns: its block is minus the inverse, the rest are residuals."""
    inside = np.pad(columns, ((0, 0), (0, 2)))
    both = inside[:, :, None] & inside[:, None, :]
    inverse = np.linalg.inv(np.where(both, gram, np.eye(len(gram)))) * both
    slopes = (inverse @ gram) * ~inside[:, None, :]
    neither = ~inside[:, :, None] & ~inside[:, None, :]
    return (gram - gram @ slopes) * neither + slopes + slopes.transpose(0, 2, 1) - inverse
