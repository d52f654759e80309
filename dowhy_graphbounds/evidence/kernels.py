"""The compiled loops of the programme over subsets. Importing this loads numba.

A *state* is a set of nodes that come first in a causal order, and ``moves[i]`` holds the nodes that
may come next after ``states[i]``. States are in rising order, so the state that a node's move leads
to rises too, and one pointer for each node finds it without a table of all subsets.

Node ``j`` has the options ``starts[j]`` to ``starts[j + 1]``, cheapest first. An option is open in
a state that holds all of its ``need`` and none of its ``ban``. A move costs the cheapest open
option, and 1 more for each node of ``shun[j]`` that is already placed.
"""

from __future__ import annotations

import numpy as np
from numba import njit
from numba.cpython.unsafe.numbers import trailing_zeros

from .moments import RIDGE, Floats, Ints

compiled = njit(cache=True, error_model="numpy")


@compiled
def _first_open(state: int, first: int, last: int, need: Ints, ban: Ints) -> int:
    for option in range(first, last):
        if not (need[option] & ~state | ban[option] & state):
            return option
    return -1


@compiled
def _count(mask: int) -> int:
    count = 0
    while mask:
        mask &= mask - 1
        count += 1
    return count


@compiled
def cheapest(states: Ints, need: Ints, ban: Ints, cost: Floats, out: Floats) -> None:
    """Write the cost of one node's cheapest open option in each state."""
    for i in range(len(states)):
        option = _first_open(states[i], 0, len(need), need, ban)
        out[i] = np.inf if option < 0 else cost[option]


@compiled
def backward(
    states: Ints,
    moves: Ints,
    starts: Ints,
    need: Ints,
    ban: Ints,
    cost: Floats,
    shun: Ints,
    pointer: Ints,
    rest: Floats,
    goes: Ints,
) -> None:
    """Write the least cost of the ``rest`` after each state, and the node that ``goes`` next."""
    for i in range(len(states) - 2, -1, -1):
        state, left = states[i], moves[i]
        while left:
            j = trailing_zeros(left)
            left &= left - 1
            after = state | 1 << j
            while states[pointer[j]] > after:
                pointer[j] -= 1
            if states[pointer[j]] != after or rest[pointer[j]] == np.inf:
                continue
            option = _first_open(state, starts[j], starts[j + 1], need, ban)
            if option >= 0:
                total = cost[option] + _count(state & shun[j]) + rest[pointer[j]]
                if total < rest[i]:
                    rest[i], goes[i] = total, j


@compiled
def forward(
    states: Ints,
    moves: Ints,
    starts: Ints,
    need: Ints,
    ban: Ints,
    cost: Floats,
    shun: Ints,
    pointer: Ints,
    rest: Floats,
    limit: float,
    first: Floats,
    came: Ints,
    best: Floats,
    where: Ints,
    always: Ints,
    ever: Ints,
) -> None:
    """Keep the ``moves`` on some order that costs at most ``limit``.

    Writes the least cost of ordering each state ``first`` and the node that ``came`` last; for each
    option the ``best`` total with it, and ``where``; and the nodes ``always`` and ``ever`` placed
    before each node.
    """
    for i in range(len(states)):
        state, left = states[i], moves[i] if first[i] < np.inf else 0
        moves[i] = 0
        while left:
            j = trailing_zeros(left)
            left &= left - 1
            after = state | 1 << j
            while states[pointer[j]] < after:
                pointer[j] += 1
            if states[pointer[j]] != after:
                continue
            to, here = pointer[j], first[i] + _count(state & shun[j])
            around = here + rest[to]
            # No open option is cheaper than the fall in `rest`, which spares most of a long list.
            least = rest[i] - rest[to] - (here - first[i]) - 1e-6
            for option in range(_find(cost, least, starts[j], starts[j + 1]), starts[j + 1]):
                total = around + cost[option]
                if total > limit:
                    break
                if need[option] & ~state | ban[option] & state:
                    continue
                if not moves[i] >> j & 1:
                    moves[i] |= 1 << j
                    always[j] &= state
                    ever[j] |= state
                    if here + cost[option] < first[to]:
                        first[to], came[to] = here + cost[option], j
                if total < best[option] - 1e-9:
                    best[option], where[option] = total, i


@compiled
def trace(
    states: Ints,
    came: Ints,
    goes: Ints,
    starts: Ints,
    need: Ints,
    ban: Ints,
    at: Ints,
    node: int,
    placed: Ints,
    chosen: Ints,
) -> None:
    """For each state of ``at``, follow the best order in which ``node`` comes next.

    Writes for every node what is ``placed`` before it, and its ``chosen`` option.
    """
    for row in range(len(at)):
        state = placed[row, node] = states[at[row]]
        while state:
            j = came[_find(states, state, 0, len(states))]
            state ^= 1 << j
            placed[row, j] = state
        state = states[at[row]] | 1 << node
        while state != states[-1]:
            j = goes[_find(states, state, 0, len(states))]
            placed[row, j] = state
            state |= 1 << j
        for j in range(len(starts) - 1):
            chosen[row, j] = _first_open(placed[row, j], starts[j], starts[j + 1], need, ban)


@compiled
def _find(rising: Ints | Floats, value: float, low: int, high: int) -> int:
    while low < high:
        middle = (low + high) // 2
        if rising[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@compiled
def misfits(matrix: Floats, edges: Ints, states: Ints, work: Floats, out: Floats) -> None:
    """Write the misfit of the last columns of ``matrix`` given the nodes of each state.

    Node ``j`` owns the columns ``edges[j]`` to ``edges[j + 1]``. Rising states share their high
    nodes, so with those first in the Cholesky factor, only its last few rows are new each time.
    """
    size = len(matrix)
    columns = np.full(size, -1)
    for i in range(len(states)):
        used = 0
        fresh = size
        for j in range(len(edges) - 2, -1, -1):
            if states[i] >> j & 1:
                for column in range(edges[j], edges[j + 1]):
                    if columns[used] != column:
                        fresh = min(fresh, used)
                    columns[used] = column
                    used += 1
        given = used
        for column in range(edges[-1], size):
            columns[used] = column
            used += 1
        product = 0.0
        for a in range(min(fresh, given), used):
            for b in range(a + 1):
                value = matrix[columns[a], columns[b]]
                for c in range(b):
                    value -= work[a, c] * work[b, c]
                work[a, b] = value / work[b, b] if b < a else np.sqrt(max(value, RIDGE))
            if a >= given:
                product += 2 * np.log(work[a, a])
        out[i] = product
