"""The user's own DoWhy or EconML estimator, fitted again for each adjustment set.

The aim is the number that a fresh ``CausalModel`` would give with that set. DoWhy's estimators
come in three kinds, which differ in what they can be asked:

- regressions predict an outcome for each row, so they answer any query;
- EconML's predict an effect for each value of the modifiers;
- the rest compare groups of rows, so a subgroup's effect comes from its own rows alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...cautions import Fact
from ...data.query import Name, Query, target_rows
from ...data.table import Table
from ...errors import DataError, EstimatorError
from ...isolation import settle
from ...stored import stored
from ..glm import describe_glm, glm_effect
from ..inference import arms, errors_from, fit_of, shares
from ..protocol import Abilities, Fit
from .comparison import abilities_of_refit, by_comparison, check_it_listens, check_query
from .econml import by_econml, features_of
from .kinds import (
    USE_REGRESSION,
    compares_0_and_1,
    econml_model,
    family_of,
    is_additive,
    is_known,
    is_weighting,
    predicts,
)
from .settings import EstimateSettings
from .template import Refitter, columns_of, plain, template_of

_PER_ROW = ("sample_weight", "freq_weight", "sample_var", "groups")


@stored("dowhy estimator")
@dataclass(frozen=True, eq=False)
class DoWhyEstimator(Refitter):
    """Answers a query with the estimator of a DoWhy estimate. Build one with `of`."""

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
    def abilities(self) -> Abilities:
        return abilities_of_refit(self.template)

    def describe(self, table: Table) -> tuple[Fact, ...]:
        template = self.template
        if (family := family_of(template)) is not None:
            return describe_glm(table, family)
        if not is_weighting(template):
            return ()
        form = "normalised inverse probability weights"
        if hasattr(template, "regression_model"):
            form = "augmented inverse probability weighting without cross-fitting"
        limits = f"{template.min_ps_score:g} and {template.max_ps_score:g}"
        sentence = f"We used {form}, and clipped the propensity scores at {limits}."
        return (
            Fact("estimator", methods=sentence),
            errors_from("a sandwich estimator that allows for the fitted scores", table),
        )

    def check(self, table: Table) -> None:
        """Raise `EstimatorError` if the estimator cannot be fitted to this table with any set."""
        target_rows(table, self.query)
        name = self.query.treatments[0]
        if compares_0_and_1(self.template) and not np.isin(table.columns[name], (0, 1)).all():
            raise EstimatorError(
                f"{self.label} needs a treatment of 0 and 1, which {name!r} is not. "
                f"{USE_REGRESSION}"
            )
        n_left_out = table.n_dropped + table.n_weightless
        for param, values in self.row_params.items():
            if len(values) != table.n_rows + n_left_out:
                raise EstimatorError(
                    f"the estimate was fitted with {len(values):,} values of {param}, but the data "
                    f"has {table.n_rows + n_left_out:,} rows. Pass the same data."
                )
        own = self.fit_params(replace(table, weights=None)).get("sample_weight")
        if (
            own is not None
            and table.weights is not None
            and not np.allclose(own / own.mean(), table.weights)
        ):
            raise EstimatorError(
                "the estimate was fitted with a sample_weight that differs from weights=. Leave "
                "one of them out, or put their product in one column and use it for both."
            )
        if n_left_out and isinstance(getattr(econml_model(self.template), "cv", None), list):
            raise EstimatorError(
                "the estimator's cv lists row numbers, which shift when rows are dropped. Drop "
                "the incomplete rows before estimating, or give cv a number of folds."
            )
        if not is_known(self.template) and econml_model(self.template) is None:
            check_it_listens(self, table if table.subgroup is None else table.take(table.subgroup))

    def groups(self, table: Table) -> np.ndarray | None:
        """The ``groups`` that the user fitted with, for the rows of this table."""
        return self.fit_params(table).get("groups")

    def effect(self, table: Table, adjustment: tuple[Name, ...]) -> Fit:
        """Fit a fresh copy of the estimator on a fresh frame."""
        query, covariates = self.query, self.query.covariates(adjustment)
        from_econml = econml_model(self.template) is not None
        models_rows = predicts(self.template) or (
            from_econml and features_of(self, table, covariates)
        )
        if table.subgroup is not None and not models_rows:
            fit = self.effect(replace(table.take(table.subgroup), subgroup=None), adjustment)
            if fit.influence is None:
                return fit
            influence = np.zeros((table.n_rows, 2))
            influence[table.subgroup] = fit.influence
            return replace(fit, influence=influence)
        for name in query.treatments:
            if np.ptp(table.columns[name]) == 0:
                raise DataError(f"the treatment {name!r} is constant in these rows.")
        if (family := family_of(self.template)) is not None:
            return glm_effect(table, query, adjustment, family)
        if predicts(self.template):
            return self._by_regression(table, covariates)
        if from_econml:
            return by_econml(self, table, covariates)
        return by_comparison(self, table, covariates, query)

    def _by_regression(self, table: Table, covariates: tuple[Name, ...]) -> Fit:
        """A regression that the user has changed, through DoWhy's own methods."""
        query, columns = self.query, columns_of(table, covariates)
        # Without products, an additive model has the same effect for the treated as for everyone.
        by_group = query.units != "ate" and is_additive(self.template)
        modifiers = columns if by_group else columns_of(table, query.modifiers_in(covariates))
        # DoWhy gives a modifier only its product with the treatment, which then takes up the
        # modifier's own effect. So each is among the confounders too.
        frame = self.frame(table, columns)
        fitted = self.fit(table, frame, self.aliases(columns), self.aliases(modifiers))
        outcomes = [np.ravel(fitted.interventional_outcomes(frame, plain(v))) for v in arms(query)]
        return fit_of(outcomes @ shares(table, target_rows(table, query)))
