"""Run a search, and decide what has been proven. No search claims exactness for itself."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass

from ..execution.budget import OutOfTime
from ..graphs.adjustment.rule import NO_PATH, UNIDENTIFIED, Recipe
from ..graphs.bits import Dag
from ..stored import stored
from .brute_force import BruteForce
from .exact.search import Exact
from .problem import LOWER, SIDES, UPPER, Bound, Problem, Search

_GRACE_SECONDS = 30
"""Past the time limit, for the few questions about graphs that no result can do without."""
_MOST_SETS_TO_CERTIFY = 1024


@stored("solution")
@dataclass(frozen=True)
class Solution:
    """What a search found in a class.

    Attributes
    ----------
    bounds
        For each side its bound; empty if no DAG has an effect, or none was found.
    exact
        It is proven that no identified DAG lies beyond the bounds.
    complete
        Every recipe of the class is in ``values``.
    settled
        There was time to learn whether the class has a DAG with no path, and an unidentified one.
    """

    bounds: dict[int, Bound]
    exact: bool
    outer: tuple[float, float] | None
    complete: bool
    settled: bool
    unidentified: Dag | None
    values: dict[Recipe, float]

    @property
    def failed(self) -> list[Recipe]:
        return [recipe for recipe, value in self.values.items() if math.isnan(value)]


def solve(problem: Problem, search: Search, start: Dag | None = None) -> Solution:
    """Search the problem's class, from the DAG ``start`` if that is of the class."""
    space = problem.space
    first = space.admit(start)
    with suppress(OutOfTime):
        if first is None or first in (NO_PATH, UNIDENTIFIED):
            first = next((r for r in problem.values if r != NO_PATH), None)
        if first is None:
            first = _first_recipe(problem)
        if first is None:
            problem.complete = True
        else:
            # Whatever the time, one fit is made, so that there is something to report.
            problem.evaluate([first], timed=False)
            problem.member = space.witness(first) or ()
            problem.mark(0)
            if not problem.complete:
                _run(search, problem)
                _certify(problem)

    settled, unidentified = False, None
    with _grace(problem):
        with suppress(OutOfTime):
            if space.witness(NO_PATH) is not None:
                problem.evaluate([NO_PATH])
            unidentified = space.witness(UNIDENTIFIED)
            settled = True
        bounds = {side: problem.bound(side) for side in problem.best}
    problem.mark(problem.trace[-1][0] if problem.trace else 0)

    sound = settled and not any(map(math.isnan, problem.values.values()))
    outer = _enclosure(problem) if sound else None
    exact = sound and problem.complete
    if outer is not None:
        exact = outer == (bounds[LOWER].value, bounds[UPPER].value)
    complete = problem.complete and settled
    return Solution(bounds, exact, outer, complete, settled, unidentified, dict(problem.values))


def _run(search: Search, problem: Problem) -> None:
    """Run a search. What it claims to have proven counts only if it is one of the two provers."""
    before = problem.complete, dict(problem.outer), problem.sides
    try:
        search.run(problem)
    finally:
        if type(search) not in (Exact, BruteForce):
            problem.complete, problem.outer, problem.sides = before


def _first_recipe(problem: Problem) -> Recipe | None:
    try:
        return problem.space.first()
    except OutOfTime:
        with _grace(problem):
            return problem.space.first()


def _grace(problem: Problem) -> AbstractContextManager[None]:
    return problem.budget.allowing(math.inf if problem.budget.seconds is None else _GRACE_SECONDS)


def _certify(problem: Problem) -> None:
    """Notice when a search that proves nothing has happened to evaluate every recipe."""
    count = len(problem.values)
    if not problem.complete and not problem.outer and count <= _MOST_SETS_TO_CERTIFY:
        recipes, complete = problem.space.listing(count)
        problem.complete = complete and all(recipe in problem.values for recipe in recipes)


def _enclosure(problem: Problem) -> tuple[float, float] | None:
    if not problem.best:
        return None
    ends = []
    for side in SIDES:
        found = problem.reached(side)
        proven = problem.complete or side not in problem.sides
        beyond = found if proven else problem.outer.get(side, side * math.inf)
        ends.append(side * max(side * found, side * beyond))
    return (ends[0], ends[1]) if all(map(math.isfinite, ends)) else None
