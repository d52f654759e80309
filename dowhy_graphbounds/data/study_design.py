"""The seam for study designs: a step between the checked table and the fits.

Censored follow-up and panels each reduce to an ordinary study once the table has been changed, by
weighting its rows or by sweeping effects out of its columns. A design makes that change and says
what it did, so no search, estimator or report needs to know of it. A new one is a class with the
two methods of `StudyDesign`, and an entry in `Options.designs`.

`api.request` reads the data, or each imputation of it, into a `DesignedTable`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from ..cautions import Caution, Fact
from .columns import Column, Name, with_columns
from .query import Query, check_scale
from .table import Table

Remark: TypeAlias = str | Caution | Fact
"""A note on method, a reason for doubt, or words for the summary and the methods paragraph."""


class StudyDesign(Protocol):
    """A change to the table that every fit then sees."""

    def read(self, data: pd.DataFrame, outcomes: Sequence[Name]) -> dict[Name, Column]:
        """Check and return the further columns that the design needs, for every row of ``data``.

        A row that lacks one of them is incomplete, as if it lacked the outcome. An outcome among
        them takes the place of the data's own column.
        """

    def apply(
        self, table: Table, query: Query, further: Mapping[Name, Column]
    ) -> tuple[Table, list[Remark]]:
        """Return the changed table, and what the result must say of it.

        ``further`` holds, for the rows of ``table``, what `read` returned, and what the designs
        after this one have read, which the table does not yet reflect.
        """


@dataclass(frozen=True, eq=False)
class DesignedTable:
    """A table as it was read, the designs that are to change it, and the columns of each."""

    table: Table
    designs: Sequence[StudyDesign]
    further: Sequence[dict[Name, Column]]

    @classmethod
    def read(
        cls,
        data: pd.DataFrame,
        nodes: Sequence[Name],
        designs: Sequence[StudyDesign],
        outcomes: Sequence[Name],
        **options: Any,
    ) -> DesignedTable:
        """Read the ``nodes``, and what the designs need. ``options`` go to `Table.prepare`."""
        further = [design.read(data, outcomes) for design in designs]
        every = {name: column for columns in further for name, column in columns.items()}
        if converted := {name: every[name] for name in outcomes if name in every}:
            data = with_columns(data, converted)
        table = Table.prepare(data, nodes, outcomes=outcomes, further=every, **options)
        return cls(table, designs, further)

    def sharing(self, other: DesignedTable) -> DesignedTable:
        """Return this table without its own copy of the columns that the other has alike."""
        columns = dict(self.table.columns)
        for name, column in other.table.columns.items():
            if isinstance(column, np.ndarray) and np.array_equal(column, columns[name]):
                columns[name] = column
        return replace(self, table=replace(self.table, columns=columns))

    def for_query(self, query: Query) -> tuple[Table, list[Remark]]:
        """Return the table as the designs leave it for this query, and their remarks."""
        table, remarks = self.table, list[Remark]()
        for position, design in enumerate(self.designs):
            rows = slice(None) if table.source_rows is None else table.source_rows
            pending = {
                name: column[rows]
                for columns in self.further[position:]
                for name, column in columns.items()
            }
            table, said = design.apply(table, query, pending)
            remarks += said
        check_scale(table, query)
        return table, remarks
