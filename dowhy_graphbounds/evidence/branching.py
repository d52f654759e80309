"""From a programme to its recipes, each with a witness.

The programme knows each node's parents, but not what follows from several together: whether a path
leads to the outcome, which nodes mediate, how many edits there are, whether an edge could be added.
So the search takes the programme's best graph, and where that leaves such a question open, settles
one edge that bears on it, both ways. Each half is a smaller programme, or is proven empty.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from ..execution.budget import Budget
from ..graphs.adjustment.rule import NO_PATH, Recipe, Rule, causal_nodes
from ..graphs.bits import (
    Dag,
    Masks,
    edited_pairs,
    lowest,
    members,
    neighbours,
    reach,
    transpose,
    union,
)
from ..graphs.classes.dag_class import DagClass
from .parts import addable, bearing
from .programme import Programme

Split = tuple[int, int, bool]
"""An edge to settle, and whether to try it present first."""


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
            return _link(left.sure, left.possible, *path)
        if cut and reach(dag, 1 << cut[1]) & cut[0]:
            edge = _link(left.sure, dag, *cut)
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
        graphs = (union(graph, self.dags.before) for graph in (left.sure, left.possible))
        return _link(*graphs, 1 << target, source)

    def find(self, programme: Programme | None) -> Dag | None:
        leaves = self.leaves(
            programme, lambda left: None if self.met(left.best) else self.split(left)
        )
        return next((leaf.best for leaf in leaves if self.met(leaf.best)), None)

    def every(self, programme: Programme | None) -> Iterator[Dag]:
        leaves = self.leaves(programme, lambda left: _open_edge(left, (1 << len(left.sure)) - 1))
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


def list_recipes(programme: Programme, goal: Goal, rule: Rule, found: dict[Recipe, Dag]) -> None:
    """Add a witness of each recipe to ``found``, which keeps them if time runs out."""
    if (member := goal.find(programme)) is None:
        return
    found.setdefault(rule.recipe(member), member)
    left: Programme | None = programme
    if not goal.dags.limits:
        matter = bearing(goal.dags, rule)
        idle = sum(one.part.mask for one in programme.choices if not one.part.mask & matter)
        left = programme.holding(idle, member)
    assert left is not None
    ends, treatment = (rule.treatments, rule.outcome), lowest(rule.treatments)
    # The best graph for each set of the treatment's parents settles most recipes at little cost.
    starts = left.best_for_each_family(treatment)
    by_parents = not rule.optimal and rule.treatments == 1 << treatment
    unsettled = []
    for dag in starts:
        goal.budget.check()
        recipe = rule.recipe(dag) if goal.met(dag) else None
        if recipe is not None:
            found.setdefault(recipe, dag)
        if recipe in (None, NO_PATH) or rule.modifiers or dag[treatment] & rule.latent:
            unsettled.append(dag)
    if NO_PATH not in found and (dag_without := replace(goal, cut=ends).find(left)):
        found[NO_PATH] = dag_without
    linked = replace(goal, dags=replace(goal.dags, path=ends))
    pieces = (left.holding(rule.treatments, dag) for dag in unsettled) if by_parents else [left]
    for piece in pieces:
        for leaf in linked.leaves(piece, lambda rest: _deciding_edge(rest, rule)):
            recipe = _recipe_with_path(leaf, rule)
            if recipe not in found and (witness := linked.find(leaf)):
                found[recipe] = witness


def _deciding_edge(left: Programme, rule: Rule) -> Split | None:
    """Return an edge on which the recipe of the graphs with a path may depend, if there is one."""
    sure, possible, treatments = left.sure, left.possible, rule.treatments
    outcome, heads = 1 << rule.outcome, treatments
    if rule.optimal:
        heads = outcome | causal_nodes(sure, transpose(sure), treatments, rule.outcome)
    known = neighbours(sure, heads)
    if treatments & (treatments - 1) or known & rule.latent:
        return _open_edge(left, reach(sure, treatments | outcome | rule.given | rule.modifiers))
    # Whether a node follows the treatment decides if it is adjusted for.
    doubtful = rule.modifiers | (known & ~treatments | outcome if rule.optimal else 0)
    for node in members(doubtful):
        if edge := _link(sure, possible, treatments, node):
            return edge
    return _open_edge(left, heads, ~(known | heads | treatments))


def _recipe_with_path(leaf: Programme, rule: Rule) -> Recipe:
    """Return the one recipe that the leaf's graphs have if they have a path."""
    recipe = rule.recipe(leaf.sure)
    if recipe != NO_PATH:
        return recipe
    after = reach(transpose(leaf.sure), rule.treatments)
    return neighbours(leaf.sure, rule.treatments) | rule.modifiers & ~after


def _open_edge(left: Programme, targets: int, sources: int = -1) -> Split | None:
    for target in members(targets):
        if undecided := left.possible[target] & ~left.sure[target] & sources:
            return lowest(undecided), target, bool(left.best[target] >> lowest(undecided) & 1)
    return None


def _link(sure: Masks, possible: Masks, sources: int, end: int) -> Split | None:
    """Return the last open edge of a shortest path from ``sources`` to ``end``.

    None means that the sure edges have such a path, or that the possible ones have none.
    """
    above = reach(sure, 1 << end)
    if above & sources:
        return None
    # No path from a lone source comes back to one of its own sure ancestors.
    barred = 0 if sources & (sources - 1) else reach(sure, sources)
    children = transpose(possible)
    seen = layer = reach(transpose(sure), sources)
    while layer:
        for target in members(above & ~barred):
            if possible[target] & layer:
                return lowest(possible[target] & layer), target, True
        layer = neighbours(children, layer) & ~seen & ~barred
        seen |= layer
    return None
