"""What is read from a DoWhy model's private attributes."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import networkx as nx

from ..api.class_options import ClassOptions, doubt_around
from ..api.doubt import Doubt


def model_graph(model: Any) -> nx.DiGraph:
    return model._graph._graph


def doubt_of(model: Any, options: ClassOptions) -> Doubt:
    return doubt_around(model_graph(model), model._data.columns.tolist(), options)


def effect_modifiers(model: Any) -> tuple[Hashable, ...]:
    """Return those that DoWhy would infer. Its own method lists every path, which can hang."""
    graph = model_graph(model)
    found = set().union(*(nx.ancestors(graph, outcome) for outcome in model._outcome))
    for treatment in model._treatment:
        found -= {treatment, *nx.ancestors(graph, treatment), *nx.descendants(graph, treatment)}
    return tuple(
        node
        for node, attributes in graph.nodes(data=True)
        if (node in found or "effectmodifier" in attributes) and node in model._data.columns
    )
