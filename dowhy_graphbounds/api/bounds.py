"""The least and greatest effect over every DAG that fits what the analyst knows."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable
from dataclasses import fields
from typing import Any

import pandas as pd

from ..analysis.interval import union_interval
from ..data.table import check_names
from ..errors import BudgetError, DataError, EstimatorError, UnidentifiedError, refuse_unknown
from ..execution.budget import Deadline
from ..execution.fits import Fits
from ..graphs.adjustment.rule import NO_PATH, Rule
from ..graphs.bits import Dag, union
from ..graphs.names import Edge
from ..graphs.witnesses.space import RecipeSpace
from ..phrases import listed
from ..report.assemble import assemble
from ..report.notes import Context
from ..report.result import EffectBounds
from ..report.several import OutcomeBounds
from ..search.problem import Problem
from ..search.scorer import Scorer
from ..search.solve import Solution, solve
from ..search.study import Study
from .class_options import CLASS_OPTIONS, ClassOptions, doubt_from
from .options import ALL_UNITS, CONTROL, DEFAULT_FITS, TREATED, Options
from .request import Question, as_names, pose

_MOST_SETS_TO_MEASURE, _SECONDS_TO_MEASURE = 4096, 30


def effect_bounds(
    data: pd.DataFrame,
    treatment: Any,
    outcome: Any,
    knowledge: Any,
    *,
    uncertain_edges: Iterable[Edge] | None = None,
    max_edits: int | None = None,
    sure_edges: Iterable[Edge] | None = None,
    forbidden_edges: Iterable[Edge] | None = None,
    tiers: Iterable[Iterable[Hashable]] | None = None,
    pretreatment: Iterable[Hashable] | None = None,
    estimator: Any = "linear",
    adjustment: str = "parent",
    search: Any = "auto",
    control_value: Any = CONTROL,
    treatment_value: Any = TREATED,
    target_units: Any = ALL_UNITS,
    confidence_level: float | None = 0.95,
    missing: str = "raise",
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    random_seed: int = 0,
    n_jobs: int | None = None,
    show_progress_bar: bool = False,
    cache_dir: str | os.PathLike[str] | None = None,
    **unknown: Any,
) -> Any:
    """Bound the effect of ``treatment`` on ``outcome`` over a class of DAGs.

    Parameters
    ----------
    data
        One row for each unit. Columns outside the graph take no part.
    treatment, outcome
        A column name, or a list of them. Several treatments are set jointly.
    knowledge
        A `PartialGraph`, or anything that `PartialGraph.read` takes.
    uncertain_edges, max_edits
        These take ``knowledge`` as one drawn graph, and doubt the edges listed, or that many.
    sure_edges, forbidden_edges, tiers
        These keep the graphs that agree. Alone with one DAG, they set its edges aside.
    pretreatment
        Variables that neither the treatment nor the outcome affects.
    estimator
        ``"linear"``, ``"mlp"``, a scikit-learn regressor, or a DoWhy ``CausalEstimate``. An
        estimate also gives the next values and the target units, unless they are passed.
    adjustment
        ``"parent"`` or ``"optimal"``: how each DAG picks its adjustment set.
    search
        ``"auto"``, ``"exact"``, ``"lagrangian"``, ``"dp_dag"``, ``"brute_force"``, or a
        `Lagrangian` or `DpDag` with its settings.
    control_value, treatment_value
        The values compared. ``control_value=None`` bounds E[outcome | do(treatment_value)].
    target_units
        ``"ate"``, ``"att"``, ``"atc"``, or a subgroup, as a function of the frame or a condition
        such as ``"age > 40"``.
    confidence_level
        Of the interval. ``None`` skips the interval and the standard errors.
    missing
        ``"raise"``, or ``"drop"`` to leave incomplete rows out of every fit.
    max_evaluations
        The most fits that the search may make. ``None`` means 1,000, or no limit for the linear
        estimator.
    time_limit
        Seconds for the search, not counting the interval. With ``None``, fits take as long as
        they need, and ``"auto"`` stops trying for a proof after a minute.
    random_seed
        Seeds the searches, the resamples, and any estimator that has no seed of its own.
    n_jobs, show_progress_bar
        Of the fits, which run through joblib.
    cache_dir
        A folder that keeps finished fits, so that an interrupted call can go on where it stopped.

    Returns
    -------
    EffectBounds
        Or, for a list of several outcomes, an `OutcomeBounds` that maps each to its bounds.

    Raises
    ------
    GraphBoundsError
        A ``ValueError`` that names what is wrong with the input, before any long work.
    UnidentifiedError
        If no graph of the class has a valid adjustment set that is observed.

    Examples
    --------
    >>> from dowhy_graphbounds import PartialGraph
    >>> data = pd.DataFrame({"z": [0, 0, 0, 1, 1, 1], "t": [0, 0, 1, 0, 1, 1]})
    >>> data["y"] = 2 * data["t"] + 3 * data["z"]
    >>> knowledge = PartialGraph("zty", sure=[("t", "y"), ("z", "y")])
    >>> result = effect_bounds(data, "t", "y", knowledge)
    >>> round(result.lower, 6), round(result.upper, 6), result.exact
    (2.0, 3.0, True)
    """
    arguments, known = locals(), [field.name for field in fields(Options)] + [*CLASS_OPTIONS[1:]]
    refuse_unknown(unknown, known)
    return answer(ask(data, treatment, outcome, knowledge, {n: arguments[n] for n in known}))


def ask(
    data: pd.DataFrame, treatment: Any, outcome: Any, knowledge: Any, given: dict[str, Any]
) -> list[Question]:
    """Return the checked questions of a call that has no DoWhy model."""
    class_options = ClassOptions.take(given)
    options = Options.of(given, [*CLASS_OPTIONS[1:], "thresholds"])
    check_names(data, ())
    columns = data.columns.tolist()
    doubt = doubt_from(knowledge, columns, class_options)
    treatments = as_names(treatment, "treatment", columns)
    return pose(data, treatments, as_names(outcome, "outcome", columns), doubt, options)


def answer(questions: list[Question]) -> EffectBounds | OutcomeBounds:
    """Return the bounds of one question, or those of each outcome."""
    problems = [prepare(question) for question in questions]
    results = {
        question.query.outcome: bound(question, problem)
        for question, problem in zip(questions, problems, strict=True)
    }
    return OutcomeBounds(results) if len(results) > 1 else results[questions[0].query.outcome]


def prepare(question: Question) -> Problem:
    """Set up the search, which makes the last of the checks."""
    knowledge, query, options = question.doubt.knowledge, question.query, question.options
    names, estimator = knowledge._names, question.estimator()
    several = len(query.treatments) > 1
    rule = Rule(
        treatments=names.mask(query.treatments, "the treatments"),
        outcome=names.index(query.outcome, "the outcome"),
        optimal=options.adjustment == "optimal" or several,
        latent=knowledge._latent,
        given=names.mask((name for name in question.given if name in names), "the subgroup"),
        modifiers=names.mask((n for n in question.modifiers if n in names), "the modifiers"),
        regressions=several and estimator.abilities.moments and query.units == "ate",
    )
    space = RecipeSpace(knowledge._class, rule, Deadline(_SECONDS_TO_MEASURE))
    _check_enough_rows(question, space)
    fits = None
    if not estimator.abilities.moments:
        fits = Fits(
            estimator,
            question.table,
            n_jobs=options.n_jobs,
            show_progress_bar=options.show_progress_bar,
            cache_dir=options.cache_dir,
            seed=options.random_seed,
        )
    variables = [None if rule.latent >> v & 1 else name for v, name in enumerate(names.nodes)]
    scorer = Scorer(question.table, query, variables, space.box.widest, fits)
    return Problem(
        space,
        scorer,
        options.max_evaluations or (None if fits is None else DEFAULT_FITS),
        seed=options.random_seed,
        time_fits=options.time_limit is not None,
    )


def run_search(question: Question, problem: Problem) -> Solution:
    """Return a solution that has bounds, or raise the reason why there are none."""
    if problem.is_linear:
        _ = problem.guide  # The pass over the rows is not the search's time to lose.
    problem.space.deadline = Deadline(question.options.seconds)
    solution = solve(problem, question.options.searcher, question.doubt.drawn)
    fitted = [recipe for recipe in solution.values if recipe != NO_PATH]
    if fitted and len(solution.failed) == len(fitted):
        recipe = solution.failed[0]
        names = problem.scorer.names(recipe) if isinstance(recipe, int) else ()
        raise EstimatorError(
            f"every fit failed ({len(fitted):,} tried). Adjusting for "
            f"{listed(names) or 'nothing'}: {problem.scorer.failure(recipe)}"
        )
    if solution.bounds:
        return solution
    if not solution.complete:
        raise BudgetError("time ran out before any graph was found. Raise time_limit.")
    latent = question.doubt.knowledge.latent
    if latent:
        cause = f"in each, no observed set blocks confounding by the latent {listed(latent)}"
        mend = "Make an edge out of a latent node uncertain, or estimate with an instrument."
    else:
        cause = "in each, one treatment descends from a mediator of another, or from the outcome"
        mend = "Use the linear estimator with target_units='ate', which regresses along the DAG."
    raise UnidentifiedError(
        f"adjustment identifies the effect in no graph of the class: {cause}. {mend}"
    )


def bound(question: Question, problem: Problem) -> EffectBounds:
    options, doubt, dags = question.options, question.doubt, problem.dags
    try:
        solution = run_search(question, problem)
        level = options.confidence_level
        interval = None if level is None else union_interval(problem, solution, float(level))
        reference: Dag = doubt.drawn or union(dags.sure, dags.undirected)
        study = Study(
            dags,
            problem.rule,
            problem.scorer,
            solution,
            reference,
            problem.max_evaluations,
            options.seconds,
            options.time_limit is not None,
        )
        return assemble(study, problem, interval, context_of(question))
    finally:
        problem.scorer.release()


def context_of(question: Question) -> Context:
    return Context(
        knowledge=question.doubt.knowledge,
        has_drawn_graph=question.doubt.drawn is not None,
        units=question.units.label,
        settings=question.settings,
        search=question.options.searcher.name,
        notes=question.notes,
    )


def _check_enough_rows(question: Question, space: RecipeSpace) -> None:
    table, query, names = question.table, question.query, question.doubt.knowledge._names

    def check(mask: int) -> None:
        chosen = query.covariates(names.of(mask))
        products = len(query.treatments) * sum(map(table.width, query.modifiers_in(chosen)))
        table.check_enough_rows((*query.treatments, *chosen), extra=products)

    try:
        check(space.box.widest)
    except DataError:
        # The box may be far wider than any set of the class, as it is under an edit limit.
        limit = len(space.walk.witnesses) or _MOST_SETS_TO_MEASURE
        recipes, complete = ([], False) if space.box.tight else space.listing(limit)
        if not complete:
            raise
        for recipe in recipes:
            if isinstance(recipe, int):
                check(recipe)
