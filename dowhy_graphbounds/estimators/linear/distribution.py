"""The distribution of the outcome under an intervention, in a linear model.

If the effect of a unit of treatment is ``slope``, then a row with treatment ``T`` and outcome
``Y`` would have had ``Y + slope * (t - T)`` under ``do(T = t)``, whatever the law of the noise.
So each graph's distribution depends on the graph through its slope alone. That is the
assumption of rank preservation (Hernán and Robins 2020, "Causal Inference: What If").

`distribution_bounds` calls this, so that one search over slopes serves every threshold.
"""

from __future__ import annotations

import numpy as np
from scipy.special import betaincinv, stdtrit

from .moments import Floats


class ShiftedShare:
    """The share of rows whose shifted outcome is at most ``threshold``: a step function of slope.

    ``moves`` holds each row's ``t - T``. ``weights``, and up to two columns of ``clusters``, are
    those of the same rows.
    """

    def __init__(
        self,
        outcomes: Floats,
        moves: Floats,
        threshold: float,
        weights: Floats | None = None,
        *clusters: np.ndarray | None,
    ) -> None:
        self._room, self._moves, self._clusters = threshold - outcomes, moves, clusters or (None,)
        self._weights = weights = np.ones(len(outcomes)) if weights is None else weights
        self._total = weights.sum()
        self._unmoved = weights[(moves == 0) & (self._room >= 0)].sum()
        # A row that is moved up counts until the slope passes its break, and one moved down after.
        self._until, self._rising = self._steps(moves > 0)
        self._after, self._falling = self._steps(moves < 0)

    def __call__(self, slopes: Floats) -> Floats:
        rising = self._rising[-1] - self._rising[np.searchsorted(self._until, slopes, side="left")]
        falling = self._falling[np.searchsorted(self._after, slopes, side="right")]
        return np.minimum((self._unmoved + rising + falling) / self._total, 1)

    def range_over(self, low: float, high: float) -> tuple[float, float]:
        """Return the least and greatest share at any slope from ``low`` to ``high``."""
        shares = self(self._slopes_within(low, high))
        return float(shares.min()), float(shares.max())

    def interval(self, low: float, high: float, level: float) -> tuple[float, float]:
        """Return Clopper and Pearson's limits around the shares at any slope in a range.

        Weights and clusters enter through the number of independent rows that would be as
        precise (Korn and Graubard 1998).
        """
        slopes, tail = self._slopes_within(low, high), (1 - level) / 2
        shares, reaches = self(slopes), []
        for at, share in ((shares.argmin(), shares.min()), (shares.argmax(), 1 - shares.max())):
            # Adding the variances of two ways of clustering errs wide.
            counts = (self._effective_count(slopes[at], tail, each) for each in self._clusters)
            count = 1 / sum(1 / each for each in counts)
            hits = count * share
            reaches.append(float(betaincinv(hits, count - hits + 1, tail)) if hits > 0 else 0.0)
        return reaches[0], 1 - reaches[1]

    def _steps(self, rows: np.ndarray) -> tuple[Floats, Floats]:
        breaks = self._room[rows] / self._moves[rows]
        order = np.argsort(breaks)
        return breaks[order], np.concatenate([[0], np.cumsum(self._weights[rows][order])])

    def _slopes_within(self, low: float, high: float) -> Floats:
        breaks = np.concatenate([self._until, self._after])
        near = np.concatenate([breaks, np.nextafter(breaks, -np.inf), np.nextafter(breaks, np.inf)])
        return np.concatenate([[low, high], near[(near > low) & (near < high)]])

    def _effective_count(self, slope: float, tail: float, clusters: np.ndarray | None) -> float:
        shares = self._weights / self._total
        most = 1 / (shares @ shares)
        if clusters is None and np.ptp(shares) == 0:
            return len(shares)
        units = np.arange(len(shares)) if clusters is None else clusters
        _, units = np.unique(units, return_inverse=True)
        sizes, below = np.bincount(units, shares), slope * self._moves <= self._room
        if below.all() or not below.any() or len(sizes) < 2:
            # There is no variance to measure, so each cluster is taken to act as one row.
            return float(1 / (sizes @ sizes))
        mean = shares @ below
        moved = np.bincount(units, shares * (below - mean)) / (1 - sizes)
        variance = moved @ moved * (1 - 1 / len(sizes))
        widening = stdtrit(len(sizes) - 1, tail) / stdtrit(len(shares) - 1, tail)
        return mean * (1 - mean) / max(variance, mean * (1 - mean) / most) / widening**2
