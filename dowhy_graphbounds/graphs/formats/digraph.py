"""networkx graphs, to and from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import networkx as nx

from ...errors import GraphFormatError
from .attributes import add_node, edge_meaning, meaningful
from .drawing import Sketch

if TYPE_CHECKING:
    from ..partial import PartialGraph


def read_networkx(graph: nx.Graph) -> Sketch:
    _refuse_lost_defaults(graph)
    sketch = Sketch()
    for name, attributes in graph.nodes(data=True):
        add_node(sketch, name, meaningful(attributes))
    directed = graph.is_directed()
    for a, b, attributes in graph.edges(data=True):
        mark, uncertain = edge_meaning(
            sketch, a, b, meaningful(attributes), "-->" if directed else "---"
        )
        if not directed and mark in ("-->", "<--"):
            raise GraphFormatError(
                f"the edge between {a} and {b} has a direction, but an undirected networkx graph "
                "does not keep the order of an edge's ends. Use a DiGraph."
            )
        sketch.add_edge(a, mark, b, uncertain)
    return sketch


def _refuse_lost_defaults(graph: nx.Graph) -> None:
    """Refuse a graph that came from DOT with ``edge [uncertain=true]`` or the like.

    networkx files such a statement under the graph, and forgets which edges came after it.
    """
    harmless = {"dir": ("", "forward"), "uncertain": ("", "false"), "observed": ("", "yes")}
    for kind in ("node", "edge"):
        defaults = graph.graph.get(kind)
        if not isinstance(defaults, Mapping):
            continue
        for key, value in meaningful(defaults).items():
            word = str(value).strip('"').lower()
            if key in ("style", "arrowhead", "arrowtail"):
                matters = key == "arrowhead" and word in ("none", "odot")
            else:
                matters = word not in harmless.get(key, ("", "false"))
            if matters:
                raise GraphFormatError(
                    f"the graph was read from DOT with the default `{kind} [{key}={value}]`, and "
                    f"no longer says which {kind}s it covers. Pass the DOT text itself as the "
                    f"knowledge, or put the attribute on each {kind}."
                )


def to_networkx(partial: PartialGraph) -> nx.DiGraph:
    """Return the class as a graph that `read_networkx` turns back into it."""
    require_drawable(partial, "a networkx graph")
    graph = nx.DiGraph()
    graph.add_nodes_from(partial.nodes)
    graph.add_nodes_from(partial.latent, observed="no")
    graph.add_edges_from(partial.sure)
    graph.add_edges_from(partial.uncertain, uncertain=True)
    for a, b in partial.undirected:
        graph.add_edges_from([(a, b), (b, a)], dir="none")
    return graph


def require_drawable(partial: PartialGraph, form: str) -> None:
    """Refuse a class that is more than a mark on each edge, as ``form`` would widen it."""
    dags = partial._class
    for condition, present in (
        ("an edit limit", dags.limits),
        ("an equivalence class's ban on new colliders", dags.exclusive),
        ("an order among nodes without an edge", any(dags.before)),
    ):
        if present:
            raise GraphFormatError(
                f"{form} cannot hold {condition}, and would stand for more DAGs than this class. "
                "Save the graph that the class was made from, or pickle the class."
            )
