"""The search's progress. Bounds that still move at its end call for a larger budget."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes

from . import style
from .canvas import Layout, single
from .envelope import draw_envelope
from .wording import caveats, headline, off_axis, quantity

if TYPE_CHECKING:
    from ..result import EffectBounds

_UNITS = {"lagrangian": "Gradient steps", "dp_dag": "Gradient steps", "brute_force": "DAGs visited"}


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
    keys = draw_envelope(ax, steps, lower, upper, steps=stepwise)

    outer = () if result.exact else result.outer_bounds or ()
    limits = style.value_axis(ax, "y", [*lower, *upper], outer, 2)
    keys += [ax.axhline(end, label="proven outer bounds", **style.OUTER) for end in outer][:1]
    layout.caption(
        ax, keys, [*notes, *caveats(result), *off_axis(limits, "An outer bound", *outer)]
    )
    return ax
