"""A finished search, kept so that questions about parts of the class can reuse its fits."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..execution.budget import Deadline
from ..graphs.adjustment.rule import NO_PATH, Rule
from ..graphs.bits import Dag
from ..graphs.classes.dag_class import DagClass
from ..graphs.witnesses.space import RecipeSpace
from .exact.search import Exact
from .problem import SIDES, Problem
from .scorer import Scorer
from .solve import Bound, Solution, solve


@dataclass(frozen=True)
class Study:
    """``reference`` is the graph that edits are counted from."""

    dags: DagClass
    rule: Rule
    scorer: Scorer
    solution: Solution
    reference: Dag
    max_evaluations: int | None
    time_limit: float | None
    time_fits: bool

    def __enter__(self) -> Study:
        return self

    def __exit__(self, *error: object) -> None:
        """Follow-up questions may start workers and a progress bar; end them."""
        self.scorer.release()

    def solve_part(
        self,
        part: DagClass,
        deadline: Deadline,
        max_evaluations: int | None,
        known: dict[int, Bound] | None = None,
    ) -> Solution:
        """Bound a part of the class. ``known`` holds bounds that are already proven for it."""
        space = RecipeSpace(part, self.rule, deadline)
        problem = Problem(space, self.scorer, max_evaluations, time_fits=self.time_fits)
        for bound in (known or {}).values():
            space.admit(bound.dag)
            problem.evaluate([bound.recipe])
        problem.sides = tuple(side for side in SIDES if side not in (known or {}))
        if space.walk.complete:
            problem.evaluate(mask for mask in space.walked_sets() if mask in self.scorer.values)
        elif self.solution.complete or not problem.is_linear:
            self._recall(problem)
        return solve(problem, Exact())

    def _recall(self, problem: Problem) -> None:
        """Take the most extreme fitted recipes that the part can produce."""
        values = self.solution.values if self.solution.complete else self.scorer.values
        failed = [recipe for recipe, value in values.items() if math.isnan(value)]
        fitted = [r for r, value in values.items() if r != NO_PATH and not math.isnan(value)]
        fitted.sort(key=values.__getitem__)
        for recipes in (fitted, fitted[::-1], failed):
            first = next((recipe for recipe in recipes if problem.witness(recipe)), None)
            problem.evaluate([] if first is None else [first])
        # Once time is up, a missing witness may only mean that none was sought.
        problem.complete = self.solution.complete and not problem.space.deadline.passed
