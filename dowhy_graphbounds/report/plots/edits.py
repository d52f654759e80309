"""The bounds against the number of edits: how wrong the graph must be to change the finding."""

from __future__ import annotations

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes

from ...errors import OptionError
from . import style
from .canvas import Layout, single
from .envelope import draw_envelope
from .wording import caveats, off_axis, quantity, zero_of

if TYPE_CHECKING:
    from ..result import EffectBounds


def plot_edits(result: EffectBounds, ax: Any, *, threshold: float | None = None) -> Axes:
    if threshold is not None and not (isinstance(threshold, Real) and math.isfinite(threshold)):
        raise OptionError(f"threshold={threshold!r} must be a finite number.")
    frame = result.bounds_by_edits()
    ax = single(ax, (6.4, 4.2))
    layout = Layout(ax)
    start = "the sure edges" if result.drawn_graph is None else "the graph as drawn"
    title = "The bounds as more edges may be wrong"
    style.dress(ax, title, x=f"Most edits from {start}", y=quantity(result, "\n"))
    keys = draw_envelope(ax, list(frame.edits), list(frame.lower), list(frame.upper))

    values, notes = [*frame.lower, *frame.upper], []
    if result.estimated_effect is not None:
        values.append(result.estimated_effect)
        keys.append(ax.axhline(result.estimated_effect, label="estimate", **style.ESTIMATE))
    if threshold is None:
        limits = style.value_axis(ax, "y", values, zero_of(result))
        notes += off_axis(limits, "Zero", *zero_of(result))
        for zero in zero_of(result):
            keys += [ax.axhline(zero, label="no effect", **style.REFERENCE)] * (not notes)
    else:
        style.value_axis(ax, "y", [*values, threshold])
        keys.append(ax.axhline(threshold, label=f"threshold {threshold:g}", **style.REFERENCE))

    unproven = frame[~frame.exact & frame.lower.notna()]
    if len(unproven):
        look: dict[str, Any] = {"marker": "o", "markersize": 10, "markerfacecolor": "none"}
        ends = [*unproven.edits] * 2, [*unproven.lower, *unproven.upper]
        keys += ax.plot(*ends, linestyle="", color=style.ink(), mew=0.6, label="not exact", **look)
    if frame.lower.isna().any():
        notes.append("Where nothing is drawn, no graph that near was found to have an estimate.")
    if result.exact:
        notes.insert(0, "More edits, within the class, widen the bounds no further.")
    elif frame.lower.min() < result.lower or frame.upper.max() > result.upper:
        notes.insert(0, "Searching by edits found graphs beyond the result's own bounds.")
    layout.caption(ax, keys, [*notes, *caveats(result)])
    return ax
