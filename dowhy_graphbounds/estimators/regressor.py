"""Any scikit-learn model as an effect estimator, by standardisation (the g-formula).

Fit Y on the treatments and the adjustment set. Then predict every target row twice, with the
treatments set to their treated and to their control values, and compare the two means. This is also
called the S-learner (Künzel, Sekhon, Bickel and Yu 2019, "Metalearners for estimating heterogeneous
treatment effects using machine learning").

`choose` builds this estimator when ``estimator=`` is a model. The functions after it are the one
way to fit and read a regressor, a classifier or a pipeline, which `nuisance` and `dowhy` use too.
"""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, TargetEncoder
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from ..cautions import Fact
from ..data.query import Name, Query, check_support, target_rows
from ..data.table import Table
from ..errors import EstimatorError
from ..isolation import parts, settle, unfitted
from ..stored import stored
from .inference import (
    arms,
    encode_all,
    encode_arm,
    encode_treatments,
    fit_of,
    shares,
    standardisation,
)
from .protocol import Abilities, Fit

_FLEXIBLE_MODULES = (
    *("sklearn.ensemble", "sklearn.tree", "sklearn.neural_network", "sklearn.neighbors"),
    *("sklearn.gaussian_process", "econml.grf", "lightgbm", "xgboost", "catboost"),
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


def check_model(role: str, model: Any, mend: str) -> None:
    """Raise `EstimatorError` unless ``model`` is an object that can be fitted and predict."""
    if isinstance(model, type):
        name = model.__name__
        raise EstimatorError(f"{role} is the class {name}. Pass an instance: {name}().")
    if not (hasattr(model, "fit") and hasattr(model, "predict")):
        raise EstimatorError(
            f"{role}, of type {type(model).__name__}, has no fit and predict methods. {mend}"
        )


def name_of(model: Any) -> str:
    """The class name of a model, or of a pipeline's last step."""
    return type(model[-1] if isinstance(model, Pipeline) else model).__name__


def is_flexible(model: Any) -> bool:
    """Whether ``model`` is of a kind that is known to learn curves and interactions."""
    return any(type(part).__module__.startswith(_FLEXIBLE_MODULES) for part in parts(model))


def is_linear_model(model: Any) -> bool:
    """Whether ``model`` is a bare one of scikit-learn's that predicts a weighted sum of inputs."""
    has_link = hasattr(model, "predict_proba") or hasattr(model, "_get_loss")
    return type(model).__module__.startswith("sklearn.linear_model") and not has_link


def weight_argument(model: Any) -> str | None:
    """The keyword under which ``model.fit`` takes the rows' weights, if it does."""
    if isinstance(model, Pipeline):
        step, last = model.steps[-1]
        inner = weight_argument(last)
        return inner and f"{step}__{inner}"
    # These hand their keywords on to the model inside them.
    if isinstance(model, TransformedTargetRegressor):
        return weight_argument(model.regressor) if model.regressor else "sample_weight"
    if hasattr(model, "refit") and hasattr(model, "estimator"):
        return weight_argument(model.estimator)
    return "sample_weight" if has_fit_parameter(model, "sample_weight") else None


def takes_missing(model: Any) -> bool:
    """Whether to let ``model`` try missing values. Only a bare model's tags can be trusted."""
    if not isinstance(model, BaseEstimator) or len(list(parts(model))) > 1:
        return True
    return not type(model).__module__.startswith("sklearn.") or get_tags(model).input_tags.allow_nan


def features(model: Any, table: Table, names: Sequence[Name]) -> np.ndarray | pd.DataFrame:
    """The columns of these variables, in the form that ``model`` expects.

    That is an array with categories as dummies. A pipeline with a ``ColumnTransformer`` gets a
    frame, so that it can pick columns, and if it has an encoder, the categories as they are.
    """
    nested = list(parts(model))
    if not any(isinstance(part, ColumnTransformer) for part in nested):
        return encode_all(table, names)
    columns = {str(c): table.columns[c] for name in names for c in table.columns_of(name)}
    frame = pd.DataFrame(columns, index=range(table.n_rows))
    if any(isinstance(part, OneHotEncoder | OrdinalEncoder | TargetEncoder) for part in nested):
        return frame
    categories = [name for name in frame if isinstance(columns[name], pd.Categorical)]
    blocks = []
    for name in categories:
        dummies = pd.get_dummies(frame[[name]], drop_first=True, dtype=float)
        blocks.append(dummies.where(frame[name].notna(), axis=0))
    return pd.concat([frame.drop(columns=categories), *blocks], axis=1)


def fitted(model: Any, x: Any, y: np.ndarray, weights: np.ndarray | None) -> Any:
    """A fitted copy of ``model``. It gets copies of the data, which it may scale in place."""
    model = copy.deepcopy(model)
    keywords = {} if weights is None else {str(weight_argument(model)): weights.copy()}
    model.fit(x.copy(), y.copy(), **keywords)
    return model


def predicted(model: Any, x: Any) -> np.ndarray:
    """The expected target of each row. For a classifier, the mean of its distribution."""
    if hasattr(model, "predict_proba") and hasattr(model, "classes_"):
        return np.asarray(model.predict_proba(x.copy()) @ model.classes_, dtype=np.float64)
    return np.ravel(model.predict(x.copy())).astype(np.float64)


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
