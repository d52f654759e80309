"""The band around the outcome's distribution function under an intervention."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ...phrases import counted, listed, values_text
from . import style
from .axis import value_axis
from .canvas import Layout, single
from .style import BLUE, VERMILLION
from .wording import labels

if TYPE_CHECKING:
    from ..band import DistributionBounds

_MOST_BARS = 10
"""So few thresholds may be the levels of a discrete outcome, which no line should join."""


def plot_distribution(band: DistributionBounds, ax: Any = None) -> Axes:
    """Draw the bounds and the interval at each threshold."""
    frame, short = band.to_frame(), labels([*band.treatments, band.outcome])
    ax = single(ax, (6.4, 4.4))
    layout = Layout(ax)
    setting = listed(
        (
            f"{short[t]} = {values_text([v])}"
            for t, v in zip(band.treatments, band.treatment_value, strict=True)
        ),
        most=3,
    )
    x = f"Threshold of {short[band.outcome]}"
    style.dress(ax, f"Distribution under do({setting})", x, "Probability at or below the threshold")
    value_axis(ax, "x", frame.threshold)
    ax.set_ylim(-0.03, 1.03)

    interval = f"{100 * (band.confidence_level or 0):g}% interval"
    joined = len(frame) > _MOST_BARS
    keys = _draw_band(ax, frame, interval) if joined else _draw_bars(ax, frame, interval)
    if frame.estimate.notna().any():
        look = style.ESTIMATE if joined else {"color": VERMILLION, "marker": "D", "ls": "", "ms": 5}
        keys += ax.plot(frame.threshold, frame.estimate, label="graph as drawn", **look)

    notes = [f"Caution: {caution}" for caution in band.cautions]
    notes.append("The bounds are pointwise: each threshold may have its own extreme graphs.")
    if joined:
        notes.append("Lines only join the marked thresholds.")
    if not band.exact:
        where = f"{(~frame.exact).sum()} of {counted(len(frame), 'threshold')}"
        notes.append(f"They are not exact at {where}, where the true range may be wider.")
    layout.caption(ax, keys, notes)
    return ax


def _draw_band(ax: Axes, frame: pd.DataFrame, interval: str) -> list[Artist]:
    keys: list[Artist] = []
    ax.fill_between(frame.threshold, frame.lower, frame.upper, color=BLUE, alpha=0.22, linewidth=0)
    for side, marker in (("upper", "^"), ("lower", "v")):
        look = {"marker": marker, "markersize": 3.5, **style.BOUND}
        keys += ax.plot(frame.threshold, frame[side], label=f"{side} bound", **look)
    if frame.ci_lower.notna().any():
        ax.plot(frame.threshold, frame.ci_lower, **style.INTERVAL)
        keys += ax.plot(frame.threshold, frame.ci_upper, label=interval, **style.INTERVAL)
    return keys


def _draw_bars(ax: Axes, frame: pd.DataFrame, interval: str) -> list[Artist]:
    keys: list[Artist] = []
    for label, ends, width in (
        ("bounds", frame[["lower", "upper"]], 6),
        (interval, frame[["ci_lower", "ci_upper"]], 0.9),
    ):
        if ends.notna().any(axis=None):
            look: dict[str, Any] = {"color": BLUE, "linewidth": width, "solid_capstyle": "butt"}
            ax.plot([frame.threshold] * 2, ends.to_numpy().T, marker="_", ms=6 + width, **look)
            keys.append(style.key(label, **look))
    return keys
