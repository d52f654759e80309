"""Two bounds that move apart along a count: of edits, or of a search's steps.

The first says how wrong the graph must be to change the finding. In the second, bounds that still
move at the end call for a larger budget.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ...errors import OptionError, check_finite
from ...phrases import counted
from . import style
from .axis import effect_axis, off_axis, value_axis
from .canvas import Layout, single
from .wording import caveats, headline, is_ratio, quantity

if TYPE_CHECKING:
    from ..result import EffectBounds

_MOST_MARKERS = 40
_UNITS = {"lagrangian": "Gradient steps", "dp_dag": "Gradient steps", "brute_force": "DAGs visited"}


def plot_edits(result: EffectBounds, ax: Any, *, threshold: float | None = None) -> Axes:
    threshold = None if threshold is None else check_finite("threshold", threshold)
    if threshold is not None and threshold <= 0 and is_ratio(result):
        raise OptionError(f"threshold={threshold:g} is no ratio. Give a number above 0.")
    frame = result.bounds_by_edits()
    ax = single(ax, (6.4, 4.2))
    layout = Layout(ax)
    start = "the sure edges" if result.drawn_graph is None else "the graph as drawn"
    title = "The bounds as more edges may be wrong"
    style.dress(ax, title, x=f"Most edits from {start}", y=quantity(result, "\n"))
    keys = _draw_envelope(ax, list(frame.edits), list(frame.lower), list(frame.upper))

    values = [*frame.lower, *frame.upper]
    if result.estimated_effect is not None:
        values.append(result.estimated_effect)
        keys.append(ax.axhline(result.estimated_effect, label="estimate", **style.ESTIMATE))
    if threshold is not None:
        values.append(threshold)
        keys.append(ax.axhline(threshold, label=f"threshold {threshold:g}", **style.OUTER))
    notes = effect_axis(ax, "y", result, values)

    unproven = frame[~frame.exact & frame.lower.notna()]
    if len(unproven):
        look: dict[str, Any] = {"marker": "o", "markersize": 10, "markerfacecolor": "none"}
        ends = [*unproven.edits] * 2, [*unproven.lower, *unproven.upper]
        keys += ax.plot(*ends, linestyle="", color=style.ink(), mew=0.6, label="not exact", **look)
    if frame.lower.isna().any():
        notes.append("Where nothing is drawn, no graph that near was found to have an estimate.")
    if result.exact:
        notes.insert(0, _beyond_the_last_count(result, int(frame.edits.max())))
    elif frame.lower.min() < result.lower or frame.upper.max() > result.upper:
        notes.insert(0, "Searching by edits found graphs beyond the result's own bounds.")
    layout.caption(ax, keys, [*caveats(result), *notes])
    return ax


def _beyond_the_last_count(result: EffectBounds, last: int) -> str:
    """Say what is known of more edits than the plot shows. Past an edit limit, that is nothing."""
    limit = result.knowledge.max_edits
    if limit is None:
        return "These are the bounds over all the graphs considered."
    unchecked = f"Graphs with more than {counted(limit, 'edit')} were not considered."
    return (
        f"The bounds are the same up to {limit} edits. {unchecked}" if last < limit else unchecked
    )


def plot_trace(result: EffectBounds, ax: Any) -> Axes:
    steps, lower, upper = map(list, zip(*result.trace, strict=True))
    ax = single(ax, (6.4, 4.0))
    layout, notes = Layout(ax), [f"Found by {result._method}."]
    unit = _UNITS.get(result.search, "Evaluations")
    if not any(steps):
        steps[-1], unit = result.n_evaluations, "Evaluations"
    stepwise = len(set(steps)) > 2
    if not stepwise:
        notes.append("It recorded only its start and its end.")
    style.dress(ax, headline(result), x=unit, y=quantity(result, "\n"))
    keys = _draw_envelope(ax, steps, lower, upper, steps=stepwise)

    outer = () if result.exact else result.outer_bounds or ()
    limits = value_axis(ax, "y", [*lower, *upper], outer, 2, log=is_ratio(result))
    keys += [ax.axhline(end, label="proven outer bounds", **style.OUTER) for end in outer][:1]
    layout.caption(
        ax, keys, [*caveats(result), *notes, *off_axis(limits, "An outer bound", *outer)]
    )
    return ax


def _draw_envelope(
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
