"""Turn what the user passed into a checked request: rows, class of graphs, query, estimator."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from dowhy.causal_estimator import CausalEstimate

from ..cautions import Caution
from ..data.columns import take_rows
from ..data.query import Name, Query, check_scale
from ..data.sampling import sampling_notes
from ..data.study_design import Remark
from ..data.table import Table, check_names
from ..data.units import Units, resolve_units
from ..data.variables import check_variables
from ..errors import OptionError, did_you_mean
from ..estimators.choose import by_moments, choose, is_linear
from ..estimators.dowhy.settings import EstimateSettings
from ..evidence.record import Evidence
from ..graphs.adjustment.rule import Rule
from ..graphs.bits import Dag
from ..graphs.classes.partial import PartialGraph
from .conditioning import Conditioning
from .doubt import Doubt, observed_nodes
from .estimate import asks_the_same, coded_alike, settings_of, values_and_units
from .options import Options, is_default
from .variables import nodes_of, owners_of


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
    notes: tuple[Remark, ...] = ()
    several_outcomes: bool = False
    level: float | None = None
    """The level of each set's interval, where tests of graphs have used some of the error rate."""
    evidence: Evidence | None = None
    tested: bool = False
    cautions: tuple[Caution, ...] = ()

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
    owners = owners_of(variables)
    observed = observed_nodes(data, doubt.knowledge, treatments, outcomes, variables)
    if isinstance(options.weights, Hashable) and options.weights in observed:
        raise OptionError(
            f"weights={options.weights!r} is also a node of the graph. Leave it out of the graph, "
            "or, to adjust for it as well, copy the column under another name."
        )
    settings = settings_of(options.estimator, treatments, outcomes, owners)
    notes = [*doubt.notes, *(settings.notes if settings else ())]
    control, treated, target = values_and_units(options, settings, estimate, notes)
    units = resolve_units(data, target, allow_frame=bool(settings and settings.takes_frame))

    conditioning = Conditioning(doubt, treatments, outcomes, notes)
    subgroup = nodes_of(units.columns, owners)
    matched = nodes_of(settings.conditioned if settings else (), owners)
    # An estimator that is fitted on all rows must see what sets the subgroup apart.
    on_all_rows = units.frame is None and not by_moments(options.estimator, settings)
    seen = subgroup if on_all_rows and (settings is None or settings.takes_modifiers) else []
    named = nodes_of((*(settings.modifiers if settings else declared), *seen), owners)
    modifiers = conditioning.check(named, subgroup, matched, settings)
    outside = tuple(name for name in modifiers if name in seen or name not in doubt.knowledge.nodes)

    extra = (*subgroup, *matched, *modifiers)
    held = (name for name in extra if units.frame is None or name in data or name in variables)
    used = list(dict.fromkeys((*observed, *held)))
    for node in (node for node in variables if node not in used):
        raise OptionError(
            f"{node!r} in variables is not an observed node of the graph, so no fit would hold its "
            f"columns.{did_you_mean(node, used) or ' Add it to the graph, or leave it out.'}"
        )
    if settings is not None:
        data = coded_alike(data, settings, {*used, *owners} - {*outcomes}, notes)
    further = [(design, design.read(data, outcomes)) for design in options.designs]
    needed = {name: column for _, columns in further for name, column in columns.items()}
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
        **({"further": needed} if needed else {}),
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
            treatments,
            outcome,
            control,
            treated,
            units=units.kind,
            modifiers=modifiers,
            given=outside,
            scale=options.scale,
            dose=options.dose,
        )
        designed, remarks = table, list[Remark](notes)
        for design, columns in further:
            kept = {name: take_rows(c, designed.source_rows) for name, c in columns.items()}
            designed, said = design.apply(designed, query, kept)
            remarks += said
        check_scale(designed, query)
        rule = Rule(
            treatments=names.mask(treatments, "the treatments"),
            outcome=names.index(outcome, "the outcome"),
            optimal=options.adjustment == "optimal" or several,
            latent=doubt.knowledge.latent_mask,
            given=names.among((*subgroup, *matched)),
            modifiers=names.among((*modifiers, *matched)),
            hidden=options.confounding is not None,
            regressions=several and units.kind == "ate" and is_linear(options.estimator, settings),
        )
        knowledge = conditioning.doubt.with_path(treatments, outcome).knowledge
        asked = settings
        if settings is not None and (
            further or options.dose != "linear" or not asks_the_same(settings, table, query, target)
        ):
            asked = replace(settings, value=None)
        parts = designed, knowledge, doubt.drawn, rule, query, units, asked, options
        requests.append(
            Request(*parts, (*remarks, *sampling_notes(designed, query)), len(outcomes) > 1)
        )
    return requests
