"""Merge the columns of a variable into one node, where a graph draws them apart."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from ..errors import KnowledgeError
from ..graphs.classes.partial import PartialGraph
from ..graphs.names import Edge, arrow

if TYPE_CHECKING:
    from ..graphs.formats import Drawing

Owners = Mapping[Hashable, Hashable]
"""The node that each name stands for. A name that is not listed stands for itself."""


def owners_of(variables: Mapping[Hashable, Iterable[Hashable]]) -> Owners:
    return {name: node for node, columns in variables.items() for name in (node, *columns)}


def nodes_of(names: Iterable[Hashable], owners: Owners) -> list[Hashable]:
    return list(dict.fromkeys(owners.get(name, name) for name in names))


def edges_between(edges: Iterable[Edge], owners: Owners) -> list[Edge]:
    """Return the edges between the nodes. One within a node is dropped."""
    pairs = ((owners.get(a, a), owners.get(b, b)) for a, b in edges)
    return list(dict.fromkeys((a, b) for a, b in pairs if a != b))


def merged_drawing(drawing: Drawing, owners: Owners) -> Drawing:
    """Return the drawing in which a node has every edge of any of its columns."""
    sure = edges_between(drawing.sure, owners)
    settled = {*sure, *((b, a) for a, b in sure)}
    if len(settled) < 2 * len(sure):
        edge = next((a, b) for a, b in sure if (b, a) in sure)
        raise KnowledgeError(
            f"with the columns of each variable as one node, the graph has {arrow(edge)} and its "
            "reverse. Draw a variable's columns alike, or take one out of variables."
        )
    uncertain, undirected = (
        [edge for edge in edges_between(edges or (), owners) if edge not in settled]
        for edges in (drawing.uncertain, drawing.undirected)
    )
    nodes, latent = nodes_of(drawing.nodes, owners), nodes_of(drawing.latent, owners)
    edges = {"sure": sure, "uncertain": uncertain, "undirected": undirected}
    places = {owners.get(name, name): place for name, place in drawing.positions.items()}
    return replace(drawing, nodes=nodes, latent=latent, positions=places, **edges)  # type: ignore[arg-type]


def merged(knowledge: PartialGraph, owners: Owners) -> PartialGraph:
    nodes = nodes_of(knowledge.nodes, owners)
    if len(nodes) == len(knowledge.nodes):
        return knowledge.renamed(nodes)
    from ..graphs.formats import Drawing

    marks = [[*edges] for edges in (knowledge.sure, knowledge.uncertain, knowledge.undirected)]
    drawing = Drawing(
        [*knowledge.nodes], marks[0], [], marks[1], marks[2], None, [*knowledge.latent]
    )
    if PartialGraph.from_drawing(drawing) != knowledge:
        raise KnowledgeError(
            "variables cannot merge nodes of this knowledge, which is more than a mark on each "
            "edge. Build it with one node for each variable."
        )
    joined = PartialGraph.from_drawing(merged_drawing(drawing, owners))
    joined.discovered = knowledge.discovered
    return joined
