"""Whether the treatment may affect a variable, and how to stop it.

A fit that conditions on a descendant of the treatment is biased, whatever else it adjusts for. So
the variables that define a subgroup must come before the treatment.
"""

from __future__ import annotations

from ...execution.budget import Budget, OutOfTime
from ..bits import edges_of, members, reach, transpose
from ..classes.dag_class import DagClass
from ..classes.protocol import GraphClass
from .rule import Rule


def may_descend(graphs: GraphClass, treatments: int, node: int) -> bool:
    """Say whether some graph of the class has a path from a treatment to ``node``."""
    dags = graphs.envelope
    return any(
        not dags.descendants[node] >> treatment & 1 and graphs.may_affect(treatment, node)
        for treatment in members(reach(dags.possible, 1 << node) & treatments)
    )


def may_all_descend(graphs: GraphClass, treatments: int, outcome: int, nodes: int) -> bool:
    """Say whether the treatments affect the outcome and every one of ``nodes`` in some graph."""
    rule = Rule(treatments, outcome, treatments.bit_count() > 1, modifiers=nodes)
    space = graphs.space(rule, Budget())
    try:
        return not space.box.required & nodes and space.find(0, nodes) is not None
    except OutOfTime:  # a PAG with too many MAGs to tell
        return True


def edges_to_forbid(dags: DagClass, treatments: int, node: int) -> list[tuple[int, int]]:
    """Return open edges whose absence cuts ``node`` off; none if the sure edges lead to it."""
    surely_below = reach(transpose(dags.sure), treatments)
    if surely_below >> node & 1:
        return []
    surely_above = reach(dags.sure, 1 << node)
    below = reach(transpose(dags.possible), treatments, surely_above)
    above = reach(dags.possible, 1 << node, surely_below)
    edges = sorted(edges_of(dags.possible))
    cuts = [
        [(a, b) for a, b in edges if sources >> a & 1 and targets >> b & 1]
        for sources, targets in ((below, surely_above), (surely_below, above))
    ]
    return min(cuts, key=len)
