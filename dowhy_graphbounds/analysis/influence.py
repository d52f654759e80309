"""Which edges matter: the bounds if each edge in doubt were known to be present, or absent.

An edge matters if an answer about it narrows the bounds, or if it alone moves the estimate.
Neither test is enough. Of two confounders that pull equally hard, settling one narrows nothing
under a limit of one edit. Of two that stand in for each other, neither moves the estimate alone.

Under an edit limit, an answer against the drawing spends an edit, and so narrows the bounds even
for an edge that is irrelevant. Such an answer does not count.

How wrong the graph must be: the bounds within 0, 1, 2, ... edits of the reference graph.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ..budget import Budget
from ..errors import BudgetError
from ..graphs.adjustment.rule import UNIDENTIFIED, Recipe
from ..graphs.bits import with_pair
from ..phrases import number
from ..search.problem import LOWER, SIDES, UPPER, Bound
from ..search.solve import SearchState

_DIGITS = 9
"""Differences beyond so many digits of the effect are rounding."""


@dataclass(frozen=True)
class Settled:
    """The bounds over the DAGs that agree on one edge; nan if none with an effect is known."""

    lower: float
    upper: float
    exact: bool


@dataclass(frozen=True)
class EdgeInfluence:
    """One row of `EffectBounds.edge_influence`, which explains the fields."""

    source: int
    target: int
    present: Settled
    absent: Settled
    narrowing: float
    best_narrowing: float
    effect_if_wrong: float
    influence: float


def edge_influences(study: SearchState) -> list[EdgeInfluence]:
    """Return a row for each edge that some DAG has and some lacks, the most influential first."""
    rows, budget = [], study.budget.renewed()
    drawn = study.recipe(study.reference)
    for source, target in study.graphs.open_edges():
        present = _settle(study, source, target, True, budget)
        absent = present and _settle(study, source, target, False, budget)
        if present and absent:
            wrong = [] if budget.passed or drawn is None else _if_wrong(study, source, target)
            rows.append(_row(study, source, target, present, absent, drawn, wrong))
    return _ranked(study, rows)


def _row(
    study: SearchState,
    source: int,
    target: int,
    present: Settled,
    absent: Settled,
    drawn: Recipe | None,
    wrong: list[Recipe],
) -> EdgeInfluence:
    bounds, reference = study.solution.bounds, study.reference
    width = _gap(study, bounds[LOWER].value, bounds[UPPER].value)

    def gain(answer: Settled) -> float:
        left = _gap(study, answer.lower, answer.upper)
        return 0.0 if math.isnan(left) else max(width - left, 0.0)

    forth, back = reference[target] >> source & 1, reference[source] >> target & 1
    counted = [present, absent]
    if study.graphs.envelope.limits and not (forth and back):
        counted = [present if forth else absent]
    best = max(map(gain, counted))

    start = _effect(study, drawn)
    effects = [effect for recipe in wrong if not math.isnan(effect := _effect(study, recipe))]
    furthest = max(effects, key=lambda effect: _gap(study, effect, start), default=math.nan)
    influence = best if math.isnan(furthest - start) else max(best, _gap(study, furthest, start))
    if not round(influence / _size(study), _DIGITS):
        influence = 0.0
    if any(answer.exact and math.isnan(answer.lower) for answer in counted) or any(
        (recipe == UNIDENTIFIED) != (drawn == UNIDENTIFIED) for recipe in wrong
    ):
        influence = math.inf
    narrowing = min(gain(present), gain(absent))
    return EdgeInfluence(source, target, present, absent, narrowing, best, furthest, influence)


def _ranked(study: SearchState, rows: list[EdgeInfluence]) -> list[EdgeInfluence]:
    size = _size(study)

    def rank(row: EdgeInfluence) -> list[float]:
        drawn = study.reference[row.target] >> row.source & 1
        figures = row.influence, row.best_narrowing, row.narrowing
        return [*(-round(figure / size, _DIGITS) for figure in figures), -drawn]

    # One question settles both directions of a pair, so the second must not crowd out other pairs.
    first, later, seen = list[EdgeInfluence](), list[EdgeInfluence](), set()
    for row in sorted(rows, key=rank):
        pair = frozenset((row.source, row.target))
        (first if row.influence and pair not in seen else later).append(row)
        seen.add(pair)
    return first + later


def _gap(study: SearchState, first: float, second: float) -> float:
    """Return the distance between two estimates, which for ratios is that of their logarithms."""
    is_ratio = study.effect_cache.query.scale != "difference"
    return abs(math.log(first / second) if is_ratio else first - second)


def _size(study: SearchState) -> float:
    if study.effect_cache.query.scale != "difference":
        return 1.0
    return max(abs(bound.value) for bound in study.solution.bounds.values()) or 1.0


def _if_wrong(study: SearchState, source: int, target: int) -> list[Recipe]:
    """Return the recipes of the members that differ from the reference in this edge alone."""
    drawn = study.reference[target] >> source & 1
    states = [(False, False), (False, True)] if drawn else [(True, False)]
    recipes = (study.recipe(with_pair(study.reference, source, target, *s)) for s in states)
    return [recipe for recipe in recipes if recipe is not None]


def _effect(study: SearchState, recipe: Recipe | None) -> float:
    """Return a recipe's effect, or nan if it has none or a black box would have to be fitted."""
    if recipe is None or recipe == UNIDENTIFIED:
        return math.nan
    if recipe not in study.effect_cache.values and study.effect_cache.closed_form:
        study.effect_cache.score([recipe])
    return study.solution.values.get(recipe, study.effect_cache.values.get(recipe, math.nan))


def _settle(
    study: SearchState, source: int, target: int, present: bool, budget: Budget
) -> Settled | None:
    whole = study.solution
    # Most edges can be settled either way in a witness without changing its effect.
    known = {
        side: kept
        for side, bound in whole.bounds.items()
        if (kept := _settled_witness(study, bound, source, target, present))
    }
    if len(known) == 2:
        return Settled(known[LOWER].value, known[UPPER].value, whole.exact)
    if budget.passed:
        lower, upper = (known[side].value if side in known else math.nan for side in SIDES)
        return Settled(lower, upper, exact=False)
    part = study.graphs.settle(source, target, present)
    if not known and part.member() is None:
        return None
    fits = budget.max_fits if study.effect_cache.closed_form else 0
    solution = study.solve_part(part, budget.part(fits), known if whole.exact else None)
    values = [bound.value for bound in (*solution.bounds.values(), *known.values())]
    return Settled(min(values, default=math.nan), max(values, default=math.nan), solution.exact)


def _settled_witness(
    study: SearchState, bound: Bound, source: int, target: int, present: bool
) -> Bound | None:
    if bool(bound.dag[target] >> source & 1) == present:
        return bound
    turned = not present and bool(study.graphs.envelope.undirected[target] >> source & 1)
    dag = with_pair(bound.dag, source, target, present, turned)
    if study.graphs.has(dag, study.rule, bound.recipe):
        return Bound(bound.value, bound.recipe, dag)
    return None


@dataclass(frozen=True)
class Step:
    """The bounds within ``edits`` edits; empty if no DAG that near has an effect."""

    edits: int
    bounds: dict[int, Bound]
    exact: bool


def steps(study: SearchState) -> Iterator[Step]:
    """Yield the bounds at each number of edits, until they are those of the whole class."""
    whole, budget = study.solution, study.budget.renewed()
    far = {side: _nearest(study, bound) for side, bound in whole.bounds.items()}
    bounds: dict[int, Bound] = {}
    for edits in range(max(study.distance(bound.dag) for bound in far.values()) + 1):
        within = {side: b for side, b in far.items() if study.distance(b.dag) <= edits}
        part = study.graphs.within(study.reference, edits)
        exact = whole.exact
        found = within
        if len(within) < 2 or not whole.exact:
            solution = study.solve_part(
                part, study.share_of(budget), within if whole.exact else None
            )
            found, exact = solution.bounds, solution.exact
        candidates = [*bounds.values(), *found.values(), *within.values()]
        if candidates:
            bounds = {
                LOWER: min(candidates, key=lambda bound: bound.value),
                UPPER: max(candidates, key=lambda bound: bound.value),
            }
        yield Step(edits, bounds, exact)
        if whole.exact and bounds and all(bounds[s].value == b.value for s, b in far.items()):
            return


def first_crossing(
    study: SearchState, threshold: float, start: float | None
) -> tuple[Bound, bool, list[Step]] | None:
    """Return the DAG with the fewest edits whose effect reaches ``threshold`` from ``start``.

    Also say whether that is proven to be the fewest, and give the steps up to it. With no
    ``start``, the effect nearest to the reference graph stands in.

    Raises
    ------
    BudgetError
        If no such DAG was found, and it is not proven that there is none.
    """
    outer = study.solution.outer
    taken: list[Step] = []
    for step in steps(study):
        taken.append(step)
        if not step.bounds:
            continue
        start = step.bounds[LOWER].value if start is None else start
        side = UPPER if start < threshold else LOWER
        if side * (step.bounds[side].value - threshold) >= 0:
            return _nearest(study, step.bounds[side]), all(s.exact for s in taken[:-1]), taken
        if outer is not None and side * (outer[side == UPPER] - threshold) < 0:
            return None
    cause = "some fits failed" if study.solution.failed else "the search was not exhaustive"
    mend = (
        "See the result's failures."
        if study.solution.failed
        else "Run again with search='exact' and a larger max_evaluations or time_limit."
    )
    raise BudgetError(
        f"no graph that was found brings the estimate to {number(threshold, 6)}, but {cause}, so "
        f"there may be one. {mend}"
    )


def _nearest(study: SearchState, bound: Bound) -> Bound:
    return Bound(bound.value, bound.recipe, study.nearest(bound.dag))
