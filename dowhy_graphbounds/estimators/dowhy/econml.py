"""Refit an EconML estimator, which predicts a conditional effect for each value of the modifiers.

EconML (Battocchi et al. 2019, "EconML: a Python package for ML-based heterogeneous treatment
effects estimation") takes effect modifiers as ``X`` and other confounders as ``W``. `refit` calls
`by_econml` for each adjustment set, which sorts the columns into those two, fits a copy, and
averages its conditional effects over the target rows.
"""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold

from ...data.query import Name, target_rows
from ...data.table import Table
from ..inference import arms, shares
from ..nuisance import split_nested_levels
from ..protocol import Fit
from .comparison import difference_of_means
from .kinds import econml_model, has_own_errors, is_discrete, is_metalearner
from .template import Refitter, alias, columns_of, numeric_columns, sorted_levels


def features_of(refitter: Refitter, table: Table, covariates: tuple[Name, ...]) -> list[Name]:
    """The columns of EconML's ``X``. A meta-learner has no other place for the confounders."""
    modifiers = refitter.query.modifiers_in(covariates)
    return columns_of(table, (*modifiers, *covariates * is_metalearner(refitter.template)))


def by_econml(refitter: Refitter, table: Table, covariates: tuple[Name, ...]) -> Fit:
    """Answer the query with these covariates, and with EconML's own error where that holds."""
    query, template = refitter.query, refitter.template
    features = features_of(refitter, table, covariates)
    # EconML adjusts for X as it does for W, so no column needs to be in both.
    x = numeric_columns(table, features)
    w = numeric_columns(table, [n for n in columns_of(table, covariates) if n not in features])
    needs_columns = is_metalearner(template) or hasattr(econml_model(template), "model_propensity")
    if needs_columns and not x and not w:
        return difference_of_means(refitter, table)
    treatments = {
        alias(name): _recoded(template, table, name, table.columns[name])
        for name in query.treatments
    }
    frame = pd.DataFrame({**treatments, **numeric_columns(table, [query.outcome]), **x, **w})
    # EconML's errors take the rows as independent.
    groups = refitter.fit_params(table).get("groups")
    analytic = has_own_errors(template) and groups is None
    inference = {"inference": "auto"} if analytic else {}
    cv = None if groups is None else _folds(refitter, table, covariates, groups)
    model = econml_model(refitter.fit(table, frame, list(w), list(x), cv, **inference))

    at, share = None, np.ones(1)
    if x and refitter.points is not None:
        at = np.column_stack(list(numeric_columns(table, features, refitter.points).values()))
        share = np.full(len(at), 1 / len(at))
    elif x:
        rows = target_rows(table, query)
        at, share = np.column_stack(list(x.values()))[rows], shares(table, rows)[rows]
    values = {}
    for key, arm in zip(("T0", "T1"), arms(query), strict=True):
        coded = [
            _recoded(template, table, *each) for each in zip(query.treatments, arm, strict=True)
        ]
        values[key] = coded[0] if len(coded) == 1 else np.tile(coded, (len(share), 1))
    effects = np.ravel(model.effect(at, **values))
    effect = float(share @ effects)
    error = _error(model, at, share, values) if analytic else None
    if error is not None and refitter.points is None:
        # EconML takes the rows that it averages over as fixed, and they are a sample too.
        error = math.hypot(error, np.linalg.norm(share * (effects - effect)))
    return Fit(effect, error=error)


def _folds(
    refitter: Refitter, table: Table, covariates: tuple[Name, ...], groups: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]] | None:
    """Folds that hide no covariate's level, or None if the estimator's own can be left to it."""
    model = econml_model(refitter.template)
    cv: Any = getattr(model, "cv", 1)
    treatment = np.asarray(table.columns[refitter.query.treatments[0]])
    if cv == 1 or isinstance(cv, list):
        return None
    if not hasattr(cv, "split"):
        kind = StratifiedGroupKFold if is_discrete(refitter.template) else GroupKFold
        cv = kind(cv or 5, shuffle=True, random_state=copy.deepcopy(model.random_state))
    whole = np.zeros(table.n_rows, dtype=np.int64)
    for fold, (_, held) in enumerate(copy.deepcopy(cv).split(treatment, treatment, groups)):
        whole[held] = fold
    folds = split_nested_levels(whole, table, covariates, treatment, seed=0)
    if folds is whole:
        return None
    return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)]


def _error(model: Any, at: np.ndarray | None, share: np.ndarray, values: Any) -> float | None:
    """EconML's standard error of the mean effect, unless it has none or only an upper bound."""
    if at is not None:
        # It has no weighted mean, so each row is repeated in proportion to its share.
        at = at[np.searchsorted(np.cumsum(share), (np.arange(len(at)) + 0.5) / len(at))]
    try:
        summary = model.ate_inference(at, **values)
    except AttributeError:
        return None  # A DR learner has errors only for contrasts with its first level.
    if at is not None and summary.mean_pred_stderr is None:
        return None
    return float(np.asarray(summary.stderr_mean).item())


def _recoded(template: Any, table: Table, name: Name, codes: Any) -> Any:
    """The numbers that stand, for EconML, for these values of a treatment."""
    levels = table.levels.get(name)
    if levels is None or (len(levels) == 2 and not is_discrete(template)):
        return np.array(codes, dtype=np.float64)[()]
    if is_discrete(template):
        # Its baseline is the first level, which matters to a penalised model.
        categories = getattr(econml_model(template), "categories", "auto")
        order = sorted_levels(levels) if isinstance(categories, str) else categories
        levels = tuple(map([level for level in order if level in levels].index, levels))
    return np.array(levels, dtype=np.float64)[np.asarray(codes, dtype=int)]
