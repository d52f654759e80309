"""A class of DAGs as masks over adjacency matrices, which all read row -> column."""

from __future__ import annotations

import numpy as np

from ...graphs.adjustment.rule import Rule
from ...graphs.bits import Dag, to_matrix, to_rows
from ...graphs.classes.dag_class import DagClass
from .repair import Flags, Scores, repair, spread

FIRM = 100.0
"""A score that no sample reaches."""


class Space:
    """The masks of a class and a rule, and what can be done with them to a batch of graphs.

    Attributes
    ----------
    sure, free
        The edges that are fixed, and those with a parameter. An edge that would close a cycle
        with the sure ones is in neither.
    after
        ``after[a, b]`` if ``b`` is ``a`` or comes after it in every graph.
    base
        The graph to start near: the sure edges, or the one that edits are counted from.
    member
        A graph of the class, for when nothing better is known.
    """

    def __init__(self, dags: DagClass, rule: Rule, member: Dag) -> None:
        self.rule, self.size = rule, dags.size
        self.sure, self.before, self.member = map(_matrix, (dags.sure, dags.before, member))
        self.free = _matrix(dags.possible) & ~self.sure
        self.undirected = _matrix(dags.undirected)
        self.after = to_rows(dags.descendants, self.size)
        self.treatments, self.outcome, self.latent = to_rows(
            [rule.treatments, 1 << rule.outcome, rule.latent], self.size
        )
        self.exclusive = np.array(dags.exclusive, np.int64).reshape(-1, 3)
        self.limits = [(_matrix(limit.base), limit.edits) for limit in dags.limits]
        self.base = self.sure | self.limits[0][0] & self.free if self.limits else self.sure

    def repair(self, scores: Scores) -> Flags:
        """Return a DAG near to each matrix of scores. `holds` says which are of the class."""
        for base, edits in self.limits:
            scores = self._within(scores, base, edits)
        return repair(
            np.ascontiguousarray(scores, np.float32),
            self.sure,
            self.free,
            self.undirected,
            self.after,
            self.exclusive,
            self.treatments,
            self.rule.outcome,
        )

    def holds(self, graphs: Flags) -> Flags:
        """Say which repaired graphs meet the two conditions that repair can miss."""
        a, b, c = self.exclusive.T
        holds = (graphs[:, a, b] & graphs[:, c, b]).sum(axis=1) == 0
        for base, edits in self.limits:
            edited = np.where(base & base.T, ~(graphs | graphs.mT), graphs != base)
            holds &= (edited | edited.mT).sum(axis=(1, 2)) <= 2 * edits
        return holds

    def descendants(self, graphs: Flags) -> Flags:
        """Return the treatments and their descendants in each graph."""
        return spread(graphs, np.tile(self.treatments, (len(graphs), 1)), self.treatments, False)

    def ancestors(self, graphs: Flags, nodes: Flags) -> Flags:
        """Return ``nodes`` and their ancestors, along paths that do not meet a treatment."""
        start = np.broadcast_to(nodes, graphs.shape[:2]).copy()
        return spread(graphs, start, self.treatments, True)

    def _within(self, scores: Scores, base: Flags, edits: int) -> Scores:
        """Return scores that keep the ``edits`` most wanted edits and undo the others."""
        scores = np.where(self.free, scores, np.where(self.sure, FIRM, -FIRM))
        against = np.where(base, -scores, scores)
        drawn_both_ways = base & base.T
        urge = np.where(drawn_both_ways, np.minimum(against, against.mT), against)
        urge[:, self.undirected & ~(base | base.T)] = FIRM
        urge = np.triu(np.maximum(urge, urge.mT), 1)
        ranked = np.sort(urge.reshape(len(urge), -1))
        kept = urge > ranked[:, max(ranked.shape[1] - edits - 1, 0), None, None].clip(0)
        kept |= kept.mT
        reversed_edge = base & ~drawn_both_ways & (scores.mT > 0)
        edited = np.where(reversed_edge, -np.abs(scores), scores)
        stronger_way = np.where(scores >= scores.mT, 1, -1) * np.abs(scores)
        undone = np.where(drawn_both_ways, stronger_way, np.where(base, FIRM, scores - FIRM))
        return np.where(kept, edited, undone)


def _matrix(graph: Dag) -> Flags:
    return np.ascontiguousarray(to_matrix(graph))
