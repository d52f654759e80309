"""The frame of a plot: its panels, the range of its axes, and the legend and caption below.

Each ``plot_`` function builds its frame here. It may be handed any axes, so nothing assumes a size,
and room is measured in points. Ratios go on a logarithmic axis, on which a halving is as far from 1
as a doubling. "No effect" is marked only where it is near enough not to flatten the rest.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import Bbox, BboxTransform, ScaledTranslation

from ...errors import OptionError
from . import style
from .style import LITERAL, SMALL, is_ratio

if TYPE_CHECKING:
    from ..result import EffectBounds


DETACHED = object()
"""As ``ax``, this asks for a new figure that pyplot neither keeps nor shows."""

_USUAL_MARGINS = np.array([[-42, -32], [10, 22]])
"""The points around axes that matplotlib's default spacing leaves for their labels."""


def single(ax: Any, inches: tuple[float, float]) -> Axes:
    """Return the user's axes, or those of a new figure."""
    return panels(ax, inches, [1])[0]


def panels(
    ax: Any,
    inches: tuple[float, float],
    shares: Sequence[float],
    *,
    across: bool = False,
    gap: float = 0.02,
) -> list[Axes]:
    """Return a panel for each share, stacked or side by side. The first is the user's axes.

    ``gap`` is the room between stacked panels, as a share of their height.
    """
    if ax is DETACHED:
        ax = Figure(inches, layout="constrained").add_subplot()
    elif ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=inches, layout="constrained").add_subplot()
    if isinstance(ax, Axes):
        return [ax] if len(shares) == 1 else _divide(ax, shares, across, gap)
    given = list(np.ravel(ax)) if isinstance(ax, list | tuple | np.ndarray) else [ax]
    if len(given) != len(shares) or not all(isinstance(each, Axes) for each in given):
        several = f", or a sequence of {len(shares)}" if len(shares) > 1 else ""
        raise OptionError(f"ax={ax!r} must be one matplotlib Axes{several}.")
    return given


def _divide(ax: Axes, shares: Sequence[float], across: bool, gap: float) -> list[Axes]:
    figure, slot, count = ax.figure, ax.get_subplotspec(), len(shares)
    if slot is not None:
        if across:
            grid = slot.subgridspec(1, count, width_ratios=shares, wspace=0.04)
        else:
            # A constrained layout makes room for the ticks by itself.
            constrained = isinstance(figure.figure.get_layout_engine(), ConstrainedLayoutEngine)
            gap = 0.02 if constrained else gap
            grid = slot.subgridspec(count, 1, height_ratios=shares, hspace=gap)
        ax.set_subplotspec(grid[0])
        return [ax, *(figure.add_subplot(grid[at]) for at in range(1, count))]
    x, y, width, height = ax.get_position().bounds
    sizes = np.array(shares) / sum(shares)
    boxes = [
        (x + (end - size) * width, y, size * width, height)
        if across
        else (x, y + (1 - end) * height, width, size * height / (1 + gap))
        for size, end in zip(sizes, np.cumsum(sizes), strict=True)
    ]
    # An inset's locator would put it back over the whole box.
    ax.set_axes_locator(None)  # type: ignore[arg-type]
    ax.set_position(boxes[0])
    return [ax, *(figure.add_axes(box) for box in boxes[1:])]


def room(ax: Axes) -> tuple[float, float]:
    """Return the width and height of the axes, in points."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def text_width(texts: Iterable[str], size: float) -> float:
    """Return the width of the widest text, in points."""
    font = FontProperties(size=size)
    longest = sorted(texts, key=len)[-8:]
    measure = text_to_path.get_text_width_height_descent
    return max((measure(text, font, ismath=False)[0] for text in longest), default=0.0)


class Layout:
    """Keeps the labels of some panels inside the space that the panels were given."""

    def __init__(self, *axes: Axes) -> None:
        self._axes, self._figure = axes, axes[0].figure
        slot = Bbox.union([ax.bbox for ax in axes]).get_points()
        allowed = Bbox(slot + _USUAL_MARGINS * self._figure.dpi / 72)
        self._limit = Bbox.intersection(allowed, self._figure.bbox.padded(-3)) or allowed

    def settle(self) -> None:
        """Move the panels to where they will be drawn, so that `room` tells the truth."""
        root = self._figure.figure
        engine = root.get_layout_engine()
        if isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine):
            engine.execute(root)
            return
        inner = Bbox.union([ax.bbox for ax in self._axes]).frozen()
        outer = Bbox.union([ax.get_tightbbox(for_layout_only=True) or inner for ax in self._axes])
        low = inner.min + np.maximum(np.subtract(self._limit.min, outer.min), 0)
        high = inner.max - np.maximum(np.subtract(outer.max, self._limit.max), 0)
        if np.any(4 * (high - low) < inner.size):
            return
        shrink = BboxTransform(inner, Bbox([low, high])) - self._figure.transSubfigure
        for ax in self._axes:
            _move(ax, ax.bbox.transformed(shrink))

    def caption(self, ax: Axes, keys: Sequence[Artist], notes: Iterable[str]) -> None:
        """Put a legend and then the notes under a panel, wrapped to its width."""
        self.settle()
        width, points = room(ax)[0], 72 / self._figure.dpi
        drop = 4 + (ax.bbox.y0 - (ax.get_tightbbox() or ax.bbox).y0) * points
        below = ax.transAxes + ScaledTranslation(0, -drop / 72, self._figure.dpi_scale_trans)
        for columns in range(len(keys), 0, -1):
            legend = ax.legend(
                handles=keys,
                ncols=columns,
                loc="upper left",
                bbox_to_anchor=(0, 0),
                bbox_transform=below,
                fontsize=SMALL,
                frameon=False,
                borderaxespad=0,
                borderpad=0.2,
                columnspacing=1.4,
                handletextpad=0.5,
            )
            for text in legend.get_texts():
                text.set(**LITERAL)
            extent = legend.get_window_extent()
            if extent.width * points <= width or columns == 1:
                drop += extent.height * points + 3
                break
        if words := " ".join(notes):
            ax.annotate(
                wrap(words, width, SMALL),
                (0, 0),
                (0, -drop),
                xycoords="axes fraction",
                textcoords="offset points",
                va="top",
                fontsize=SMALL,
                linespacing=1.3,
                alpha=0.8,
                **LITERAL,
            )
        self.settle()


def _move(ax: Axes, box: Bbox) -> None:
    """Make ``box`` the middle cell of a grid, where a later ``tight_layout()`` will keep it."""
    slot = ax.get_subplotspec()
    if slot is None:
        ax.set_position(box)
        return
    slot = slot.get_topmost_subplotspec()
    whole = slot.get_position(ax.figure.figure)
    widths, heights = np.diff([whole.min, box.min, box.max, whole.max], axis=0).clip(1e-9).T
    ratios = {"width_ratios": widths, "height_ratios": heights[::-1]}
    ax.set_subplotspec(slot.subgridspec(3, 3, wspace=0, hspace=0, **ratios)[1, 1])


def wrap(words: str, width: float, size: float) -> str:
    per_character = text_width([words], size) / len(words)
    return textwrap.fill(words, max(int(0.93 * width / per_character), 20), break_on_hyphens=False)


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
