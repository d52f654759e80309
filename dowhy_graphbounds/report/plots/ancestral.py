"""PAGs and MAGs, drawn in their own notation.

They are kept as DAGs with a latent node for each ``<->``. A reader expects two-headed edges and
circles instead, and no such node.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace

import networkx as nx

from ...graphs.classes.partial import PartialGraph
from ...graphs.names import Edge
from ..edge_groups import marked_edges, stand_ins
from . import style
from .diagram import Stroke

Strokes = dict[Stroke, list[Edge]]
_BOTH = "arrow", "arrow"


def visible_nodes(knowledge: PartialGraph) -> list[Hashable]:
    hidden = stand_ins(knowledge)
    return [node for node in knowledge.nodes if node not in hidden]


def pag_strokes(knowledge: PartialGraph) -> Strokes:
    """Return a PAG's edges, each from its end that is likelier to be the cause."""
    strokes: Strokes = defaultdict(list)
    for marks, edges in marked_edges(knowledge).items():
        stroke = Stroke("sure", style.ink(), 0.8, marks=marks, plain=True)
        if "circle" in marks:
            stroke = Stroke("a circle is a tail or a head", style.VERMILLION, 1.1, marks=marks)
        elif marks == _BOTH:
            stroke = Stroke("hidden common cause", style.ink(), 0.9, style.DASHED, marks)
        strokes[stroke] += edges
    return strokes


def possible_arrows(knowledge: PartialGraph) -> Iterator[Edge]:
    """Yield every edge, and then the other way round those that may point so."""
    groups = marked_edges(knowledge)
    for edges in groups.values():
        yield from edges
    yield from ((b, a) for a, b in groups.get(("circle", "circle"), ()))


def mag_strokes(knowledge: PartialGraph, mag: nx.DiGraph, unchanged: Stroke) -> Strokes:
    """Return the edges of one of a PAG's MAGs, and mark those that have a circle in the PAG."""
    filled = Stroke("circles filled in", style.GREEN, 1.6)
    strokes: Strokes = defaultdict(list)
    for a, b, *marks in sorted(knowledge.marks, key=lambda edge: "circle" in edge[2:]):
        stroke = filled if "circle" in marks else unchanged
        if not (mag.has_edge(a, b) or mag.has_edge(b, a)):
            label = f"{stroke.label}: hidden common cause"
            stroke = replace(stroke, label=label, dashes=style.DASHED, marks=_BOTH)
        strokes[stroke].append((b, a) if mag.has_edge(b, a) else (a, b))
    return strokes
