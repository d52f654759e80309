"""The dose-response curve as a band over the graphs, above a histogram of the doses.

The histogram shows where the curve rests on data. `EffectBounds.plot` calls this as ``"dose"``.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ...analysis.dose_response import observed_doses
from ...phrases import counted
from ..findings import findings_of
from . import style
from .canvas import Layout, panels
from .wording import labels

if TYPE_CHECKING:
    from ..result import EffectBounds

_MOST_BINS = 40


def plot_dose(result: EffectBounds, ax: Any = None) -> Axes:
    """Draw the bounds and the interval at each dose, against the control value."""
    curve = result.dose_response()
    study, findings = result._resumed(), findings_of(result)
    doses, query = observed_doses(study), study.scorer.query
    dose = labels(query.treatments)[query.treatments[0]]
    top, bottom = panels(ax, (6.4, 4.8), [5, 1])
    layout = Layout(top, bottom)

    quantity = findings.measure.capitalize()
    if query.control is not None:
        quantity += f", against {dose} = {query.control[0]:.4g}"
        top.axhline(query.null, **style.REFERENCE)
    style.dress(top, f"Dose-response of {findings.outcome}", "", quantity)
    top.fill_between(curve.dose, curve.lower, curve.upper, color=style.BLUE, alpha=0.22, lw=0)
    keys: list[Artist] = []
    for side, marker in (("upper", "^"), ("lower", "v")):
        look = {"marker": marker, "markersize": 3, **style.BOUND}
        keys += top.plot(curve.dose, curve[side], label=f"{side} bound", **look)
    if result.confidence_level is not None:
        label = findings.interval_name
        top.plot(curve.dose, curve.ci_lower, **style.INTERVAL)
        keys += top.plot(curve.dose, curve.ci_upper, label=label, **style.INTERVAL)

    bottom.sharex(top)
    top.tick_params(labelbottom=False)
    bottom.hist(doses, _bins(doses), color=style.GREY, linewidth=0)
    style.dress(bottom, "", dose, "Rows")

    notes = list(findings.caption)
    notes.append("The band is pointwise: each dose may have its own extreme graphs.")
    if inexact := curve.attrs["inexact"]:
        where = f"{len(inexact)} of {counted(len(curve), 'dose')}"
        notes.append(f"It is not exact at {where}, where the true range may be wider.")
    layout.caption(bottom, keys, notes)
    return top


def _bins(doses: np.ndarray) -> Any:
    """Give whole numbers a bin each, so that no bin holds two of them and its neighbour one."""
    if np.ptp(doses) <= 2 * _MOST_BINS and (doses % 1 == 0).all():
        return np.arange(doses.min() - 0.5, doses.max() + 1)
    return _MOST_BINS
