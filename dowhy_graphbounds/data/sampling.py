"""Say how the rows were sampled, and warn where that leaves little to go on.

A cluster-robust error is in effect a variance over clusters, so it is only as good as their
number. If a treatment is assigned by cluster, what counts is the number in its smaller arm.
"""

from __future__ import annotations

import numpy as np

from .query import Query
from .table import Table

FEW_CLUSTERS, FEW_IN_AN_ARM = 30, 10
_UNEVEN_SHARE = 0.2


def sampling_notes(table: Table, query: Query) -> list[str]:
    """Return the summary's warnings on few clusters, uneven weights and rows of no weight."""
    notes = []
    if table.n_weightless:
        rows = f"{table.n_weightless:,} row{'s have' if table.n_weightless > 1 else ' has'}"
        notes.append(f"{rows} a weight of zero and no part in any fit.")
    if table.weights is not None:
        worth = table.n_rows / float(np.mean(table.weights**2))
        if worth < _UNEVEN_SHARE * table.n_rows:
            notes.append(
                f"The weights are very uneven: the {table.n_rows:,} rows count for about "
                f"{worth:,.0f} of equal weight, so the interval may be unreliable."
            )
    if scarce := _scarce_clusters(table, query):
        notes.append(f"{scarce}. With so few, the interval may be unreliable.")
    return notes


def _scarce_clusters(table: Table, query: Query) -> str:
    if table.clusters is None:
        return ""
    rows = slice(None) if table.subgroup is None else table.subgroup
    clusters = table.clusters[rows]
    count = len(np.unique(clusters))
    if count < FEW_CLUSTERS:
        where = "The data" if table.subgroup is None else "The subgroup"
        return f"{where} has only {count} cluster{'s' * (count > 1)}"
    for position, name in enumerate(query.treatments):
        column = table.columns[name][rows]
        if name in table.levels or len(np.unique(column)) == 2:
            for values in filter(None, (query.treated, query.control)):
                count = len(np.unique(clusters[column == values[position]]))
                if 0 < count < FEW_IN_AN_ARM:
                    [level] = table.named_values([name], [values[position]])
                    shown = repr(level) if name in table.levels else f"{level:g}"
                    return f"Only {count} of the clusters have rows with {name} = {shown}"
    return ""
