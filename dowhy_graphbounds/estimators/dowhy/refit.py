"""The user's own DoWhy or EconML estimator, fitted again for each adjustment set.

The aim is the number that a fresh ``CausalModel`` would give with that set. DoWhy's estimators
come in three kinds, which differ in what they can be asked:

- regressions predict an outcome for each row, so they answer any query;
- EconML's predict an effect for each value of the modifiers;
- the rest compare groups of rows, so a subgroup's effect comes from its own rows alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from dowhy.causal_estimators.regression_estimator import RegressionEstimator

from ...data.query import Name, Query, target_rows
from ...data.table import Table
from ...errors import DataError, EstimatorError
from ...execution.isolation import isolated, parts, settle
from ..protocol import Abilities
from .frame import (
    alias,
    column_for_dowhy,
    numeric_columns,
    sorted_levels,
)
from .kinds import (
    compares_0_and_1,
    econml_model,
    is_additive,
    is_causalml,
    is_discrete,
    is_known,
    is_metalearner,
)
from .queries import USE_REGRESSION, check_query
from .settings import EstimateSettings
from .template import instantiate, template_of

_PER_ROW = ("sample_weight", "freq_weight", "sample_var", "groups")


@dataclass(frozen=True, eq=False)
class DoWhyEstimator:
    """Answers ``query`` with copies of ``template``, an unfitted DoWhy estimator.

    ``exact`` holds the columns to match on exactly, and ``points`` values of the modifiers to
    average over. The user's fit parameters are ``row_params``, with a value for each row, and
    ``params``.
    """

    label: str
    query: Query
    template: Any
    exact: tuple[Name, ...]
    points: pd.DataFrame | None
    row_params: dict[str, np.ndarray]
    params: dict[str, Any]
    abilities: ClassVar[Abilities] = Abilities()

    @classmethod
    def of(
        cls,
        settings: EstimateSettings,
        query: Query,
        seed: int = 0,
        points: pd.DataFrame | None = None,
    ) -> DoWhyEstimator:
        """Raise `EstimatorError` if the estimator of ``settings`` cannot answer the query."""
        check_query(settings, query, points)
        template = template_of(settings.estimator)
        settle(template, seed)
        params = dict(getattr(settings.estimator, "_fit_params", None) or {})
        for name in ("exact_match_cols", "cache_values"):
            params.pop(name, None)
        per_row = [name for name in _PER_ROW if params.get(name) is not None]
        row_params = {name: np.array(params.pop(name)) for name in per_row}
        if type(econml_model(template)).__module__.startswith("econml.") or "inference" in params:
            params["inference"] = None
        return cls(
            settings.label, query, template, settings.conditioned, points, row_params, params
        )

    @property
    def _regresses(self) -> bool:
        return isinstance(self.template, RegressionEstimator) and is_known(self.template)

    def check(self, table: Table) -> None:
        """Raise `EstimatorError` if the estimator cannot be fitted to this table with any set."""
        target_rows(table, self.query)
        name = self.query.treatments[0]
        if compares_0_and_1(self.template) and not np.isin(table.encode(name), (0, 1)).all():
            raise EstimatorError(
                f"{self.label} needs a treatment of 0 and 1, which {name!r} is not. "
                f"{USE_REGRESSION}"
            )
        for param, values in self.row_params.items():
            if len(values) != table.n_rows + table.n_dropped:
                raise EstimatorError(
                    f"the estimate was fitted with {len(values):,} values of {param}, but the data "
                    f"has {table.n_rows + table.n_dropped:,} rows. Pass the same data."
                )
        if table.n_dropped and isinstance(getattr(econml_model(self.template), "cv", None), list):
            raise EstimatorError(
                "the estimator's cv lists row numbers, which shift when rows are dropped. Drop "
                "the incomplete rows before estimating, or give cv a number of folds."
            )
        if not is_known(self.template) and econml_model(self.template) is None:
            self._check_it_listens(table)

    def groups(self, table: Table) -> np.ndarray | None:
        """The ``groups`` that the user fitted with, for the rows of this table."""
        return self._fit_params(table).get("groups")

    def effect(self, table: Table, adjustment: tuple[Name, ...]) -> float:
        """Fit a fresh copy of the estimator on a fresh frame."""
        for name in self.query.treatments:
            if np.ptp(table.encode(name)) == 0:
                raise DataError(f"the treatment {name!r} is constant in these rows.")
        # A constant category has no dummy, and would leave DoWhy a matrix with no columns.
        covariates = tuple(name for name in self.query.covariates(adjustment) if table.width(name))
        if self._regresses:
            return self._by_regression(table, covariates)
        if econml_model(self.template) is not None:
            return self._by_econml(table, covariates)
        return self._by_comparison(_subgroup_only(table), covariates, self.query)

    def _check_it_listens(self, table: Table) -> None:
        """Find by experiment whether an estimator that we do not know reads what it is asked."""
        query, table = self.query, _subgroup_only(table)
        covariates = tuple(n for n in table.columns if n not in (*query.treatments, query.outcome))
        zeros, ones = ((value,) * len(query.treatments) for value in (0.0, 1.0))
        plainer = {
            f"target_units={query.units!r} as for all units": replace(query, units="ate"),
            "these treatment values as for 0 and 1": replace(query, control=zeros, treated=ones),
        }

        def answer(asked: Query) -> float:
            with isolated(0):
                try:
                    return self._by_comparison(table, covariates, asked)
                except Exception:
                    return math.nan  # If it is this query that fails, the fits will say why.

        for what, other in plainer.items():
            if other != query and covariates and answer(other) == answer(query):
                raise EstimatorError(
                    f"{self.label} gives the same number for {what}, so it ignores that argument. "
                    f"{USE_REGRESSION}"
                )

    def _by_regression(self, table: Table, covariates: tuple[Name, ...]) -> float:
        query, frame = self.query, self._frame(table, covariates)
        rows = target_rows(table, query)

        def effects(modifiers: tuple[Name, ...]) -> np.ndarray:
            # DoWhy gives a modifier only its product with the treatment, which then takes up the
            # modifier's own effect. So each is among the confounders too.
            fitted = self._fit(table, frame, self._aliases(covariates), self._aliases(modifiers))
            treated, *control = (
                np.asarray(fitted.interventional_outcomes(frame, v[0] if len(v) == 1 else list(v)))
                for v in (query.treated, query.control)
                if v is not None
            )
            return treated - sum(control)

        # Without products, an additive model has the same effect for the treated as for everyone.
        by_group = query.units != "ate" and is_additive(self.template)
        return float(effects(covariates if by_group else self._modifiers(covariates))[rows].mean())

    def _modifiers(self, covariates: tuple[Name, ...]) -> tuple[Name, ...]:
        return tuple(name for name in self.query.modifiers if name in covariates)

    def _by_comparison(self, table: Table, covariates: tuple[Name, ...], query: Query) -> float:
        # What defines a subgroup may be constant within it, and would only add ties.
        adjustment = tuple(
            name
            for name in covariates
            if name not in self.exact and table.width(name) and np.ptp(table.encode(name)) > 0
        )
        frame = self._frame(table, adjustment)
        values: list[Any] = [
            v[0] if len(v) == 1 else list(v) for v in (query.control or (), query.treated)
        ]
        if compares_0_and_1(self.template):
            if not adjustment:
                return self._contrast(table)
            # These take 1 for treated whatever they are told.
            (treatment,) = self._aliases(query.treatments)
            frame[treatment] = (frame[treatment] == query.treated[0]).astype(np.int64)
            values = [0, 1]
        modifiers = self._aliases(self._modifiers(adjustment))
        confounders = self._aliases(adjustment)
        if is_causalml(self.template):
            modifiers = []  # It gets confounders and modifiers as one matrix.
        fitted = self._fit(table, frame, confounders, modifiers)
        estimate = fitted.estimate_effect(
            frame, control_value=values[0], treatment_value=values[1], target_units=query.units
        )
        return float(np.asarray(estimate.value).item())

    def _by_econml(self, table: Table, covariates: tuple[Name, ...]) -> float:
        query, meta = self.query, is_metalearner(self.template)
        modifiers = self._modifiers(covariates)
        # EconML adjusts for X as it does for W, so no column needs to be in both.
        adjustment = tuple(name for name in covariates if name not in modifiers)
        features = (*modifiers, *adjustment) if meta else modifiers
        if not meta and not features:
            table = _subgroup_only(table)
        x = numeric_columns(table, features)
        w = {} if meta else numeric_columns(table, adjustment)
        if not x and not w and (meta or hasattr(econml_model(self.template), "model_propensity")):
            return self._contrast(table)
        frame = pd.DataFrame(
            {**numeric_columns(table, (*query.treatments, query.outcome)), **x, **w}
        )
        arms = [query.control or (), query.treated]
        if self._reverses_levels(table):
            frame.iloc[:, 0] = 1 - frame.iloc[:, 0]
            arms = [(1 - values[0],) for values in arms]
        model = econml_model(self._fit(table, frame, list(w), list(x)))
        if not x:
            at = None
        elif self.points is None:
            at = np.column_stack(list(x.values()))[target_rows(table, query)]
        else:
            at = np.column_stack(list(numeric_columns(table, features, self.points).values()))
        control, treated = (
            values[0] if len(values) == 1 else np.tile(values, (1 if at is None else len(at), 1))
            for values in arms
        )
        return float(np.mean(model.effect(at, T0=control, T1=treated)))

    def _reverses_levels(self, table: Table) -> bool:
        """Whether EconML's baseline is the level that the table codes as 1."""
        levels = table.levels.get(self.query.treatments[0])
        if levels is None or not is_discrete(self.template):
            return False
        categories = getattr(econml_model(self.template), "categories", "auto")
        order = sorted_levels(levels) if isinstance(categories, str) else categories
        return bool(next(level for level in order if level in levels) == levels[1])

    def _fit(
        self, table: Table, frame: pd.DataFrame, adjustment: list[str], modifiers: list[str]
    ) -> Any:
        *treatments, outcome = self._aliases((*self.query.treatments, self.query.outcome))
        estimator = instantiate(self.template, treatments, outcome, adjustment)
        if self.query.treatments[0] in table.levels and hasattr(
            econml_model(estimator), "categories"
        ):
            estimator.estimator.categories = "auto"  # The user's would name levels, not codes.
        estimator.fit(frame, effect_modifier_names=modifiers, **self._fit_params(table))
        return estimator

    def _fit_params(self, table: Table) -> dict[str, Any]:
        rows = slice(None) if table.source_rows is None else table.source_rows
        params: dict[str, Any] = {
            name: values[rows].copy() for name, values in self.row_params.items()
        }
        if self.exact:
            params["exact_match_cols"] = self._aliases(self.exact)
        return {**self.params, **params}

    def _aliases(self, names: tuple[Name, ...]) -> list[str]:
        columns = (getattr(part, "propensity_score_column", None) for part in parts(self.template))
        score_column = next(filter(None, columns), None)
        return [alias(name, score_column) for name in names]

    def _frame(self, table: Table, adjustment: tuple[Name, ...]) -> pd.DataFrame:
        query = self.query
        names = (*query.treatments, query.outcome, *query.covariates(adjustment), *self.exact)
        columns = (column_for_dowhy(table, name) for name in names)
        return pd.DataFrame(dict(zip(self._aliases(names), columns, strict=True)), copy=False)

    def _contrast(self, table: Table) -> float:
        """The difference of mean outcomes, within exact matches. DoWhy raises on an empty set."""
        query = self.query
        treatment, outcome = (table.encode(n)[:, 0] for n in (query.treatments[0], query.outcome))
        params = self._fit_params(table)
        weights = (
            np.ones(table.n_rows) * params.get("sample_weight", 1) * params.get("freq_weight", 1)
        )
        cells = np.zeros(table.n_rows, dtype=int)
        if self.exact:
            cells = table.frame.groupby(list(self.exact), observed=True).ngroup().to_numpy()
        targets = cells[target_rows(table, query)]
        means = []
        for (value,) in (query.treated, query.control or ()):
            arm = weights * (treatment == value)
            total = np.bincount(cells, arm)[targets]
            if not total.all():
                raise DataError(f"some rows have none with treatment {value:g} to compare with.")
            means.append(np.mean(np.bincount(cells, arm * outcome)[targets] / total))
        return float(means[0] - means[1])


def _subgroup_only(table: Table) -> Table:
    return table if table.subgroup is None else table.take(table.subgroup)
