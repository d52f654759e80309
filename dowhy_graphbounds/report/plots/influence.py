"""Edge influence: the bounds that would be left if each edge in doubt were settled.

``result.plot("influence")`` comes here, and draws the first rows of `EffectBounds.edge_influence`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...errors import check_count
from ...phrases import number_format
from ..edges import bidirected_latents
from . import style
from .canvas import Layout, effect_axis, room, single, text_width
from .style import BLUE, GREY, LITERAL, SMALL, TINY, VERMILLION, caveats, is_ratio, labels, quantity

if TYPE_CHECKING:
    from ..result import EffectBounds

_ANSWERS: dict[str, tuple[float, dict[str, Any]]] = {
    "present": (-0.17, {"color": BLUE, "marker": "o", "linewidth": 2.0}),
    "absent": (0.17, {"color": VERMILLION, "marker": "s", "linestyle": (0, (2.5, 1.2))}),
}


def plot_influence(result: EffectBounds, ax: Any, *, max_edges: int = 12) -> Axes:
    check_count("max_edges", max_edges)
    whole = result.edge_influence()
    pairs = pd.Series([*map(frozenset, zip(whole.source, whole.target, strict=True))], dtype=object)
    mattering = whole[(whole.influence > 0) & ~pairs.duplicated()]
    frame = mattering.head(max_edges)
    short = labels(result.knowledge.nodes, longest=24)
    joined = bidirected_latents(result.knowledge)
    names = [
        (" ↔ " if source in joined else " → ").join(
            short[n] for n in joined.get(source, (source, target))
        )
        + ("" if exact else " *")
        for source, target, exact in zip(frame.source, frame.target, frame.exact, strict=True)
    ]
    ax = single(ax, (5.8 + text_width(names, SMALL) / 72, 1.9 + 0.3 * max(len(frame), 2)))
    layout = Layout(ax)
    style.dress(ax, "The bounds if one edge were settled", x=quantity(result))
    ends = frame.filter(like="_if_").to_numpy().ravel()
    off = effect_axis(ax, "x", result, [result.lower, result.upper, *ends], 0.5)
    ax.axvspan(result.lower, result.upper, **style.BETWEEN)
    for bound in (result.lower, result.upper):
        now = ax.axvline(bound, label="bounds now", color=BLUE, linewidth=0.7, zorder=1)

    size = float(np.clip(0.7 * room(ax)[1] / max(len(frame), 1), TINY, SMALL))
    ax.set_yticks(range(len(frame)), names, fontsize=size, **LITERAL)
    ax.set_ylim(max(len(frame), 1) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    keys = [*_draw_rows(ax, frame, size, is_ratio(result)), now] if len(frame) else [now]
    if result.drawn_effect is not None and len(frame):
        keys.append(ax.axvline(result.drawn_effect, label="graph as drawn", **style.DRAWN))
        look: dict[str, Any] = {"marker": "x", "ms": 5, "linestyle": "", "color": style.ink()}
        if frame.effect_if_wrong.notna().any():
            label = "if this edge alone is wrong"
            keys += ax.plot(frame.effect_if_wrong, range(len(frame)), label=label, **look)
    notes = list(_notes(whole, len(mattering), len(frame), pairs.nunique()))
    if not frame.exact.all():
        notes.append("A star marks a row that is not exact.")
    layout.caption(ax, keys, [*caveats(result), *notes, *off])
    return ax


def _notes(whole: pd.DataFrame, mattering: int, shown: int, pairs: int) -> Iterator[str]:
    if shown:
        yield (
            "On the right: how much an answer can narrow the bounds or, if that is more, how far "
            "the edge alone moves the estimate."
        )
    if shown < mattering:
        yield f"Only the {shown} most influential of {mattering:,} edges that matter are shown."
    if not pairs:
        yield "No edge is in doubt, so there is none to settle."
    elif mattering < pairs:
        does = "changes" if whole.exact.all() else "was found to change"
        edge = "other edge" if shown else "edge"
        yield f"No {edge}, taken alone, {does} the bounds or the estimate."


def _draw_rows(ax: Axes, frame: pd.DataFrame, size: float, ratio: bool) -> list[Line2D]:
    beside = {"transform": ax.get_yaxis_transform(), "va": "center", **LITERAL}
    keys = []
    for answer, (shift, look) in _ANSWERS.items():
        look = {"markersize": 4.5, **look}
        look |= {"markerfacecolor": ax.get_facecolor()} if answer == "absent" else {}
        keys.append(style.key(f"if {answer}", **look))
        for row, ends in enumerate(frame[[f"lower_if_{answer}", f"upper_if_{answer}"]].to_numpy()):
            font = {"fontsize": size - 1, "color": look["color"], "fontstyle": "italic"}
            missing = np.isnan(ends)
            if missing.all():
                why = "no graph is identified" if frame.exact.iloc[row] else "no effect was found"
                ax.text(0.5, row + shift, f"if {answer}, {why}", ha="center", **font, **beside)
                continue
            ax.plot(ends, [row + shift] * 2, label=f"if {answer}", **look)
            if missing.any():
                why = f"if {answer}, no {'lower' if missing[0] else 'upper'} bound was found"
                ax.text(0.5, row + shift, why, ha="center", **font, **beside)
    show = number_format(0, max(filter(math.isfinite, frame.influence), default=0))
    for row, influence in enumerate(frame.influence):
        figure = show(influence) if math.isfinite(influence) else "decides\nidentification"
        if ratio and math.isfinite(influence):
            figure = f"\N{MULTIPLICATION SIGN}{math.exp(influence):.3f}"
        ax.text(1.015, row, figure, fontsize=size, **beside)
        if row:
            ax.axhline(row - 0.5, color=GREY, alpha=0.3, linewidth=0.4)
    return keys
