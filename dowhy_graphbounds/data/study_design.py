"""The seam for study designs: a step between the checked table and the fits.

Censored follow-up and panels each reduce to an ordinary study once the table has been changed, by
weighting its rows or by sweeping effects out of its columns. A design makes that change and says
what it did, so no search, estimator or report needs to know of it. `api.request` applies the
designs that `Options.designs` lists, to each imputed table in turn if there are several.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol, TypeAlias

import pandas as pd

from ..cautions import Caution
from ..facts import Fact
from .columns import Column, Name
from .query import Query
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

        ``further`` holds what `read` returned, for the rows of ``table``.
        """
