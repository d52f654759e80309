"""From a programme to its recipes, each with a witness.

The edges that a programme has settled put a box around its sets. While the box holds a set that has
no witness yet, the programme is split on an edge that bears on one of the box's open nodes. Edges
that cannot change the set are never split on, and they are nearly all of them.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ..graphs.adjustment.box import Box
from ..graphs.adjustment.rule import NO_PATH, Recipe, Rule
from ..graphs.bits import Dag, lowest, members, neighbours, reach
from .branching import Goal, Split, flipped, link, open_edge
from .parts import bearing
from .programme import Programme

_SMALL_BOX = 64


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

    def split(rest: Programme) -> Split | None:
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


def _outlook(left: Programme, rule: Rule) -> tuple[Iterable[Recipe] | None, Split | None]:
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
