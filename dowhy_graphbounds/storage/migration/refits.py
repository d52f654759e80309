"""Estimators that fit as version 0.1.0 did, where it was corrected since.

A follow-up question compares new fits with stored ones. If the two followed different models, the
difference would pass for doubt about the graph.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...data.query import Name, check_support, target_rows
from ...data.table import Table
from ...estimators.dowhy.frame import plain
from ...estimators.dowhy.kinds import econml_model, is_metalearner, predicts
from ...estimators.dowhy.refit import DoWhyEstimator
from ...estimators.protocol import Fit
from ...estimators.regressor import RegressorEstimator
from ...estimators.standardise import arms, fit_of, shares
from ...stored import stored


@stored("format 1 regressor")
class FirstRegressor(RegressorEstimator):
    """An additive model got no products with the treatment, whoever was asked about."""

    def effect(self, table: Table, adjustment: tuple[Name, ...]) -> Fit:
        check_support(table, self.query)
        outcomes = self._outcomes(table, self.query.covariates(adjustment), ())
        return fit_of(outcomes @ shares(table, target_rows(table, self.query)))


@stored("format 1 refit")
class FirstRefit(DoWhyEstimator):
    """A modifier had a main effect only if the set held it, and EconML then got it twice."""

    def effect(self, table: Table, adjustment: tuple[Name, ...]) -> Fit:
        query, rows = self.query, target_rows(table, self.query)
        if predicts(self.template):
            covariates = query.covariates(adjustment)
            confounders = [n for n in (adjustment if rows.all() else covariates) if table.width(n)]
            frame = self.frame(table, covariates)
            model = self.fit(table, frame, self.aliases(confounders), self.aliases(query.modifiers))
            outcomes = [model.interventional_outcomes(frame, plain(arm)) for arm in arms(query)]
            return fit_of(np.reshape(outcomes, (-1, table.n_rows)) @ shares(table, rows))
        if econml_model(self.template) is not None and not is_metalearner(self.template):
            twins = {name: f"{name} again" for name in adjustment if name in query.modifiers}
            columns = table.columns | {twins[name]: table.columns[name] for name in twins}
            table = replace(table, columns=columns)
            adjustment = tuple(twins.get(name, name) for name in adjustment)
        return super().effect(table, adjustment)
