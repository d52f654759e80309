"""Refit the estimators that compare groups of rows: matching, strata, weighting, and the unknown.

They have no model to evaluate at other rows, so a subgroup's effect comes from its own rows alone.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from dowhy.utils.encoding import one_hot_encode

from ...data.query import Name, Query, target_rows
from ...data.table import Table
from ...errors import DataError, EstimatorError
from ...execution.isolation import isolated
from ..glm import Regression
from ..protocol import Fit
from ..standardise import arms, fit_of, shares, slack
from .copies import Copies
from .frame import columns_of, plain
from .kinds import (
    USE_REGRESSION,
    compares_0_and_1,
    family_of,
    is_causalml,
    is_weighting,
    score_model,
)
from .weighting import Scores, augmented_means, weighted_means


def by_comparison(copies: Copies, table: Table, covariates: tuple[Name, ...], query: Query) -> Fit:
    """Answer ``query`` from a table that holds only the subgroup."""
    template = copies.template
    # What defines a subgroup may be constant within it, and would only add ties.
    columns = [
        name
        for name in columns_of(table, covariates)
        if name not in copies.exact and np.ptp(table.encode_column(name), axis=0).any()
    ]
    frame, confounders = copies.frame(table, columns), copies.aliases(columns)
    *treatments, outcome = copies.aliases((*query.treatments, query.outcome))
    control, treated = map(plain, arms(query))
    if compares_0_and_1(template):
        if not columns:
            return difference_of_means(copies, table)
        # These take 1 for treated whatever they are told.
        is_treated = np.asarray(table.columns[query.treatments[0]]) == treated
        frame[treatments[0]], control, treated = is_treated.astype(np.int64), 0, 1
    if is_weighting(template):
        x = one_hot_encode(frame[confounders], drop_first=True)[0]
        limits = template.min_ps_score, template.max_ps_score
        scores = Scores(table, score_model(template), x, is_treated, limits)
        if not hasattr(template, "regression_model"):
            return weighted_means(table, query, scores)
        family = family_of(template.regression_model)
        return augmented_means(
            table, query, scores, Regression(table, query, covariates, (), family)
        )
    # CausalML gets confounders and modifiers as one matrix.
    modifying = () if is_causalml(template) else columns_of(table, query.modifiers_in(covariates))
    modifiers = copies.aliases(name for name in modifying if name in columns)

    def estimate(outcomes: Any) -> float:
        data = frame.assign(**{outcome: outcomes})
        found = copies.fit(table, data, confounders, modifiers).estimate_effect(
            data, control_value=control, treatment_value=treated, target_units=query.units
        )
        return float(np.asarray(found.value).item())

    effect = estimate(frame[outcome])
    if query.scale == "difference":
        return Fit(effect)
    # Matches and strata ignore the outcome, so with the controls' set to zero one mean is left.
    treated_mean = estimate(frame[outcome] * is_treated)
    return fit_of((treated_mean - effect, treated_mean))


def check_it_listens(copies: Copies, table: Table) -> None:
    """Find by experiment whether an estimator that we do not know reads what it is asked."""
    query = copies.query
    covariates = tuple(n for n in table.columns if n not in (*query.treatments, query.outcome))
    zeros, ones = ((value,) * len(query.treatments) for value in (0.0, 1.0))
    plainer = {
        f"target_units={query.units!r} as for all units": replace(query, units="ate"),
        "these treatment values as for 0 and 1": replace(query, control=zeros, treated=ones),
    }

    def answer(asked: Query) -> float:
        with isolated(0):
            try:
                return by_comparison(copies, table, covariates, asked).effect
            except Exception:
                return math.nan  # If it is this query that fails, the fits will say why.

    for what, other in plainer.items():
        if other != query and covariates and answer(other) == answer(query):
            raise EstimatorError(
                f"{copies.label} gives the same number for {what}, so it ignores that argument. "
                f"{USE_REGRESSION}"
            )


def difference_of_means(copies: Copies, table: Table) -> Fit:
    """Each arm's mean outcome, within exact matches. DoWhy raises on an empty set."""
    query, params = copies.query, copies.fit_params(table)
    treatment, y = np.asarray(table.columns[query.treatments[0]]), table.encode(query.outcome)
    weights = params.get("sample_weight")
    weights = shares(table) if weights is None else np.asarray(weights, dtype=np.float64)
    if params.get("freq_weight") is not None:
        weights = weights * params["freq_weight"]
    cells = np.zeros(table.n_rows, dtype=int)
    if copies.exact:
        grouped = table.frame.groupby(list(copies.exact), observed=True, dropna=False)
        cells = grouped.ngroup().to_numpy()
    wanted = np.bincount(cells, shares(table, target_rows(table, query)))
    columns = []
    for (value,) in arms(query):
        arm = weights * (treatment == value)
        total = np.bincount(cells, arm)
        if not total[wanted > 0].all():
            raise DataError(f"some rows have none with treatment {value:g} to compare with.")
        columns.append(arm * (wanted / np.where(total, total, 1))[cells])
    share = np.column_stack(columns)
    means = (share * y).sum(axis=0)
    if copies.exact or {"groups", "freq_weight"} & {*copies.row_params}:
        return fit_of(means)
    return fit_of(means, share * (y - means) / slack(table, share))
