"""Joint effects in a linear model that has no adjustment set, by regressions along the DAG.

When one treatment lies downstream of a mediator of another, that mediator must be both adjusted
for and left alone. A linear model gets round this: regress each mediator, and the outcome, on its
parents, and carry the change in the treatments through those equations (Nandy, Maathuis and
Richardson 2017, "Estimating the effect of joint interventions from observational data in sparse
high-dimensional settings").
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import TopologicalSorter

import numpy as np

from ...data.query import Name, Query
from ...data.table import Table
from .design import LinearDesign


class PathRegressions:
    """``variables`` names each node's column; it is None for latent nodes."""

    def __init__(self, table: Table, query: Query, variables: Sequence[Name | None]) -> None:
        self._table, self._variables = table, variables
        self._query = replace(query, modifiers=(), given=())
        roles = (*query.treatments, query.outcome)
        others = [None if name in roles else name for name in variables]
        self._design = LinearDesign(table, self._query, others).moments
        self._resamples: list[PathRegressions] = []
        owner = self._design.owner
        self._columns = {node: np.flatnonzero(owner == node) for node in range(len(variables))}
        for column, name in [*enumerate(query.treatments), (len(owner), query.outcome)]:
            self._columns[variables.index(name)] = np.array([column])

    def effect(self, parents: Mapping[int, Sequence[int]]) -> float:
        """Return the estimate, given the parents of each node between treatments and outcome.

        It is nan if the data does not determine one of the regressions that matter.
        """
        design = self._design
        shift = np.append(design.contrast * (design.owner < 0), 0)
        for node in TopologicalSorter(parents).static_order():
            if node in parents:
                inputs = np.concatenate([self._columns[parent] for parent in parents[node]])
                gram = design.gram[np.ix_(inputs, inputs)]
                weights = np.linalg.lstsq(gram, shift[inputs], rcond=1e-12)[0]
                if not np.allclose(gram @ weights, shift[inputs], atol=1e-7 * np.abs(shift).max()):
                    return np.nan
                own = self._columns[node]
                shift[own] = weights @ design.gram[np.ix_(inputs, own)]
        return design.offset + design.unit * float(shift[-1])

    def standard_error(self, parents: Mapping[int, Sequence[int]], n_resamples: int) -> float:
        """Return the deviation of the estimate over bootstrap resamples."""
        size = self._table.n_rows
        while len(self._resamples) < n_resamples:
            rows = np.random.default_rng(len(self._resamples)).integers(size, size=size)
            resample = PathRegressions(self._table.take(rows), self._query, self._variables)
            del resample._table
            self._resamples.append(resample)
        values = [resample.effect(parents) for resample in self._resamples[:n_resamples]]
        return float(np.std(values, ddof=1))
