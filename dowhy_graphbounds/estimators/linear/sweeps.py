"""What each variable would change in a fit, for all of them at once.

Sweeping a Gram matrix on a set's columns leaves, for every other column, its residual moments
given the set, and for every column of the set, minus the inverse. Either way, one more sweep of a
variable's own block takes it in or out (Goodnight 1979, "A tutorial on the SWEEP operator").
"""

from __future__ import annotations

import numpy as np

from .moments import Flags, Floats
from .solver import batches

_RIDGE = 1e-9


def slopes_beside(
    gram: Floats, owner: np.ndarray, columns: Flags, n_variables: int
) -> tuple[Floats, Floats]:
    """Return each set's slope, and its slope with each variable in turn taken in or out.

    ``gram`` ends in two columns ``d`` and ``y``, and the slope is that of ``y`` on ``d``. A faint
    ridge keeps it finite whatever the columns.
    """
    gram = gram + _RIDGE * np.eye(len(gram))
    values, beside = np.zeros(len(columns)), np.zeros((len(columns), n_variables))
    nodes, starts, widths = np.unique(owner, return_index=True, return_counts=True)
    for batch in batches(len(columns), 4 * gram.size):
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


def _sweep(gram: Floats, columns: Flags) -> Floats:
    """Sweep each set's columns: its block is minus the inverse, the rest are residuals."""
    inside = np.pad(columns, ((0, 0), (0, 2)))
    both = inside[:, :, None] & inside[:, None, :]
    inverse = np.linalg.inv(np.where(both, gram, np.eye(len(gram)))) * both
    slopes = (inverse @ gram) * ~inside[:, None, :]
    neither = ~inside[:, :, None] & ~inside[:, None, :]
    return (gram - gram @ slopes) * neither + slopes + slopes.transpose(0, 2, 1) - inverse
