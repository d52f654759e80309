"""The graph objects of networkx, pgmpy and causal-learn, read without importing the last two.

pgmpy's graphs are networkx graphs, and keep their meaning in attributes: ``roles`` on a node, and
on an edge either ``type="bidirected"`` or the mark at each end.

causal-learn's matrix holds marks, not edges: ``graph[i, j]`` is the mark **at i** of the edge
between i and j. So i -> j is ``graph[i, j] == -1``, a tail, with ``graph[j, i] == 1``, an
arrowhead.

`sources` calls the readers, and `PartialGraph.to_networkx` the writer.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import permutations, product
from typing import Any

import networkx as nx
import numpy as np

from ..errors import GraphFormatError, KnowledgeError, did_you_mean
from ..graphs.drawing import Drawing, DrawingBuilder, shown
from ..graphs.names import Edge
from .attributes import SHORT_FLAGS, add_node, edge_meaning, mark_named, meaningful

_LEFT = {-1: "-", 1: "<", 2: "o"}
_RIGHT = {-1: "-", 1: ">", 2: "o"}
# TAIL_AND_ARROW and ARROW_AND_ARROW: a <-> edge, and beside it an edge with this mark.
_BESIDE_CONFOUNDING = {4: -1, 5: 1}


def read_networkx(graph: nx.Graph) -> DrawingBuilder:
    _refuse_lost_defaults(graph)
    _refuse_lost_edges(graph)
    builder = DrawingBuilder()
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


def to_networkx(drawing: Drawing) -> nx.DiGraph:
    """Return a graph that `read_networkx` turns back into the drawing."""
    graph = nx.DiGraph()
    graph.add_nodes_from(drawing.nodes)
    graph.add_nodes_from(drawing.latent, observed="no")
    graph.add_edges_from(drawing.sure)
    graph.add_edges_from(drawing.uncertain or (), uncertain=True)
    for a, b in drawing.undirected:
        graph.add_edges_from([(a, b), (b, a)], dir="none")
    return graph


def causal_learn_kind(source: object) -> str | None:
    """Return ``"graph"``, ``"result"`` (which holds a graph), ``"knowledge"`` or ``None``."""
    kinds = {"GeneralGraph": "graph", "CausalGraph": "result", "BackgroundKnowledge": "knowledge"}
    for base in type(source).__mro__:
        if base.__module__.startswith("causallearn.") and base.__name__ in kinds:
            return kinds[base.__name__]
    return None


def refuse_default_names(names: list[str], nodes: Sequence[Hashable] | None) -> None:
    if nodes is not None and names == [f"X{number + 1}" for number in range(len(names))]:
        for name in names:
            if name not in nodes:
                raise _default_name(name)


def read_general_graph(graph: Any, nodes: Sequence[Hashable] | None) -> DrawingBuilder:
    names = [node.get_name() for node in graph.get_nodes()]
    refuse_default_names(names, nodes)
    if len(set(names)) < len(names):
        raise GraphFormatError(f"the graph's nodes repeat a name: {names}. Give each its own.")
    builder = DrawingBuilder()
    builder.ancestral = bool(graph.is_pag())
    for name, node in zip(names, graph.get_nodes(), strict=True):
        builder.add_node(name, node.get_node_type().name == "LATENT")
    marks = np.asarray(graph.graph)
    for i, j in np.argwhere(np.triu((marks != 0) | (marks.T != 0))).tolist():
        left, right = marks[i, j].item(), marks[j, i].item()
        if left in _BESIDE_CONFOUNDING and right in _BESIDE_CONFOUNDING:
            builder.add_edge(names[i], "<->", names[j])
            left, right = _BESIDE_CONFOUNDING[left], _BESIDE_CONFOUNDING[right]
        if left not in _LEFT or right not in _RIGHT:
            raise GraphFormatError(
                f"the edge between {names[i]} and {names[j]} has the marks {left} and {right}. "
                "Each must be -1 for a tail, 1 for an arrowhead or 2 for a circle."
            )
        builder.add_edge(names[i], f"{_LEFT[left]}-{_RIGHT[right]}", names[j])
    return builder


def read_background_knowledge(knowledge: Any, nodes: Sequence[Hashable] | None) -> Drawing:
    """Return the rules over ``nodes``. An edge that no rule speaks of is uncertain."""
    if nodes is None:
        nodes = _named_nodes(knowledge)
    by_text = {str(name): name for name in nodes}

    def find(node: Any) -> Hashable:
        name = str(node.get_name())
        if name in by_text:
            return by_text[name]
        if re.fullmatch("X[0-9]+", name):
            raise _default_name(name)
        raise KnowledgeError(
            f"{name!r} in the background knowledge is not one of the variables."
            f"{did_you_mean(name, by_text.values()) or ' Remove its rules.'}"
        )

    def edges(rules: Iterable[Any], patterns: Iterable[tuple[str, str]]) -> list[Edge]:
        found = [(find(a), find(b)) for a, b in rules]
        for pair in patterns:
            sources, targets = (_matching(pattern, by_text) for pattern in pair)
            found += [(a, b) for a, b in product(sources, targets) if a != b]
        return found

    tiers: dict[int, list[Hashable]] = {}
    for node, tier in knowledge.tier_value_map.items():
        tiers.setdefault(tier, []).append(find(node))
    sure = edges(knowledge.required_rules_specs, knowledge.required_pattern_rules_specs)
    forbidden = edges(knowledge.forbidden_rules_specs, knowledge.forbidden_pattern_rules_specs)
    for tier in getattr(knowledge, "forbidden_within_tiers", ()):
        forbidden += [(a, b) for a, b in permutations(tiers.get(tier, ()), 2)]
    return Drawing(
        list(nodes),
        sure,
        [(a, b) for a, b in forbidden if a != b],
        uncertain=None,
        tiers=[tiers[tier] for tier in sorted(tiers)],
    )


def _named_nodes(knowledge: Any) -> list[Hashable]:
    rules = [*knowledge.required_rules_specs, *knowledge.forbidden_rules_specs]
    named = [*knowledge.tier_value_map, *(node for rule in rules for node in rule)]
    if (
        not named
        or knowledge.required_pattern_rules_specs
        or knowledge.forbidden_pattern_rules_specs
    ):
        raise GraphFormatError(
            "this background knowledge does not name all the variables that it speaks of. "
            "Give them as nodes=list(data.columns)."
        )
    return sorted({node.get_name() for node in named}, key=str)


def _matching(pattern: str, by_text: dict[str, Hashable]) -> list[Hashable]:
    """Return the nodes whose names *start* with a match, as causal-learn does."""
    try:
        return [name for text, name in by_text.items() if re.match(pattern, text)]
    except re.error as error:
        raise GraphFormatError(
            f"the pattern {pattern!r} in the background knowledge is not a regular expression: "
            f"{error}."
        ) from None


def _default_name(name: str) -> KnowledgeError:
    return KnowledgeError(
        f"{name!r} is not one of the variables. causal-learn calls the columns X1, X2, ... unless "
        "it is told their names, and which columns it saw cannot be checked here. "
        "Run it with node_names=list(data.columns), and use those names in any rules."
    )
