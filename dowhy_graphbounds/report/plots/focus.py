"""The part of a large graph that bears on the effect.

A node can confound or mediate only if it is an ancestor of the treatment or the outcome, and lies
on a path between the two. The other nodes go first. If the rest is still too much to read, the
edges among covariates follow, and then the nodes furthest from the treatment and the outcome.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import networkx as nx

from ...graphs.names import Edge
from ...phrases import counted
from .boxes import Roles

_SMALL, _MOST_NODES, _MOST_EDGES = 15, 32, 70


class Subgraph(NamedTuple):
    """What is drawn, and sentences that say what is not."""

    nodes: Sequence[Hashable]
    edges: Collection[Edge]
    notes: list[str]


def focus(
    nodes: Sequence[Hashable],
    edges: Sequence[Edge],
    roles: Roles,
    marked: Sequence[Edge] = (),
) -> Subgraph:
    """Choose what to draw. The ``marked`` edges are the last to be left out."""
    graph = nx.DiGraph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(edges)
    ends, notes = set(roles.ends), list[str]()
    wanted = {node for edge in marked for node in edge}
    needed = ends | wanted | set(roles.adjusted).intersection(nodes)
    if len(ends) < 2:
        return Subgraph(nodes, set(edges), notes)

    if len(graph) > _SMALL and (idle := set(graph) - _between(graph, ends) - needed):
        graph.remove_nodes_from(idle)
        notes.append(
            f"Not shown: {counted(len(idle), 'node')} on no confounding or causal path of these "
            "edges."
        )
    if len(graph.edges) > _MOST_EDGES:
        kept = causal_edges(graph, roles).union(marked)
        if among := [edge for edge in graph.edges if not (ends.intersection(edge) or edge in kept)]:
            graph.remove_edges_from(among)
            graph.remove_nodes_from(alone := set(nx.isolates(graph)) - needed)
            also = f", and {counted(len(alone), 'node')} with no other edge" if alone else ""
            notes.append(f"Not shown: {counted(len(among), 'edge')} among the covariates{also}.")
    if len(graph) > _MOST_NODES:
        far = nx.multi_source_dijkstra_path_length(graph.to_undirected(), ends)
        order = sorted(
            graph,
            key=lambda n: (n not in ends, n not in wanted, n not in needed, far.get(n, len(far))),
        )
        graph.remove_nodes_from(order[_MOST_NODES:])
        notes.append(
            f"Only {_MOST_NODES} of {len(order):,} nodes that bear on the effect are shown."
        )
    return Subgraph(list(graph), set(graph.edges), notes)


def causal_edges(graph: nx.DiGraph, roles: Roles) -> set[Edge]:
    """Return the edges on directed paths from a treatment to an outcome."""
    after = set(roles.treatments).union(*(nx.descendants(graph, n) for n in roles.treatments))
    before = set(roles.outcomes).union(*(nx.ancestors(graph, n) for n in roles.outcomes))
    return {(a, b) for a, b in graph.edges if a in after and b in before}


def _between(graph: nx.DiGraph, ends: set[Hashable]) -> set[Hashable]:
    ancestors = ends.union(*(nx.ancestors(graph, end) for end in ends))
    skeleton, hub = nx.Graph(graph.subgraph(ancestors)), object()
    # A node is on a path between two ends if it is on a cycle through a node that joins them.
    skeleton.add_edges_from((hub, end) for end in ends)
    return set().union(*(b for b in nx.biconnected_components(skeleton) if hub in b)) - {hub}
