"""The Bayesian information criterion of a DAG: a sum over its nodes, and lower is better.

A node's part is ``n * misfit + log(n) * coefficients``, where ``n`` is the number of rows divided
by the design effect. Categories enter as dummies on both sides of a regression, so that Markov
equivalent graphs score alike (Andrews, Ramsey and Cooper 2019, "Learning high-dimensional directed
acyclic graphs with mixed data-types").
"""

from __future__ import annotations

import math

import numpy as np

from ..graphs.bits import Masks
from .moments import Floats, Moments

TIE = 1e-5
"""Scores this close are equal: two ways to compute one differ by rounding."""


class Scores:
    """Remembers the score of each node with each set of parents that it is asked for."""

    def __init__(self, moments: Moments) -> None:
        self.moments = moments
        self.n = max(moments.n_rows / moments.inflation, 2.0)
        self._known: list[dict[int, float]] = [{} for _ in range(moments.size)]
        self._sizes = np.array([len(span) for span in moments.spans])
        self._groups = [
            (nodes, np.array([moments.spans[node] for node in nodes]))
            for size in set(self._sizes.tolist()) - {0}
            for nodes in [np.flatnonzero(self._sizes == size)]
        ]

    def price(self, node: int) -> float:
        """Return the penalty for each column among the node's parents."""
        return math.log(self.n) * self.moments.widths[node]

    def family(self, node: int, parents: int) -> float:
        known, moments = self._known[node], self.moments
        if parents not in known:
            penalty = self.price(node) * len(moments.columns(parents))
            known[parents] = self.n * moments.misfit(node, parents) + penalty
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
            fall = np.linalg.slogdet(blocks)[1] - np.linalg.slogdet(after)[1]
            changes[nodes] = joins * self.price(node) * columns.shape[1] - self.n * fall
        changes[node] = 0.0
        return changes
