"""Finding a graph of a programme that also meets conditions on the graph as a whole.

The programme knows each node's parents, but not what follows from several together: whether a path
leads to the outcome, how many edits there are, whether an edge could be added. So the search takes
the programme's best graph, and if that fails such a condition, settles one edge that bears on it,
both ways. Each half is a smaller programme, or is proven empty.

From a programme to its recipes, each with a witness.

The edges that a programme has settled put a box around its sets. While the box holds a set that has
no witness yet, the programme is split on an edge that bears on one of the box's open nodes. Edges
that cannot change the set are never split on, and they are nearly all of them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

from ...budget import Budget
from ...graphs.adjustment.box import Box
from ...graphs.adjustment.rule import NO_PATH, Recipe, Rule
from ...graphs.bits import Dag, edited_pairs, lowest, members, neighbours, reach, transpose, union
from ...graphs.classes.dag_class import DagClass
from ..components import addable, nodes_affecting_set
from .dynamic_program import DynamicProgram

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

    def hopeless(self, left: DynamicProgram) -> bool:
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

    def split(self, left: DynamicProgram) -> Split | None:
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

    def find(self, programme: DynamicProgram | None) -> Dag | None:
        leaves = self.leaves(
            programme, lambda left: None if self.met(left.best) else self.split(left)
        )
        return next((leaf.best for leaf in leaves if self.met(leaf.best)), None)

    def every(self, programme: DynamicProgram | None) -> Iterator[Dag]:
        leaves = self.leaves(programme, lambda left: open_edge(left, (1 << len(left.sure)) - 1))
        return (leaf.best for leaf in leaves if self.met(leaf.best))

    def leaves(
        self, programme: DynamicProgram | None, split: Callable[[DynamicProgram], Split | None]
    ) -> Iterator[DynamicProgram]:
        """Yield the pieces of the programme that ``split`` leaves whole, unless hopeless."""
        stack: list[tuple[DynamicProgram, Split]] = []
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


def open_edge(left: DynamicProgram, targets: int) -> Split | None:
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


_SMALL_BOX = 64


def list_recipes(
    programme: DynamicProgram, goal: Goal, rule: Rule, found: dict[Recipe, Dag]
) -> None:
    """Add a witness of each recipe to ``found``, which keeps them if time runs out."""
    if (member := goal.find(programme)) is None:
        return
    found.setdefault(rule.recipe(member), member)
    left: DynamicProgram | None = programme
    if not goal.dags.limits:
        matter = nodes_affecting_set(goal.dags, rule)
        idle = sum(one.part.mask for one in programme.choices if not one.part.mask & matter)
        left = programme.holding(idle, member)
    assert left is not None
    ends, treatment = (rule.treatments, rule.outcome), lowest(rule.treatments)
    by_parents = not rule.optimal and rule.treatments == 1 << treatment
    # The best graph for each set of the treatment's parents settles most recipes at little cost,
    # and with a direct edge to the outcome it is sure to have a path.
    starts = left.best_for_each_family(treatment)
    direct = left.settle(treatment, rule.outcome, True)
    for dag in [*(direct.best_for_each_family(treatment) if direct else ()), *starts]:
        goal.budget.check()
        if by_parents and _settled(dag[treatment], rule, found):
            continue
        if (recipe := rule.recipe(dag)) not in found and goal.met(dag):
            found[recipe] = dag
    if NO_PATH not in found and (dag_without := replace(goal, cut=ends).find(left)):
        found[NO_PATH] = dag_without
    linked = replace(goal, dags=replace(goal.dags, path=ends))

    def split(rest: DynamicProgram) -> Split | None:
        recipe = rule.recipe(rest.best)
        if recipe not in found and goal.met(rest.best):
            found[recipe] = rest.best
        recipes, edge = _outlook(rest, rule)
        if recipes is not None and all(recipe in found for recipe in recipes):
            return None
        if edge is None and (witness := linked.find(rest)):
            found.setdefault(rule.recipe(witness), witness)
        return edge

    unsettled = (dag for dag in starts if not _settled(dag[treatment], rule, found))
    pieces = (left.holding(rule.treatments, dag) for dag in unsettled) if by_parents else [left]
    for piece in pieces:
        for _ in linked.leaves(piece, split):
            pass


def _settled(parents: int, rule: Rule, found: dict[Recipe, Dag]) -> bool:
    """Say whether graphs with these parents of the treatment, and a path, can add no recipe."""
    if parents >> rule.outcome & 1:
        return True
    return parents in found and not (rule.modifiers & ~parents or parents & rule.latent)


def _outlook(left: DynamicProgram, rule: Rule) -> tuple[Iterable[Recipe] | None, Split | None]:
    """Return all recipes that the graphs with a path may have, if few; and an edge between them."""
    sure, possible = left.sure, left.possible
    treatments, outcome = rule.treatments, 1 << rule.outcome
    after = reach(flipped(sure), treatments | outcome)
    maybe_after = reach(flipped(possible), treatments, reach(sure, treatments))
    # The set is made of the parents of `heads`, and the modifiers, that do not follow.
    heads = maybe_heads = treatments
    if rule.optimal:
        heads = reach(sure, outcome, treatments) & after
        maybe_heads = reach(
            possible, outcome, ~maybe_after | treatments | reach(flipped(sure), outcome)
        )
    required = (neighbours(sure, heads) | rule.modifiers) & ~maybe_after & ~after
    box = Box(required, (neighbours(possible, maybe_heads) | rule.modifiers) & ~after & ~required)
    if treatments & (treatments - 1) or required & rule.latent:
        edge = open_edge(left, reach(sure, treatments | outcome | rule.given | rule.modifiers))
        return None if edge else [rule.recipe(sure)], edge
    few = box if box.count <= _SMALL_BOX and not box.widest & rule.latent else None
    for node in members(box.optional & maybe_after):
        if edge := link(sure, possible, treatments, node):
            return few, edge
    for node in members(box.optional):
        children = flipped(possible)[node]
        for child in members(children & heads):
            return few, (node, child, True)
        for child in members(children & maybe_heads):
            onward = link(sure, possible, 1 << child, rule.outcome)
            if onward or reach(sure, outcome) >> child & 1:
                return few, link(sure, possible, treatments, child) or onward
    return [required], None
