"""An axis fitted to the values on it, with a line at "no effect" where that is near enough.

Ratios go on a logarithmic axis, on which a halving is as far from 1 as a doubling.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from . import style
from .wording import is_ratio

if TYPE_CHECKING:
    from ..result import EffectBounds


def effect_axis(
    ax: Axes,
    which: Literal["x", "y"],
    result: EffectBounds,
    values: Iterable[float],
    within: float = 4,
) -> list[str]:
    """Fit an axis to effects, and mark "no effect" unless they are means. Return any note."""
    null = [] if result.control_value is None else [result.null]
    limits = value_axis(ax, which, values, null, within, log=is_ratio(result))
    for value in null:
        (ax.axvline if which == "x" else ax.axhline)(value, label="no effect", **style.REFERENCE)
    return off_axis(limits, "A ratio of 1" if is_ratio(result) else "Zero", *null)


def off_axis(limits: tuple[float, float], name: str, *values: float) -> list[str]:
    """Return a note if one of the values lies outside an axis."""
    if all(limits[0] <= value <= limits[1] for value in values):
        return []
    return [f"{name} lies off the axis."]


def value_axis(
    ax: Axes,
    which: Literal["x", "y"],
    values: Iterable[float],
    wanted: Iterable[float] = (),
    within: float = 4,
    *,
    log: bool = False,
) -> tuple[float, float]:
    """Fit an axis to the values, and to those of ``wanted`` that are near; return its limits.

    Near is ``within`` so many spans of the values: a line further off would flatten them.
    """
    if log:
        ax.set(**{f"{which}scale": "log"})
        values, wanted = ([math.log(v) for v in each if v > 0] for each in (values, wanted))
    low, high = _padded([value for value in values if math.isfinite(value)], wanted, within)
    limits = (math.exp(low), math.exp(high)) if log else (low, high)
    shared = ax.get_shared_x_axes() if which == "x" else ax.get_shared_y_axes()
    if any(other is not ax and other.has_data() for other in shared.get_siblings(ax)):
        # The other plot on a shared axis must stay in view.
        before = ax.get_xlim() if which == "x" else ax.get_ylim()
        limits = min(limits[0], *before), max(limits[1], *before)
    (ax.set_xlim if which == "x" else ax.set_ylim)(limits)

    def tick(value: float, _: int) -> str:
        # Each tick carries its own exponent, as a shared one in the corner is easily missed.
        zero = not log and abs(value) < 1e-10 * (high - low)
        return "0" if zero else f"{value:.9g}".replace("-", "\N{MINUS SIGN}")

    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_formatter(FuncFormatter(tick))
    axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]))
    if log:
        axis.set_minor_locator(NullLocator())
        if limits[1] > 8 * limits[0]:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high - low < 6 else (1,)))
    return limits


def _padded(shown: list[float], wanted: Iterable[float], within: float) -> tuple[float, float]:
    low, high = min(shown), max(shown)
    size = max(abs(low), abs(high))
    reach = math.inf if high - low <= 1e-7 * size else within * (high - low)
    shown += [v for v in wanted if math.isfinite(v) and low - reach <= v <= high + reach]
    low, high = min(shown), max(shown)
    pad = 0.07 * (high - low) if high - low > 1e-7 * size else 0.1 * size or 1.0
    return low - pad, high + pad
