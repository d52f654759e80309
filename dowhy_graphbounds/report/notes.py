"""The caveats that a search leaves behind, as sentences for the summary."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ..estimators.dowhy_settings import EstimateSettings
from ..graphs.bits import neighbours, reach
from ..graphs.partial import PartialGraph
from ..graphs.rule import NO_PATH, Recipe, is_set
from ..graphs.validity import is_valid
from ..search.interval import Interval
from ..search.problem import Problem
from ..search.study import Study
from .phrases import counted, listed

_MOST_WARNINGS = 3


@dataclass(frozen=True)
class Context:
    """What a result must tell beyond the search's own findings."""

    knowledge: PartialGraph
    has_drawn_graph: bool
    units: str
    settings: EstimateSettings | None
    search: str
    notes: tuple[str, ...]


def notes_on(
    study: Study,
    problem: Problem,
    interval: Interval | None,
    context: Context,
    drawn_recipe: Recipe | None,
) -> Iterator[str]:
    solution, scorer = study.solution, study.scorer
    yield from _drawn_graph_notes(study, context, drawn_recipe)
    if len(scorer.query.treatments) > 1:
        along = "; where a graph has none, regressions along the DAG" * study.rule.regressions
        yield f"Several treatments call for the optimal set, not their parents{along}."
        sure = study.dags.sure
        ahead = neighbours(sure, reach(sure, 1 << study.rule.outcome, study.rule.treatments))
        if idle := context.knowledge._names.of(study.rule.treatments & ~ahead):
            yield (
                f"A graph that cuts {listed(idle)} off from the outcome, but not every treatment, "
                "still counts what the fit on its adjustment set credits to it."
            )
        if scorer.query.modifiers and any(isinstance(r, tuple) for r in solution.values):
            yield "Regressions along the DAG leave out the effect modifiers."
    if not solution.settled:
        yield "Time ran out before it was known if some graph has no effect, or is unidentified."
    if problem.is_linear and not solution.exact and not scorer.guide.is_resolved:
        yield (
            "Some columns are nearly, but not exactly, collinear, which rules out a proof by "
            "branch and bound. Drop a column that the others all but determine."
        )
    if interval is not None and interval.ends is None:
        yield "There is no interval, because the estimate at a bound has no standard error."
    elif interval is not None and not interval.complete:
        usable = sum(math.isfinite(p.margin) for r, p in interval.parts.items() if r != NO_PATH)
        which = "found by a search for its ends" if problem.is_linear else "at the bounds"
        yield (
            f"The interval joins those of {counted(usable, 'adjustment set')} {which}; another "
            "set's own interval could reach further."
        )
    if scorer.fits is not None:
        for message in list(scorer.fits.resample_failures.values())[:1]:
            yield f"For a standard error, {message}"
        for message, count in scorer.fits.warnings.most_common(_MOST_WARNINGS):
            yield f"{counted(count, 'fit')} warned: {message}"


def _drawn_graph_notes(study: Study, context: Context, recipe: Recipe | None) -> Iterator[str]:
    settings, reference = context.settings, study.reference
    undirected = any(neighbours(reference, mask) >> v & 1 for v, mask in enumerate(reference))
    if context.has_drawn_graph and recipe is None and not undirected:
        yield "The graph as drawn is not in this class, so its estimate may lie outside the bounds."
    if recipe is None or settings is None or settings.value is None:
        return
    value = study.solution.values.get(recipe, math.nan)
    if math.isnan(value):
        return
    if f"{value:.4g}" == f"{settings.value:.4g}" or math.isclose(value, settings.value):
        return
    rule = "optimal" if study.rule.optimal else "parent"
    chosen = study.scorer.names(recipe) if is_set(recipe) else ()
    if recipe == NO_PATH:
        why = "it has no path from the treatment to the outcome"
    elif isinstance(recipe, tuple):
        why = "no adjustment set is valid there, so it regresses along the DAG"
    elif set(chosen) != set(settings.adjustment_set):
        why = (
            f"the rule adjusts for {listed(chosen) or 'nothing'}, and the estimate for "
            f"{listed(settings.adjustment_set) or 'nothing'}. "
        )
        names = context.knowledge._names
        theirs = names.mask((name for name in settings.adjustment_set if name in names), "")
        if theirs.bit_count() < len(settings.adjustment_set):
            why += "The estimate's set goes beyond this graph"
        elif is_valid(reference, reference, study.rule, theirs):
            why += "Both sets are valid there, so if it is right they differ by estimation error"
        else:
            why += "The estimate's set is not valid in that graph"
    elif settings.modifiers != study.scorer.query.modifiers:
        why = "it is fitted with fewer effect modifiers"
    else:
        why = (
            "the adjustment set is the same, but the fit is not: the estimate was made with other "
            "random draws, rows or order of columns"
        )
    yield (
        f"Under the {rule} rule the graph as drawn gives {value:.4g}, not the estimate's "
        f"{settings.value:.4g}: {why}."
    )
