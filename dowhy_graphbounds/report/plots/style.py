"""The marks that all plots share.

The colours are Okabe and Ito's, which stay apart under the common kinds of colour blindness. No
meaning rests on them alone: each goes with a shape or a dash.
"""

from __future__ import annotations

from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

BLUE, VERMILLION, GREEN, PURPLE, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#8C8C8C"
SMALL, NORMAL, LARGE, TINY = 8.0, 9.0, 10.5, 4.5
DASHED, DOTTED, DASH_DOTTED = (0, (4, 2)), (0, (1, 1.6)), (0, (5, 1.5, 1, 1.5))

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For any text that may hold a name: ``$a$`` is a column, not a formula."""

BOUND: dict[str, Any] = {"color": BLUE, "linewidth": 1.2}
INTERVAL: dict[str, Any] = {"color": BLUE, "linewidth": 0.9, "linestyle": DOTTED}
ESTIMATE: dict[str, Any] = {"color": VERMILLION, "linewidth": 1.2, "linestyle": DASHED}
OUTER: dict[str, Any] = {"color": GREEN, "linewidth": 1.0, "linestyle": DASH_DOTTED}
REFERENCE: dict[str, Any] = {"color": GREY, "linewidth": 0.9, "zorder": 1}
DRAWN: dict[str, Any] = {**REFERENCE, "linestyle": DASHED}
HIDDEN: dict[str, Any] = {"fc": "none", "ec": (PURPLE, 0.5), "hatch": "////", "linewidth": 0}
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
