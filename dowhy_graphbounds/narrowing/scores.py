"""The Bayesian information criterion of a DAG: a sum over its nodes, and lower is better.

For ``n`` rows, a node's local score is ``n`` times the log of its residual variance, plus a penalty
for each parent, which is ``log(n)`` if both are one column. Under fixed effects the variances are
those within, and ``n`` is less by the absorbed parameters. Categories enter as dummies on both
sides of a regression, so that Markov equivalent graphs score alike (Andrews, Ramsey and Cooper
2019, "Learning high-dimensional directed acyclic graphs with mixed data-types").

The usual penalty of ``log(n)`` for each coefficient would score away a category of many levels that
any test shows to matter. So an edge of ``k`` coefficients costs the value of chi-square on ``k``
degrees of freedom that is as unlikely as ``log(n)`` is on one.

The whole score is divided by the design effect. That is the worst pair's, so dividing the fit alone
would remove clear edges between all the other pairs, whereas this only widens the window.

`best_fitting` builds a `BicScores` from the nodes' moments, and `order_search` minimises it.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtrc, chdtri

from ..graphs.bits import Masks, members
from ..independence.moments import Floats, NodeMoments

TIE = 1e-5
"""Scores this close are equal: two ways to compute one differ by rounding."""


class BicScores:
    """Remembers the score of each node with each set of parents that it is asked for."""

    def __init__(self, moments: NodeMoments) -> None:
        self.moments = moments
        self.n = (moments.n_rows - moments.absorbed) / moments.inflation
        self._penalties: dict[int, Floats] = {}
        self._known: list[dict[int, float]] = [{} for _ in range(moments.size)]
        self._sizes = np.array([len(span) for span in moments.spans])
        self._groups = [
            (nodes, np.array([moments.spans[node] for node in nodes]))
            for size in set(self._sizes.tolist()) - {0}
            for nodes in [np.flatnonzero(self._sizes == size)]
        ]

    def penalties(self, node: int) -> Floats:
        """Return the penalty for each node as a parent of this one."""
        moments, width = self.moments, self.moments.widths[node]
        if width not in self._penalties:
            rows = moments.n_rows - moments.absorbed
            chance, counts = chdtrc(1, math.log(max(rows, 2))), width * self._sizes
            self._penalties[width] = (
                chdtri(counts.clip(min=1), chance) * (counts > 0) / moments.inflation
            )
        return self._penalties[width]

    def penalty(self, node: int, parents: int) -> float:
        return float(self.penalties(node)[list(members(parents))].sum())

    def family(self, node: int, parents: int) -> float:
        """Return the local score of a node with these parents."""
        known = self._known[node]
        if parents not in known:
            fit = self.n * self.moments.log_residual_variance(node, parents)
            known[parents] = fit + self.penalty(node, parents)
        return known[parents]

    def total(self, dag: Masks) -> float:
        try:
            return sum(map(dict.__getitem__, self._known, dag))
        except KeyError:
            return sum(self.family(node, parents) for node, parents in enumerate(dag))

    def changes(self, node: int, parents: int) -> Floats:
        """Return for each other node the change in score if it joined or left the parents."""
        moments = self.moments
        matrix, inside, own = moments.matrix, moments.columns(parents), moments.own(node)
        changes = np.zeros(moments.size)
        if not own:
            return changes
        # Once the parents are swept out, joining and leaving have the same formula.
        inverse = np.linalg.inv(moments.block(inside))
        slopes = inverse @ matrix[inside]
        swept = matrix - matrix[inside].T @ slopes
        swept[inside] = slopes
        swept[:, inside] = slopes.T
        swept[np.ix_(inside, inside)] = -inverse
        cross = swept[:, own]
        scaled = cross @ np.linalg.inv(cross[own])
        for nodes, columns in self._groups:
            blocks = swept[columns[:, :, None], columns[:, None, :]]
            after = blocks - scaled[columns] @ cross[columns].transpose(0, 2, 1)
            joins = np.sign(blocks[:, 0, 0])
            log_ratio = np.linalg.slogdet(blocks)[1] - np.linalg.slogdet(after)[1]
            changes[nodes] = joins * self.penalties(node)[nodes] - self.n * log_ratio
        changes[node] = 0.0
        return changes
