"""Say how the rows were sampled, and warn where that leaves little to go on.

A cluster-robust error is in effect a variance over clusters, so it is only as good as their
number. If a treatment is assigned by cluster, what counts is the number in its smaller arm.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .query import Query, compared_arms, is_binary, target_rows
from .table import Table

FEW_CLUSTERS, FEW_IN_AN_ARM = 30, 10
_UNEVEN_SHARE = 0.2


def sampling_notes(table: Table, query: Query) -> list[str]:
    """Return the summary's warnings on few clusters, uneven or zero weights, and empty cells."""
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
    return [*notes, *_empty_cells(table, query)]


def _scarce_clusters(table: Table, query: Query) -> str:
    if table.clusters is None:
        return ""
    rows = slice(None) if table.subgroup is None else table.subgroup
    clusters = table.clusters[rows]
    count = len(np.unique(clusters))
    if count < FEW_CLUSTERS:
        where = "The data" if table.subgroup is None else "The subgroup"
        return f"{where} has only {count} cluster{'s' * (count > 1)}"
    for arm, inside in compared_arms(table, query):
        if 0 < (count := len(np.unique(clusters[inside[rows]]))) < FEW_IN_AN_ARM:
            return f"The rows with {arm} are in only {count} of the clusters"
    return ""


def _empty_cells(table: Table, query: Query) -> Iterator[str]:
    """Name a modifier's level in which an arm is absent. A regression answers there regardless."""
    if query.units != "ate" or not query.modifiers:
        return
    rows = target_rows(table, query)
    arms = list(compared_arms(table, query))
    for name in (name for node in query.modifiers for name in table.columns_of(node)):
        column = table.columns.get(name)
        if column is None or not (isinstance(column, pd.Categorical) or is_binary(column)):
            continue
        values = pd.Series(column)
        for arm, inside in arms:
            absent = values[rows & ~values.isin(values[rows & inside].unique())].dropna()
            if len(absent) and (rows & inside).any():
                yield (
                    f"No row in which the effect modifier {name} is {absent.iloc[0]} has {arm}, "
                    "so the effect in that group is borrowed from the others."
                )
                break
