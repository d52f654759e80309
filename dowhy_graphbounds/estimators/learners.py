"""One way to fit and read a scikit-learn model, be it a regressor, a classifier or a pipeline."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, TargetEncoder
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from ..data.query import Name
from ..data.table import Table
from ..errors import EstimatorError
from ..execution.isolation import parts
from .standardise import encode_all

_FLEXIBLE_MODULES = (
    *("sklearn.ensemble", "sklearn.tree", "sklearn.neural_network", "sklearn.neighbors"),
    *("sklearn.gaussian_process", "econml.grf", "lightgbm", "xgboost", "catboost"),
)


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
    blocks = [
        pd.get_dummies(frame[[name]], drop_first=True, dtype=float).where(
            frame[name].notna(), axis=0
        )
        for name in categories
    ]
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
