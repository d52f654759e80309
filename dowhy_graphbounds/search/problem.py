"""What a search works on: a class of DAGs, an estimator, budgets, and the findings so far.

A search only proposes. A number becomes a bound here, and only once its DAG is known to be in the
class, so no search can report the effect of a graph that the analyst has ruled out.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

from ..estimators.linear.estimator import LinearEstimator
from ..execution.budget import OutOfTime
from ..graphs.adjustment.rule import UNIDENTIFIED, Recipe
from ..graphs.bits import Dag
from ..graphs.witnesses.space import RecipeSpace
from .scorer import Scorer

LOWER, UPPER = SIDES = -1, 1


class Search(Protocol):
    name: ClassVar[str]

    def run(self, problem: Problem) -> None: ...


@dataclass(frozen=True)
class Finding:
    value: float
    recipe: Recipe
    space: RecipeSpace = field(repr=False)

    @property
    def dag(self) -> Dag:
        dag = self.space.witness(self.recipe)
        assert dag is not None
        return dag


class Problem:
    """One search's view of a class.

    Parameters
    ----------
    max_evaluations
        How many new fits may be made, or None for any number.
    time_fits
        Whether fits count against the space's deadline, as work on graphs always does.

    Attributes
    ----------
    values
        The effect of each recipe of the class that has been evaluated; nan for a failed fit.
    complete
        Every recipe with a path is in ``values``.
    outer
        For a side, a value that no recipe with a path goes beyond.
    sides
        The sides that still need searching. A search is free to ignore this.
    """

    member: Dag
    """An identified DAG of the class, set before any search runs."""

    def __init__(
        self,
        space: RecipeSpace,
        scorer: Scorer,
        max_evaluations: int | None = None,
        *,
        seed: int = 0,
        time_fits: bool = True,
    ) -> None:
        self.space, self.scorer, self.seed = space, scorer, seed
        self.dags, self.rule, self.box = space.dags, space.rule, space.box
        self.is_linear = scorer.fits is None
        self.values: dict[Recipe, float] = {}
        self.best: dict[int, Finding] = {}
        self.complete = False
        self.outer: dict[int, float] = {}
        self.sides: tuple[int, ...] = SIDES
        self.n_evaluations = 0
        self.trace: list[tuple[int, float, float]] = []
        self.methods: list[str] = []
        self.max_evaluations, self._time_fits = max_evaluations, time_fits

    @property
    def guide(self) -> LinearEstimator:
        return self.scorer.guide

    @property
    def fits_left(self) -> int | None:
        if self.max_evaluations is None:
            return None
        return max(self.max_evaluations - self.n_evaluations, 0)

    @property
    def exhausted(self) -> bool:
        return self.fits_left == 0 or self.space.deadline.passed

    def witness(self, recipe: Recipe) -> Dag | None:
        """Return a DAG with this recipe; None if there is none, or no time to find out."""
        try:
            return self.space.witness(recipe)
        except OutOfTime:
            return None

    def offer(self, dags: Sequence[Dag]) -> list[float]:
        """Return each DAG's effect: nan if it is no member, unidentified, failed or over budget."""
        return self._values_of([self.space.admit(dag) for dag in dags])

    def offer_sets(self, masks: Sequence[int]) -> list[float]:
        """Like `offer`, for adjustment sets."""
        return self._values_of([None if self.witness(mask) is None else mask for mask in masks])

    def evaluate(
        self, recipes: Iterable[Recipe], *, timed: bool = True, free: bool = False
    ) -> None:
        """Evaluate recipes that are known to be of the class.

        Unless ``timed``, the deadline does not stop them. ``free`` ones are also exempt from the
        budget of fits, because the caller has counted them.
        """
        known, deadline = self.scorer.values, self.space.deadline
        wanted = [recipe for recipe in dict.fromkeys(recipes) if recipe not in self.values]
        new = [recipe for recipe in wanted if recipe not in known][
            : None if free else self.fits_left
        ]
        if new and (self.is_linear or self._time_fits):
            self.scorer.score(new, deadline.at if timed and not free else None)
        elif new:
            with deadline.paused():
                self.scorer.score(new)
        if not free:
            self.n_evaluations += sum(recipe in known for recipe in new)
        for recipe in wanted:
            if recipe in known:
                value = self.values[recipe] = known[recipe]
                for side in () if math.isnan(value) else SIDES:
                    if side not in self.best or side * (value - self.best[side].value) > 0:
                        self.best[side] = Finding(value, recipe, self.space)

    def mark(self, step: int) -> None:
        """Add the bounds so far to the trace."""
        if self.best:
            self.trace.append((step, self.best[LOWER].value, self.best[UPPER].value))

    def mark_each(self, found: Iterable[tuple[int, Recipe]]) -> None:
        """Add to the trace each of these evaluated recipes that was a record at its step."""
        for step, recipe in found:
            value = self.values.get(recipe, math.nan)
            _, low, high = self.trace[-1] if self.trace else (0, math.inf, -math.inf)
            if value < low or value > high:
                self.trace.append((step, min(low, value), max(high, value)))

    def _values_of(self, recipes: Sequence[Recipe | None]) -> list[float]:
        self.evaluate(r for r in recipes if r is not None and r != UNIDENTIFIED)
        return [math.nan if r is None else self.values.get(r, math.nan) for r in recipes]
