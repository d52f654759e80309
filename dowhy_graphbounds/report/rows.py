"""The small records that a result holds or returns."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import networkx as nx
import pandas as pd

from ..phrases import counted, number
from ..stored import stored
from .edits import Edit, conditions


@stored("failure", public=True)
class Failure(NamedTuple):
    """A fit that gave no number."""

    adjustment_set: frozenset[Hashable] | None
    error: str


@stored("row")
class Row(NamedTuple):
    """One evaluated recipe. For a ratio, ``error`` and ``margin`` are those of its logarithm."""

    adjustment_set: tuple[Hashable, ...] | None
    has_path: bool
    effect: float
    error: float
    margin: float
    ends: tuple[float, float] | None = None

    @property
    def interval(self) -> tuple[float, float]:
        return self.ends or (self.effect - self.margin, self.effect + self.margin)


@stored("breakdown", public=True)
@dataclass(frozen=True, eq=False)
class Breakdown:
    """The graph nearest to the analyst's whose effect reaches a threshold.

    Attributes
    ----------
    edits
        How many additions, removals or reversals it takes.
    changes
        Those edits, each with a ``kind``, a ``source`` and a ``target``.
    exact
        Whether it is proven that fewer edits cannot do it.
    bounds
        The bounds at 0, 1, 2, ... edits, up to this many.
    """

    edits: int
    graph: nx.DiGraph
    effect: float
    changes: tuple[Edit, ...]
    threshold: float
    exact: bool
    bounds: pd.DataFrame = field(repr=False)
    confounded: bool = False

    def __str__(self) -> str:
        count = counted(self.edits, "edit")
        when = f" when {conditions(self.changes)}" if self.changes else " with no edit"
        if self.confounded:
            when += ", given hidden confounding of the stated strength"
        proof = "" if self.exact else " Fewer may do: the search was not exhaustive."
        effect = f"the estimate is {number(self.effect, 3)}{when}"
        return f"It takes {count} to reach {number(self.threshold, 6)}: {effect}.{proof}"
