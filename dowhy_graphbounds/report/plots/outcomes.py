"""Several outcomes: a strip for each, with its bounds inside its interval.

Outcomes seldom share a unit, and on one axis dollars would flatten a probability to a dot. So each
strip has an axis of its own.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...phrases import listed, number_format
from . import style
from .axis import effect_axis
from .canvas import Layout, panels, text_width
from .style import BLUE, LITERAL, NORMAL, SMALL, VERMILLION
from .wording import caveats, labels, scale_note

if TYPE_CHECKING:
    from ..result import EffectBounds
    from ..several import OutcomeBounds


def plot_outcomes(bounds: OutcomeBounds, ax: Any = None) -> Axes:
    """Draw each outcome's bounds, interval and estimate, and return the first outcome's axes."""
    names, first = labels(bounds), next(iter(bounds.values()))
    inches = 6 + text_width(names.values(), SMALL) / 72, 1.3 + 0.65 * len(bounds)
    strips = panels(ax, inches, [1] * len(bounds), gap=0.9)
    layout, keys = Layout(*strips), dict[str, Line2D]()
    affected: dict[str, list[str]] = {}
    for strip, (outcome, result) in zip(strips, bounds.items(), strict=True):
        style.dress(strip, "Bounds for each outcome" if strip is strips[0] else "")
        numbers = result.to_frame("bounds").select_dtypes(float).to_numpy().ravel()
        off = effect_axis(strip, "x", result, numbers)
        keys |= _draw_strip(strip, result, names[outcome])
        for caveat in (*caveats(result), *off):
            affected.setdefault(caveat, []).append(names[outcome])

    treatments = listed(labels(first.treatments).values(), most=3)
    quantity = (
        f"Effect of {treatments}{scale_note(first)}"
        if first.control_value
        else f"Mean with {treatments} set"
    )
    strips[-1].set_xlabel(f"{quantity}, each outcome on its own axis", fontsize=NORMAL, **LITERAL)
    notes = [
        caveat if len(outcomes) == len(bounds) else f"For {listed(outcomes)}: {caveat}"
        for caveat, outcomes in affected.items()
    ]
    layout.caption(strips[-1], list(keys.values()), notes)
    return strips[0]


def _draw_strip(ax: Axes, result: EffectBounds, name: str) -> dict[str, Line2D]:
    level, estimate, keys = 100 * (result.confidence_level or 0), result.estimated_effect, {}
    marks: list[tuple[str, Any, dict[str, Any]]] = [
        (f"{level:g}% interval", result.confidence_interval, {"marker": "|", "linewidth": 0.9}),
        ("bounds", result.new_effect, {"marker": "|", "ms": 11, "mew": 1.6, "linewidth": 6}),
        ("estimate", None if estimate is None else [estimate], _estimate_look(ax)),
    ]
    for label, values, look in marks:
        if values is not None:
            look = {"color": BLUE, "solid_capstyle": "butt", **look}
            (keys[label],) = ax.plot(values, [0] * len(values), label=label, **look)
    show = number_format(result.lower, result.upper)
    span = f"[{show(result.lower)}, {show(result.upper)}]"
    ax.text(1.015, 0.5, span, transform=ax.transAxes, va="center", fontsize=SMALL, **LITERAL)
    ax.set_yticks([0], [name], **LITERAL)
    ax.set_ylim(-1, 1)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    return keys


def _estimate_look(ax: Axes) -> dict[str, Any]:
    return {"marker": "D", "linestyle": "", "color": VERMILLION, "mec": ax.get_facecolor(), "ms": 7}
