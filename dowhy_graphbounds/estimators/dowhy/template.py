"""Turn a fitted DoWhy estimator back into an unfitted one with the same settings.

DoWhy keeps no record of an estimator's arguments, and its own way to copy one keeps the fitted
state: the doubly robust estimator's inner models stay on the old adjustment set. So the copy is
made here, attribute by attribute, down through every nested estimator.
"""

from __future__ import annotations

import copy
import inspect
from typing import Any

from dowhy.causal_estimator import CausalEstimator
from dowhy.causal_estimators.regression_estimator import RegressionEstimator
from dowhy.causal_identifier import EstimandType, IdentifiedEstimand

from ...execution.isolation import parts, unfitted
from .kinds import (
    econml_model,
)

# What fitting and estimating leave on DoWhy's estimators.
_LEARNT = (
    *("_target_estimand", "_target_units", "_treatment_value", "_control_value"),
    *("_effect_modifiers", "_effect_modifier_names", "_fit_params", "_econml_fit_params"),
    *("_observed_common_causes", "_observed_common_causes_names", "symbolic_estimator"),
    *("_estimating_instruments", "estimating_instrument_names", "_instrumental_variables"),
    *("_bootstrap_estimates", "_bootstrap_null_estimates", "effect_intervals"),
    *("matched_indices_att", "matched_indices_atc"),
)
_INFERENCE = (
    *("_significance_test", "_confidence_intervals", "_effect_strength_eval"),
    "need_conditional_estimates",
)


def template_of(estimator: Any) -> Any:
    """An unfitted copy of a DoWhy estimator, with tests and intervals off and no estimand."""
    template = copy.copy(estimator)
    state = vars(template)
    for name, value in state.items():
        if name in _LEARNT or (name == "model" and isinstance(estimator, RegressionEstimator)):
            state[name] = None
        elif name in _INFERENCE:
            state[name] = False
        elif isinstance(value, CausalEstimator):
            state[name] = template_of(value)
        elif value is econml_model(estimator) and value is not None:
            state[name] = _unfitted_econml(value)
        elif hasattr(value, "fit") and not isinstance(value, type):
            state[name] = unfitted(value)
    template._encoders = type(estimator._encoders)(estimator._encoders.drop_first)
    return copy.deepcopy(template)


def instantiate(template: Any, treatments: list[str], outcome: str, adjustment: list[str]) -> Any:
    """A copy of a template, ready to be fitted with this adjustment set."""
    estimand = IdentifiedEstimand(
        None,
        treatments,
        [outcome],
        estimand_type=EstimandType.NONPARAMETRIC_ATE,
        estimands={"backdoor": {}},
        backdoor_variables={"backdoor": adjustment},
        default_backdoor_id="backdoor",
        identifier_method="backdoor",
    )
    estimator = copy.deepcopy(template)
    for part in parts(estimator):
        if isinstance(part, CausalEstimator):
            part._target_estimand = estimand
    return estimator


def _unfitted_econml(model: Any) -> Any:
    """Build the estimator again from its attributes, as EconML's own DoWhy wrapper does."""
    arguments = {}
    for name, parameter in inspect.signature(type(model)).parameters.items():
        if isinstance(parameter.default, str) and parameter.default == "deprecated":
            continue
        # The orthogonal forests keep some arguments under a private name.
        stored = name if hasattr(model, name) else f"_{name}"
        if not hasattr(model, stored):
            return copy.deepcopy(model)
        arguments[name] = unfitted(getattr(model, stored))
    return type(model)(**arguments)
