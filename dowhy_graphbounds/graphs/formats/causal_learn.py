"""causal-learn's graphs and background knowledge, read without importing causal-learn.

Its matrix holds marks, not edges: ``graph[i, j]`` is the mark **at i** of the edge between i and
j. So i -> j is ``graph[i, j] == -1``, a tail, with ``graph[j, i] == 1``, an arrowhead.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from itertools import permutations, product
from typing import Any

import numpy as np

from ...errors import GraphFormatError, KnowledgeError, did_you_mean
from ..names import Edge
from .drawing import Builder, Drawing

_LEFT = {-1: "-", 1: "<", 2: "o"}
_RIGHT = {-1: "-", 1: ">", 2: "o"}
# TAIL_AND_ARROW and ARROW_AND_ARROW: a <-> edge, and beside it an edge with this mark.
_BESIDE_CONFOUNDING = {4: -1, 5: 1}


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


def read_general_graph(graph: Any, nodes: Sequence[Hashable] | None) -> Builder:
    names = [node.get_name() for node in graph.get_nodes()]
    refuse_default_names(names, nodes)
    if len(set(names)) < len(names):
        raise GraphFormatError(f"the graph's nodes repeat a name: {names}. Give each its own.")
    builder = Builder()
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
