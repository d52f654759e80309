"""Which edges matter: the bounds if each edge in doubt were known to be present, or absent."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..graphs.bits import with_pair
from ..graphs.deadline import Deadline
from ..graphs.member import any_member
from .problem import LOWER, SIDES, UPPER
from .solve import Bound
from .study import Study


@dataclass(frozen=True)
class Settled:
    """The bounds over the DAGs that agree on one edge; nan if none with an effect is known."""

    lower: float
    upper: float
    exact: bool


@dataclass(frozen=True)
class EdgeInfluence:
    source: int
    target: int
    present: Settled
    absent: Settled


def edge_influences(study: Study) -> list[EdgeInfluence]:
    """Return a row for each edge that some DAG of the class has and some DAG lacks."""
    rows, deadline = [], Deadline(study.time_limit)
    for source, target in study.dags.open_edges():
        present = _settle(study, source, target, True, deadline)
        absent = present and _settle(study, source, target, False, deadline)
        if present and absent:
            rows.append(EdgeInfluence(source, target, present, absent))
    return rows


def _settle(
    study: Study, source: int, target: int, present: bool, deadline: Deadline
) -> Settled | None:
    whole = study.solution
    # Most edges can be settled either way in a witness without changing its effect.
    known = {
        side: kept
        for side, bound in whole.bounds.items()
        if (kept := _settled_witness(study, bound, source, target, present))
    }
    if len(known) == 2:
        return Settled(known[LOWER].value, known[UPPER].value, whole.exact)
    if deadline.passed:
        lower, upper = (known[side].value if side in known else math.nan for side in SIDES)
        return Settled(lower, upper, exact=False)
    part = study.dags.settle(source, target, present)
    if not known and any_member(part) is None:
        return None
    budget = study.max_evaluations if study.scorer.fits is None else 0
    solution = study.solve_part(part, deadline, budget, known if whole.exact else None)
    values = [bound.value for bound in (*solution.bounds.values(), *known.values())]
    return Settled(min(values, default=math.nan), max(values, default=math.nan), solution.exact)


def _settled_witness(
    study: Study, bound: Bound, source: int, target: int, present: bool
) -> Bound | None:
    if bool(bound.dag[target] >> source & 1) == present:
        return bound
    turned = not present and bool(study.dags.undirected[target] >> source & 1)
    dag = with_pair(bound.dag, source, target, present, turned)
    if study.rule.recipe(dag) == bound.recipe and dag in study.dags:
        return Bound(bound.value, bound.recipe, dag)
    return None
