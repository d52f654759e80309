"""A DoWhy estimand that holds the adjustment sets of a whole class of graphs."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from typing import Any

import networkx as nx
from dowhy.causal_identifier import EstimandType, IdentifiedEstimand
from dowhy.causal_identifier.auto_identifier import construct_adjustment_estimand

from ..errors import check_choice
from ..graphs.adjustment.rule import NO_PATH, UNIDENTIFIED
from ..graphs.bits import Dag
from ..graphs.classes.partial import PartialGraph
from ..phrases import counted, listed
from ..report.text import describe_class, wrapped
from ..stored import stored

_MOST_SETS_SHOWN = 10


@stored("estimand", public=True)
class UncertainEstimand(IdentifiedEstimand):
    """An estimand with one backdoor set for each way in which the graph may be.

    ``estimate_effect`` uses the default set with ``"backdoor.<estimator>"``, and any other with
    its key, as in ``"backdoor2.<estimator>"``, or through `select`.

    Attributes
    ----------
    adjustment_sets, witnesses
        By key: the distinct sets, and for each a DAG of the class in which it is valid.
    truncated
        Whether the class has more sets than these.
    always_valid_set
        A set that is valid in every DAG of the class, or None. If there is one, it is the default.
    no_path_graph, unidentified_graph
        A DAG of the class in which the effect is zero, or has no valid set; or None.
    """

    adjustment_sets: dict[str, list[Hashable]]
    witnesses: dict[str, nx.DiGraph]
    truncated: bool
    always_valid_set: list[Hashable] | None
    no_path_graph: nx.DiGraph | None
    unidentified_graph: nx.DiGraph | None
    _opening: list[str]

    def select(self, key: str) -> UncertainEstimand:
        """Return a copy whose default set is the one under ``key``."""
        check_choice("key", key, self.adjustment_sets)
        chosen = copy.deepcopy(self)
        chosen.default_backdoor_id = key
        chosen.backdoor_variables["backdoor"] = list(self.adjustment_sets[key])
        chosen.estimands["backdoor"] = self.estimands[key]
        return chosen

    def __deepcopy__(self, memo: dict[int, Any]) -> UncertainEstimand:
        # DoWhy's refuters copy the estimand for every simulation, and change only these two.
        twin = copy.copy(self)
        twin.estimands = dict(self.estimands)
        twin.backdoor_variables = copy.deepcopy(self.backdoor_variables, memo)
        return twin

    def __str__(
        self, only_target_estimand: bool = False, show_all_backdoor_sets: bool = False
    ) -> str:
        if only_target_estimand:
            used = copy.deepcopy(self)
            used.estimands = {"backdoor": self.estimands.get(self.identifier_method)}
            return IdentifiedEstimand.__str__(used)
        keys = list(self.adjustment_sets)[: None if show_all_backdoor_sets else _MOST_SETS_SHOWN]
        lines = [
            f"{key}{' (default)' * (key == self.default_backdoor_id)}: "
            f"{listed(self.adjustment_sets[key], most=30) or 'nothing'}"
            for key in keys
        ]
        if hidden := len(self.adjustment_sets) - len(keys):
            lines.append(f"... and {hidden:,} more in adjustment_sets.")
        return "\n".join(map(wrapped, [*self._opening, *lines]))


def build_estimand(
    identifier: Any,
    knowledge: PartialGraph,
    treatments: Sequence[Hashable],
    outcomes: Sequence[Hashable],
    witnesses: dict[int, Dag],
    complete: bool,
    valid: int | None,
    proven: bool,
) -> UncertainEstimand:
    """``witnesses`` is by recipe; ``valid`` is a set valid in every DAG, as far as ``proven``."""
    names = knowledge.names
    graphs = {mask: knowledge.digraph(dag) for mask, dag in witnesses.items()}
    masks = [mask for mask in witnesses if mask >= 0]
    keys = {mask: f"backdoor{number}" for number, mask in enumerate(masks, 1)}
    variables = {key: list(names.of(mask)) for mask, key in keys.items()}
    sets = copy.deepcopy(variables)
    default = next(iter(variables), None)
    if masks and valid is not None:
        default = keys.get(valid, "backdoor0")
        variables[default] = list(names.of(valid))
    variables["backdoor"] = list(variables[default]) if default else []
    labels = [list(map(str, group)) for group in (treatments, outcomes)]
    estimands = {
        key: construct_adjustment_estimand(*labels, list(map(str, chosen)))
        for key, chosen in variables.items()
    }
    estimand = UncertainEstimand(
        identifier,
        list(treatments),
        list(outcomes),
        estimand_type=EstimandType.NONPARAMETRIC_ATE,
        estimands={**estimands, "iv": None, "frontdoor": None, "general_adjustment": None},
        backdoor_variables=variables,
        default_backdoor_id=default or "backdoor",
        no_directed_path=not masks and UNIDENTIFIED not in graphs,
    )
    if not masks and UNIDENTIFIED in graphs:
        estimand.estimands["backdoor"] = None
    estimand.adjustment_sets, estimand.truncated = sets, not complete
    estimand.witnesses = {key: graphs[mask] for mask, key in keys.items()}
    estimand.always_valid_set = None if valid is None else list(names.of(valid))
    estimand.no_path_graph = graphs.get(NO_PATH)
    estimand.unidentified_graph = graphs.get(UNIDENTIFIED)
    estimand._opening = _opening(estimand, describe_class(knowledge), proven)
    return estimand


def _opening(estimand: UncertainEstimand, scope: str, proven: bool) -> list[str]:
    count = counted(len(estimand.adjustment_sets), "distinct adjustment set")
    capped = (
        " The list is capped: there are more, and max_sets raises the cap." * estimand.truncated
    )
    lines = [f"Over every {scope}: {count}.{capped}"]
    if estimand.always_valid_set is not None:
        lines.append(
            f"Adjusting for {listed(estimand.always_valid_set) or 'nothing'} is valid in every "
            "graph, so the doubt does not matter for identification. That set is the default."
        )
    else:
        found = "No one set is" if proven else "No set was found that is"
        lines.append(f"{found} valid in every graph. Bound the effect with refute_estimate.")
    if estimand.no_path_graph is not None:
        lines.append(
            "In some graphs no directed path leads to the outcome, and the effect is zero."
        )
    if estimand.unidentified_graph is not None:
        lines.append("In some graphs the effect is unidentified: no observed set is valid.")
    return lines
