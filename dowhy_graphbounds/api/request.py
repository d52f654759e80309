"""Turn what the user passed into one checked question: rows, class of graphs, query, estimator."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from dowhy.causal_estimator import CausalEstimate

from ..data.query import Name, Query
from ..data.table import Table, check_names
from ..data.units import Units, resolve_units
from ..errors import EstimatorError, OptionError
from ..estimators.choose import by_moments, choose
from ..estimators.dowhy.settings import EstimateSettings, describe
from ..phrases import listed
from .conditioning import Conditioning
from .doubt import Doubt, observed_nodes
from .options import Options, is_default


@dataclass(frozen=True, eq=False)
class Question:
    """A checked question about one outcome.

    ``given`` holds the columns that define it, none affected by a treatment. ``modifiers`` holds
    those that a fit conditions on wherever the treatment does not affect them.
    """

    table: Table
    doubt: Doubt
    query: Query
    units: Units
    given: tuple[Name, ...]
    modifiers: tuple[Name, ...]
    settings: EstimateSettings | None
    options: Options
    notes: tuple[str, ...] = ()
    several_outcomes: bool = False

    def estimator(self) -> Any:
        """Return the estimator of this query, with its ``label`` and ``abilities``."""
        return choose(
            self.options.estimator,
            self.table,
            self.query,
            settings=self.settings,
            seed=self.options.random_seed,
            points=self.units.frame,
            several_outcomes=self.several_outcomes,
        )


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

    roles = (*treatments, *outcomes)
    conditioning = Conditioning(doubt.with_pretreatment(roles), treatments, outcomes, notes)
    matched_on = settings.conditioned if settings else ()
    modifiers = tuple(n for n in (settings.modifiers if settings else ()) if n not in roles)
    given = _once(units.columns, matched_on)
    conditioning.check_observed(_once(modifiers, given))
    for name in units.columns:
        conditioning.require(name, "which defines the subgroup")
    for name in matched_on:
        conditioning.require(name, "on which the estimator matches exactly")
    flexible = settings is None or settings.takes_modifiers
    # These are fitted on all rows, and must see what sets the subgroup apart.
    on_all_rows = flexible and units.frame is None and not by_moments(options.estimator, settings)
    seen = units.columns if on_all_rows else ()
    modifiers = _once(modifiers, seen)
    if settings is not None and settings.needs_modifiers:
        conditioning.require_one(modifiers, settings.label)
    conditioned = _once(modifiers, matched_on)
    outside = tuple(name for name in modifiers if name in seen or name not in doubt.knowledge.nodes)

    extra = (*given, *modifiers)
    used = _once(observed, (n for n in extra if units.frame is None or n in data.columns))
    as_levels = settings.categorical(data) if settings else ()
    if coded := [name for name in as_levels if name in used and name not in outcomes]:
        data = data.astype(dict.fromkeys(coded, "category"))
        notes.append(
            f"As in DoWhy, the numbers in {listed(coded)} are taken as categories, because their "
            "dtype is object. Use pd.to_numeric if they are quantities."
        )
    table = Table.prepare(
        data,
        used,
        treatments=treatments,
        outcomes=outcomes,
        missing=options.missing,
        subgroup=units.rows,
    )
    control, treated, coding = table.code_values(treatments, control, treated)
    notes += coding
    if table.n_dropped:
        notes.append(
            f"{table.n_dropped:,} of {len(data):,} rows had a missing value and were dropped, "
            "the same for every graph."
        )
    questions = []
    for outcome in outcomes:
        query = Query(treatments, outcome, control, treated, units.kind, modifiers, outside)
        own = conditioning.doubt.with_path(treatments, outcome)
        asked = settings
        if settings is not None and not _asks_the_same(settings, table, query, target):
            asked = replace(settings, value=None)
        questions.append(
            Question(
                table,
                own,
                query,
                units,
                given,
                conditioned,
                asked,
                options,
                tuple(notes),
                len(outcomes) > 1,
            )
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
