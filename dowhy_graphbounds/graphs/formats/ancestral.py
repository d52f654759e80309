"""When a MAG or a PAG may be read as if it were a DAG.

In an ancestral graph ``a --> b`` says that a is an ancestor of b. The DAG behind it may also have
a hidden common cause of the two, unless the edge is *visible* (Zhang 2008, "Causal reasoning with
ancestral graphs"). If all are visible, a set is a valid adjustment set in every DAG behind the
graph exactly when it is valid in the graph as drawn, with a latent node for each ``<->``.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence

from ..bits import graph_of, lowest, mask_of, members, reach, transpose, union
from ..names import Edge


def invisible_edge(
    nodes: Sequence[Hashable], directed: Collection[Edge], bidirected: Collection[Edge]
) -> Edge | None:
    """Return a directed edge that may hide a confounder, if there is one.

    ``a --> b`` is visible when a node that is not adjacent to b has an edge into a, or into a
    chain of ``<->`` edges that runs through parents of b and ends at a.
    """
    number = {name: index for index, name in enumerate(nodes)}
    parents = graph_of(len(nodes), ((number[a], number[b]) for a, b in directed))
    spouses = graph_of(len(nodes), ((number[a], number[b]) for a, b in bidirected))
    spouses = union(spouses, transpose(spouses))
    into = union(parents, spouses)
    for b, adjacent in enumerate(union(into, transpose(parents))):
        strangers = ~(adjacent | 1 << b)
        entered = mask_of(a for a in members(parents[b]) if into[a] & strangers)
        if hidden := parents[b] & ~reach(spouses, entered, avoid=~parents[b]):
            return nodes[lowest(hidden)], nodes[b]
    return None
