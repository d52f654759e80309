"""A lower and an upper bound that move apart along a count, such as of edits or of steps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from . import style

_MOST_MARKERS = 40


def draw_envelope(
    ax: Axes,
    counts: Sequence[int],
    lower: Sequence[float],
    upper: Sequence[float],
    *,
    steps: bool = False,
) -> list[Line2D]:
    """Draw both bounds and shade between them. Return the legend's entries."""
    ax.fill_between(counts, lower, upper, step="post" if steps else None, **style.BETWEEN)
    keys = []
    for label, values, marker in (("upper bound", upper, "^"), ("lower bound", lower, "v")):
        look: dict[str, Any] = {"drawstyle": "steps-post" if steps else "default", **style.BOUND}
        if len(counts) > _MOST_MARKERS:
            look["markevery"] = [*np.flatnonzero(np.diff(values, prepend=np.inf)), len(counts) - 1]
        keys += ax.plot(counts, values, label=label, marker=marker, markersize=5, zorder=3, **look)
    pad = max(0.03 * max(counts), 0.25)
    ax.set_xlim(-pad, max(*counts, 1) + pad)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return keys
