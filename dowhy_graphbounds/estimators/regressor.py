"""Any scikit-learn regressor as an effect estimator, by standardisation (the g-formula).

Fit Y on the treatments and the adjustment set. Then predict every target row twice, with the
treatments set to their treated and to their control values, and average the difference.
"""

from __future__ import annotations

import copy
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, TargetEncoder

from ..data.query import Name, Query, check_support, target_rows
from ..data.table import Table
from ..errors import EstimatorError
from ..execution.isolation import parts, settle, unfitted
from .protocol import Abilities

_MAX_SCALE_RATIO = 1e5


@dataclass(eq=False)
class RegressorEstimator:
    """Answers ``query`` with a fresh copy of ``regressor`` for each adjustment set.

    The regressor gets an array: the treatments, then the other columns with categories as
    dummies. A pipeline with a ``ColumnTransformer`` gets a frame, so that it can pick columns,
    and if it has an encoder, the categories as they are. A classifier stands for the mean of its
    predicted distribution.
    """

    regressor: Any
    query: Query
    seed: int = 0
    abilities: ClassVar[Abilities] = Abilities()

    def __post_init__(self) -> None:
        if isinstance(self.regressor, type):
            name = self.regressor.__name__
            raise EstimatorError(f"the estimator is the class {name}. Pass an instance: {name}().")
        if not (hasattr(self.regressor, "fit") and hasattr(self.regressor, "predict")):
            raise EstimatorError(
                f"the estimator, of type {type(self.regressor).__name__}, has no fit and predict "
                "methods. Pass 'linear', 'mlp', a scikit-learn regressor or a DoWhy estimate."
            )
        self.regressor = unfitted(self.regressor)
        settle(self.regressor, self.seed)

    @property
    def label(self) -> str:
        model = self.regressor
        return type(model[-1] if isinstance(model, Pipeline) else model).__name__

    def _holds(self, kind: Any) -> bool:
        return any(isinstance(part, kind) for part in parts(self.regressor))

    def check(self, table: Table) -> None:
        """Raise if no row is a target."""
        target_rows(table, self.query)

    def effect(self, table: Table, adjustment: tuple[Name, ...]) -> float:
        """Fit on this adjustment set and average the predicted effect over the target rows."""
        query = self.query
        check_support(table, query)
        rows = target_rows(table, query)
        features = self._features(table, (*query.treatments, *query.covariates(adjustment)))
        effects = self._effects(table, features)
        if not rows.all() and query.control is not None and _same_for_all(effects):
            # An additive model would give the effect on everyone, whoever was asked about.
            varying = query.covariates(adjustment) if query.units != "ate" else query.given
            if any(table.width(name) for name in varying):
                effects = self._effects(table, features, np.hstack([*map(table.encode, varying)]))
                if _same_for_all(effects):
                    warnings.warn(
                        "the model gives every row the same effect, so target_units changes "
                        "nothing. Use one that lets the effect vary.",
                        stacklevel=2,
                    )
        return float(effects[rows].mean())

    def _effects(
        self, table: Table, features: Any, varying: np.ndarray | None = None
    ) -> np.ndarray:
        """Each row's effect, from a model that also gets treatments times ``varying``."""
        query, count = self.query, len(self.query.treatments)

        def inputs(values: tuple[float, ...] | None) -> Any:
            # A copy, also because a regressor may scale its input in place.
            block = features.copy()
            cells = block.iloc if isinstance(block, pd.DataFrame) else block
            for position, value in enumerate(values or ()):
                cells[:, position] = value
            if varying is None:
                return block
            products = np.hstack([varying * t[:, None] for t in np.array(cells[:, :count]).T])
            if isinstance(block, pd.DataFrame):
                return block.join(pd.DataFrame(products).add_prefix("product "))
            return np.hstack([block, products])

        model = copy.deepcopy(self.regressor)
        if type(model).__module__.startswith("sklearn.linear_model"):
            _check_scales(np.asarray(features))
        model.fit(inputs(None), table.encode(query.outcome)[:, 0].copy())

        def outcomes(values: tuple[float, ...]) -> np.ndarray:
            if hasattr(model, "predict_proba") and hasattr(model, "classes_"):
                return model.predict_proba(inputs(values)) @ model.classes_
            return np.ravel(model.predict(inputs(values))).astype(np.float64)

        treated = outcomes(query.treated)
        return treated if query.control is None else treated - outcomes(query.control)

    def _features(self, table: Table, names: tuple[Name, ...]) -> np.ndarray | pd.DataFrame:
        if not self._holds(ColumnTransformer):
            return np.hstack([table.encode(name) for name in names])
        frame = pd.DataFrame({str(name): table.columns[name] for name in names})
        encodes = self._holds(OneHotEncoder | OrdinalEncoder | TargetEncoder)
        return frame if encodes else pd.get_dummies(frame, drop_first=True, dtype=float)


def _same_for_all(effects: np.ndarray) -> bool:
    return bool(np.ptp(effects) <= 1e-8 * np.abs(effects).max())


def _check_scales(features: np.ndarray) -> None:
    """scikit-learn's least squares takes a column that is tiny beside another for rounding."""
    spans = np.ptp(features, axis=0)
    if spans.max() > _MAX_SCALE_RATIO * spans[spans > 0].min():
        warnings.warn(
            "the columns' scales are so far apart that a linear model may lose the smaller ones. "
            "Put a StandardScaler before it in a pipeline.",
            stacklevel=2,
        )
