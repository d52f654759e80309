"""Any scikit-learn regressor as an effect estimator, by standardisation (the g-formula).

Fit Y on the treatments and the adjustment set. Then predict every target row twice, with the
treatments set to their treated and to their control values, and compare the two means.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.query import Name, Query, check_support, target_rows
from ..data.table import Table
from ..execution.isolation import settle, unfitted
from ..facts import Fact
from ..stored import stored
from .learners import (
    check_model,
    features,
    fitted,
    is_flexible,
    is_linear_model,
    name_of,
    predicted,
    takes_missing,
    weight_argument,
)
from .protocol import Abilities, Fit
from .standardise import (
    arms,
    encode_all,
    encode_arm,
    encode_treatments,
    fit_of,
    shares,
    standardisation,
)

_MAX_SCALE_RATIO = 1e5


@stored("regressor estimator")
@dataclass(eq=False)
class RegressorEstimator:
    """Answers ``query`` with a fresh copy of ``regressor`` for each adjustment set."""

    regressor: Any
    query: Query
    seed: int = 0

    def __post_init__(self) -> None:
        check_model(
            "the estimator",
            self.regressor,
            "Pass a name such as 'linear', a scikit-learn regressor, a DoWhy estimate, or an "
            "object with a label and effect(table, adjustment).",
        )
        self.regressor = unfitted(self.regressor)
        settle(self.regressor, self.seed)

    @property
    def label(self) -> str:
        return name_of(self.regressor)

    @property
    def abilities(self) -> Abilities:
        model = self.regressor
        return Abilities(
            means=True,
            weights=bool(weight_argument(model)),
            missing=takes_missing(model),
            flexible=is_flexible(model),
            one_slope=is_linear_model(model),
        )

    def describe(self, table: Table) -> tuple[Fact, ...]:
        return (standardisation(self.label),)

    def check(self, table: Table) -> None:
        """Raise if no row is a target."""
        target_rows(table, self.query)

    def effect(self, table: Table, adjustment: tuple[Name, ...]) -> Fit:
        """Fit on this adjustment set and average the predictions over the target rows."""
        query, covariates = self.query, self.query.covariates(adjustment)
        check_support(table, query)
        rows = target_rows(table, query)
        outcomes = self._outcomes(table, covariates, ())
        varying = covariates
        if query.units == "ate":
            varying = tuple(dict.fromkeys((*query.given, *query.modifiers_in(adjustment))))
        if _same_for_all(outcomes) and any(map(table.width, varying)):
            # An additive model would give one effect, whoever was asked about or modifies it.
            outcomes = self._outcomes(table, covariates, varying)
            if _same_for_all(outcomes) and not rows.all():
                warnings.warn(
                    "the model gives every row the same effect, so target_units changes nothing. "
                    "Use one that lets the effect vary.",
                    stacklevel=2,
                )
        return fit_of(outcomes[-len(arms(query)) :] @ shares(table, rows))

    def _outcomes(
        self, table: Table, covariates: tuple[Name, ...], varying: tuple[Name, ...]
    ) -> np.ndarray:
        """Each row's outcome in each arm. The model also gets the treatments times ``varying``."""
        query = self.query
        others, factors = features(self.regressor, table, covariates), encode_all(table, varying)
        # An imputer would give a missing product one value in both arms, and so no effect.
        factors = np.where(np.isnan(factors), np.nanmean(factors, axis=0), factors)
        treatments = encode_treatments(table, query)
        labels = [label for name in query.treatments for label in _labels(table, name)]

        def inputs(treatments: np.ndarray) -> Any:
            treatments = np.broadcast_to(treatments, (table.n_rows, len(labels)))
            products = np.hstack([factors * column[:, None] for column in treatments.T])
            if isinstance(others, np.ndarray):
                return np.hstack([treatments, others, products])
            ends = pd.DataFrame(treatments, columns=labels), pd.DataFrame(products)
            return pd.concat([ends[0], others, ends[1].add_prefix("product ")], axis=1)

        x = inputs(treatments)
        if type(self.regressor).__module__.startswith("sklearn.linear_model"):
            _check_scales(x)
        model = fitted(self.regressor, x, table.encode(query.outcome)[:, 0], table.weights)
        # A single mean gets a second arm, which shows whether the model lets the effect vary.
        compared = query.control or _other_values(table, query), query.treated
        return np.array([predicted(model, inputs(encode_arm(table, query, v))) for v in compared])


def _labels(table: Table, treatment: Name) -> list[str]:
    """The names of a treatment's columns: its own, or one for each level or knot but the first."""
    parts = table.dose_knots.get(treatment, table.levels.get(treatment, (0, 1)))[1:]
    return [f"{treatment}_{part}" for part in parts] if len(parts) > 1 else [str(treatment)]


def _other_values(table: Table, query: Query) -> tuple[float, ...]:
    """The treatments' observed values that are farthest from the treated ones."""
    values = np.column_stack([table.columns[name] for name in query.treatments])
    return tuple(values[np.abs(values - query.treated).sum(axis=1).argmax()])


def _same_for_all(outcomes: np.ndarray) -> bool:
    effects = np.diff(outcomes, axis=0)
    return bool(effects.size and np.ptp(effects) <= 1e-8 * np.abs(effects).max())


def _check_scales(features: np.ndarray) -> None:
    """scikit-learn's least squares takes a column that is tiny beside another for rounding."""
    spans = np.ptp(features, axis=0)
    if spans.max() > _MAX_SCALE_RATIO * spans[spans > 0].min():
        warnings.warn(
            "the columns' scales are so far apart that a linear model may lose the smaller ones. "
            "Put a StandardScaler before it in a pipeline.",
            stacklevel=2,
        )
