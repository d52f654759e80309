"""Which questions each DoWhy estimator can answer.

DoWhy often ignores an argument that an estimator has no use for, and returns the answer to
another question. Here such a question is refused before any fit.
"""

from __future__ import annotations

from typing import Any

import pandas as pd
from dowhy.causal_estimators.doubly_robust_estimator import DoublyRobustEstimator

from ...data.query import Query
from ...errors import EstimatorError
from ..learners import is_flexible, takes_missing, weight_argument
from ..protocol import Abilities
from .kinds import (
    TWO_ARMED,
    USE_REGRESSION,
    compares_0_and_1,
    econml_model,
    family_of,
    fit_arguments,
    has_own_errors,
    is_additive,
    is_causalml,
    is_discrete,
    is_known,
    is_metalearner,
    is_weighting,
    predicts,
    score_model,
)
from .settings import EstimateSettings
from .weighting import is_logistic


def abilities_of_refit(estimator: Any) -> Abilities:
    if (model := econml_model(estimator)) is not None:
        return Abilities(
            errors=has_own_errors(estimator),
            weights="sample_weight" in fit_arguments(estimator),
            missing=bool(getattr(model, "allow_missing", False)),
            flexible=is_flexible(list(vars(model).values())),
            one_slope=not is_discrete(estimator)
            and getattr(model, "treatment_featurizer", None) is None,
        )
    scores, glm = score_model(estimator), family_of(estimator) is not None
    weighting, doubly_robust = is_weighting(estimator), isinstance(estimator, DoublyRobustEstimator)
    # The means of the other comparisons follow from their being linear in the outcome.
    linear = isinstance(estimator, TWO_ARMED) and is_known(estimator) and not doubly_robust
    return Abilities(
        means=predicts(estimator) or weighting or linear,
        errors=glm or (weighting and is_logistic(scores)),
        weights=glm or (weighting and (scores is None or bool(weight_argument(scores)))),
        missing=scores is not None and not doubly_robust and takes_missing(scores),
        one_slope=predicts(estimator) and is_additive(estimator),
    )


def check_query(settings: EstimateSettings, query: Query, points: pd.DataFrame | None) -> None:
    """Raise `EstimatorError` unless the estimator can answer ``query``, at ``points`` if given."""
    estimator = settings.estimator
    if estimator is None:
        raise EstimatorError("the estimate has no estimator to fit again. Use estimator='linear'.")
    model, two_armed = econml_model(estimator), compares_0_and_1(estimator)
    averages_all = (
        isinstance(estimator, DoublyRobustEstimator)
        or is_causalml(estimator)
        or (model is not None and not is_metalearner(estimator))
    )
    fault = None
    if query.control is None and not predicts(estimator):
        fault = f"estimates differences only, so control_value cannot be None. {USE_REGRESSION}"
    elif is_discrete(estimator) and len(query.treatments) > 1:
        fault = f"takes one treatment, not {list(query.treatments)!r}. {USE_REGRESSION}"
    elif two_armed and {query.control, query.treated} != {(0,), (1,)}:
        fault = f"compares the treatment values 0 and 1, and no others. {USE_REGRESSION}"
    elif averages_all and query.units != "ate":
        fault = (
            f"cannot estimate target_units={query.units!r}: it gives one effect for all "
            "rows, treated or not. Use a propensity method, a meta-learner or a regressor."
        )
    elif query.modifiers and not settings.takes_modifiers:
        fault = f"cannot use the effect modifiers {list(query.modifiers)!r}. {USE_REGRESSION}"
    elif settings.needs_modifiers and not query.modifiers:
        fault = "needs an effect modifier, and has none that the treatment cannot affect."
    elif points is not None and not (settings.takes_frame and len(points)):
        fault = "cannot take this frame as target_units. Pass a function that picks rows."
    elif points is not None and not {*points.columns} >= {*query.modifiers} > set():
        fault = (
            f"has the effect modifiers {list(query.modifiers)!r}, and the frame in target_units "
            f"has the columns {list(points.columns)!r}. Give a value for each modifier."
        )
    if fault is not None:
        raise EstimatorError(f"{settings.label} {fault}")
