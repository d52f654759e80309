"""The worst estimate over the graphs, against the two strengths of a hidden confounder.

The two R² act only through the bias factor. So each contour is the curve of one factor, and the
least strength that reaches its level fixes it exactly.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ...analysis.confounding import Benchmarks, Confounding
from ...analysis.robustness import Confounders
from ...errors import GraphBoundsError, OptionError, check_finite
from ...phrases import counted, listed, number
from ...search.problem import LOWER, UPPER
from ...search.strength import Strength
from ..confounding import percent
from . import style
from .canvas import Layout, single
from .wording import caveats, labels

if TYPE_CHECKING:
    from ..result import EffectBounds

_BENCHMARKS, _MOST_EDITS, _WIDEST = 3, 4, 0.95


def plot_confounding(
    result: EffectBounds,
    ax: Any,
    *,
    threshold: float = 0.0,
    like: Hashable | list[Hashable] | None = None,
    times: float | Sequence[float] | None = None,
    limit: float | None = None,
) -> Axes:
    threshold = check_finite("threshold", threshold)
    if limit is not None and not 0 < check_finite("limit", limit) < 1:
        raise OptionError(f"limit={limit!r} must be a partial R² above 0 and below 1.")
    with result._resumed() as study:
        confounders = Confounders(study, None, "plot('confounding')")
        worst = confounders.least(study.graphs, threshold)
        nearer = [] if result.drawn_graph is None else _nearer(confounders, threshold)
        implied = _benchmarks(result, confounders, like, times)
        marks = [mark for mark in implied if mark.r2_outcome < 1]
        shown = [*marks, *filter(None, [result.confounding])]
        shown += [Strength(r2, r2) for r2 in (0.02, worst.value, *nearer[:1]) if r2 < 1]
        corner = Strength(
            limit or min(1.3 * max(each.r2_treatment for each in shown), _WIDEST),
            limit or min(1.3 * max(each.r2_outcome for each in shown), _WIDEST),
        )
        side, levels = _levels(result, confounders, threshold, corner)

    ax = single(ax, (6.4, 5.6))
    layout, short = Layout(ax), labels([*result.treatments, result.outcome])
    of = "the weights for " * (not study.scorer.abilities.moments)
    extreme = "lowest" if side == LOWER else "highest"
    style.dress(
        ax,
        f"The {extreme} estimate over the graphs, under hidden confounding",
        x=f"Share of {of}{short[result.treatments[0]]} that it explains (partial R²)",
        y=f"Share of {short[result.outcome]} that it explains (partial R²)",
    )
    ax.set(xlim=(0, corner.r2_treatment), ylim=(0, corner.r2_outcome))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(lambda share, _: percent(share))
    for level, r2 in levels.items():
        _contour(ax, r2, number(level), color=style.GREY, linewidth=0.7)

    keys, notes, goal = [], [], number(threshold, 6)
    if 0 < worst.value < 1:
        label = f"reaches {goal} in some graph"
        keys.append(_contour(ax, worst.value, goal, label=label, **style.BOUND))
        ax.fill_between(*keys[0].get_data(), 1, **style.BETWEEN)
        notes.append(f"With both shares at {percent(worst.value)}, some graph reaches {goal}.")
    elif worst.value == 0:
        ax.axhspan(0, 1, **style.BETWEEN)
        notes.append(f"Some graph reaches {goal} with no hidden confounder.")
    else:
        notes.append(f"No confounder takes the estimate to {goal}.")
    for edits, r2 in enumerate(nearer):
        if 0 < r2 < 1 and (edits == 0 or worst.value < r2 < nearer[edits - 1]):
            look = style.INTERVAL if edits else style.ESTIMATE
            where = f"with {counted(edits, 'wrong edge')}" if edits else "in the graph as drawn"
            label = f"reaches {goal} {where} ({percent(r2)})"
            keys.append(_contour(ax, r2, "", label=label, **look))
    if stated := result.confounding:
        edges = [0, *[stated.r2_treatment] * 2], [*[stated.r2_outcome] * 2, 0]
        keys += ax.plot(*edges, label="the stated strength", **style.OUTER)
    keys += _draw_benchmarks(ax, marks)
    if outside := [
        m.like
        for m in marks
        if m.r2_treatment > corner.r2_treatment or m.r2_outcome > corner.r2_outcome
    ]:
        notes.append(f"A benchmark lies off the axes for {listed(dict.fromkeys(outside))}.")
    if beyond := [_named(m.like, [m.times]) for m in implied if m.r2_outcome >= 1]:
        notes.append(f"Off the scale, as they would explain everything: {'; '.join(beyond)}.")
    if not worst.exact:
        notes.append("Some graphs were left out, so a weaker confounder may be enough.")
    notes.append("Sampling error is not shown.")
    layout.caption(ax, keys, [*notes, *(c for c in caveats(result) if c.startswith("Target"))])
    return ax


def _nearer(confounders: Confounders, threshold: float) -> list[float]:
    """Return the strength needed in the drawn graph, and under an edit limit at each edit."""
    study = confounders.study
    if study.graphs.envelope.limits:
        return [step.value for step in confounders.by_edits(threshold)[:_MOST_EDITS]]
    return [confounders.least(study.graphs.within(study.reference, 0), threshold).value]


def _levels(
    result: EffectBounds, confounders: Confounders, threshold: float, corner: Strength
) -> tuple[int, dict[float, float]]:
    """Return the side that faces the threshold, and round levels with the strength for each."""
    graphs = confounders.study.graphs
    near, far = (confounders.solve(graphs, r2).bounds for r2 in (0.0, _root(corner.bias_factor**2)))
    middle = (near[LOWER].value + near[UPPER].value) / 2
    side = (
        LOWER
        if (middle if result.drawn_effect is None else result.drawn_effect) > threshold
        else UPPER
    )
    low, high = sorted((near[side].value, far[side].value))
    ticks = MaxNLocator(9, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    kept = [v for v in ticks if low < v < high and abs(v - threshold) > (high - low) / 25]
    return side, {level: confounders.least(graphs, level).value for level in kept}


def _benchmarks(
    result: EffectBounds, confounders: Confounders, like: Any, times: Any
) -> list[Strength]:
    """Return those asked for; else the result's own; else, if that takes no fits, the strongest."""
    study, stated = confounders.study, result.confounding
    drawn = None if result.drawn_graph is None else study.reference
    benchmarks = Benchmarks.of(study.scorer, study.rule, drawn)
    if like is None and stated is not None and stated.like is not None:
        like, times = stated.like, stated.times if times is None else times
    multiples = [1] if times is None else np.ravel(times).tolist()
    names = like if isinstance(like, list) else [] if like is None else [like]
    if like is None and study.scorer.abilities.moments:
        factors = {}
        for name in benchmarks.covariates:
            # Nobody asked for these, so one that has no strength is just not shown.
            with suppress(GraphBoundsError):
                own = benchmarks.strength(name, 1)
                factors[name] = own.r2_treatment * own.r2_outcome
        names = sorted(factors, key=factors.__getitem__, reverse=True)[:_BENCHMARKS]
    checked = (Confounding(like=name, times=k) for name in names for k in multiples)
    return [benchmarks.strength(each.like, each.times) for each in checked]


def _contour(ax: Axes, r2: float, text: str, **look: Any) -> Line2D:
    """Draw the strengths whose bias factor is that of two shares of ``r2``."""
    squared = r2**2 / (1 - r2)
    shares = np.geomspace(squared / (1 + squared), 1, 400)
    (line,) = ax.plot(shares, squared * (1 - shares) / shares, **look)
    width, height = ax.get_xlim()[1], ax.get_ylim()[1]
    x = _root(squared * width / height)  # where it crosses the diagonal of the axes
    if text and x < 0.97 * width:
        box = {"facecolor": ax.get_facecolor(), "linewidth": 0, "pad": 1}
        centred: dict[str, Any] = {"ha": "center", "va": "center", "size": style.SMALL}
        ax.text(x, x * height / width, text, color=look["color"], bbox=box, **centred)
    return line


def _root(ratio: float) -> float:
    """Solve ``x**2 / (1 - x) = ratio``."""
    return (math.sqrt(ratio**2 + 4 * ratio) - ratio) / 2


def _draw_benchmarks(ax: Axes, marks: list[Strength]) -> list[Line2D]:
    """Name the benchmarks in the legend, since weak ones crowd the corner."""
    keys = []
    for name, marker in zip(dict.fromkeys(m.like for m in marks), cycle("Ds^v<>"), strict=False):
        own = [mark for mark in marks if mark.like == name]
        label = _named(name, [mark.times for mark in own])
        points = [m.r2_treatment for m in own], [m.r2_outcome for m in own]
        keys += ax.plot(*points, marker, color=style.PURPLE, markersize=5, label=label, zorder=4)
    return keys


def _named(like: Hashable, multiples: list[float]) -> str:
    times = "" if multiples == [1] else listed(f"{k:g}" for k in multiples) + " times "
    return f"{times}as strong as {labels([like])[like]}"
