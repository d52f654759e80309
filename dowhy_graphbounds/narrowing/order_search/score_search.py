"""The exact search for the graphs of one component whose BIC is within a window of its best.

First each node's candidate parent sets are pruned. If a set scores worse than one of its subsets by
more than the window, no graph in the window has it, because the subset could take its place (de
Campos and Ji 2011, "Efficient structure learning of Bayesian networks using constraints").

Then the order graph is built. Past ten nodes it is pruned by a lower bound on the cost of going on,
which lets groups of nodes ignore cycles through other groups, so that each group is a small program
of its own (Yuan and Malone 2012, "An improved admissible heuristic for learning optimal Bayesian
networks"). A beam search supplies the score to beat.

`kept.ScoreWindow` and `around_drawing` call `best_orders`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...budget import Budget
from ...graphs.bits import members
from ...graphs.classes.dag_class import DagClass
from ...independence.moments import Floats, Ints
from ..components import Component
from ..scores import TIE, BicScores
from .dynamic_program import ComponentGraphs
from .order_graph import (
    MEMORY,
    MOST_NODES,
    MOST_TABLED,
    Cost,
    OrderGraph,
    ParentSetTable,
    TooLarge,
    grow,
    least_below,
    merged,
    trim,
)

_MOST_SETS = 1 << 21
_FEW_SETS = 5000
_EFFORT = 3_000_000_000
"""The multiplications that one node's parent sets may take: a few seconds."""
_SMALL = 10
"""So few nodes have so few subsets that pruning them first does not pay."""
_GROUP = 15
_BEAM = 500
_LONG_LIST = 400
_MOST_OPTIONS = MEMORY // 50


@dataclass(frozen=True, eq=False)
class ParentSets:
    """One node's sets, best first. ``leading`` marks those that are the best in some order."""

    masks: Ints
    scores: Floats
    leading: np.ndarray

    def take(self, kept: np.ndarray) -> ParentSets:
        return ParentSets(self.masks[kept], self.scores[kept], self.leading[kept])


def best_orders(
    scores: BicScores, dags: DagClass, component: Component, window: float, budget: Budget
) -> ComponentGraphs:
    """Return the component's graphs in the window, or raise `TooLarge`."""
    size, sets = len(component.nodes), []
    if size > MOST_NODES:
        raise TooLarge
    for node in component.nodes:
        budget.check()
        sets.append(_parent_sets(scores, dags, component, node, window))
        if sum(len(found.masks) for found in sets) > _MOST_OPTIONS:
            raise TooLarge
    if size <= _SMALL:
        states = np.arange(1 << size)
        moves, cost_to_go = states[-1] ^ states, None
    else:
        leaders = _options(dags, component, [found.take(found.leading) for found in sets])[0]
        paired = np.array([component.local(dags.undirected[node]) for node in component.nodes])
        states, moves = _pruned(leaders, paired, _links(scores, dags, component), window, budget)
        cost_to_go = OrderGraph(states, moves, leaders).cost_to_go
        for at, found in enumerate(sets):
            ever = np.bitwise_or.reduce(states[(moves & (1 << at)) != 0], keepdims=True)
            later = component.mask & ~int(component.to_global(ever, object)[0])
            sets[at] = found.take((found.masks & later) == 0)
    options, parents = _options(dags, component, sets)
    order_graph = OrderGraph(states, moves, options, cost_to_go)
    return ComponentGraphs(component, order_graph, parents, greedy=False).within(window)


def _parent_sets(
    scores: BicScores, dags: DagClass, component: Component, node: int, window: float
) -> ParentSets:
    """Return a node's sets, or raise `TooLarge` past `_EFFORT`."""
    from . import kernels

    moments, sure = scores.moments, dags.sure[node] | (dags.undirected[node] & component.outside)
    optional = dags.possible[node] & ~sure
    kind = np.int64 if dags.size <= MOST_NODES else object
    if not optional:
        only = np.array([scores.family(node, sure)])
        return ParentSets(np.array([sure], kind), only, np.array([True]))
    if optional.bit_count() > MOST_NODES:
        raise TooLarge
    forced, inside = optional & dags.undirected[node] & component.mask, optional & component.mask
    # The bound is tightest if the candidates that add most to all the others come first.
    loss = scores.changes(node, optional | sure)
    candidates = sorted(
        members(optional), key=lambda v: (-(forced >> v & 1), -(inside >> v & 1), -loss[v])
    )
    columns = [column for candidate in candidates for column in moments.spans[candidate]]
    offsets = np.cumsum([0, *(len(moments.spans[candidate]) for candidate in candidates)])
    matrix = moments.residual([*columns, *moments.own(node)], sure)
    stack = np.zeros((len(candidates) + 1, *matrix.shape))
    stack[0] = matrix
    room = min(_MOST_SETS, 1 << len(candidates))
    found, values = np.empty(room, np.int64), np.empty(room)
    runs = forced.bit_count(), inside.bit_count()
    penalties = scores.penalties(node)[candidates]
    count = kernels.search_parent_sets(
        stack, offsets, *runs, scores.n, penalties, window, _EFFORT, found, values
    )
    if count < 0:
        raise TooLarge
    found, values = found[:count], values[:count]
    behind = _shortfalls(found, values, *runs)
    kept = np.flatnonzero(behind <= window)
    kept = kept[np.argsort(values[kept], kind="stable")]
    masks = np.full(len(kept), sure, kind)
    for at, candidate in enumerate(candidates):
        masks[(found[kept] & (1 << at)) != 0] |= 1 << candidate
    paid = scores.penalty(node, sure)
    return ParentSets(masks, values[kept] + paid, behind[kept] == 0)


def _shortfalls(masks: Ints, scores: Floats, forced: int, inside: int) -> Floats:
    """Return by how much its best rival beats each set; `kernels` says what a rival is."""
    from . import kernels

    if len(masks) > max(_FEW_SETS, 1 << inside >> 8) and inside <= MOST_TABLED:
        table, within = np.full(1 << inside, np.inf), masks & ((1 << inside) - 1)
        np.minimum.at(table, within, scores)
        return scores - least_below(table, (1 << forced) - 1)[within]
    behind = np.zeros(len(masks))
    if not kernels.shortfalls(masks, scores, np.argsort(scores), forced, inside, _EFFORT, behind):
        raise TooLarge
    return behind


def _options(
    dags: DagClass, component: Component, sets: list[ParentSets]
) -> tuple[ParentSetTable, Ints]:
    """Return the nodes' parent sets as options, and the parents of each option."""
    parents, counts = np.concatenate([s.masks for s in sets]), [len(s.masks) for s in sets]
    inside = np.zeros(len(parents), np.int64)
    for at, node in enumerate(component.nodes):
        inside |= (parents >> node & 1).astype(np.int64) << at
    before, paired = (
        np.repeat([component.local(graph[node]) for node in component.nodes], counts)
        for graph in (dags.before, dags.undirected)
    )
    costs, should_follow = np.concatenate([s.scores for s in sets]), np.zeros(len(sets), np.int64)
    options = ParentSetTable(
        np.cumsum([0, *counts]), inside | before, paired & ~inside, costs, should_follow
    )
    usable = np.flatnonzero((options.must_precede & options.must_follow) == 0)
    return options.take(usable), parents[usable]


def _pruned(
    leaders: ParentSetTable, paired: Ints, links: Floats, window: float, budget: Budget
) -> tuple[Ints, Ints]:
    size, cost, bound = len(paired), _cost(leaders, paired), _bound(leaders, links)
    last = grow(size, cost, budget, bound, beam=_BEAM)[-1]
    layers = grow(size, cost, budget, bound, last.first.min(initial=np.inf) + window + TIE)
    trim(layers, cost, layers[-1].first[0] + window + TIE)
    return merged(layers)


def _cost(options: ParentSetTable, paired: Ints) -> Cost:
    """Look a node's best option up in a table of all subsets, if its list is long and that fits."""
    from . import kernels

    size, counts, tables = len(paired), np.diff(options.starts), {}
    room = MEMORY // 2 if size <= MOST_TABLED else 0
    for node in np.argsort(-counts).tolist():
        own, count = slice(*options.starts[node : node + 2]), int(counts[node])
        kind = np.min_scalar_type(count)
        if count > _LONG_LIST and (room := room - (kind.itemsize << size)) >= 0:
            ranks = np.full(1 << size, count, kind)
            np.minimum.at(ranks, options.must_precede[own], np.arange(count, dtype=kind))
            tables[node] = least_below(ranks, paired[node]), np.append(options.cost[own], np.inf)

    def cost(node: int, states: Ints) -> Floats:
        if node in tables:
            ranks, costs = tables[node]
            return costs[ranks[states]]
        own, out = slice(*options.starts[node : node + 2]), np.empty(len(states))
        kernels.cheapest(
            states, options.must_precede[own], options.must_follow[own], options.cost[own], out
        )
        return out

    return cost


def _bound(options: ParentSetTable, links: Floats) -> Callable[[Ints], Floats]:
    """Return the better of the bounds from two ways to split the nodes into groups."""
    first = _groups(links, int(np.argmax(links.sum(axis=1))))
    splits = [first] if len(first) == 1 else [first, _groups(links, first[-1][0])]
    tables = [[_group_table(options, group) for group in split] for split in splits]

    def bound(states: Ints) -> Floats:
        chunks = [states >> low & 2047 for low in range(0, len(links), 11)]
        totals = [
            sum(rest[sum(map(np.take, packs, chunks))] for packs, rest in split) for split in tables
        ]
        return np.maximum(totals[0], totals[-1])

    return bound


def _group_table(options: ParentSetTable, group: list[int]) -> tuple[list[Ints], Floats]:
    """Return the cost of ordering the rest of a group, with every other node at hand.

    The first item turns each 11 bits of a state into its share of an index to that table.
    """

    def packed(masks: Ints) -> Ints:
        return sum(((masks >> node & 1) << at for at, node in enumerate(group)), 0 * masks)

    own = [np.arange(*options.starts[node : node + 2]) for node in group]
    kept, starts = np.concatenate(own), np.cumsum([0, *map(len, own)])
    needs, none = packed(options.must_precede[kept]), np.zeros(len(group), np.int64)
    cost = _cost(ParentSetTable(starts, needs, 0 * needs, options.cost[kept], none), none)
    states = np.arange(1 << len(group))
    sizes, rest = np.bitwise_count(states), np.full(len(states), np.inf)
    rest[-1] = 0.0
    for size in reversed(range(len(group))):
        layer = states[sizes == size]
        for at in range(len(group)):
            free = layer[(layer & (1 << at)) == 0]
            rest[free] = np.minimum(rest[free], cost(at, free) + rest[free | 1 << at])
    return [
        packed(np.arange(2048) << low) for low in range(0, len(options.should_follow), 11)
    ], rest


def _groups(links: Floats, seed: int) -> list[list[int]]:
    """Split the nodes into groups that are strongly linked within, the first around ``seed``."""
    left, groups = [node for node in range(len(links)) if node != seed], [[seed]]
    while left:
        if len(groups[-1]) == _GROUP:
            groups.append([])
        pull = (
            links[np.ix_(left, groups[-1])].sum(axis=1) - links[np.ix_(left, left)].sum(axis=1) / 2
        )
        groups[-1].append(left.pop(int(np.argmax(pull))))
    return groups


def _links(scores: BicScores, dags: DagClass, component: Component) -> Floats:
    """Return how much each pair of nodes would gain by each being a parent of the other."""
    gains = np.array([scores.changes(node, dags.possible[node]) for node in component.nodes])
    gains = gains[:, component.nodes].clip(min=0)
    return np.minimum(gains, gains.T)
