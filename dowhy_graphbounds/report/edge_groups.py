"""A partial graph's edges, grouped as a reader thinks of them.

Under an edit limit nearly every edge is uncertain, which says little. What the analyst knows there
is the graph as drawn, so its edges are told apart from those that an edit could bring in.
"""

from __future__ import annotations

from collections.abc import Hashable

from ..graphs.classes.partial import PartialGraph
from ..graphs.names import Edge

SURE, UNCERTAIN, UNDIRECTED = "sure", "uncertain", "undirected"
DRAWN, ADDABLE = "drawn, may be wrong", "may be added"
_MARKS = "tail", "circle", "arrow"


def edge_groups(knowledge: PartialGraph) -> dict[str, tuple[Edge, ...]]:
    """Return every group, empty or not. An undirected pair is listed once."""
    groups = dict.fromkeys((SURE, DRAWN, UNCERTAIN, UNDIRECTED, ADDABLE), tuple[Edge, ...]())
    groups |= {SURE: knowledge.sure, UNDIRECTED: knowledge.undirected}
    if knowledge.max_edits is None:
        return groups | {UNCERTAIN: knowledge.uncertain}
    base = set(knowledge.names.edges(knowledge.graphs.envelope.limits[0].base))
    uncertain = knowledge.uncertain
    drawn = [edge for edge in uncertain if edge in base]
    pairs = {edge for edge in drawn if edge[::-1] in base} & {edge[::-1] for edge in drawn}
    index = {node: at for at, node in enumerate(knowledge.nodes)}
    groups[UNDIRECTED] += tuple((a, b) for a, b in drawn if (a, b) in pairs and index[a] < index[b])
    groups[DRAWN] = tuple(edge for edge in drawn if edge not in pairs)
    groups[ADDABLE] = tuple(edge for edge in uncertain if edge not in base)
    return groups


def marked_edges(knowledge: PartialGraph) -> dict[tuple[str, str], list[Edge]]:
    """Return a PAG's edges by the marks at their ends, a tail first and an arrowhead last."""
    groups: dict[tuple[str, str], list[Edge]] = {}
    for a, b, first, second in knowledge.marks:
        if _MARKS.index(first) > _MARKS.index(second):
            a, b, first, second = b, a, second, first
        groups.setdefault((first, second), []).append((a, b))
    return dict(sorted(groups.items(), key=lambda group: [*map(_MARKS.index, group[0])]))


def stand_ins(knowledge: PartialGraph) -> dict[Hashable, list[Hashable]]:
    """Return the latent nodes that stand for a PAG's ``<->``, with the two that each joins."""
    named = {node for edge in knowledge.marks for node in edge[:2]}
    joined: dict[Hashable, list[Hashable]] = {
        n: [] for n in knowledge.latent if named and n not in named
    }
    if not joined:
        return joined
    for source, target in (*knowledge.sure, *knowledge.uncertain):
        if source in joined:
            joined[source].append(target)
    return joined
