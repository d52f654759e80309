"""How many rows of a weighted or clustered sample are worth one independent row.

Weights and clusters make the rows count for less. How much less differs between pairs of columns,
but one score has to serve all pairs, so the design effect is that of the pair for which it is
largest. Tests then err towards keeping a graph.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from .moments import Floats, Ints


def design_effect(
    weights: Floats, clusters: Ints | None, chunks: Iterator[tuple[slice, Floats]]
) -> float:
    """Return the largest factor by which the design multiplies the variance of a correlation.

    For two columns it is Kish's effect of the weights times ``1 + (m - 1) * a * b``, where ``m`` is
    the size of a cluster, and ``a`` and ``b`` are their correlations within clusters. The
    ``chunks`` of rows hold two sets of centred columns side by side, and a pair is within one set.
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
