"""Building DAGs of a class directly, which is far quicker than asking the solver."""

from __future__ import annotations

from dataclasses import replace

from .bits import (
    Dag,
    Masks,
    lowest,
    members,
    neighbours,
    reach,
    sort_or_cycle,
    transpose,
    union,
    with_pair,
)
from .dag_class import DagClass, edited_pairs
from .deadline import Deadline
from .rule import Rule, causal_nodes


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
    from .formula import ClassFormula

    # An edge between nodes that nothing joins never helps, and there may be a million of them.
    joined = union(dags.sure, dags.undirected)
    for limit in dags.limits:
        joined = union(joined, union(limit.base, transpose(limit.base)))
    allowed = tuple(a & j for a, j in zip(dags.allowed, joined, strict=True))
    return ClassFormula(replace(dags, allowed=allowed)).solve([], Deadline())


def build_witness(dags: DagClass, rule: Rule, wanted: int) -> Dag | None:
    """Try to build a DAG whose adjustment set is ``wanted``. None proves nothing."""
    graph = list(starting_graph(dags))
    if not rule.optimal:
        treatment = lowest(rule.treatments)
        for node in members(wanted):
            graph[node] &= ~rule.treatments
        graph[treatment] = wanted
        for node in members(dags.undirected[treatment] & ~wanted):
            graph[node] |= rule.treatments
    _add_path(dags, rule, graph, avoid=reach(union(graph, dags.before), wanted | rule.treatments))
    if rule.optimal:
        causal = causal_nodes(graph, transpose(graph), rule.treatments, rule.outcome)
        missing = wanted & ~neighbours(graph, causal)
        for node in members(causal):
            graph[node] &= wanted | causal | rule.treatments
            graph[node] |= missing & dags.possible[node]
            missing &= ~graph[node]
    dag = completed(dags, graph, rule.treatments)
    return dag if dag is not None and rule.recipe(dag) == wanted else None


def _add_path(dags: DagClass, rule: Rule, graph: list[int], avoid: int) -> None:
    """Add a shortest possible path to the outcome, unless the treatments reach it already."""
    below = reach(transpose(graph), rule.treatments)
    layers, seen = [1 << rule.outcome], 1 << rule.outcome
    while layers[-1] and not layers[-1] & below:
        layers.append(neighbours(dags.possible, layers[-1]) & ~seen & (below | ~avoid))
        seen |= layers[-1]
    if layers[-1]:
        source = lowest(layers.pop() & below)
        for layer in reversed(layers):
            target = next(node for node in members(layer) if dags.possible[node] >> source & 1)
            graph[target] |= 1 << source
            source = target


def simplified(dags: DagClass, rule: Rule, dag: Dag, reference: Dag) -> Dag:
    """Undo each edit of ``reference`` that ``dag`` does not need for its recipe or its class."""
    recipe = rule.recipe(dag)
    undone = True
    while undone:
        undone = False
        for a, b in edited_pairs(reference, dag):
            forward, backward = bool(reference[b] >> a & 1), bool(reference[a] >> b & 1)
            states = (
                [(True, False), (False, True)] if forward and backward else [(forward, backward)]
            )
            if forward != backward and dag[a] >> b & 1 | dag[b] >> a & 1:
                states.append((False, False))  # "absent" claims less than "reversed"
            for state in states:
                nearer = with_pair(dag, a, b, *state)
                if rule.recipe(nearer) == recipe and nearer in dags:
                    dag, undone = nearer, True
                    break
    return dag
