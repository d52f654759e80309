"""The refuter: `effect_bounds` with the data, the graph and the estimator of a DoWhy model."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from dowhy.causal_estimator import CausalEstimate

from ..api.class_options import CLASS_OPTIONS, ClassOptions
from ..api.options import Options
from ..api.request import requests_for
from ..api.run import answer
from ..api.variables import with_absorbed
from ..errors import OptionError
from ..estimators.dowhy.kinds import refuse_other_estimands
from ..estimators.dowhy.settings import EstimateSettings, is_fitted
from ..report.result import EffectBounds
from ..report.several import OutcomeBounds
from .model import doubt_of, model_settings, named_modifiers


def refute(
    model: Any, estimand: Any, estimate: Any, options: dict[str, Any]
) -> EffectBounds | OutcomeBounds:
    """Bound the effect of ``model``. The estimand adds nothing: each graph has its own."""
    if estimate is None and isinstance(estimand, CausalEstimate):
        estimate = estimand
    if not isinstance(estimate, CausalEstimate | None):
        raise OptionError(
            f"the estimate is a {type(estimate).__name__}. Pass what model.estimate_effect "
            "returned, after the estimand, or leave both out."
        )
    asked = getattr(estimate, "target_estimand", None) or estimand
    if asked is not None or not any(map(is_fitted, model._estimator_cache.values())):
        refuse_other_estimands(getattr(asked, "estimand_type", model._estimand_type))
    options = dict(options)
    class_options = ClassOptions.take(options)
    if "estimator" not in options:
        Options.of(options, CLASS_OPTIONS)
        options["estimator"], estimate = model_settings(model, estimate), None
    checked = Options.of(options, CLASS_OPTIONS)
    roles = tuple(model._treatment), tuple(model._outcome)
    checked = checked.checked_against(model._data, sum(roles, ()))
    variables = with_absorbed(
        checked.variables or {}, checked.fixed_effects, model._data, sum(roles, ())
    )
    doubt = doubt_of(model, class_options.by_node(variables))
    declared: tuple[Hashable, ...] = ()
    if not isinstance(checked.estimator, EstimateSettings):
        declared = named_modifiers(model, estimate, checked.estimator)
    return answer(requests_for(model._data, *roles, doubt, checked, estimate, declared))
