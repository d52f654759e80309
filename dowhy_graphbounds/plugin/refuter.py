"""The refuter: `effect_bounds` with the data, the graph and the estimator of a DoWhy model."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from dowhy.causal_estimator import CausalEstimate

from ..api.class_options import CLASS_OPTIONS, ClassOptions
from ..api.options import Options
from ..api.request import requests_for
from ..api.run import answer
from ..api.variables import with_absorbed
from ..errors import OptionError
from ..estimators.choose import needs_named_modifiers
from ..estimators.dowhy.kinds import predicts, refuse_other_estimands
from ..estimators.dowhy.settings import EstimateSettings, describe, describe_fitted, is_fitted
from ..phrases import listed
from ..report.result import EffectBounds
from ..report.several import OutcomeBounds
from .model import declared_modifiers, doubt_of, effect_modifiers, used_modifiers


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
        options["estimator"], estimate = _with_declared(model, _settings(model, estimate)), None
    checked = Options.of(options, CLASS_OPTIONS)
    roles = tuple(model._treatment), tuple(model._outcome)
    checked = checked.checked_against(model._data, sum(roles, ()))
    variables = with_absorbed(
        checked.variables or {}, checked.fixed_effects, model._data, sum(roles, ())
    )
    doubt = doubt_of(model, class_options.by_node(variables))
    declared: tuple[Hashable, ...] = ()
    if not isinstance(checked.estimator, EstimateSettings):
        declared = _named_modifiers(model, estimate, checked.estimator)
    return answer(requests_for(model._data, *roles, doubt, checked, estimate, declared))


def _named_modifiers(model: Any, estimate: Any, estimator: Any) -> tuple[Hashable, ...]:
    """Return the modifiers for an estimator that takes the place of the model's own."""
    data = model._data
    treatments = data.loc[:, data.columns.isin(model._treatment)].select_dtypes("number")
    if not needs_named_modifiers(estimator, has_dose=bool((treatments.nunique() > 2).any())):
        return ()
    return (*declared_modifiers(model), *used_modifiers(model, estimate))


def _with_declared(model: Any, settings: EstimateSettings) -> EstimateSettings:
    """Give a regression the model's named modifiers, unless its estimate was told of others."""
    lost = [name for name in declared_modifiers(model) if name not in settings.modifiers]
    is_regression = settings.estimator is None or predicts(settings.estimator)
    if not lost or not is_regression or {*settings.modifiers} != {*effect_modifiers(model)}:
        return settings
    notes = settings.notes
    if settings.estimator is not None:
        notes += (
            f"Your estimate leaves out {listed(lost)}, which the model names as an effect "
            "modifier, because DoWhy reads modifiers from the graph. The fits here keep it.",
        )
    return replace(settings, modifiers=(*settings.modifiers, *lost), notes=notes)


def _settings(model: Any, estimate: CausalEstimate | None) -> EstimateSettings:
    """Return the analyst's estimator, or linear regression with the modifiers that DoWhy infers."""
    if estimate is not None:
        settings = describe(estimate)
        unfitted = settings.estimator is None
        return replace(settings, modifiers=effect_modifiers(model)) if unfitted else settings
    fitted = {name: e for name, e in model._estimator_cache.items() if is_fitted(e)}
    if len(fitted) > 1:
        raise OptionError(
            f"the model has fitted several estimators: {', '.join(fitted)}. Pass the estimate to "
            "bound: model.refute_estimate(estimand, estimate, "
            "method_name='graph_uncertainty_bounds')."
        )
    if fitted:
        return describe_fitted(next(iter(fitted.values())), model._data)
    return EstimateSettings(
        tuple(model._treatment),
        model._outcome[0],
        modifiers=effect_modifiers(model),
        notes=("The model has fitted no estimator, so linear regression is used.",),
    )
