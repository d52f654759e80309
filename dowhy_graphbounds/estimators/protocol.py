"""What a search needs of an estimator: a number for an adjustment set."""

from __future__ import annotations

from typing import Protocol

from ..data.query import Name
from ..data.table import Table


class Estimator(Protocol):
    """A query and a way to answer it. It holds no data, and cloudpickle can send it to a worker.

    Two more methods are used if they are there. ``check(table)`` raises, before any fit, if no
    set can succeed. ``groups(table)`` labels rows that a bootstrap must draw together.
    """

    @property
    def label(self) -> str:
        """The estimator's name in a summary."""

    def effect(self, table: Table, adjustment: tuple[Name, ...]) -> float:
        """Fit with this adjustment set and answer the query, or raise.

        The same table and set give the same number, whatever was fitted before.
        """
