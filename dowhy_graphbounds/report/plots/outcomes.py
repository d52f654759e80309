"""Several outcomes as a forest plot: a row for each, with its bounds inside its interval."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes

from ..phrases import listed, number_format
from . import style
from .canvas import Layout, single, text_width
from .style import BLUE, LITERAL, SMALL, VERMILLION
from .wording import caveats, labels, off_axis, zero_of

if TYPE_CHECKING:
    from ..several import OutcomeBounds


def plot_outcomes(bounds: OutcomeBounds, ax: Any = None) -> Axes:
    """Draw each outcome's bounds, interval and estimate on one axis."""
    names, first = labels(bounds), next(iter(bounds.values()))
    ax = single(ax, (6 + text_width(names.values(), SMALL) / 72, 1.8 + 0.35 * len(bounds)))
    layout, keys = Layout(ax), {}
    treatments = listed(labels(first.treatments).values(), most=3)
    quantity = f"Effect of {treatments}" if zero_of(first) else f"Mean with {treatments} set"
    style.dress(ax, "Bounds for each outcome", x=f"{quantity}, in each outcome's own units")
    numbers = bounds.to_frame().drop(columns="exact").to_numpy().ravel()
    limits = style.value_axis(ax, "x", numbers, zero_of(first))
    for zero in zero_of(first):
        ax.axvline(zero, **style.REFERENCE)

    affected: dict[str, list[str]] = {}
    for row, (outcome, result) in enumerate(bounds.items()):
        level, estimate = 100 * (result.confidence_level or 0), result.estimated_effect
        marks: list[tuple[str, Any, dict[str, Any]]] = [
            (f"{level:g}% interval", result.confidence_interval, {"marker": "|", "linewidth": 0.9}),
            ("bounds", result.new_effect, {"marker": "|", "ms": 11, "mew": 1.6, "linewidth": 6}),
            ("estimate", None if estimate is None else [estimate], _estimate_look(ax)),
        ]
        for label, values, look in marks:
            if values is not None:
                look = {"color": BLUE, "solid_capstyle": "butt", **look}
                (keys[label],) = ax.plot(values, [row] * len(values), label=label, **look)
        show = number_format(result.lower, result.upper)
        span = f"[{show(result.lower)}, {show(result.upper)}]"
        beside = ax.get_yaxis_transform()
        ax.text(1.015, row, span, transform=beside, va="center", fontsize=SMALL, **LITERAL)
        for caveat in caveats(result):
            affected.setdefault(caveat, []).append(names[outcome])

    ax.set_yticks(range(len(bounds)), names.values(), **LITERAL)
    ax.set_ylim(len(bounds) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    notes = [
        caveat if len(outcomes) == len(bounds) else f"For {listed(outcomes)}: {caveat}"
        for caveat, outcomes in affected.items()
    ]
    layout.caption(ax, list(keys.values()), [*notes, *off_axis(limits, "Zero", *zero_of(first))])
    return ax


def _estimate_look(ax: Axes) -> dict[str, Any]:
    return {"marker": "D", "linestyle": "", "color": VERMILLION, "mec": ax.get_facecolor(), "ms": 7}
