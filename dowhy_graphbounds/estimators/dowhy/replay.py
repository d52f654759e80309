"""Ask a fitted DoWhy estimator again, on copies, for what it did not record."""

from __future__ import annotations

import copy
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from dowhy.causal_estimators.linear_regression_estimator import LinearRegressionEstimator
from dowhy.causal_estimators.propensity_score_estimator import PropensityScoreEstimator

from ...execution.isolation import isolated
from .kinds import econml_model, found_scores


def reads_units(estimator: Any, data: pd.DataFrame, units: Any, control: Any, treated: Any) -> bool:
    """Find by experiment whether an estimator that we do not know reads its target units."""
    values = []
    for asked in (units, "ate"):
        # An estimator that refuses one of the two has read the argument.
        with isolated(0), suppress(Exception):
            estimate = copy.copy(estimator).estimate_effect(
                data.copy(), control_value=control, treatment_value=treated, target_units=asked
            )
            values.append(estimate.value)
    return len(values) < 2 or not np.array_equal(*values)


def recompute(estimator: Any, data: pd.DataFrame | None) -> Any:
    """The value of the latest estimate, or None if that takes the data and there is none."""
    control, treated, units = (
        estimator._control_value,
        estimator._treatment_value,
        estimator._target_units,
    )
    encoded_treatment = estimator._encoders._encoders.get("treatment") is not None
    single = len(estimator._target_estimand.treatment_variable) == 1
    if type(estimator) is LinearRegressionEstimator and single and not encoded_treatment:
        # From the coefficients, as predicting every row twice would cost as much as the bounds.
        slopes = np.asarray(estimator.model.params)
        slope = slopes[1]
        if estimator._effect_modifier_names:
            means = estimator._effect_modifiers.to_numpy(dtype=float).mean(axis=0)
            slope += means @ slopes[-len(means) :]
        return slope * (np.asarray(treated, dtype=float) - np.asarray(control, dtype=float))
    if data is None and (econml_model(estimator) is None or callable(units)):
        return None
    twin = copy.copy(estimator)
    twin.need_conditional_estimates = twin._confidence_intervals = False
    if data is not None:
        data = data.copy()
        if isinstance(estimator, PropensityScoreEstimator) and not found_scores(estimator):
            # A later estimator may have clipped the scores that this one wrote there.
            data = data.drop(columns=estimator.propensity_score_column, errors="ignore")
    return twin.estimate_effect(
        data, treatment_value=treated, control_value=control, target_units=units
    ).value
