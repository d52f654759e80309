"""What a request takes over from the analyst's DoWhy estimate."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from dowhy.causal_estimator import CausalEstimate

from ..data.coding import code_values
from ..data.query import Name, Query, is_binary
from ..data.table import Table
from ..errors import EstimatorError, OptionError
from ..estimators.dowhy.settings import EstimateSettings, describe
from ..estimators.protocol import has_fixed_query
from ..phrases import listed
from .variables import Owners, nodes_of

if TYPE_CHECKING:
    from .bounds import Options


def settings_of(
    estimator: Any, treatments: tuple[Name, ...], outcomes: tuple[Name, ...], owners: Owners
) -> EstimateSettings | None:
    settings = describe(estimator) if isinstance(estimator, CausalEstimate) else estimator
    if not isinstance(settings, EstimateSettings):
        return None
    if settings.treatments != treatments or settings.outcome not in outcomes:
        raise EstimatorError(
            f"the estimate is of the effect of {listed(settings.treatments)} on "
            f"{settings.outcome}, not of {listed(treatments)} on {listed(outcomes)}. Pass an "
            "estimate of that effect."
        )
    if np.size(settings.treatment_value) > len(treatments):
        raise EstimatorError(
            f"the estimate has several treatment values, {settings.treatment_value!r}, and so is "
            "several effects. Make one estimate for each value."
        )
    modifiers, omitted = (
        nodes_of(n, owners) for n in (settings.modifiers, settings.omits_main_effects)
    )
    return replace(settings, modifiers=tuple(modifiers), omits_main_effects=tuple(omitted))


def target_units_of(
    options: Options, settings: EstimateSettings | None, estimate: Any, notes: list[str]
) -> Any:
    """Return the target units: as passed, or else those that the estimate averaged over."""
    if options.was_passed("target_units"):
        return options.target_units
    if estimate is not None:
        return estimate.params.get("target_units", "ate")
    if settings is None:
        return "ate"
    if settings.ignores_units:
        notes.append(
            f"DoWhy's {settings.label} ignores the estimate's target_units and averages over "
            "all rows, and so do these bounds. Pass target_units here to bound that effect."
        )
        return "ate"
    return settings.target_units


def compared_values(
    table: Table,
    treatments: tuple[Name, ...],
    options: Options,
    settings: EstimateSettings | None,
    estimate: Any,
) -> tuple[tuple[float, ...] | None, tuple[float, ...], list[str]]:
    """Return the control and treated values in the table's coding, and notes on the choice.

    Each is as passed, or else the estimate's, or else one of a treatment's only two, or 0 and 1.
    """
    values = {"control_value": 0, "treatment_value": 1}
    source = estimate
    if estimate is None and settings is not None and settings.is_estimate:
        source = settings
    passed = [option for option in values if options.was_passed(option)]
    for option in values:
        values[option] = getattr(options if option in passed else source, option, values[option])
    arms = {}
    if source is None and not has_fixed_query(options.estimator):
        for name in treatments:
            column = np.asarray(table.columns[name])
            if is_binary(column):
                arms[name] = float(column.min()), float(column.max())
    control, treated = values.values()
    return code_values(treatments, table.levels, control, treated, passed, arms)


def asks_the_same(settings: EstimateSettings, table: Table, query: Query, target: Any) -> bool:
    """Say whether the estimate's value answers this query, and so may stand beside its bounds."""
    own = "ate" if settings.ignores_units else settings.target_units
    try:
        values = table.code_values(
            query.treatments, settings.control_value, settings.treatment_value
        )
    except OptionError:
        return False  # its values name no two levels, and others were passed
    return (
        settings.outcome == query.outcome
        and query.scale == "difference"
        and table.weights is None
        and values[:2] == (query.control, query.treated)
        and (target is own or (isinstance(target, str) and isinstance(own, str) and target == own))
    )


def coded_alike(
    data: pd.DataFrame, settings: EstimateSettings, columns: Collection[Name], notes: list[str]
) -> pd.DataFrame:
    """Return the data with those of the ``columns`` as categories that DoWhy takes for such."""
    if coded := [name for name in settings.categorical(data) if name in columns]:
        notes.append(
            f"As in DoWhy, the numbers in {listed(coded)} are taken as categories, because their "
            "dtype is object. Use pd.to_numeric if they are quantities."
        )
        return data.astype(dict.fromkeys(coded, "category"))
    return data
