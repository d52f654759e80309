"""Several graphs at once: as one class of exactly those graphs, or as frequencies of edges."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from itertools import islice
from typing import Any, TypeVar

from ...errors import GraphBoundsError, KnowledgeError, did_you_mean
from ..formats import Drawing, read_drawing
from ..formats.drawing import Builder
from ..formats.frequencies import Shares
from ..formats.limits import MAX_GRAPHS
from ..names import Edge, arrow
from .constraints import without_new_colliders
from .dag_class import DagClass
from .graph_list import GraphList, renumbered
from .partial import PartialGraph

T = TypeVar("T", PartialGraph, Drawing)

_NO_PAGS = "a list holds DAGs and CPDAGs, and no PAG, MAG or further list. Bound this one alone."


def read_list(
    sources: Iterable[Any], direction: str | None, variables: list[Hashable] | None
) -> PartialGraph:
    """Return the class of exactly these graphs. Undirected edges are those of a CPDAG."""

    def read(source: Any) -> PartialGraph:
        graph = PartialGraph.read(source, direction=direction, nodes=variables)
        if not isinstance(graph.graphs, DagClass):
            raise KnowledgeError(_NO_PAGS)
        if graph is source or graph.uncertain or not graph.undirected:
            return graph
        return graph.with_graphs(without_new_colliders(graph.graphs))

    graphs = _each(sources, read)
    nodes, latent = _common_nodes(graphs)
    whole = PartialGraph(nodes, uncertain=[], latent=latent)
    parts = [
        renumbered(g.graphs.envelope, [whole.names.index(v, "") for v in g.nodes], len(nodes))
        for g in graphs
    ]
    whole.positions = dict(graphs[0].positions)
    whole.discovered = any(graph.discovered for graph in graphs)
    return whole.with_graphs(GraphList.of(parts))


def count_edges(sources: Iterable[Any], direction: str | None) -> Shares:
    """Return how often each edge occurs. A graph may have a cycle, as PC's sometimes do."""

    def read(source: Any) -> Drawing:
        if not isinstance(source, PartialGraph):
            graph = read_drawing(source, direction=direction, ancestral=True)
        elif isinstance(source.graphs, DagClass):
            edges = list(source.sure), list[Edge](), list(source.uncertain), list(source.undirected)
            graph = Drawing(list(source.nodes), *edges, latent=list(source.latent))
        else:
            raise KnowledgeError(_NO_PAGS)
        if graph.marks:
            raise KnowledgeError(_NO_PAGS)
        if graph.uncertain != []:
            edge = arrow(graph.uncertain[0]) if graph.uncertain else "an edge"
            raise KnowledgeError(f"{edge} is uncertain, so it cannot be counted. Settle it.")
        return graph

    graphs = _each(sources, read)
    nodes, latent = _common_nodes(graphs)
    shares = Shares(Builder())
    for node in nodes:
        shares.builder.add_node(node, node in latent)
    for graph in graphs:
        for mark, edges in (("-->", graph.sure), ("---", graph.undirected)):
            for a, b in edges:
                shares.add(a, mark, b, 1 / len(graphs))
    return shares


def _each(sources: Iterable[Any], read: Callable[[Any], T]) -> list[T]:
    items = list(islice(sources, MAX_GRAPHS + 1))
    if not items:
        raise KnowledgeError("the list of graphs is empty. Give at least one DAG or CPDAG.")
    if len(items) > MAX_GRAPHS:
        raise KnowledgeError(
            f"the list passes the limit of {MAX_GRAPHS:,} graphs. Remove the repeats, or describe "
            "the graphs by a PartialGraph."
        )
    graphs = []
    for place, source in enumerate(items, 1):
        try:
            graphs.append(read(source))
        except GraphBoundsError as error:
            raise type(error)(f"graph {place} of the list: {error}") from None
    return graphs


def _common_nodes(graphs: list[T]) -> tuple[list[Hashable], list[Hashable]]:
    """Return all the nodes and the latent ones, of which each graph may have its own."""
    observed = [set(graph.nodes) - set(graph.latent) for graph in graphs]
    for place, own in enumerate(observed, 1):
        for name in sorted(own ^ observed[0], key=str):
            has, lacks = (place, 1) if name in own else (1, place)
            hint = did_you_mean(name, observed[lacks - 1] - observed[has - 1])
            raise KnowledgeError(
                f"the graphs of the list are over different nodes: graph {has} observes {name!r}, "
                f"and graph {lacks} does not.{hint or ' Add it there, even if it has no edge.'}"
            )
    nodes = list(dict.fromkeys(node for graph in graphs for node in graph.nodes))
    return nodes, [node for node in nodes if node not in observed[0]]
