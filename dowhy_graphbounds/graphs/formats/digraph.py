"""networkx graphs.

pgmpy's graphs are networkx graphs too, and keep their meaning in attributes: ``roles`` on a node,
and on an edge either ``type="bidirected"`` or the mark at each end.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx

from ...errors import GraphFormatError
from .attributes import SHORT_FLAGS, add_node, edge_meaning, mark_named, meaningful
from .drawing import Builder, shown


def read_networkx(graph: nx.Graph) -> Builder:
    _refuse_lost_defaults(graph)
    _refuse_lost_edges(graph)
    builder = Builder()
    builder.ancestral = any(base.__name__ in ("MAG", "PAG") for base in type(graph).__mro__)
    for name, attributes in graph.nodes(data=True):
        # pydot gives None for a flag without a value, as in dagitty's `u [latent]`.
        flags = {
            SHORT_FLAGS[k]: True for k, v in attributes.items() if v is None and k in SHORT_FLAGS
        }
        add_node(builder, name, meaningful({**attributes, **flags}))
        builder.place(name, attributes.get("pos"))
    for name in getattr(graph, "latents", ()):  # Where pgmpy kept them before it had roles.
        builder.add_node(name, latent=True)
    directed = graph.is_directed()
    for a, b, attributes in graph.edges(data=True):
        if ends := _marks_at_ends(a, b, attributes):
            builder.ancestral |= isinstance(attributes.get("marks"), Mapping)
            others = {key: value for key, value in attributes.items() if key not in (a, b)}
            mark, uncertain = edge_meaning(builder, a, b, meaningful(others), ends)
            builder.add_edge(a, mark, b, uncertain)
            continue
        mark, uncertain = edge_meaning(
            builder, a, b, meaningful(attributes), "-->" if directed else "---"
        )
        if not directed and mark not in ("---", "<->", "o-o"):
            raise GraphFormatError(
                f"the edge between {a} and {b} has a direction, but an undirected networkx graph "
                "does not keep the order of an edge's ends. Use a DiGraph."
            )
        builder.add_edge(a, mark, b, uncertain)
    return builder


def _marks_at_ends(a: Hashable, b: Hashable, attributes: Mapping[Any, Any]) -> str | None:
    """Return the mark of an edge that pgmpy stores as ``{a: "-", b: ">"}``."""
    named = isinstance(attributes.get("marks"), Mapping)
    marks = attributes["marks"] if named else attributes
    left, right = str(marks.get(a)), str(marks.get(b))
    if {left, right} <= {"-", ">", "o"}:
        return f"{left.replace('>', '<')}-{right}"
    if named:
        raise GraphFormatError(
            f"the edge between {a} and {b} has marks={shown(marks)}. Give each of its two ends "
            "one of '-', '>' and 'o'."
        )
    return None


def _refuse_lost_edges(graph: nx.Graph) -> None:
    """Refuse a DiGraph whose pair of opposite edges stands for more than it still says."""
    if graph.is_multigraph() or not graph.is_directed():
        return
    for a, b, there in graph.edges(data=True):
        if a == b or not graph.has_edge(b, a):
            continue
        both = there, graph.edges[b, a]
        if all(mark_named(edge.get("type")) == "<->" for edge in both):
            raise GraphFormatError(
                f"{a} <-> {b} is stored as two bidirected edges of a DiGraph, which overwrite any "
                "directed edge between the two. A CausalModel does that to pgmpy's ADMG. Pass the "
                "ADMG itself as the knowledge, or draw the hidden common cause as a node."
            )
        if isinstance(a, int) and all(str(edge.get("color")) == "r" for edge in both):
            raise GraphFormatError(
                f"the red edges between {a} and {b} are how causal-learn's nx_graph draws <->. "
                "Pass causal-learn's own graph, or change the colour if the pair is undirected."
            )


def _refuse_lost_defaults(graph: nx.Graph) -> None:
    """Refuse a graph that came from DOT with ``edge [uncertain=true]`` or the like.

    networkx files such a statement under the graph, and forgets which edges came after it.
    """
    harmless = {"dir": "forward", "observed": "yes", "directed": "true", "type": "-->"}
    for kind in ("node", "edge"):
        defaults = graph.graph.get(kind)
        if not isinstance(defaults, Mapping):
            continue
        for key, value in meaningful(defaults).items():
            word = str(value).strip('"').lower()
            if key in ("style", "arrowhead", "arrowtail"):
                matters = key == "arrowhead" and word in ("none", "odot")
            else:
                matters = word not in ("", harmless.get(key, "false"))
            if matters:
                raise GraphFormatError(
                    f"the graph was read from DOT with the default `{kind} [{key}={value}]`, and "
                    f"no longer says which {kind}s it covers. Pass the DOT text itself as the "
                    f"knowledge, or put the attribute on each {kind}."
                )
