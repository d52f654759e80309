"""From recipes to numbers: where node masks meet an estimator's columns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.query import Name, Query, target_rows
from ..data.table import Table
from ..errors import DataError
from ..estimators.linear.estimator import NOT_ESTIMABLE, LinearEstimator
from ..estimators.linear.paths import PathRegressions
from ..estimators.protocol import Abilities, abilities_of
from ..execution.budget import Budget
from ..execution.fits import Fits
from ..graphs.adjustment.rule import NO_PATH, Recipe, Regressions
from ..graphs.bits import members, to_rows

RESAMPLES = 50


@dataclass(eq=False)
class Scorer:
    """Computes each recipe's effect once, for every search over a class and its parts.

    Attributes
    ----------
    variables
        Each node's column, or None for a latent node.
    adjustable
        The mask of the nodes that some set may hold.
    fits, linear
        The numbers come from ``linear`` if the estimator works from moments, else from ``fits``.
    """

    label: str
    abilities: Abilities
    query: Query
    variables: tuple[Name | None, ...]
    adjustable: int
    n_rows: int
    values: dict[Recipe, float]
    known_errors: dict[Recipe, tuple[float, float]]
    table: Table | None = None
    fits: Fits | None = None
    linear: LinearEstimator | None = None

    @classmethod
    def of(
        cls,
        estimator: Any,
        table: Table,
        variables: tuple[Name | None, ...],
        adjustable: int,
        **execution: Any,
    ) -> Scorer:
        """``estimator`` comes from `choose`, and ``execution`` holds the options of `Fits`."""
        query, abilities, size = estimator.query, abilities_of(estimator), table.n_rows
        level, error = 0.0, 0.0
        if query.control is None:
            outcomes = table.encode(query.outcome)[target_rows(table, query), 0]
            level = float(outcomes.mean())
            error = float(outcomes.std()) / math.sqrt(max(len(outcomes) - 1, 1))
        known = {NO_PATH: level}, {NO_PATH: (error, size - 1)}
        scorer = cls(estimator.label, abilities, query, variables, adjustable, size, *known, table)  # type: ignore[arg-type]
        if abilities.moments:
            scorer.linear = estimator.solver(table, scorer._adjustable_variables())
        else:
            scorer.fits = Fits(estimator, table, **execution)
        return scorer

    @property
    def guide(self) -> LinearEstimator:
        """The linear estimator: the estimator itself, or what steers a black box's search."""
        if self.linear is None:
            assert self.table is not None
            used = self._adjustable_variables()
            try:
                self.linear = LinearEstimator.of(self.table, self.query, used)
            except DataError:
                # A black box can extrapolate to a treatment value that no row has.
                self.linear = LinearEstimator.of(self.table, replace(self.query, units="ate"), used)
        return self.linear

    @cached_property
    def _paths(self) -> PathRegressions:
        assert self.table is not None
        return PathRegressions(self.table, self.query, self.variables)

    def as_linear(self) -> Scorer:
        """Return a scorer whose estimator is this one's guide."""
        fresh: dict[str, Any] = {"values": {NO_PATH: self.values[NO_PATH]}, "known_errors": {}}
        return replace(
            self, abilities=Abilities(moments=True), linear=self.guide, fits=None, **fresh
        )

    def score(self, recipes: Sequence[Recipe], budget: Budget | None = None) -> None:
        """Add the recipes to ``values``, as far as time allows; a failed fit's value is nan."""
        masks = [recipe for recipe in recipes if isinstance(recipe, int)]
        if self.fits is not None:
            values = self.fits.evaluate([self.names(mask) for mask in masks], budget)
            self.values.update((m, v) for m, v in zip(masks, values, strict=True) if v is not None)
        elif masks:
            effects = self.guide.effects(to_rows(masks, len(self.variables)))
            self.values.update(zip(masks, effects.tolist(), strict=True))
        for recipe in recipes:
            if isinstance(recipe, tuple):
                self.values[recipe] = self._paths.effect(_parent_lists(recipe))

    def errors(self, recipes: Sequence[Recipe]) -> list[tuple[float, float]]:
        """Return each recipe's standard error and the degrees of freedom behind it."""
        new = [recipe for recipe in dict.fromkeys(recipes) if recipe not in self.known_errors]
        masks = [recipe for recipe in new if isinstance(recipe, int)]
        if self.fits is None:
            errors, freedom = self.guide.errors(to_rows(masks, len(self.variables)))
        else:
            errors, freedom = np.reshape(
                self.fits.standard_errors([*map(self.names, masks)]), (-1, 2)
            ).T
        self.known_errors.update(
            zip(masks, zip(errors.tolist(), freedom.tolist(), strict=True), strict=True)
        )
        for recipe in new:
            if isinstance(recipe, tuple):
                error = self._paths.standard_error(_parent_lists(recipe), RESAMPLES)
                self.known_errors[recipe] = error, RESAMPLES - 1
        return [self.known_errors[recipe] for recipe in recipes]

    def failure(self, recipe: Recipe) -> str:
        """Say why a recipe's value is nan."""
        if self.fits is not None and isinstance(recipe, int):
            return str(self.fits.failure(self.names(recipe)))
        return NOT_ESTIMABLE

    def names(self, mask: int) -> tuple[Name, ...]:
        return tuple(self.variables[node] for node in members(mask))

    def release(self) -> None:
        """Let go of workers, and of the rows where moments can answer every later question."""
        if self.fits is not None:
            self.fits.close()
        elif len(self.query.treatments) == 1:
            self.guide.forget_rows()
            self.table = None

    def _adjustable_variables(self) -> list[Name | None]:
        return [v if self.adjustable >> n & 1 else None for n, v in enumerate(self.variables)]


def _parent_lists(recipe: Regressions) -> dict[int, list[int]]:
    return {node: list(members(parents)) for node, parents in recipe}
