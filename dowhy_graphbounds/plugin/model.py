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
    found = {*_other_causes(model), *declared_modifiers(model)}
    return tuple(node for node in model_graph(model) if node in found and node in model._data)


def declared_modifiers(model: Any, estimate: Any = None) -> tuple[Hashable, ...]:
    """Return those that the analyst named, to the model or for the estimate."""
    nodes = model_graph(model).nodes(data=True)
    marked = [node for node, attributes in nodes if "effectmodifier" in attributes]
    used = (estimate and estimate.params.get("effect_modifiers")) or ()
    inferred = _other_causes(model) if used else ()
    named = [name for name in used if name not in inferred]
    return tuple(name for name in dict.fromkeys([*marked, *named]) if name in model._data)


def _other_causes(model: Any) -> set[Hashable]:
    graph = model_graph(model)
    found = set().union(*(nx.ancestors(graph, outcome) for outcome in model._outcome))
    for treatment in model._treatment:
        found -= {treatment, *nx.ancestors(graph, treatment), *nx.descendants(graph, treatment)}
    return found
