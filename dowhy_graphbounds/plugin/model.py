"""What is read from a DoWhy model's private attributes."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import networkx as nx

from ..api.class_options import ClassOptions, doubt_around
from ..api.doubt import Doubt
from ..estimators.dowhy.kinds import is_metalearner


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
    found.update(_marked_modifiers(model))
    return tuple(node for node in graph if node in found and node in model._data)


def declared_modifiers(model: Any) -> tuple[Hashable, ...]:
    """Return those that the analyst named to the model. Given a graph, DoWhy forgets them."""
    named = dict.fromkeys([*_marked_modifiers(model), *model._effect_modifiers])
    return tuple(name for name in named if name in model._data)


def used_modifiers(model: Any, estimate: Any) -> tuple[Hashable, ...]:
    """Return those of the estimate, or else of the model's fitted estimators.

    DoWhy records a modifier in the same way whether it was named or inferred, so all are kept.
    """
    if estimate is not None:
        used = estimate.params.get("effect_modifiers") or ()
    else:
        # DoWhy lists a meta-learner's confounders among its modifiers.
        fitted = (each for each in model._estimator_cache.values() if not is_metalearner(each))
        used = [name for each in fitted for name in getattr(each, "_effect_modifier_names", ())]
    return tuple(name for name in dict.fromkeys(used) if name in model._data)


def _marked_modifiers(model: Any) -> list[Hashable]:
    nodes = model_graph(model).nodes(data=True)
    return [node for node, attributes in nodes if "effectmodifier" in attributes]
