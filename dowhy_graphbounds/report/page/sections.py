"""The sections of the page. One that cannot be had says so, and the rest still stand."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from ...analysis.missing_edges import missing_edges
from ...errors import GraphBoundsError
from ...phrases import counted, listed, number_format
from ..evidence_notes import TESTS_METHOD
from ..findings import findings_of
from ..html import grid, summary_html
from ..methods import methods
from ..plots.witnesses import SIDES, plot_witness, shared_layout
from .markup import bullets, figure, heading, paragraph
from .robustness import robustness

if TYPE_CHECKING:
    from ..result import EffectBounds

_ALPHA, _MOST_EDGES = 0.05, 12


def sections_on(result: EffectBounds, new_fits: bool, level: int) -> str:
    """Return every section on one outcome, under headings of this level."""
    try:
        hidden, value = robustness(result, new_fits)
    except GraphBoundsError:
        hidden, value = _unavailable("robustness_value()"), None
    parts = {
        "The verdict": _verdict(result),
        "What was assumed": _assumptions(result),
        "The estimate under each adjustment set": _curve(result),
        "The graphs at the bounds": _witnesses(result),
        "The edges that matter": _attempt("edge_influence()", partial(_influence, result)),
        "Edges that the data demand": _attempt(
            "missing_edges()", partial(_missing_edges, result, new_fits)
        ),
        "Hidden confounding": hidden,
        "Methods, to paste into a paper": _methods(result, value),
    }
    return "".join(heading(level, title) + body for title, body in parts.items())


def _attempt(call: str, section: Callable[[], str]) -> str:
    try:
        return section()
    except GraphBoundsError:
        return _unavailable(call)


def _unavailable(call: str) -> str:
    """The error's own message advises the analyst, and would only puzzle the page's reader."""
    return paragraph(f"This is not available for this analysis. The result's {call} says why.")


def provenance(result: EffectBounds) -> str:
    if not result._run:
        return paragraph("The release that made this result did not record them.")
    versions = listed((f"{n} {v}" for n, v in result._run["versions"].items()), most=20)
    seed = f"The random seed was {result._run['random_seed']}."
    return paragraph(f"The bounds were computed with {versions}.", seed)


def _verdict(result: EffectBounds) -> str:
    return f'<div class="figures">{summary_html(result, findings_of(result))}</div>\n'


def _assumptions(result: EffectBounds) -> str:
    graph = figure(partial(result.plot, "graph"), "What is known of each edge")
    return bullets(findings_of(result).details) + graph


def _curve(result: EffectBounds) -> str:
    words = paragraph(
        "Each column is one choice of what to adjust for. A variable whose marks gather at one end "
        "is one that moves the estimate. The middle of the curve is no likelier than its ends.",
        kind="lead-in",
    )
    return words + figure(partial(result.plot, "curve"), "The estimates in order, and their sets")


def _witnesses(result: EffectBounds) -> str:
    layout, pictures, sets = shared_layout(result), "", []
    for side in SIDES:
        pictures += figure(partial(plot_witness, result, side, layout), f"The {side} bound's graph")
        if (chosen := getattr(result, f"{side}_adjustment_set")) is not None:
            names = listed(sorted(chosen, key=str), most=300) or "nothing"
            sets.append(f"The {side} bound adjusts for {names}.")
    words = "Each of these graphs attains a bound. Others may attain the same."
    return (
        paragraph(words, kind="lead-in") + f'<div class="pair">{pictures}</div>\n' + bullets(sets)
    )


def _influence(result: EffectBounds) -> str:
    words = paragraph(
        "Each row shows the bounds that would be left if one edge were known to be present, or "
        "absent. The edge at the top is the one to settle first.",
        kind="lead-in",
    )
    return words + figure(partial(result.plot, "influence"), "The bounds if one edge were settled")


def _missing_edges(result: EffectBounds, new_fits: bool) -> str:
    with result._resumed() as study:
        frame = missing_edges(study, result.knowledge.names, _ALPHA, fit=new_fits)
    graph = "a graph of the class" if result.drawn_graph is None else "the graph as drawn"
    if not frame.attrs["tested"]:
        return paragraph(f"There is nothing to test: {graph} implies no independence.")
    words = [
        f"Of the {counted(frame.attrs['tested'], 'independence')} that {graph} implies, the data "
        f"reject {len(frame) or 'none'}, at the level {_ALPHA:g} corrected for their number."
    ]
    moving = frame.head(frame.attrs["moving"])
    tests = paragraph(TESTS_METHOD)
    if frame.empty:
        return paragraph(*words, "That does not show the graph to be right.") + tests
    if moving.empty:
        return paragraph(*words, frame.attrs["folded"]) + tests
    show, shown = number_format(result.lower, result.upper), moving.head(_MOST_EDGES)
    if math.isfinite(frame.attrs["effect"]):
        words.append(f"That graph gives {show(frame.attrs['effect'])}.")
    words.append("The edges that may move the estimate are listed, the greatest change first.")
    if len(shown) < len(moving):
        words.append(f"Only {len(shown)} of the {len(moving)} are shown.")
    if shown.effect_if_added.isna().any():
        unfitted = "" if new_fits or study.scorer.closed_form else ", or would take a new fit"
        words.append(f"A dash means that the graph with the edge has no estimate{unfitted}.")
    rows = [
        [
            f"{row.source} → {row.target}",
            f"{row.partial_r2:.3f}",
            f"{row.p_adjusted:.1g}" if row.p_adjusted > 1e-9 else "< 1e-09",
            "\N{EN DASH}" if math.isnan(row.effect_if_added) else show(row.effect_if_added),
        ]
        for row in shown.itertuples()
    ]
    header = ["Missing edge", "Partial R²", "Corrected p", "Estimate if added"]
    table = paragraph(*words, kind="lead-in") + grid(header, rows)
    return table + paragraph(frame.attrs["folded"]) + tests


def _methods(result: EffectBounds, robustness_value: float | None) -> str:
    words, references = methods(result, robustness_value)
    return paragraph(words, kind="methods") + bullets(references, "references")
