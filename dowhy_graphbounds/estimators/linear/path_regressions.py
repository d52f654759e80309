"""Joint effects in a linear model that has no adjustment set, by regressions along the DAG.

When one treatment lies downstream of a mediator of another, that mediator must be both adjusted
for and left alone. A linear model gets round this: regress each mediator, and the outcome, on its
parents, and carry the change in the treatments through those equations (Nandy, Maathuis and
Richardson 2017, "Estimating the effect of joint interventions from observational data in sparse
high-dimensional settings").

`EffectCache` calls this for the graphs whose recipe is a list of regressions.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import TopologicalSorter

import numpy as np

from ...data.columns import Name
from ...data.query import Query
from ...data.table import Table
from .design import LinearDesign
from .moments import Floats, on_scale

Parents = Mapping[int, Sequence[int]]


class PathRegressions:
    """The structural equations of any DAG. ``variables`` names each node, or is None if latent."""

    def __init__(self, table: Table, query: Query, variables: Sequence[Name | None]) -> None:
        self._table, self._variables = table, variables
        self._query = replace(query, modifiers=(), given=())
        self._whole = _Equations(table, self._query, variables)
        self._replicates: dict[int, list[_Equations]] = {}

    def effect(self, parents: Parents) -> float:
        """Return the estimate, given the parents of each node between treatments and outcome.

        It is nan if the data does not determine one of the regressions that matter.
        """
        return self._whole.effect(parents)

    def error(self, parents: Parents, n_resamples: int) -> tuple[float, float]:
        """Return the standard error, of the logarithm for a ratio, and its degrees of freedom.

        Rows and two-way clusters are resampled. Other clusters are left out in turn, in at most
        ``n_resamples`` groups, because a bootstrap of few clusters understates the error.
        """
        table = self._table
        resampled = table.clusters is None or table.second_clusters is not None
        if n_resamples not in self._replicates:
            if table.clusters is None or resampled:
                tables = (table.resample(np.random.default_rng(s)) for s in range(n_resamples))
            else:
                groups = table.clusters % n_resamples
                inside = groups if table.subgroup is None else groups[table.subgroup]
                tables = (table.take(groups != group) for group in np.unique(inside))
                if inside.min() == inside.max():
                    return math.nan, 1
            self._replicates[n_resamples] = [
                _Equations(part, self._query, self._variables) for part in tables
            ]
        fits = (self._whole, *self._replicates[n_resamples])
        values = np.array([equations.effect(parents) for equations in fits])
        values = values if self._query.scale == "difference" else np.log(values)
        count = len(values) - 1
        if resampled:
            return float(values[1:].std(ddof=1)), min(count, table.n_clusters) - 1
        return math.sqrt(np.mean((values[1:] - values[0]) ** 2) * (count - 1)), count - 1


class _Equations:
    """The moments of one table, and each node's columns in them."""

    def __init__(self, table: Table, query: Query, variables: Sequence[Name | None]) -> None:
        roles = (*query.treatments, query.outcome)
        others = [None if name in roles else name for name in variables]
        self._moments = LinearDesign(table, query, others).moments
        owner = np.append(self._moments.owner, variables.index(query.outcome))
        treatments = [variables.index(name) for name in query.treatments]
        self._fixed = owner < 0
        owner[self._fixed] = np.repeat(treatments, list(map(table.width, query.treatments)))
        self._columns = [np.flatnonzero(owner == node) for node in range(len(variables))]

    def effect(self, parents: Parents) -> float:
        moments = self._moments
        shift: Floats = np.pad(moments.contrasts, ((0, 0), (0, 1))).T * self._fixed[:, None]
        for node in TopologicalSorter(parents).static_order():
            if node in parents:
                inputs = np.concatenate([self._columns[parent] for parent in parents[node]])
                gram = moments.gram[np.ix_(inputs, inputs)]
                weights = np.linalg.lstsq(gram, shift[inputs], rcond=1e-12)[0]
                if not np.allclose(gram @ weights, shift[inputs], atol=1e-7 * np.abs(shift).max()):
                    return math.nan
                own = self._columns[node]
                shift[own] = moments.gram[np.ix_(own, inputs)] @ weights
        return float(on_scale(moments.scale, moments.offsets + moments.unit * shift[-1]))
