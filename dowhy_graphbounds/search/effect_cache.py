"""Each adjustment set's estimate, standard error and bias scale, computed once.

Searches speak of graphs, with a set as a mask of nodes, and estimators speak of columns. The cache
joins the two. It is keyed by recipe: an adjustment set, `NO_PATH` for a graph in which the
treatment has no effect, or the regressions along a DAG that several treatments may call for.

This is also the one place where least squares parts from the other estimators. It answers any set
from stored moments, by the Frisch-Waugh-Lovell theorem, while the others are refitted to the rows.
Other code asks only `closed_form` and `provable`.

`api.run` builds the cache, the searches read it through `Problem`, and the result keeps it, so that
follow-up questions repeat no fit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import starmap
from typing import Any

import numpy as np

from ..budget import Budget
from ..data.query import Name, Query, target_rows
from ..data.table import Table
from ..errors import DataError, EstimatorError
from ..estimators.choose import LeastSquares
from ..estimators.inference import rare_outcome_error
from ..estimators.linear.estimator import NOT_ESTIMABLE, LinearEstimator, PathRegressions
from ..estimators.protocol import Abilities, abilities_of
from ..execution.fits import RESAMPLES, Fits
from ..graphs.adjustment.rule import NO_PATH, Recipe, Regressions, is_set
from ..graphs.bits import members, to_rows
from ..phrases import listed
from ..stored import stored
from .strength import BiasScale


@stored("scorer")
@dataclass(eq=False)
class EffectCache:
    """Computes each recipe's effect once, for every search over a class and its subclasses.

    Attributes
    ----------
    variables
        Each node's column, or None for a latent node.
    adjustable
        The mask of the nodes that some set may hold.
    values, known_errors
        Each evaluated recipe's effect, and its standard error with the degrees of freedom.
    fits, linear
        The numbers come from ``linear`` if the estimator is least squares, else from ``fits``.
    plain_rows
        Whether the rows have neither weights nor clusters.
    nonnegative
        Whether no outcome is below zero, which bounds on a ratio's confounding need.
    rare_error
        What `rare_outcome_error` adds, in squares, to every set's standard error.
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
    plain_rows: bool = True
    nonnegative: bool = True
    rare_error: float = 0.0
    _bias_scales: dict[Recipe, BiasScale] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(
        cls,
        estimator: Any,
        table: Table,
        variables: tuple[Name | None, ...],
        adjustable: int,
        **execution: Any,
    ) -> EffectCache:
        """``estimator`` comes from `choose`, and ``execution`` holds the options of `Fits`."""
        query = estimator.query
        value, error, degrees_of_freedom = _without_path(table, query)
        cache = cls(
            label=estimator.label,
            abilities=abilities_of(estimator),
            query=query,
            variables=variables,
            adjustable=adjustable,
            n_rows=table.n_rows,
            values={NO_PATH: value},
            known_errors={NO_PATH: (error, degrees_of_freedom)},
            table=table,
            plain_rows=table.weights is None and table.clusters is None,
            nonnegative=bool(np.min(table.columns[query.outcome]) >= 0),
            rare_error=rare_outcome_error(table, query),
        )
        if isinstance(estimator, LeastSquares):
            cache.linear = estimator.solver(table, cache._adjustable_variables())
        else:
            cache.fits = Fits(estimator, table, **execution)
        return cache

    @property
    def closed_form(self) -> bool:
        """Whether the estimator is least squares, so that a set costs no pass over the rows."""
        return self.fits is None

    @property
    def provable(self) -> LinearEstimator | None:
        """The regression on which branch and bound can prove these values, if there is one."""
        if self.closed_form and self.linear_surrogate.is_resolved:
            return self.linear_surrogate
        return None

    @property
    def linear_surrogate(self) -> LinearEstimator:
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

    def as_linear(self) -> EffectCache:
        """Return an empty cache whose estimator is this one's `linear_surrogate`."""
        linear = self.linear_surrogate
        fresh = replace(self, values={NO_PATH: self.values[NO_PATH]}, known_errors={})
        return replace(fresh, abilities=linear.abilities, linear=linear, fits=None)

    def asking(self, query: Query) -> EffectCache:
        """Return an empty cache of the same estimator and rows, for other treatment values."""
        assert self.table is not None
        same = self.table, self.variables, self.adjustable
        if self.fits is None:
            return EffectCache.of(LeastSquares(query, self.linear_surrogate.design.splines), *same)
        return EffectCache.of(
            replace(self.fits.estimator, query=query),  # type: ignore[type-var]
            *same,
            n_jobs=self.fits.n_jobs,
            show_progress_bar=self.fits.show_progress_bar,
            seed=self.fits.seed,
        )

    def score(self, recipes: Sequence[Recipe], budget: Budget | None = None) -> None:
        """Add the recipes to ``values``, as far as time allows; a failed fit's value is nan."""
        masks = [recipe for recipe in recipes if isinstance(recipe, int)]
        if self.fits is not None:
            values = self.fits.evaluate([self.names(mask) for mask in masks], budget)
            self.values.update((m, v) for m, v in zip(masks, values, strict=True) if v is not None)
        elif masks:
            effects = self.linear_surrogate.effects(self._flags(masks))
            # The moments lack the other columns, and would answer for a smaller set.
            effects[[bool(mask & ~self.adjustable) for mask in masks]] = np.nan
            self.values.update(zip(masks, effects.tolist(), strict=True))
        for recipe in recipes:
            if isinstance(recipe, tuple):
                self.values[recipe] = self._paths.effect(_parent_lists(recipe))

    def value_if_free(self, recipe: Recipe) -> float:
        """Return a recipe's effect, or nan if it failed or would take a new fit of a black box."""
        if recipe not in self.values and self.closed_form:
            self.score([recipe])
        return self.values.get(recipe, math.nan)

    def needs_bootstrap(self, recipe: Recipe) -> bool:
        """Say whether an evaluated recipe's error would take more fits of a black box."""
        return (
            self.fits is not None and is_set(recipe) and not self.fits.has_error(self.names(recipe))
        )

    def errors(
        self, recipes: Sequence[Recipe], budget: Budget | None = None
    ) -> list[tuple[float, float]]:
        """Return each recipe's standard error, of the logarithm for a ratio, and its df."""
        new = [recipe for recipe in dict.fromkeys(recipes) if recipe not in self.known_errors]
        masks = [recipe for recipe in new if isinstance(recipe, int)]
        found: Sequence[Sequence[float]] = []
        if self.fits is not None:
            found = self.fits.standard_errors([*map(self.names, masks)], budget)
        elif masks:
            found = self.linear_surrogate.errors(self._flags(masks)).T.tolist()
        for mask, (error, degrees_of_freedom) in zip(masks, found, strict=True):
            self.known_errors[mask] = math.hypot(error, self.rare_error), degrees_of_freedom
        for recipe in new:
            if isinstance(recipe, tuple):
                self.known_errors[recipe] = self._paths.error(_parent_lists(recipe), RESAMPLES)
        return [self.known_errors[recipe] for recipe in recipes]

    def bias_scales(self, recipes: Sequence[Recipe]) -> list[BiasScale]:
        """Return the scale of each fitted recipe's bias under hidden confounding."""
        masks = [r for r in dict.fromkeys(recipes) if is_set(r) and r not in self._bias_scales]
        if self.fits is not None:
            self._bias_scales.update((mask, self._fitted_scale(self.fits, mask)) for mask in masks)
        elif masks:
            columns = self.linear_surrogate.bias_scales(self._flags(masks)).T.tolist()
            self._bias_scales.update(zip(masks, starmap(BiasScale, columns), strict=True))
        return [BiasScale(0.0, 0.0) if r == NO_PATH else self._bias_scales[r] for r in recipes]

    def failure(self, recipe: Recipe) -> str:
        """Say why a recipe's value is nan."""
        if isinstance(recipe, tuple):
            return NOT_ESTIMABLE
        if self.fits is not None:
            return str(self.fits.failure(self.names(recipe)))
        return self.linear_surrogate.failure(self._flags([recipe])[0])

    def names(self, mask: int) -> tuple[Name, ...]:
        return tuple(self.variables[node] for node in members(mask))

    def release(self) -> None:
        """Let go of workers, and of the rows where moments can answer every later question."""
        if self.fits is not None:
            self.fits.close()
        elif len(self.query.treatments) == 1:
            self.linear_surrogate.forget_rows()
            # A dose-response curve asks of other doses, and their errors take the rows.
            if self.table is not None and not self.table.dose_knots:
                self.table = None

    def _fitted_scale(self, fits: Fits, mask: int) -> BiasScale:
        estimate = fits.estimate(self.names(mask))
        if estimate is None or estimate.sensitivity is None:
            raise EstimatorError(
                f"{self.label} gave no bound on its bias when adjusting for "
                f"{listed(self.names(mask)) or 'nothing'}. That takes a fit with its "
                "sensitivity and influence, and more than one row or cluster in each arm."
            )
        sigma2, nu2, *sampling = estimate.sensitivity
        return BiasScale(math.sqrt(sigma2), math.sqrt(nu2), math.inf, *sampling)

    def _flags(self, masks: Sequence[int]) -> np.ndarray:
        return to_rows(masks, len(self.variables))

    def _adjustable_variables(self) -> list[Name | None]:
        nodes = set(members(self.adjustable))
        return [name if node in nodes else None for node, name in enumerate(self.variables)]


def _without_path(table: Table, query: Query) -> tuple[float, float, float]:
    """Return the answer where the treatment has no effect, its error and degrees of freedom."""
    if query.control is not None:
        return query.null, 0.0, table.n_rows - 1
    rows, outcomes = target_rows(table, query), table.encode(query.outcome)[:, 0]
    level = table.mean(outcomes, rows)
    weights = rows if table.weights is None else rows * table.weights
    n_units = int(rows.sum()) if table.clusters is None else len(np.unique(table.clusters[rows]))
    if n_units == 1:
        return level, math.nan, 1
    variance = table.variance(weights * (outcomes - level) / weights.sum())
    if table.clusters is None:
        variance *= n_units / (n_units - 1)
    return level, math.sqrt(variance), n_units - 1


def _parent_lists(recipe: Regressions) -> dict[int, list[int]]:
    return {node: list(members(parents)) for node, parents in recipe}
