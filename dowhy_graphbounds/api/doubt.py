"""The class of graphs that a question is about, matched to the columns of the data."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..cautions import Caution
from ..data.query import Name
from ..errors import KnowledgeError, OptionError, did_you_mean
from ..evidence.kept import Kept
from ..graphs.bits import Dag, reach
from ..graphs.classes.dag_class import DagClass, Drawn
from ..graphs.classes.partial import PartialGraph
from ..graphs.formats.sources import is_list_of_graphs, read_drawing
from ..graphs.names import matched
from ..phrases import listed


@dataclass(frozen=True)
class Doubt:
    """The class of graphs, and where it came from.

    Attributes
    ----------
    drawn
        The analyst's own graph, if there is one. Edits are counted from it.
    implied
        The class was made up around ``drawn`` and is not the analyst's own statement. It keeps
        some path to the outcome, and may be narrowed to keep a subgroup before the treatment.
    pretreatment
        The variables that neither a treatment nor an outcome affects.
    """

    knowledge: PartialGraph
    drawn: Dag | None = None
    implied: bool = False
    notes: tuple[str | Caution, ...] = ()
    pretreatment: tuple[Name, ...] = ()

    def unaffected(self, nodes: Sequence[Name], causes: Sequence[Name]) -> Doubt | None:
        """Return the part in which none of ``causes`` affects ``nodes``, if there is one."""
        names = self.knowledge.names
        masks = names.mask(nodes, ""), names.mask(causes, "")
        return self._narrowed(lambda dags: dags.unaffected(*masks))

    def _narrowed(self, change: Callable[[DagClass], DagClass]) -> Doubt | None:
        part = self.knowledge.graphs.narrowed(change)
        return replace(self, knowledge=self.knowledge.with_graphs(part)) if part.member() else None

    def with_pretreatment(self, roles: Sequence[Name]) -> Doubt:
        """Return the part in which none of the treatments and outcomes affects `pretreatment`."""
        for name in set(roles) & set(self.pretreatment):
            raise OptionError(f"{name!r} in pretreatment is a treatment or an outcome. Remove it.")
        nodes = [name for name in self.pretreatment if name in self.knowledge.names]
        part = self.unaffected(nodes, roles) if nodes else self
        if part is None:
            late = [name for name in nodes if self.unaffected([name], roles) is None] or nodes
            raise KnowledgeError(
                f"pretreatment holds {listed(late)}, but in every graph of the class the treatment "
                "or the outcome affects that. Remove it from pretreatment, or correct the graph."
            )
        return part

    def with_path(self, treatments: Sequence[Name], outcome: Name) -> Doubt:
        """Keep some directed path to the outcome, if the class is implied and draws one.

        Otherwise one edit would cut a lone edge to the outcome, and zero would always be a bound.
        """
        names, dags = self.knowledge.names, self.knowledge.graphs.envelope
        path = names.mask(treatments, ""), names.index(outcome, "")
        if not self.implied or self.drawn is None or reach(dags.sure, 1 << path[1]) & path[0]:
            return self
        if not reach(self.drawn, 1 << path[1]) & path[0]:
            return self
        part = self._narrowed(lambda dags: replace(dags, path=path))
        if part is None:
            raise KnowledgeError(
                f"max_edits keeps some path from {listed(treatments)} to {outcome}, but no graph "
                "that agrees with the other options has one. Loosen them, or raise max_edits."
            )
        return part


def as_drawing(knowledge: PartialGraph) -> PartialGraph:
    """Record that the edges which the class lacks are merely not drawn, and not ruled out."""
    dags = knowledge.graphs
    if not isinstance(dags, DagClass):
        return knowledge
    stated = PartialGraph(knowledge.nodes).graphs.envelope
    drawn = Drawn(dags.allowed, stated.sure, stated.allowed)
    return knowledge.with_graphs(replace(dags, drawn=drawn))


def read_knowledge(
    source: Any, columns: Sequence[Name], nodes: Sequence[Name] | None
) -> PartialGraph:
    """Read ``source``, with its nodes named as the columns are."""
    if isinstance(source, PartialGraph) or is_list_of_graphs(source):
        knowledge = PartialGraph.read(source, nodes=nodes)
    else:
        drawing = read_drawing(source, nodes=nodes, ancestral=True)
        knowledge = PartialGraph.from_drawing(drawing)
        if drawing.uncertain is not None:
            knowledge = as_drawing(knowledge)
    if isinstance(knowledge.graphs, Kept):
        raise KnowledgeError(
            "this knowledge is from a result whose class the data narrowed, which is sound only "
            "for that result's question and rows. Pass the original knowledge, with graphs=."
        )
    return knowledge.renamed(matched(knowledge.nodes, columns))


def observed_nodes(
    data: pd.DataFrame,
    knowledge: PartialGraph,
    treatments: Sequence[Name],
    outcomes: Sequence[Name],
    variables: Iterable[Name],
) -> list[Name]:
    latent, columns = set(knowledge.latent), {*data.columns.tolist(), *variables}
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
            knowledge.names.index(name, f"the role of {role}")
            if name in knowledge.latent:
                raise KnowledgeError(f"the {role} {name!r} is marked latent. It must be observed.")
    for name in set(treatments) & set(outcomes):
        raise OptionError(f"{name!r} is both a treatment and an outcome.")
