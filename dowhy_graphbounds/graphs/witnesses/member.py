"""Build a DAG of a class directly, with a wanted adjustment set or a path to the outcome.

Start from the sure edges. Give the treatment the wanted parents, add a shortest directed path to
the outcome, and orient the undirected pairs along a topological order. For the optimal set of
Henckel, Perkovic and Maathuis (2022, "Graphical criteria for efficient total effect estimation via
adjustment in causal linear models"), add mediators until their other parents are the wanted set.

That is far quicker than the SAT solver of `formula`, but a failure proves nothing. So
`space.RecipeSpace` tries it first, and `DagClass` calls `any_member` to learn if it is empty.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from ...budget import Budget
from ..adjustment.rule import Rule, causal_nodes
from ..bits import Dag, Masks, lowest, members, neighbours, reach, sort_or_cycle, transpose, union

if TYPE_CHECKING:
    from ..classes.dag_class import DagClass

_MEDIATORS_TRIED = 4


def starting_graph(dags: DagClass) -> Dag:
    """Return the sure edges, with all that the class can keep of an edit limit's base."""
    if not dags.limits:
        return dags.sure
    kept = [
        base & possible for base, possible in zip(dags.limits[0].base, dags.possible, strict=True)
    ]
    return union(kept, dags.sure)


def completed(dags: DagClass, graph: Masks, late: int = 0) -> Dag | None:
    """Orient the undirected pairs along ``graph``; return the result if it is of the class.

    The nodes of ``late`` and their descendants come last, so that they gain no descendant.
    """
    parents = list(graph)
    if any(dags.undirected):
        ordered = union(parents, dags.before)
        last = reach(transpose(ordered), late)
        earlier = 0
        for node in sorted(sort_or_cycle(ordered)[0], key=lambda node: last >> node & 1):
            parents[node] |= dags.undirected[node] & earlier
            earlier |= 1 << node
    return tuple(parents) if parents in dags else None


def any_member(dags: DagClass) -> Dag | None:
    """Return a DAG of the class, or None if it is empty."""
    if (dag := completed(dags, starting_graph(dags))) is not None:
        return dag
    if dags.path:
        return _any_member_with_path(dags, Rule(*dags.path))
    from .formula import ClassFormula

    # An edge between nodes that nothing joins never helps, and there may be a million of them.
    joined = union(dags.sure, dags.undirected)
    for limit in dags.limits:
        joined = union(joined, union(limit.base, transpose(limit.base)))
    allowed = tuple(a & j for a, j in zip(dags.allowed, joined, strict=True))
    return ClassFormula(replace(dags, allowed=allowed)).solve([], Budget())


def _any_member_with_path(dags: DagClass, rule: Rule) -> Dag | None:
    dag = member_with_path(dags, rule) or any_member(replace(dags, path=None))
    if dag is None or dag in dags:
        return dag
    from .formula import RuleFormula

    return RuleFormula(dags, rule, Budget()).solve([], Budget())


def member_with_path(dags: DagClass, rule: Rule) -> Dag | None:
    """Try to build a DAG with a path from a treatment to the outcome. None proves nothing."""
    graph = list(starting_graph(dags))
    _connect(dags, graph, rule.treatments, rule.outcome, rule.treatments)
    return completed(dags, graph, rule.treatments)


def build_witness(dags: DagClass, rule: Rule, wanted: int) -> Dag | None:
    """Try to build a DAG whose adjustment set is ``wanted``. None proves nothing."""
    graph, in_any_case = list(starting_graph(dags)), rule.modifiers | rule.earlier
    if rule.earlier or not rule.optimal:
        treatment = lowest(rule.treatments)
        for node in members(wanted):
            graph[node] &= ~rule.treatments
        joined = graph[treatment] | dags.undirected[treatment]
        addable = dags.possible[treatment] & ~in_any_case
        graph[treatment] = wanted & (joined | addable)
        for node in members(dags.undirected[treatment] & ~wanted):
            graph[node] |= rule.treatments
    if not _connect(dags, graph, rule.treatments, rule.outcome, wanted | rule.treatments):
        return None
    for node in members(rule.modifiers & ~wanted):
        _connect(dags, graph, rule.treatments, node, wanted | rule.treatments)
    if rule.optimal:
        _grow_causal_nodes(dags, rule, graph, wanted)
    dag = completed(dags, graph, rule.treatments)
    return dag if dag is not None and rule.recipe(dag) == wanted else None


def _grow_causal_nodes(dags: DagClass, rule: Rule, graph: list[int], wanted: int) -> None:
    """Add mediators until the causal nodes' other parents are ``wanted``, or no way is seen."""
    treatments, early = rule.treatments, wanted | rule.treatments
    for _ in range(dags.size):
        causal = causal_nodes(graph, transpose(graph), treatments, rule.outcome)
        missing = wanted & ~rule.modifiers & ~reach(graph, rule.earlier)
        missing &= ~neighbours(graph, causal)
        for node in members(causal):
            graph[node] &= early | causal | dags.sure[node]
            graph[node] |= missing & dags.possible[node]
            missing &= ~graph[node]
        if unwanted := neighbours(graph, causal) & ~causal & ~early:
            # A sure parent stays out of the set only by becoming a mediator itself.
            if not _connect(dags, graph, treatments, lowest(unwanted), early):
                return
        elif not missing or not _add_mediator(dags, rule, graph, lowest(missing), early):
            return


def _add_mediator(dags: DagClass, rule: Rule, graph: list[int], parent: int, early: int) -> bool:
    """Put some possible child of ``parent`` on a path from a treatment to the outcome."""
    ordered = union(graph, dags.before)
    barred = reach(ordered, early) | reach(transpose(ordered), 1 << rule.outcome)
    usable = members(((1 << dags.size) - 1) & ~barred)
    children = [node for node in usable if dags.possible[node] >> parent & 1]
    # Each ancestor of the child may have to become a mediator too.
    children.sort(key=lambda node: (reach(ordered, 1 << node, early) & ~early).bit_count())
    for child in children[:_MEDIATORS_TRIED]:
        trial = list(graph)
        if _connect(dags, trial, rule.treatments, child, early) and _connect(
            dags, trial, 1 << child, rule.outcome, early | 1 << child
        ):
            graph[:] = trial
            return True
    return False


def _connect(dags: DagClass, graph: list[int], sources: int, end: int, early: int) -> bool:
    """Add a shortest possible path from ``sources`` to ``end``, unless there is one already.

    No ancestor of ``early`` comes to lie on it. Say whether there is a path now.
    """
    below = reach(transpose(graph), sources)
    if below >> end & 1:
        return True
    ordered = union(graph, dags.before)
    avoid = reach(ordered, early) & ~below
    if avoid >> end & 1:
        return False
    avoid |= reach(transpose(ordered), 1 << end)
    layers = [1 << end]
    while layers[-1] and not layers[-1] & below:
        layers.append(neighbours(dags.possible, layers[-1]) & ~avoid)
        avoid |= layers[-1]
    if not layers[-1]:
        return False
    source = lowest(layers.pop() & below)
    for layer in reversed(layers):
        target = next(node for node in members(layer) if dags.possible[node] >> source & 1)
        graph[target] |= 1 << source
        source = target
    return True
