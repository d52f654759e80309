"""The distribution of the outcome under an intervention, in a linear model.

If the effect of a unit of treatment is ``slope``, then a row with treatment ``T`` and outcome
``Y`` would have had ``Y + slope * (t - T)`` under ``do(T = t)``, whatever the law of the noise.
So each graph's distribution depends on the graph through its slope alone.
"""

from __future__ import annotations

import numpy as np

from .design import Floats


class ShiftedShare:
    """The share of rows whose shifted outcome is at most ``threshold``: a step function of slope.

    ``moves`` holds each row's ``t - T``.
    """

    def __init__(self, outcomes: Floats, moves: Floats, threshold: float) -> None:
        self._count = len(outcomes)
        self._unmoved = int(np.sum((moves == 0) & (outcomes <= threshold)))
        room = threshold - outcomes
        # A row that is moved up counts until the slope passes its break, and one moved down after.
        self._until = np.sort(room[moves > 0] / moves[moves > 0])
        self._after = np.sort(room[moves < 0] / moves[moves < 0])

    def __call__(self, slopes: Floats) -> Floats:
        rising = len(self._until) - np.searchsorted(self._until, slopes, side="left")
        falling = np.searchsorted(self._after, slopes, side="right")
        return (self._unmoved + rising + falling) / self._count

    def range_over(self, low: float, high: float) -> tuple[float, float]:
        """Return the least and greatest share at any slope from ``low`` to ``high``."""
        breaks = np.concatenate([self._until, self._after])
        near = np.concatenate([breaks, np.nextafter(breaks, -np.inf), np.nextafter(breaks, np.inf)])
        shares = self(np.concatenate([[low, high], near[(near > low) & (near < high)]]))
        return float(shares.min()), float(shares.max())
