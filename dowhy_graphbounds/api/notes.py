"""The caveats that a search leaves behind, as sentences for the summary."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..analysis.interval import Interval
from ..data.related import related_columns, related_note
from ..estimators.dowhy.settings import EstimateSettings
from ..evidence.kept import Kept
from ..graphs.adjustment.rule import NO_PATH, Recipe, is_set
from ..graphs.adjustment.validity import is_valid
from ..graphs.bits import neighbours, reach
from ..phrases import counted, listed, number
from ..search.problem import SIDES, Problem
from ..search.study import Study
from .request import Request
from .variables import nodes_of, owners_of

_MOST_WARNINGS = 3


def notes_on(
    study: Study,
    problem: Problem,
    interval: Interval | None,
    request: Request,
    drawn_recipe: Recipe | None,
    drawn_effect: float,
) -> Iterator[str]:
    solution, scorer = study.solution, study.scorer
    yield from _drawn_graph_notes(study, request, drawn_recipe, drawn_effect)
    if doubtful := request.knowledge.names.of(study.rule.modifiers & ~problem.box.required):
        yield (
            f"The effect may vary with {listed(doubtful)}. A fit leaves such a modifier out in "
            "just the graphs in which the treatment affects it."
        )
    adjustable = request.knowledge.names.of(problem.box.widest)
    yield from related_note(related_columns(request.table, adjustable))
    if len(scorer.query.treatments) > 1:
        along = "; where a graph has none, regressions along the DAG" * study.rule.regressions
        yield f"Several treatments call for the optimal set, not their parents{along}."
        sure = problem.dags.sure
        ahead = neighbours(sure, reach(sure, 1 << study.rule.outcome, study.rule.treatments))
        if idle := request.knowledge.names.of(study.rule.treatments & ~ahead):
            yield (
                f"A graph that cuts {listed(idle)} off from the outcome, but not every treatment, "
                "still counts what the fit on its adjustment set credits to it."
            )
        if scorer.query.modifiers and any(isinstance(r, tuple) for r in solution.values):
            yield "Regressions along the DAG leave out the effect modifiers."
    if not solution.settled and problem.space.searches:
        yield "Time ran out before it was known if some graph has no effect, or is unidentified."
    unproven = problem.abilities.moments and not solution.exact
    if unproven and not scorer.guide.is_monotone:
        yield (
            "Branch and bound cannot prove this ratio, because it does not rise with the "
            "difference alone. It can prove scale='difference'."
        )
    elif unproven and not scorer.guide.is_resolved:
        yield (
            "Some columns are nearly, but not exactly, collinear, which rules out a proof by "
            "branch and bound. Drop a column that the others all but determine."
        )
    if interval is not None and interval.ends is None:
        yield "There is no interval, because the estimate at a bound has no standard error."
    elif interval is not None and not interval.complete:
        usable = sum(math.isfinite(p.margin) for r, p in interval.parts.items() if r != NO_PATH)
        which = (
            "found by a search for its ends" if problem.abilities.moments else "that were fitted"
        )
        which = "at the bounds" if usable <= 2 else which
        yield (
            f"The interval joins those of {counted(usable, 'adjustment set')} {which}; another "
            "set's own interval could reach further."
        )
    if scorer.fits is not None:
        sides: dict[int, list[str]] = {}
        for side, word in zip(SIDES, ("lower", "upper"), strict=True):
            if is_set(mask := solution.bounds[side].recipe):
                sides.setdefault(mask, []).append(word)
        for mask, words in sides.items():
            estimate = scorer.fits.estimate(scorer.names(mask))
            for note in estimate.notes if estimate else ():
                yield f"At the {listed(words)} bound: {note}"
        for message in list(scorer.fits.resample_failures.values())[:1]:
            yield f"For a standard error, {message}"
        for message, count in scorer.fits.warnings.most_common(_MOST_WARNINGS):
            yield f"{counted(count, 'fit')} warned: {message}"


def _drawn_graph_notes(
    study: Study, request: Request, recipe: Recipe | None, value: float
) -> Iterator[str]:
    settings, reference = request.settings, study.reference
    undirected = any(neighbours(reference, mask) >> v & 1 for v, mask in enumerate(reference))
    if request.drawn is not None and recipe is None and not undirected:
        yield "The graph as drawn is not in this class, so its estimate may lie outside the bounds."
    low, high = (study.solution.bounds[side].value for side in SIDES)
    if isinstance(study.graphs, Kept) and (
        value < low - 1e-9 * abs(low) or value > high + 1e-9 * abs(high)
    ):
        yield "The graph as drawn is not kept, and its estimate lies outside the bounds."
    if settings is None or settings.value is None:
        return
    lacking = (
        f"Your estimate multiplies the treatment by {listed(settings.omits_main_effects)} but has "
        "no term for that alone, which can bias it. Every fit here has the main effect."
    )
    if number(value) == number(settings.value) or math.isclose(value, settings.value):
        return
    if recipe is not None and not math.isnan(value):
        rule = "optimal" if study.rule.optimal else "parent"
        yield (
            f"Under the {rule} rule the graph as drawn gives {number(value)}, and your estimate "
            f"is {number(settings.value)}. {_difference(study, request, settings, recipe)}"
        ).rstrip()
    if settings.omits_main_effects:
        yield lacking


def _difference(study: Study, request: Request, settings: EstimateSettings, recipe: Recipe) -> str:
    """State how the two fits are known to differ. What else may set them apart is not guessed."""
    if not is_set(recipe):
        if recipe == NO_PATH:
            return "That graph has no path from the treatment to the outcome."
        return "No adjustment set is valid there, so the rule regresses along the DAG."
    ours = study.scorer.query.covariates(study.scorer.names(recipe))
    table, used = request.table, (*settings.adjustment_set, *settings.modifiers)
    theirs = nodes_of(used, owners_of(table.variables))
    if set(ours) == set(theirs):
        columns = (
            name for node in ours for name in table.columns_of(node) if node in table.columns
        )
        if added := [name for name in columns if name not in used]:
            return f"The fits here also hold {listed(added)}, as variables= asks."
        same = "Both condition on the same variables, and the cause of the difference is not known."
        return "" if settings.omits_main_effects else same
    names = request.knowledge.names
    mask = names.among(theirs)
    if mask.bit_count() < len(theirs):
        standing = "The estimate's set goes beyond this graph"
    elif is_valid(study.reference, study.reference, study.rule, mask):
        standing = "Both sets are valid in that graph"
    else:
        standing = "The estimate's set is not valid in that graph"
    return (
        f"There the rule adjusts for {listed(ours) or 'nothing'}, and the estimate for "
        f"{listed(theirs) or 'nothing'}. {standing}."
    )
