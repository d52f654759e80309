"""The graphs of an edit limit, the most promising first.

An edit limit ties all the nodes together, so the programme over subsets does not apply. But its
graphs are few enough to go through, since each is the drawn graph with a handful of changes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations

from ..graphs.bits import Dag, edited_pairs, find_cycle, with_pair
from ..graphs.classes.dag_class import DagClass
from ..graphs.witnesses.member import starting_graph

Edit = tuple[int, int, bool, bool]
"""Two nodes, and whether each is then a parent of the other."""


def nearby_graphs(dags: DagClass, promise: Callable[[Dag], float] | None = None) -> Iterator[Dag]:
    """Yield every graph of a class with an edit limit, among others that the caller must drop.

    Edits whose own graph has a low ``promise`` are combined with each other first.
    """
    limit, start = dags.limits[0], starting_graph(dags)
    if find_cycle(limit.base):
        yield from dags
        return
    paid, edits, free = set(edited_pairs(limit.base, start)), list[Edit](), list[Edit]()
    for a, b in combinations(range(dags.size), 2):
        allowed = bool(dags.possible[b] >> a & 1), bool(dags.possible[a] >> b & 1)
        now = bool(start[b] >> a & 1), bool(start[a] >> b & 1)
        if dags.sure[b] >> a & 1 or dags.sure[a] >> b & 1:
            continue
        wanted = (*allowed, not dags.undirected[b] >> a & 1)
        for state, ok in zip([(True, False), (False, True), (False, False)], wanted, strict=True):
            if ok and state != now:
                (free if (a, b) in paid else edits).append((a, b, *state))
    if promise is not None:
        edits.sort(key=lambda edit: promise(with_pair(start, *edit)))
    if len(paid) <= limit.edits:
        # A pair that the class has edited already can take any other state at no further cost.
        for graph in _combined(start, free, len(free), len(free), ()):
            yield from _combined(graph, edits, len(edits), limit.edits - len(paid), ())


def _combined(
    graph: Dag, edits: list[Edit], count: int, left: int, taken: tuple[tuple[int, int], ...]
) -> Iterator[Dag]:
    """Yield the graph with up to ``left`` of the first ``count`` edits, on pairs not ``taken``."""
    yield graph
    for at in range(count if left else 0):
        if (pair := edits[at][:2]) not in taken:
            edited = with_pair(graph, *edits[at])
            if left == 1:
                yield edited
            else:
                yield from _combined(edited, edits, at, left - 1, (*taken, pair))
