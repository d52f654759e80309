"""The graphs of one part whose score is within a window of the part's best.

The bound on the cost of going on lets groups of nodes ignore cycles through other groups, so that
each group is a small programme of its own (Yuan and Malone 2012, "An improved admissible heuristic
for learning optimal Bayesian networks"). A beam search supplies the score to beat.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..execution.budget import Budget
from ..graphs.classes.dag_class import DagClass
from .choices import Choices
from .lattice import Lattice, Options
from .layers import MEMORY, MOST_NODES, MOST_TABLED, Cost, TooLarge, grow, least_below, merged, trim
from .moments import Floats, Ints
from .parent_sets import ParentSets, parent_sets
from .parts import Part
from .scores import TIE, Scores

EFFORT = 3_000_000_000
"""The multiplications that one node's parent sets may take: a few seconds."""
_SMALL = 10
"""So few nodes have so few subsets that pruning them first does not pay."""
_GROUP = 15
_BEAM = 500
_LONG_LIST = 400
_MOST_OPTIONS = MEMORY // 50


def scored_choices(
    scores: Scores, dags: DagClass, part: Part, window: float, effort: int, budget: Budget
) -> Choices:
    """Return the part's graphs in the window; raise `TooLarge` if a node takes over ``effort``."""
    size, sets = len(part.nodes), []
    if size > MOST_NODES:
        raise TooLarge
    for node in part.nodes:
        budget.check()
        sets.append(parent_sets(scores, dags, part, node, window, effort))
        if sum(len(found.masks) for found in sets) > _MOST_OPTIONS:
            raise TooLarge
    if size <= _SMALL:
        states = np.arange(1 << size)
        moves, onward = states[-1] ^ states, None
    else:
        leaders = _options(dags, part, [found.take(found.leading) for found in sets])[0]
        paired = np.array([part.local(dags.undirected[node]) for node in part.nodes])
        states, moves = _pruned(leaders, paired, _links(scores, dags, part), window, budget)
        onward = Lattice(states, moves, leaders).onward
        for at, found in enumerate(sets):
            ever = np.bitwise_or.reduce(states[moves >> at & 1 == 1], keepdims=True)
            later = part.mask & ~int(part.spread(ever, object)[0])
            sets[at] = found.take(found.masks & later == 0)
    options, parents = _options(dags, part, sets)
    return Choices(part, Lattice(states, moves, options, onward), parents, greedy=False).within(
        window
    )


def _options(dags: DagClass, part: Part, sets: list[ParentSets]) -> tuple[Options, Ints]:
    """Return the nodes' parent sets as options, and the parents of each option."""
    parents, counts = np.concatenate([s.masks for s in sets]), [len(s.masks) for s in sets]
    inside = np.zeros(len(parents), np.int64)
    for at, node in enumerate(part.nodes):
        inside |= (parents >> node & 1).astype(np.int64) << at
    before, paired = (
        np.repeat([part.local(graph[node]) for node in part.nodes], counts)
        for graph in (dags.before, dags.undirected)
    )
    costs, shun = np.concatenate([s.scores for s in sets]), np.zeros(len(sets), np.int64)
    options = Options(np.cumsum([0, *counts]), inside | before, paired & ~inside, costs, shun)
    usable = np.flatnonzero(options.need & options.ban == 0)
    return options.take(usable), parents[usable]


def _pruned(
    leaders: Options, paired: Ints, links: Floats, window: float, budget: Budget
) -> tuple[Ints, Ints]:
    size, cost, bound = len(paired), _cost(leaders, paired), _bound(leaders, links)
    last = grow(size, cost, budget, bound, beam=_BEAM)[-1]
    layers = grow(size, cost, budget, bound, last.first.min(initial=np.inf) + window + TIE)
    trim(layers, cost, layers[-1].first[0] + window + TIE)
    return merged(layers)


def _cost(options: Options, paired: Ints) -> Cost:
    """Look a node's best option up in a table of all subsets, if its list is long and that fits."""
    from . import kernels

    size, counts, tables = len(paired), np.diff(options.starts), {}
    room = MEMORY // 2 if size <= MOST_TABLED else 0
    for node in np.argsort(-counts).tolist():
        own, count = slice(*options.starts[node : node + 2]), int(counts[node])
        kind = np.min_scalar_type(count)
        if count > _LONG_LIST and (room := room - (kind.itemsize << size)) >= 0:
            ranks = np.full(1 << size, count, kind)
            np.minimum.at(ranks, options.need[own], np.arange(count, dtype=kind))
            tables[node] = least_below(ranks, paired[node]), np.append(options.cost[own], np.inf)

    def cost(node: int, states: Ints) -> Floats:
        if node in tables:
            ranks, costs = tables[node]
            return costs[ranks[states]]
        own, out = slice(*options.starts[node : node + 2]), np.empty(len(states))
        kernels.cheapest(states, options.need[own], options.ban[own], options.cost[own], out)
        return out

    return cost


def _bound(options: Options, links: Floats) -> Callable[[Ints], Floats]:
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


def _group_table(options: Options, group: list[int]) -> tuple[list[Ints], Floats]:
    """Return the cost of ordering the rest of a group, with every other node at hand.

    The first item turns each 11 bits of a state into its share of an index to that table.
    """

    def packed(masks: Ints) -> Ints:
        return sum(((masks >> node & 1) << at for at, node in enumerate(group)), 0 * masks)

    own = [np.arange(*options.starts[node : node + 2]) for node in group]
    kept, starts = np.concatenate(own), np.cumsum([0, *map(len, own)])
    need, ban = packed(options.need[kept]), np.zeros(len(kept), np.int64)
    cost = _cost(
        Options(starts, need, ban, options.cost[kept], ban[: len(group)]), ban[: len(group)]
    )
    states = np.arange(1 << len(group))
    sizes, rest = np.bitwise_count(states), np.full(len(states), np.inf)
    rest[-1] = 0.0
    for size in reversed(range(len(group))):
        layer = states[sizes == size]
        for at in range(len(group)):
            free = layer[layer >> at & 1 == 0]
            rest[free] = np.minimum(rest[free], cost(at, free) + rest[free | 1 << at])
    return [packed(np.arange(2048) << low) for low in range(0, len(options.shun), 11)], rest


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


def _links(scores: Scores, dags: DagClass, part: Part) -> Floats:
    """Return how much each pair of nodes would gain by each being a parent of the other."""
    gains = np.array([scores.changes(node, dags.possible[node]) for node in part.nodes])
    gains = gains[:, part.nodes].clip(min=0)
    return np.minimum(gains, gains.T)
