"""Places for the nodes of a causal diagram, such that every arrow points the same way.

This is Sugiyama, Tagawa and Toda's (1981) layered drawing. Each node goes in a later layer than its
causes. Within the layers, nodes then move between slots for as long as that leaves fewer crossings,
and fewer edges that run through a node. Graphviz does the same, but is a program that pip cannot
install. networkx's layered layout does not order the nodes of a layer, and on random DAGs of 6 to
13 nodes it leaves 2.5 times the crossings and four times the edges through a node.

One graph is drawn otherwise: that of common causes with no edges among them. In layers nearly all
its edges would cross, and with the causes standing between the treatment and the outcome none do.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import product

import networkx as nx
import numpy as np

from ...graphs.names import Edge

Places = dict[Hashable, tuple[float, float]]

_EFFORT = 3e7
"""The pairs of edges that one search may compare, which takes about half a second."""
_STARTS = 8


def layered(
    nodes: Sequence[Hashable], edges: Iterable[Edge], ends: Sequence[Hashable] = ()
) -> Places:
    """Return each node's layer and slot. ``ends`` are the treatments, and then the outcomes.

    An edge that would close a cycle with earlier ones is placed against its direction.
    """
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(nodes)))
    index = {node: at for at, node in enumerate(nodes)}
    for source, target in edges:
        a, b = index[source], index[target]
        graph.add_edge(*((b, a) if nx.has_path(graph, b, a) else (a, b)))
    last = [index[node] for node in ends]
    if len(last) == 2 and len(nodes) > 2 and all({*edge} & {*last} for edge in graph.edges):
        layers, slots = _between(graph, *last)
    else:
        layers, pairs = _layers(graph), np.array(graph.edges, dtype=int).reshape(-1, 2)
        slots = _slots(layers, pairs, last)
    return {node: (float(layers[at]), float(slots[at])) for node, at in index.items()}


def _between(graph: nx.DiGraph, treatment: int, outcome: int) -> tuple[np.ndarray, np.ndarray]:
    """Put the other nodes in one column, the causes first, with a gap for the direct edge."""
    others = sorted(set(graph) - {treatment, outcome}, key=lambda n: (graph.in_degree(n), n))
    causes = sum(not graph.in_degree(node) for node in others)
    gap = causes if len(others) <= 6 else len(others) // 2
    layers, slots = np.ones(len(graph)), np.full(len(graph), gap)
    layers[[treatment, outcome]] = 0, 2
    slots[others] = [at + (at >= gap) for at in range(len(others))]
    return layers, slots


def _layers(graph: nx.DiGraph) -> np.ndarray:
    layers = np.zeros(len(graph), dtype=int)
    for depth, generation in enumerate(nx.topological_generations(graph)):
        layers[generation] = depth
    # A node with more effects than causes moves up to its first effect, which shortens the edges.
    for node in reversed(list(nx.topological_sort(graph))):
        if graph.out_degree(node) > graph.in_degree(node):
            layers[node] = min(layers[child] for child in graph.successors(node)) - 1
    return layers


def _slots(layers: np.ndarray, edges: np.ndarray, last: list[int]) -> np.ndarray:
    fullest = max(Counter(layers.tolist()).values())
    # Spare slots let a long edge pass between the nodes of the layers that it spans.
    count = max(fullest, min(fullest + 2, 9), min(2 + len(edges) // 7, 9))
    trials = int(_EFFORT / (len(edges) * (len(edges) + len(layers)) + 5000))
    rng, found = np.random.default_rng(0), list[tuple[float, np.ndarray]]()
    while not found or (trials > 0 and len(found) < _STARTS):
        slots = _near_neighbours(layers, edges, count, rng.random(len(layers)))
        clutter, slots, trials = _improved(layers, slots, edges, last, count, trials)
        found.append((clutter, slots))
    return min(found, key=lambda each: each[0])[1]


def _near_neighbours(
    layers: np.ndarray, edges: np.ndarray, count: int, wanted: np.ndarray
) -> np.ndarray:
    """Order each layer by the mean slot of its nodes' neighbours, a few times over."""
    ends = np.concatenate([edges, edges[:, ::-1]])
    slots, degree = wanted * count, np.bincount(ends[:, 0], minlength=len(layers))
    for _, layer in product(range(4), np.unique(layers)):
        total = np.bincount(ends[:, 0], slots[ends[:, 1]], len(layers))
        inside = np.flatnonzero(layers == layer)
        order = np.argsort(total[inside] / np.maximum(degree[inside], 1), kind="stable")
        slots[inside[order]] = np.floor((np.arange(len(inside)) + 0.5) * count / len(inside))
    return slots


def _improved(
    layers: np.ndarray,
    slots: np.ndarray,
    edges: np.ndarray,
    last: list[int],
    count: int,
    trials: int,
) -> tuple[float, np.ndarray, int]:
    """Move one node at a time while that helps. Return the clutter, the slots and trials left."""

    def cost(slots: np.ndarray) -> float:
        # The treatment and the outcome are easiest to find along the foot.
        return _clutter(layers, slots, edges) + 2.0 * (count - 1 - slots[last]).sum()

    best, before = cost(slots), np.inf
    # Nodes with the most edges go first, in case the trials run out.
    order = np.argsort(-np.bincount(edges.ravel(), minlength=len(layers)), kind="stable")
    while best < before:
        before = best
        for node, slot in product(order, range(count)):
            if slot == slots[node]:
                continue
            if (trials := trials - 1) < 0:
                return best, slots, trials
            moved = np.where((layers == layers[node]) & (slots == slot), slots[node], slots)
            moved[node] = slot
            if (clutter := cost(moved)) < best - 1e-9:
                best, slots = clutter, moved
    return best, slots, trials


def _clutter(layers: np.ndarray, slots: np.ndarray, edges: np.ndarray) -> float:
    """Count the crossings, the edges through a node (which are worse), and a little for slope."""
    (x0, x1), (y0, y1) = layers[edges.T][..., None], slots[edges.T][..., None]
    above = slots - (y0 + (layers - x0) * (y1 - y0) / (x1 - x0))
    straddles = above[:, edges[:, 0]] * above[:, edges[:, 1]] < -1e-9
    reach = 0.4 + 0.25 * np.abs(y1 - y0) / (x1 - x0)
    through = (np.abs(above) < reach) & (x0 < layers) & (layers < x1)
    slope = ((y1 - y0) ** 2).sum() / (1 + slots.max())
    return float((straddles & straddles.T).sum() / 2 + 3 * through.sum() + 0.2 * slope)
