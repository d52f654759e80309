"""The marks that all plots share.

The colours are Okabe and Ito's, which stay apart under the common kinds of colour blindness. No
meaning rests on them alone: each goes with a shape or a dash.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, Literal

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

BLUE, VERMILLION, GREEN, PURPLE, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#8C8C8C"
SMALL, NORMAL, LARGE, TINY = 8.0, 9.0, 10.5, 4.5
DASHED, DOTTED, DASH_DOTTED = (0, (4, 2)), (0, (1, 1.6)), (0, (5, 1.5, 1, 1.5))

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For any text that may hold a name: ``$a$`` is a column, not a formula."""

BOUND: dict[str, Any] = {"color": BLUE, "linewidth": 1.2}
INTERVAL: dict[str, Any] = {"color": BLUE, "linewidth": 0.9, "linestyle": DOTTED}
ESTIMATE: dict[str, Any] = {"color": VERMILLION, "linewidth": 1.2, "linestyle": DASHED}
DRAWN: dict[str, Any] = {"color": GREY, "linewidth": 0.9, "linestyle": DASHED, "zorder": 1}
OUTER: dict[str, Any] = {"color": GREEN, "linewidth": 1.0, "linestyle": DASH_DOTTED}
REFERENCE: dict[str, Any] = {"color": GREY, "linewidth": 0.9}
BETWEEN: dict[str, Any] = {"color": BLUE, "alpha": 0.1, "linewidth": 0}


def ink() -> Any:
    return mpl.rcParams["text.color"]


def key(label: str, **look: Any) -> Line2D:
    """Return an entry for a legend."""
    return Line2D([], [], label=label, **look)


def dress(ax: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Label the axes, and take away the frame's top and right."""
    ax.set_title(title, fontsize=LARGE, **LITERAL)
    ax.set_xlabel(x, fontsize=NORMAL, **LITERAL)
    ax.set_ylabel(y, fontsize=NORMAL, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=SMALL)


def value_axis(
    ax: Axes,
    which: Literal["x", "y"],
    values: Iterable[float],
    wanted: Iterable[float] = (),
    within: float = 4,
) -> tuple[float, float]:
    """Fit an axis to the values, and to those of ``wanted`` that are near; return its limits.

    Near is ``within`` so many spans of the values: a line further off would flatten them.
    """
    shown = [value for value in values if math.isfinite(value)]
    low, high = min(shown), max(shown)
    size = max(abs(low), abs(high))
    flat = high - low <= 1e-7 * size
    reach = math.inf if flat else within * (high - low)
    shown += [value for value in wanted if low - reach <= value <= high + reach]
    low, high = min(shown), max(shown)
    pad = 0.07 * (high - low) if high - low > 1e-7 * size else 0.1 * size or 1.0
    limits = low - pad, high + pad
    shared = ax.get_shared_x_axes() if which == "x" else ax.get_shared_y_axes()
    if any(other is not ax and other.has_data() for other in shared.get_siblings(ax)):
        # The other plot on a shared axis must stay in view.
        before = ax.get_xlim() if which == "x" else ax.get_ylim()
        limits = min(limits[0], *before), max(limits[1], *before)
    (ax.set_xlim if which == "x" else ax.set_ylim)(limits)

    def tick(value: float, _: int) -> str:
        # Each tick carries its own exponent, as a shared one in the corner is easily missed.
        return f"{value:.9g}".replace("-", "\N{MINUS SIGN}") if abs(value) > 1e-9 * pad else "0"

    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_formatter(FuncFormatter(tick))
    ax.locator_params(which, nbins=7, steps=[1, 2, 2.5, 5, 10])
    return limits
