"""The exact search: over adjustment sets, of which there are far fewer than DAGs."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

from ..greedy import Greedy, climb_graphs
from ..problem import Problem
from .branch_and_bound import branch_and_bound

_FEW_SETS = 256
"""So few linear fits are over before the compiled search has loaded."""
_MOST_LINEAR_SETS = 1 << 16
_MOST_REGRESSIONS = 5000
_GUIDE_NODES = 200_000


@dataclass(frozen=True)
class Exact:
    """Fit every set, or prove by branch and bound that the rest do not matter.

    Where neither fits the budget, it searches greedily from the linear extremes.
    """

    name: ClassVar[str] = "exact"

    def run(self, problem: Problem) -> None:
        space, left = problem.space, problem.budget.fits_left
        linear = problem.scorer.provable
        if space.listed.complete or not space.searches:
            limit = len(space.listed.witnesses)
        elif linear is not None:
            limit = _FEW_SETS if problem.box.count <= _FEW_SETS else 0
        else:
            limit = _MOST_LINEAR_SETS if left is None else left + len(problem.scorer.values)
        if limit and _fit_every_set(problem, limit):
            problem.methods.append("fitting every adjustment set")
        elif problem.scorer.closed_form and not space.searches:
            problem.methods.append("fitting the adjustment sets that were reached")
            problem.evaluate(space.listing(limit)[0])
        elif linear is not None:
            problem.methods.append("branch and bound")
            if problem.budget.passed:
                problem.evaluate(space.listed_sets())
            branch_and_bound(problem, linear, Greedy().run)
            _fit_regressions(problem)
        elif not problem.budget.exhausted:
            problem.methods.append("greedy flips from the linear extremes")
            if not problem.scorer.closed_form:
                problem.offer_sets(_linear_extremes(problem))
            Greedy().run(problem)


def _fit_every_set(problem: Problem, limit: int) -> bool:
    """Fit every recipe if there are at most ``limit`` and the budget allows; say if it tried."""
    if problem.box.tight and problem.box.count > limit:
        return False
    recipes, complete = problem.space.listing(limit)
    new = sum(recipe not in problem.scorer.values for recipe in recipes)
    if not complete or (problem.budget.fits_left is not None and new > problem.budget.fits_left):
        return False
    if not problem.scorer.closed_form and problem.budget.seconds is not None and new > 2:
        # Time may end this midway, so begin with the sets most likely to be extreme.
        linear = problem.scorer.as_linear()
        linear.score(recipes)
        ranked = sorted(recipes, key=lambda recipe: linear.values[recipe])
        recipes = [end for ends in zip(ranked, reversed(ranked), strict=True) for end in ends]
    problem.evaluate(recipes)
    problem.mark_each(enumerate(dict.fromkeys(recipes), 1))
    problem.mark(len(problem.values))
    problem.complete = all(recipe in problem.values for recipe in recipes)
    return True


def _fit_regressions(problem: Problem) -> None:
    """Add the graphs that have no adjustment set. No bound prunes those, so each one is fitted."""
    outer, problem.outer = problem.outer, {}
    limit = _MOST_REGRESSIONS if problem.budget.fits_left is None else problem.budget.fits_left
    recipes = problem.space.regressions()
    for recipe in islice(recipes, limit):
        problem.evaluate([recipe])
    if next(recipes, None) is None:
        problem.outer = outer
    else:
        climb_graphs(problem)


def _linear_extremes(problem: Problem) -> list[int]:
    linear = Problem(problem.space, problem.scorer.as_linear(), problem.budget.part(_GUIDE_NODES))
    linear.evaluate(problem.values)
    Exact().run(linear)
    return [recipe for recipe in linear.best.values() if isinstance(recipe, int)]
