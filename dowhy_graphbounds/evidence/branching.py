"""Finding a graph of a programme that also meets conditions on the graph as a whole.

The programme knows each node's parents, but not what follows from several together: whether a path
leads to the outcome, how many edits there are, whether an edge could be added. So the search takes
the programme's best graph, and if that fails such a condition, settles one edge that bears on it,
both ways. Each half is a smaller programme, or is proven empty.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

from ..execution.budget import Budget
from ..graphs.bits import (
    Dag,
    edited_pairs,
    lowest,
    members,
    neighbours,
    reach,
    transpose,
    union,
)
from ..graphs.classes.dag_class import DagClass
from .parts import addable
from .programme import Programme

Split = tuple[int, int, bool]
"""An edge to settle, and whether to try it present first."""

flipped = lru_cache(8)(transpose)
"""`transpose`, for the few graphs that one step of the search asks about again and again."""


@dataclass(frozen=True)
class Goal:
    """A graph of ``dags``.

    With ``full_in``, no edge that that class allows can be added to it. With ``cut``, no path leads
    from that mask to that node.
    """

    dags: DagClass
    full_in: DagClass | None
    budget: Budget
    cut: tuple[int, int] | None = None

    def met(self, dag: Dag) -> bool:
        """Say so of one of the programme's graphs, whose edges are known to be allowed."""
        path, cut = self.dags.path, self.cut
        return (
            not (path and not reach(dag, 1 << path[1]) & path[0])
            and not (cut and reach(dag, 1 << cut[1]) & cut[0])
            and all(len(edited_pairs(limit.base, dag)) <= limit.edits for limit in self.dags.limits)
            and not (self.full_in and addable(self.full_in, dag))
        )

    def hopeless(self, left: Programme) -> bool:
        path, cut, whole = self.dags.path, self.cut, self.full_in
        if path and not reach(left.possible, 1 << path[1]) & path[0]:
            return True
        if cut and reach(left.sure, 1 << cut[1]) & cut[0]:
            return True
        if whole and addable(whole, left.possible):
            return True
        adjacent = (whole or self.dags).undirected
        if whole and self.dags.limits:
            adjacent = tuple(
                a & b for a, b in zip(whole.possible, transpose(whole.possible), strict=True)
            )
        return any(left.fewest_edits(one.base, adjacent) > one.edits for one in self.dags.limits)

    def split(self, left: Programme) -> Split | None:
        """Return an edge that bears on a way in which the best graph misses the goal."""
        dag, path, cut = left.best, self.dags.path, self.cut
        if path and not reach(dag, 1 << path[1]) & path[0]:
            return link(left.sure, left.possible, *path)
        if cut and reach(dag, 1 << cut[1]) & cut[0]:
            edge = link(left.sure, dag, *cut)
            return edge and (*edge[:2], False)
        for limit in self.dags.limits:
            if len(pairs := edited_pairs(limit.base, dag)) > limit.edits:
                for a, b in (edge for pair in pairs for edge in (pair, pair[::-1])):
                    if (left.possible[b] & ~left.sure[b]) >> a & 1:
                        return a, b, not dag[b] >> a & 1
                return None
        assert self.full_in is not None
        source, target = addable(self.full_in, dag)[0]
        if left.possible[target] >> source & 1:
            return source, target, True
        sure, possible = (union(graph, self.dags.before) for graph in (left.sure, left.possible))
        return link(sure, possible, 1 << target, source)

    def find(self, programme: Programme | None) -> Dag | None:
        leaves = self.leaves(
            programme, lambda left: None if self.met(left.best) else self.split(left)
        )
        return next((leaf.best for leaf in leaves if self.met(leaf.best)), None)

    def every(self, programme: Programme | None) -> Iterator[Dag]:
        leaves = self.leaves(programme, lambda left: open_edge(left, (1 << len(left.sure)) - 1))
        return (leaf.best for leaf in leaves if self.met(leaf.best))

    def leaves(
        self, programme: Programme | None, split: Callable[[Programme], Split | None]
    ) -> Iterator[Programme]:
        """Yield the pieces of the programme that ``split`` leaves whole, unless hopeless."""
        stack: list[tuple[Programme, Split]] = []
        while programme is not None or stack:
            self.budget.check()
            if programme is None:
                whole, edge = stack.pop()
                programme = whole.settle(*edge)
                continue
            if not self.hopeless(programme):
                if (found := split(programme)) is None:
                    yield programme
                else:
                    stack += [(programme, (*found[:2], not found[2])), (programme, found)]
            programme = None


def open_edge(left: Programme, targets: int) -> Split | None:
    for target in members(targets):
        if undecided := left.possible[target] & ~left.sure[target]:
            return lowest(undecided), target, bool(left.best[target] >> lowest(undecided) & 1)
    return None


def link(sure: Dag, possible: Dag, sources: int, end: int) -> Split | None:
    """Return the last open edge of a shortest path from ``sources`` to ``end``.

    None means that the sure edges have such a path, or that the possible ones have none.
    """
    above = reach(sure, 1 << end)
    if above & sources:
        return None
    # No path from a lone source comes back to one of its own sure ancestors.
    barred = 0 if sources & (sources - 1) else reach(sure, sources)
    children = flipped(possible)
    seen = layer = reach(flipped(sure), sources)
    while layer:
        for target in members(above & ~barred):
            if possible[target] & layer:
                return lowest(possible[target] & layer), target, True
        layer = neighbours(children, layer) & ~seen & ~barred
        seen |= layer
    return None
