"""Narrowing a class by further knowledge, and naming the contradiction if nothing is left."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

from ...errors import KnowledgeError
from ..bits import Dag, Masks, edges_of, find_cycle, members, transpose, union
from ..names import Names, arrow
from .dag_class import DagClass, Drawn


def constrained(dags: DagClass, names: Names, sure: Dag, forbidden: Dag, late: Dag) -> DagClass:
    """Return the part of the class with the ``sure`` edges; ``late`` ones go against the tiers."""
    if drawn := dags.drawn:
        allowed = _without(drawn.allowed, union(forbidden, late))
        dags = replace(dags, drawn=Drawn(drawn.graph, union(drawn.sure, sure), allowed))
    sure = union(sure, dags.sure)
    refuse(names, sure, forbidden, "is both sure and forbidden. Keep one of the two")
    refuse(names, sure, late, "is sure, but runs from a later tier to an earlier one. Drop one")
    absent = [~mask for mask in dags.allowed]
    refuse(names, sure, absent, "is sure, but no graph of the class has it. Make it uncertain")
    banned = union(forbidden, late)
    lost = [pairs & mask for pairs, mask in zip(dags.undirected, banned, strict=True)]
    forced = transpose(lost)
    refuse(names, lost, forced, "is of an undirected pair, but ruled out both ways. Allow one")
    sure = union(sure, forced)
    if cycle := find_cycle(sure):
        path = " -> ".join(str(names.nodes[node]) for node in [*cycle, cycle[0]])
        raise KnowledgeError(f"the sure edges form a cycle: {path}. Make one of them uncertain.")
    reverse = transpose(sure)
    part = replace(
        dags,
        sure=sure,
        allowed=_without(dags.allowed, union(banned, reverse)),
        undirected=_without(dags.undirected, union(sure, reverse)),
    )
    if (dags.limits or dags.exclusive or any(dags.before)) and part.member() is None:
        raise KnowledgeError(
            "no graph of the class agrees with the sure edges, forbidden edges and tiers. "
            "Loosen them, or raise max_edits if there is one."
        )
    return replace(part, stated=dags.stated or part != dags)


def without_new_colliders(dags: DagClass) -> DagClass:
    """Return the orientations of a pattern that add no collider between non-adjacent parents."""
    adjacent = union(dags.allowed, transpose(dags.allowed))
    exclusive = tuple(
        (a, b, c)
        for b in range(dags.size)
        if dags.undirected[b]
        for a, c in combinations(members(dags.allowed[b]), 2)
        if not adjacent[a] >> c & 1 and dags.undirected[b] & (1 << a | 1 << c)
    )
    part = replace(dags, exclusive=exclusive)
    if part.member() is None:
        raise KnowledgeError(
            "no DAG has this pattern: each way to orient its undirected edges makes a cycle or "
            "a new collider. Use PartialGraph.read, which orients them freely."
        )
    return part


def refuse(names: Names, first: Masks, second: Masks, complaint: str) -> None:
    """Raise `KnowledgeError` for an edge that is in both graphs, if there is one."""
    for source, target in edges_of([a & b for a, b in zip(first, second, strict=True)]):
        raise KnowledgeError(f"{arrow((names.nodes[source], names.nodes[target]))} {complaint}.")


def _without(graph: Masks, removed: Masks) -> Dag:
    return tuple(a & ~b for a, b in zip(graph, removed, strict=True))
