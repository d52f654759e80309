"""Turn what the user passed into one checked question: rows, class of graphs, query, estimator."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from dowhy.causal_estimator import CausalEstimate

from ..errors import EstimatorError, OptionError
from ..estimators.dowhy_refit import DoWhyEstimator
from ..estimators.dowhy_settings import EstimateSettings, describe
from ..estimators.mlp import MlpEstimator
from ..estimators.protocol import Estimator
from ..estimators.query import Name, Query
from ..estimators.regressor import RegressorEstimator
from ..estimators.table import Table, check_names
from ..estimators.units import Units, resolve_units
from ..report.phrases import listed
from .doubt import Doubt, observed_nodes
from .options import Options, is_default
from .pretreatment import Pretreatment


@dataclass(frozen=True, eq=False)
class Question:
    """``given`` holds the columns that every fit conditions on, none affected by a treatment."""

    table: Table
    doubt: Doubt
    query: Query
    units: Units
    given: tuple[Name, ...]
    settings: EstimateSettings | None
    options: Options
    notes: tuple[str, ...] = ()

    def black_box(self) -> Estimator | None:
        """Return the estimator to fit once per set, or None for the linear fast path."""
        chosen, settings, query = self.options.estimator, self.settings, self.query
        seed = self.options.random_seed
        if settings.is_linear if settings else isinstance(chosen, str) and chosen == "linear":
            return None
        if settings is None or settings.takes_modifiers:
            # These are fitted on all rows, and must see what sets the subgroup apart.
            seen = () if self.units.frame is not None else self.units.columns
            modifiers = _once(query.modifiers, seen)
            query = replace(query, modifiers=modifiers, given=modifiers)
        if settings is not None:
            return DoWhyEstimator(settings, query, seed, self.units.frame)
        if isinstance(chosen, str):
            return MlpEstimator(query, seed)
        return RegressorEstimator(chosen, query, seed)


def as_names(names: Any, role: str, columns: Iterable[Name] = ()) -> tuple[Name, ...]:
    """Return one name, or a list of them, as a tuple."""
    one = isinstance(names, str) or not isinstance(names, Iterable)
    if one or (isinstance(names, tuple) and names in list(columns)):
        names = [names]
    names = tuple(names)
    if not names or not all(isinstance(n, Hashable) for n in names) or len({*names}) < len(names):
        raise OptionError(
            f"the {role} must be a column name or a list of distinct ones: {names!r}."
        )
    return names


def pose(
    data: pd.DataFrame,
    treatments: tuple[Name, ...],
    outcomes: tuple[Name, ...],
    doubt: Doubt,
    options: Options,
) -> list[Question]:
    """Check everything that can be checked quickly, and return a question for each outcome."""
    check_names(data, (*treatments, *outcomes))
    observed = observed_nodes(data, doubt.knowledge, treatments, outcomes)
    settings = _settings(options.estimator, treatments, outcomes)
    notes = [*doubt.notes, *(settings.notes if settings else ())]
    control, treated, target = options.control_value, options.treatment_value, options.target_units
    if settings is not None:
        control = settings.control_value if is_default(control) else control
        treated = settings.treatment_value if is_default(treated) else treated
        if is_default(target) and settings.ignores_units:
            notes.append(
                f"DoWhy's {settings.label} ignores the estimate's target_units and averages over "
                "all rows, and so do these bounds. Pass target_units here to bound that effect."
            )
        elif is_default(target):
            target = settings.target_units
    target = str(target) if is_default(target) else target
    units = resolve_units(data, target, allow_frame=bool(settings and settings.takes_frame))

    order = Pretreatment(doubt, treatments, outcomes, notes)
    for name in units.columns:
        order.require(name, "which defines the subgroup")
    for name in settings.conditioned if settings else ():
        order.require(name, "on which every fit conditions")
    modifiers = order.usable_modifiers(settings) if settings else ()
    given = _once(modifiers, units.columns, settings.conditioned if settings else ())

    extra = (*given, *(settings.extra_columns if settings else ()))
    table = Table.prepare(
        data,
        (*observed, *(name for name in extra if units.frame is None or name in data.columns)),
        treatments=treatments,
        outcomes=outcomes,
        missing=options.missing,
        subgroup=units.rows,
    )
    control, treated, coding = table.code_values(treatments, control, treated)
    notes += [*coding, *order.closing_notes()]
    if table.n_dropped:
        notes.append(
            f"{table.n_dropped:,} of {len(data):,} rows had a missing value and were dropped, "
            "the same for every graph."
        )
    queries = (
        Query(treatments, y, control, treated, units.kind, modifiers, modifiers) for y in outcomes
    )
    questions = []
    for query in queries:
        used = settings
        if settings is not None and not _asks_the_same(settings, table, query, target):
            used = replace(settings, value=None)
        questions.append(
            Question(table, order.doubt, query, units, given, used, options, tuple(notes))
        )
    return questions


def _asks_the_same(settings: EstimateSettings, table: Table, query: Query, target: Any) -> bool:
    """Say whether the estimate's value answers this query, and so may stand beside its bounds."""
    own = "ate" if settings.ignores_units else settings.target_units
    values = table.code_values(query.treatments, settings.control_value, settings.treatment_value)
    return (
        settings.outcome == query.outcome
        and values[:2] == (query.control, query.treated)
        and (target is own or (isinstance(target, str) and isinstance(own, str) and target == own))
    )


def _once(*groups: Iterable[Name]) -> tuple[Name, ...]:
    return tuple(dict.fromkeys(name for group in groups for name in group))


def _settings(
    estimator: Any, treatments: tuple[Name, ...], outcomes: tuple[Name, ...]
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
    return settings
