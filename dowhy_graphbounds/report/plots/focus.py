"""The part of a large graph that bears on the effect.

A node can confound or mediate only if it is an ancestor of the treatment or the outcome, and lies
on a path between the two. The other nodes go first. If the rest is still too much to read, the
nodes furthest from the treatment and the outcome follow, and then the edges among covariates.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import networkx as nx

from ...graphs.names import Edge
from ...phrases import counted
from .boxes import Roles

_SMALL, _MOST_NODES, _MOST_EDGES = 15, 32, 70


class Part(NamedTuple):
    """What is drawn, and sentences that say what is not."""

    nodes: Sequence[Hashable]
    edges: Collection[Edge]
    notes: list[str]


def focus(
    nodes: Sequence[Hashable],
    edges: Sequence[Edge],
    roles: Roles,
    marked: Sequence[Edge] = (),
) -> Part:
    """Choose what to draw. The ``marked`` edges are the last to be left out."""
    graph = nx.DiGraph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(edges)
    ends, adjusted, notes = roles.ends, roles.adjusted, []
    if len(nodes) > _SMALL and len(ends) > 1:
        wanted = {node for edge in marked for node in edge}
        kept = _between(graph, ends) | wanted | set(adjusted).intersection(nodes)
        if len(kept) < len(nodes):
            others = counted(len(nodes) - len(kept), "node")
            notes.append(f"Not shown: {others} on no confounding or causal path of these edges.")
        if len(kept) > _MOST_NODES:
            far = nx.multi_source_dijkstra_path_length(graph.to_undirected(), set(ends))
            order = sorted(
                (node for node in nodes if node in kept),
                key=lambda n: (
                    n not in ends,
                    n not in wanted,
                    n not in adjusted,
                    far.get(n, len(far)),
                ),
            )
            notes.append(
                f"Only {_MOST_NODES} of the {len(kept):,} nodes that bear on the effect are shown."
            )
            kept = set(order[:_MOST_NODES])
        nodes = [node for node in nodes if node in kept]
        graph = graph.subgraph(nodes)
    shown = set(graph.edges)
    if len(shown) > _MOST_EDGES and len(ends) > 1:
        near = {edge for edge in shown if {*edge} & {*ends}} | causal_edges(graph, roles)
        near |= shown.intersection(marked)
        if near != shown:
            notes.append(f"Not shown: {counted(len(shown - near), 'edge')} among the covariates.")
        shown = near
    return Part(nodes, shown, notes)


def causal_edges(graph: nx.DiGraph, roles: Roles) -> set[Edge]:
    """Return the edges on directed paths from a treatment to an outcome."""
    after = set(roles.treatments).union(*(nx.descendants(graph, n) for n in roles.treatments))
    before = set(roles.outcomes).union(*(nx.ancestors(graph, n) for n in roles.outcomes))
    return {(a, b) for a, b in graph.edges if a in after and b in before}


def _between(graph: nx.DiGraph, ends: Sequence[Hashable]) -> set[Hashable]:
    ancestors = set(ends).union(*(nx.ancestors(graph, end) for end in ends))
    skeleton, hub = nx.Graph(graph.subgraph(ancestors)), object()
    # A node is on a path between two ends if it is on a cycle through a node that joins them.
    skeleton.add_edges_from((hub, end) for end in ends)
    return set().union(*(b for b in nx.biconnected_components(skeleton) if hub in b)) - {hub}
