"""The parent sets that a node can have in a graph whose score is near the best.

If a set scores worse than one of its subsets by more than the window, no graph in the window has
it, because the subset could take its place (de Campos and Ji 2011, "Efficient structure learning of
Bayesian networks using constraints").
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..graphs.bits import members
from ..graphs.classes.dag_class import DagClass
from .layers import MOST_NODES, MOST_TABLED, TooLarge, least_below
from .moments import Floats, Ints
from .parts import Part
from .scores import Scores

_MOST_SETS = 1 << 21
_FEW_SETS = 5000


@dataclass(frozen=True, eq=False)
class ParentSets:
    """One node's sets, best first. ``leading`` marks those that are the best in some order."""

    masks: Ints
    scores: Floats
    leading: np.ndarray

    def take(self, kept: np.ndarray) -> ParentSets:
        return ParentSets(self.masks[kept], self.scores[kept], self.leading[kept])


def parent_sets(
    scores: Scores, dags: DagClass, part: Part, node: int, window: float, effort: int
) -> ParentSets:
    """Return a node's sets, or raise `TooLarge` past ``effort`` multiplications."""
    from . import parent_kernel

    moments, sure = scores.moments, dags.sure[node] | dags.undirected[node] & part.outside
    optional = dags.possible[node] & ~sure
    kind = np.int64 if dags.size <= MOST_NODES else object
    if not optional:
        only = np.array([scores.family(node, sure)])
        return ParentSets(np.array([sure], kind), only, np.array([True]))
    if optional.bit_count() > MOST_NODES:
        raise TooLarge
    forced, inside = optional & dags.undirected[node] & part.mask, optional & part.mask
    # The bound is tightest if the candidates that add most to all the others come first.
    loss = scores.changes(node, optional | sure)
    candidates = sorted(
        members(optional), key=lambda v: (-(forced >> v & 1), -(inside >> v & 1), -loss[v])
    )
    columns = [column for candidate in candidates for column in moments.spans[candidate]]
    edges = np.cumsum([0, *(len(moments.spans[candidate]) for candidate in candidates)])
    matrix = moments.residual([*columns, *moments.own(node)], sure)
    stack = np.zeros((len(candidates) + 1, *matrix.shape))
    stack[0] = matrix
    room = min(_MOST_SETS, 1 << len(candidates))
    found, values = np.empty(room, np.int64), np.empty(room)
    runs = forced.bit_count(), inside.bit_count()
    count = parent_kernel.search(
        stack,
        edges,
        *runs,
        scores.n,
        scores.prices(node)[candidates],
        window,
        effort,
        found,
        values,
    )
    if count < 0:
        raise TooLarge
    found, values = found[:count], values[:count]
    behind = _shortfalls(found, values, *runs, effort)
    kept = np.flatnonzero(behind <= window)
    kept = kept[np.argsort(values[kept], kind="stable")]
    masks = np.full(len(kept), sure, kind)
    for at, candidate in enumerate(candidates):
        masks[found[kept] >> at & 1 == 1] |= 1 << candidate
    paid = scores.penalty(node, sure)
    return ParentSets(masks, values[kept] + paid, behind[kept] == 0)


def _shortfalls(masks: Ints, scores: Floats, forced: int, inside: int, effort: int) -> Floats:
    """Return by how much its best rival beats each set; `parent_kernel` says what a rival is."""
    from . import parent_kernel

    if len(masks) > max(_FEW_SETS, 1 << inside >> 8) and inside <= MOST_TABLED:
        table, within = np.full(1 << inside, np.inf), masks & (1 << inside) - 1
        np.minimum.at(table, within, scores)
        return scores - least_below(table, (1 << forced) - 1)[within]
    behind = np.zeros(len(masks))
    if not parent_kernel.shortfalls(
        masks, scores, np.argsort(scores), forced, inside, effort, behind
    ):
        raise TooLarge
    return behind
