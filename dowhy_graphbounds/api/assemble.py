"""From a finished search to a result in the user's own names."""

from __future__ import annotations

import math
import platform
import sys
from collections.abc import Hashable
from typing import Any

from ..analysis.confounding import is_boundable, unconfounded_bounds
from ..analysis.interval import Interval
from ..analysis.missing_edges import effects
from ..cautions import Caution, gravest_first
from ..evidence.kept import Kept
from ..evidence.options import BestFitting
from ..facts import Fact
from ..graphs.adjustment.rule import NO_PATH, UNIDENTIFIED, Recipe, is_set
from ..graphs.bits import Dag, find_cycle, members
from ..graphs.names import Names
from ..phrases import listed
from ..report.edits import Edit, conditions, edits_between, orientations, with_removals_reversed
from ..report.evidence_notes import evidence_notes
from ..report.result import EffectBounds
from ..report.rows import Failure, Row
from ..search.problem import LOWER, SIDES, UPPER, Problem
from ..search.scorer import Scorer
from ..search.study import Study
from .notes import notes_on
from .request import Request

_SEARCH_NAMES = {
    "lagrangian": "the Lagrangian search",
    "dp_dag": "the DP-DAG search",
    "brute_force": "brute force over DAGs",
    "greedy": "greedy flips",
}
_DISCOVERED = (
    "This class was discovered from data, and the interval does not allow for errors in that step, "
    "so it can miss the true effect far more often than its level says. graphs='best_fitting' "
    "narrows a class with no discovery run."
)
_LIBRARIES = {
    "dowhy-graphbounds": "dowhy_graphbounds",
    "scikit-learn": "sklearn",
    **{
        name: name
        for name in ("dowhy", "numpy", "scipy", "pandas", "statsmodels", "econml", "torch")
    },
}


def assemble(
    request: Request, study: Study, problem: Problem, interval: Interval | None
) -> EffectBounds:
    solution, scorer, knowledge = study.solution, study.scorer, request.knowledge
    names, query, settings = knowledge.names, scorer.query, request.settings
    witnesses, search = _witnesses(study), request.options.searcher.name
    parts = interval.parts if interval else {}
    values = dict(solution.values)
    if solution.exact:
        values.update((recipe, part.effect) for recipe, part in parts.items())
    lower, upper = (solution.bounds[side] for side in SIDES)

    def conditioned(recipe: Recipe) -> tuple[Hashable, ...] | None:
        return query.covariates(names.of(recipe)) if is_set(recipe) else None

    def adjusted(recipe: Recipe) -> frozenset[Hashable] | None:
        return frozenset(conditioned(recipe) or ()) if is_set(recipe) else None

    def error(recipe: Recipe) -> float | None:
        known = recipe in parts and math.isfinite(parts[recipe].error)
        return parts[recipe].error if known else None

    edits = {side: _edits(study, names, witnesses[side], witnesses[-side]) for side in SIDES}

    def story(side: int) -> str:
        recipe, turned = (
            solution.bounds[side].recipe,
            with_removals_reversed(study.reference, witnesses[side]),
        )
        same = study.graphs.has(turned, study.rule, recipe)
        told = edits[side]
        if isinstance(study.graphs, Kept):
            # The data call for most of a kept graph's edges, and those tell nothing of the bound.
            roles, shared = {*query.treatments, query.outcome}, edits[-side]
            told = tuple(edit for edit in told if edit not in shared and roles & {*edit[1:]})
        words = study.graphs.when(study.rule, witnesses[side], names)
        words = words or conditions(told, or_reversed=same)
        if recipe == NO_PATH:
            cut = f"no path leads from {listed(query.treatments)} to {query.outcome}"
            return f"{words}, and {cut}" if words else cut
        if not words and edits[side] and is_set(recipe):
            return f"the fit adjusts for {listed(names.of(recipe)) or 'nothing'}"
        return words

    drawn_recipe, drawn_effect = _drawn(request, study)
    drawn_effect = values.get(drawn_recipe, drawn_effect) if drawn_recipe is not None else math.nan
    unidentified = solution.unidentified and study.nearest(solution.unidentified)
    estimate = settings.value if settings else None
    estimate_is_ours = estimate is None and not math.isnan(drawn_effect)
    if estimate_is_ours:
        estimate = drawn_effect
    evidence = evidence_notes(study, names, witnesses, interval)
    findings = [each for each in evidence if isinstance(each, str)]
    remarks = [
        *request.notes,
        *notes_on(study, problem, interval, request, drawn_recipe, drawn_effect),
    ]
    remarks += [each for each in evidence if not isinstance(each, str)]
    sources = [request, study.graphs, study.strength]
    if scorer.fits is not None:
        recipes = (r for r in (drawn_recipe, lower.recipe, upper.recipe) if r is not None)
        sources += [scorer.fits.estimate(scorer.names(r)) for r in recipes if is_set(r)]
    for source in sources:
        remarks += [*getattr(source, "cautions", ()), *getattr(source, "facts", ())]
    facts = tuple(dict.fromkeys(each for each in remarks if isinstance(each, Fact)))
    findings += [fact.finding for fact in facts if fact.finding]
    own = parts.get(drawn_recipe) if drawn_recipe is not None else None
    return EffectBounds(
        lower=lower.value,
        upper=upper.value,
        exact=solution.exact,
        outer_bounds=solution.outer,
        lower_graph=knowledge.digraph(witnesses[LOWER]),
        upper_graph=knowledge.digraph(witnesses[UPPER]),
        lower_adjustment_set=adjusted(lower.recipe),
        upper_adjustment_set=adjusted(upper.recipe),
        lower_edits=edits[LOWER],
        upper_edits=edits[UPPER],
        lower_se=error(lower.recipe),
        upper_se=error(upper.recipe),
        confidence_level=request.options.confidence_level,
        confidence_interval=interval.ends if interval else None,
        n_evaluations=problem.budget.n_fits,
        failures=[Failure(adjusted(recipe), scorer.failure(recipe)) for recipe in solution.failed],
        unidentified=bool(unidentified),
        unidentified_graph=knowledge.digraph(unidentified) if unidentified else None,
        estimated_effect=estimate,
        drawn_effect=None if math.isnan(drawn_effect) else drawn_effect,
        drawn_graph=knowledge.digraph(study.reference) if request.drawn is not None else None,
        knowledge=knowledge,
        treatments=query.treatments,
        outcome=query.outcome,
        control_value=query.control and request.table.named_values(query.treatments, query.control),
        treatment_value=request.table.named_values(query.treatments, query.treated),
        target_units=request.units.label,
        estimator=scorer.label,
        adjustment="optimal" if study.rule.optimal else "parent",
        search=search,
        notes=tuple(
            filter(
                None,
                (
                    r.note if isinstance(r, Fact) else r
                    for r in remarks
                    if not isinstance(r, Caution)
                ),
            )
        ),
        cautions=gravest_first(each for each in remarks if isinstance(each, Caution)),
        drawn_interval=own.ends if own and math.isfinite(own.margin) else None,
        _facts=facts,
        trace=tuple(problem.trace),
        _method=_SEARCH_NAMES.get(search)
        or " ".join([f"the {search} search", *(f"({m})" for m in problem.methods)]),
        _estimate_is_ours=estimate_is_ours,
        _conditions=(story(LOWER), story(UPPER)),
        _all_sets_listed=solution.complete
        or bool(solution.exact and interval and interval.complete),
        _unidentified_edits=tuple(edits_between(study.reference, unidentified, names))
        if unidentified
        else (),
        _unidentified_when=study.graphs.when(study.rule, unidentified, names)
        if unidentified
        else "",
        _rows=tuple(
            Row(
                conditioned(recipe),
                recipe != NO_PATH,
                # A set that ties with a bound may differ from it in the last digit.
                min(max(value, lower.value), upper.value),
                parts[recipe].error if recipe in parts else math.nan,
                parts[recipe].margin if recipe in parts else math.nan,
                parts[recipe].ends if recipe in parts else None,
            )
            for recipe, value in values.items()
            if not math.isnan(value)
        ),
        scale=query.scale,
        _findings=(*[_DISCOVERED] * knowledge.discovered, *findings),
        _study=study,
        confounding=study.strength,
        unconfounded_bounds=unconfounded_bounds(study) if study.strength else None,
        _run=_run(request, scorer),
        _drawn_unidentified=request.drawn is not None
        and not find_cycle(study.reference)
        and study.rule.recipe(study.reference) == UNIDENTIFIED,
    )


def _edits(study: Study, names: Names, dag: Dag, other: Dag) -> tuple[Edit, ...]:
    """Return what sets a witness apart, with the edges at a treatment first."""
    found = edits_between(study.reference, dag, names)
    found += orientations(study.reference, dag, other, names)
    treatments = set(study.scorer.query.treatments)
    return tuple(sorted(found, key=lambda edit: not {*edit[1:]} & treatments))


def _drawn(request: Request, study: Study) -> tuple[Recipe | None, float]:
    """Return the drawn graph's recipe if the class, before the data narrowed it, has that graph."""
    if not isinstance(study.graphs, Kept):
        return None if request.drawn is None else study.recipe(request.drawn), math.nan
    if request.drawn is None or request.drawn not in study.graphs.whole:
        return None, math.nan
    recipe = study.rule.recipe(request.drawn)
    return recipe, effects(study, [recipe], fit=True)[0]


def _run(request: Request, scorer: Scorer) -> dict[str, Any]:
    """Return what a report must state of how the numbers were made."""
    table, options, clustered = request.table, request.options, request.table.clusters is not None
    graphs = BestFitting() if options.graphs == "best_fitting" else options.graphs
    if scorer.abilities.moments:
        errors = "cluster-robust (CR3)" if clustered else "heteroscedasticity-robust (HC3)"
    else:
        errors = "cluster-robust " * clustered + (
            "analytic" if scorer.abilities.errors else "bootstrap"
        )
    return {
        "random_seed": options.random_seed,
        "rows": table.n_rows,
        "boundable": is_boundable(scorer),
        "weights": options.weights,
        "cluster": options.cluster,
        "clusters": table.n_clusters if clustered else None,
        "graphs": "best_fitting" if isinstance(graphs, BestFitting) else graphs,
        "tested": request.tested,
        "window": graphs.window if isinstance(graphs, BestFitting) else None,
        "errors": None if options.confidence_level is None else errors,
        "versions": {
            "Python": platform.python_version(),
            **{
                name: sys.modules[module].__version__
                for name, module in _LIBRARIES.items()
                if module in sys.modules
            },
        },
    }


def _witnesses(study: Study) -> dict[int, Dag]:
    """Return witnesses that differ from the reference graph, and each other, only as they must."""
    reference = study.reference
    lower, upper = (study.nearest(study.solution.bounds[s].dag) for s in SIDES)
    oriented = [
        parents & ~sum(1 << a for a in members(parents) if (reference[a] & lower[a]) >> b & 1)
        for b, parents in enumerate(reference)
    ]
    if tuple(oriented) != reference:
        upper = study.graphs.simplified(study.rule, upper, tuple(oriented))
    return {LOWER: lower, UPPER: upper}
