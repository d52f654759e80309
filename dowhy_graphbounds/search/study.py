"""A finished search, kept so that questions about parts of the class can reuse its fits."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..evidence.record import Evidence
from ..execution.budget import Budget
from ..graphs.adjustment.rule import NO_PATH, Recipe, Rule
from ..graphs.bits import Dag, edited_pairs
from ..graphs.classes.protocol import GraphClass
from ..stored import stored
from .exact.search import Exact
from .problem import SIDES, Bound, Problem
from .scorer import Scorer
from .solve import Solution, solve
from .strength import AnyStrength, worst_case


@stored("study")
@dataclass(frozen=True)
class Study:
    """``reference`` is the graph that edits are counted from. Each question renews ``budget``."""

    graphs: GraphClass
    rule: Rule
    scorer: Scorer
    solution: Solution
    reference: Dag
    budget: Budget
    evidence: Evidence | None = None
    strength: AnyStrength | None = None

    def __enter__(self) -> Study:
        return self

    def __exit__(self, *error: object) -> None:
        """Follow-up questions may start workers and a progress bar; end them."""
        self.scorer.release()

    def recipe(self, dag: Dag) -> Recipe | None:
        """Return the recipe of a graph, or None if it is not of the class."""
        return self.graphs.recipe(self.rule, dag) if dag in self.graphs else None

    def nearest(self, dag: Dag) -> Dag:
        """Return a graph with the same recipe and no edit that it does not need."""
        return self.graphs.simplified(self.rule, dag, self.reference)

    def distance(self, dag: Dag) -> int:
        return len(edited_pairs(self.reference, dag))

    def share_of(self, budget: Budget) -> Budget:
        """Return the budget of one step of a question. Instant fits are counted afresh in each."""
        return budget.part(budget.max_fits) if self.scorer.closed_form else budget

    def solve_part(
        self, part: GraphClass, budget: Budget, known: dict[int, Bound] | None = None
    ) -> Solution:
        """Bound a part of the class. ``known`` holds bounds that are already proven for it."""
        space = part.space(self.rule, budget)
        problem = Problem(space, self.scorer)
        problem.strength = self.strength
        for bound in (known or {}).values():
            space.admit(bound.dag)
            problem.evaluate([bound.recipe])
        problem.sides = tuple(side for side in SIDES if side not in (known or {}))
        if space.listed.complete:
            problem.evaluate(mask for mask in space.listed_sets() if mask in self.scorer.values)
        elif self.solution.complete or not self.scorer.closed_form:
            self._recall(problem)
        return solve(problem, Exact())

    def _recall(self, problem: Problem) -> None:
        """Take the most extreme fitted recipes that the part can produce."""
        values = self.solution.values if self.solution.complete else self.scorer.values
        failed = [recipe for recipe, value in values.items() if math.isnan(value)]
        fitted = [r for r, value in values.items() if r != NO_PATH and not math.isnan(value)]
        ranked = []
        for side in SIDES:
            ends = dict(
                zip(fitted, worst_case(self.scorer, fitted, self.strength, side), strict=True)
            )
            ranked.append(sorted(ends, key=ends.__getitem__)[::-side])
        for recipes in (*ranked, failed):
            first = next((recipe for recipe in recipes if problem.witness(recipe)), None)
            problem.evaluate([] if first is None else [first])
        # Once time is up, a missing witness may only mean that none was sought.
        problem.complete = self.solution.complete and not problem.budget.passed
