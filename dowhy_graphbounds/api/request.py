"""Turn what the user passed into a checked request: rows, class of graphs, query, estimator."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from dowhy.causal_estimator import CausalEstimate

from ..data.query import Name, Query, check_scale
from ..data.sampling import sampling_notes
from ..data.table import Table, check_names
from ..data.units import Units, resolve_units
from ..data.variables import check_variables
from ..errors import EstimatorError, OptionError, did_you_mean
from ..estimators.choose import by_moments, choose
from ..estimators.dowhy.settings import EstimateSettings, describe
from ..evidence.record import Evidence
from ..graphs.adjustment.rule import Rule
from ..graphs.bits import Dag
from ..graphs.classes.partial import PartialGraph
from ..phrases import listed
from .conditioning import Conditioning
from .doubt import Doubt, observed_nodes
from .options import Options, is_default
from .variables import nodes_of


@dataclass(frozen=True, eq=False)
class Request:
    """A checked request for the bounds on one outcome. ``drawn`` is the analyst's own graph."""

    table: Table
    knowledge: PartialGraph
    drawn: Dag | None
    rule: Rule
    query: Query
    units: Units
    settings: EstimateSettings | None
    options: Options
    notes: tuple[str, ...] = ()
    several_outcomes: bool = False
    level: float | None = None
    """The level of each set's interval, where tests of graphs have used some of the error rate."""
    evidence: Evidence | None = None
    tested: bool = False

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


def requests_for(
    data: pd.DataFrame,
    treatments: tuple[Name, ...],
    outcomes: tuple[Name, ...],
    doubt: Doubt,
    options: Options,
    estimate: CausalEstimate | None = None,
    declared: Iterable[Name] = (),
) -> list[Request]:
    """Check all that can be checked quickly, and return a request for each outcome.

    ``estimate`` gives the treatment values and target units if another estimator takes its place.
    ``declared`` holds effect modifiers that the analyst has named, for such an estimator.
    """
    check_names(data, (*treatments, *outcomes))
    variables = check_variables(data, options.variables)
    owners = {name: node for node, columns in variables.items() for name in columns}
    observed = observed_nodes(data, doubt.knowledge, treatments, outcomes, variables)
    _check_design(options, observed)
    settings = _settings(options.estimator, treatments, outcomes)
    if settings is not None and owners:
        by_node: dict[str, Any] = {
            name: tuple(nodes_of(getattr(settings, name), owners))
            for name in ("modifiers", "omits_main_effects")
        }
        settings = replace(settings, **by_node)
    notes = [*doubt.notes, *(settings.notes if settings else ())]
    control, treated, target = _values_and_units(options, settings, estimate, notes)
    units = resolve_units(data, target, allow_frame=bool(settings and settings.takes_frame))

    roles = (*treatments, *outcomes)
    conditioning = Conditioning(doubt.with_pretreatment(roles), treatments, outcomes, notes)
    matched_on = settings.conditioned if settings else ()
    named = settings.modifiers if settings else nodes_of(declared, owners)
    modifiers = tuple(name for name in named if name not in roles)
    defining = tuple(nodes_of(units.columns, owners))
    given = _once(defining, nodes_of(matched_on, owners))
    conditioning.check_observed(_once(modifiers, given))
    for name in defining:
        conditioning.require(name, "which defines the subgroup")
    for name in nodes_of(matched_on, owners):
        conditioning.require(name, "on which the estimator matches exactly")
    flexible = settings is None or settings.takes_modifiers
    # These are fitted on all rows, and must see what sets the subgroup apart.
    on_all_rows = flexible and units.frame is None and not by_moments(options.estimator, settings)
    seen = defining if on_all_rows else ()
    modifiers = _once(modifiers, seen)
    if settings is not None and settings.needs_modifiers:
        conditioning.require_one(modifiers, settings.label)
    outside = tuple(name for name in modifiers if name in seen or name not in doubt.knowledge.nodes)

    extra = (*given, *modifiers)
    used = _once(observed, (n for n in extra if units.frame is None or n in data or n in variables))
    for node in (node for node in variables if node not in used):
        raise OptionError(
            f"{node!r} in variables is not an observed node of the graph, so no fit would hold its "
            f"columns.{did_you_mean(node, used) or ' Add it to the graph, or leave it out.'}"
        )
    as_levels = settings.categorical(data) if settings else ()
    if coded := [
        name for name in as_levels if owners.get(name, name) in used and name not in outcomes
    ]:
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
        weights=options.weights,
        cluster=options.cluster,
        variables=variables,
    )
    values = "control_value", "treatment_value"
    passed = [o for o in values if not is_default(getattr(options, o))]
    control, treated, coding = table.code_values(treatments, control, treated, passed)
    notes += coding
    if table.n_dropped:
        notes.append(
            f"{table.n_dropped:,} of {len(data):,} rows had a missing value and were dropped, "
            "the same for every graph."
        )
    names, several = doubt.knowledge.names, len(treatments) > 1
    requests = []
    for outcome in outcomes:
        query = Query(
            treatments, outcome, control, treated, units.kind, modifiers, outside, options.scale
        )
        check_scale(table, query)
        rule = Rule(
            treatments=names.mask(treatments, "the treatments"),
            outcome=names.index(outcome, "the outcome"),
            optimal=options.adjustment == "optimal" or several,
            latent=doubt.knowledge.latent_mask,
            given=names.among(given),
            modifiers=names.among(nodes_of((*modifiers, *matched_on), owners)),
            hidden=options.confounding is not None,
            regressions=several and units.kind == "ate" and _is_linear(options, settings),
        )
        knowledge = conditioning.doubt.with_path(treatments, outcome).knowledge
        asked = settings
        if settings is not None and not _asks_the_same(settings, table, query, target):
            asked = replace(settings, value=None)
        parts = table, knowledge, doubt.drawn, rule, query, units, asked, options
        requests.append(Request(*parts, (*notes, *sampling_notes(table, query)), len(outcomes) > 1))
    return requests


def _check_design(options: Options, nodes: Iterable[Name]) -> None:
    for option in ("weights", "cluster"):
        name = getattr(options, option)
        if isinstance(name, Hashable) and name is not None and name in nodes:
            raise OptionError(
                f"{option}={name!r} is also a node of the graph. Leave it out of the graph, or, to "
                "adjust for it as well, copy the column under another name."
            )


def _is_linear(options: Options, settings: EstimateSettings | None) -> bool:
    """Whether regressions along the DAG, whose equations are linear, agree with the estimator."""
    return by_moments(options.estimator, settings) and (
        settings is not None or options.estimator == "linear"
    )


def _values_and_units(
    options: Options, settings: EstimateSettings | None, estimate: Any, notes: list[str]
) -> list[Any]:
    """Return the control value, treatment value and target units: as passed, or the estimate's."""
    passed = options.control_value, options.treatment_value, options.target_units
    source, units = settings or estimate, "ate"
    if estimate is not None:
        source, units = estimate, estimate.params.get("target_units", "ate")
    elif settings is not None and not settings.ignores_units:
        units = settings.target_units
    elif settings is not None and is_default(options.target_units):
        notes.append(
            f"DoWhy's {settings.label} ignores the estimate's target_units and averages over "
            "all rows, and so do these bounds. Pass target_units here to bound that effect."
        )
    values = (source.control_value, source.treatment_value) if source else (0, 1)
    return [i if is_default(p) else p for p, i in zip(passed, (*values, units), strict=True)]


def _asks_the_same(settings: EstimateSettings, table: Table, query: Query, target: Any) -> bool:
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
