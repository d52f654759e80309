"""A partial graph's edges, grouped as a reader thinks of them.

Under an edit limit nearly every edge is uncertain, which says little. What the analyst knows there
is the graph as drawn, so its edges are told apart from those that an edit could bring in.
"""

from __future__ import annotations

from ..graphs.classes.partial import PartialGraph
from ..graphs.names import Edge

SURE, UNCERTAIN, UNDIRECTED = "sure", "uncertain", "undirected"
DRAWN, ADDABLE = "drawn, may be wrong", "may be added"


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
