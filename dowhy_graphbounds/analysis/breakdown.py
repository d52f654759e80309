"""How wrong the graph must be: the bounds within 0, 1, 2, ... edits of the reference graph."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from ..errors import BudgetError
from ..phrases import number
from ..search.problem import LOWER, UPPER, Bound
from ..search.study import Study


@dataclass(frozen=True)
class Step:
    """The bounds within ``edits`` edits; empty if no DAG that near has an effect."""

    edits: int
    bounds: dict[int, Bound]
    exact: bool


def steps(study: Study) -> Iterator[Step]:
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
    study: Study, threshold: float, start: float | None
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


def _nearest(study: Study, bound: Bound) -> Bound:
    return Bound(bound.value, bound.recipe, study.nearest(bound.dag))
