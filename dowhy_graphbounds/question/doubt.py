"""The class of graphs that a question is about, matched to the columns of the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..errors import KnowledgeError, OptionError, did_you_mean
from ..estimators.query import Name
from ..graphs.bits import Dag
from ..graphs.names import matched
from ..graphs.partial import PartialGraph


@dataclass(frozen=True)
class Doubt:
    """The class of graphs, and where it came from.

    Attributes
    ----------
    drawn
        The analyst's own graph, if there is one. Edits are counted from it.
    implied
        The class was made up around ``drawn`` and is not the analyst's own statement, so it may
        be narrowed to keep effect modifiers and subgroups before the treatment.
    """

    knowledge: PartialGraph
    drawn: Dag | None = None
    implied: bool = False
    notes: tuple[str, ...] = ()


def read_knowledge(
    source: Any, columns: Sequence[Name], nodes: Sequence[Name] | None
) -> PartialGraph:
    """Read ``source``, with its nodes named as the columns are."""
    knowledge = PartialGraph.read(source, nodes=nodes)
    return knowledge._renamed(matched(knowledge.nodes, columns))


def observed_nodes(
    data: pd.DataFrame,
    knowledge: PartialGraph,
    treatments: Sequence[Name],
    outcomes: Sequence[Name],
) -> list[Name]:
    latent, columns = set(knowledge.latent), set(data.columns.tolist())
    observed = [node for node in knowledge.nodes if node not in latent]
    for node in observed:
        if node not in columns:
            hint = did_you_mean(node, columns) or " Mark it as latent if it is not observed."
            raise KnowledgeError(f"{node!r} in the graph is not a column of the data.{hint}")
    check_roles(knowledge, treatments, outcomes)
    return observed


def check_roles(
    knowledge: PartialGraph, treatments: Sequence[Name], outcomes: Sequence[Name]
) -> None:
    """Raise unless the treatments and outcomes are distinct, observed nodes of the graph."""
    for role, names in (("treatment", treatments), ("outcome", outcomes)):
        for name in names:
            knowledge._names.index(name, f"the role of {role}")
            if name in knowledge.latent:
                raise KnowledgeError(f"the {role} {name!r} is marked latent. It must be observed.")
    for name in set(treatments) & set(outcomes):
        raise OptionError(f"{name!r} is both a treatment and an outcome.")
