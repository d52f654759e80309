"""From recipes to numbers: where node masks meet an estimator's columns."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..data.query import Name, Query, target_rows
from ..data.table import Table
from ..errors import DataError
from ..estimators.linear.estimator import NOT_ESTIMABLE, LinearEstimator
from ..estimators.linear.paths import PathRegressions
from ..execution.budget import Budget
from ..execution.fits import Fits
from ..graphs.adjustment.rule import NO_PATH, Recipe, Regressions
from ..graphs.bits import members, to_rows

RESAMPLES = 50


class Scorer:
    """Computes each recipe's effect once, for every search over a class and its parts.

    Parameters
    ----------
    variables
        Each node's column, or None for a latent node.
    adjustable
        The mask of the nodes that some set may hold.
    fits
        The black-box estimator, or None for the linear one.
    """

    def __init__(
        self,
        table: Table,
        query: Query,
        variables: Sequence[Name | None],
        adjustable: int,
        fits: Fits | None = None,
    ) -> None:
        self.table, self.query, self.fits = table, query, fits
        self._variables, self._adjustable = variables, adjustable
        level, self._level_error = 0.0, 0.0
        if query.control is None:
            outcomes = table.encode(query.outcome)[target_rows(table, query), 0]
            level = float(outcomes.mean())
            self._level_error = float(outcomes.std()) / math.sqrt(max(len(outcomes) - 1, 1))
        self.n_rows = table.n_rows
        self.values: dict[Recipe, float] = {NO_PATH: level}
        self._errors: dict[Recipe, tuple[float, float]] = {}

    @cached_property
    def guide(self) -> LinearEstimator:
        """The linear estimator: the estimator itself, or what steers a black box's search."""
        used = [v if self._adjustable >> n & 1 else None for n, v in enumerate(self._variables)]
        try:
            return LinearEstimator.of(self.table, self.query, used)
        except DataError:
            if self.fits is None:
                raise
            # A black box can extrapolate to a treatment value that no row has.
            return LinearEstimator.of(self.table, replace(self.query, units="ate"), used)

    @cached_property
    def _paths(self) -> PathRegressions:
        return PathRegressions(self.table, self.query, self._variables)

    def as_linear(self) -> Scorer:
        """Return a scorer whose estimator is this one's guide."""
        linear = copy.copy(self)
        linear.guide, linear.fits = self.guide, None
        linear.values, linear._errors = {NO_PATH: self.values[NO_PATH]}, {}
        return linear

    def score(self, recipes: Sequence[Recipe], deadline: float | None = None) -> None:
        """Add the recipes to ``values``, as far as time allows; a failed fit's value is nan."""
        masks = [recipe for recipe in recipes if isinstance(recipe, int)]
        if self.fits is not None:
            budget = None if deadline is None else Budget(deadline - time.monotonic())
            values = self.fits.evaluate([self.names(mask) for mask in masks], budget)
            self.values.update((m, v) for m, v in zip(masks, values, strict=True) if v is not None)
        elif masks:
            effects = self.guide.effects(to_rows(masks, len(self._variables)))
            self.values.update(zip(masks, effects.tolist(), strict=True))
        for recipe in recipes:
            if isinstance(recipe, tuple):
                self.values[recipe] = self._paths.effect(_parent_lists(recipe))

    def errors(self, recipes: Sequence[Recipe]) -> list[tuple[float, float]]:
        """Return each recipe's standard error and the degrees of freedom behind it."""
        self._errors[NO_PATH] = self._level_error, self.n_rows - 1
        new = [recipe for recipe in dict.fromkeys(recipes) if recipe not in self._errors]
        masks = [recipe for recipe in new if isinstance(recipe, int)]
        if self.fits is None:
            errors, freedom = self.guide.errors(to_rows(masks, len(self._variables)))
        else:
            errors, freedom = np.reshape(
                self.fits.standard_errors([*map(self.names, masks)]), (-1, 2)
            ).T
        self._errors.update(
            zip(masks, zip(errors.tolist(), freedom.tolist(), strict=True), strict=True)
        )
        for recipe in new:
            if isinstance(recipe, tuple):
                error = self._paths.standard_error(_parent_lists(recipe), RESAMPLES)
                self._errors[recipe] = error, RESAMPLES - 1
        return [self._errors[recipe] for recipe in recipes]

    def failure(self, recipe: Recipe) -> str:
        """Say why a recipe's value is nan."""
        if self.fits is not None and isinstance(recipe, int):
            return str(self.fits.failure(self.names(recipe)))
        return NOT_ESTIMABLE

    def names(self, mask: int) -> tuple[Name, ...]:
        return tuple(self._variables[node] for node in members(mask))

    def release(self) -> None:
        """Let go of workers, and of the rows where moments can answer every later question."""
        if self.fits is not None:
            self.fits.close()
        elif len(self.query.treatments) == 1 and "table" in vars(self):
            self.guide.forget_rows()
            del self.table


def _parent_lists(recipe: Regressions) -> dict[int, list[int]]:
    return {node: list(members(parents)) for node, parents in recipe}
