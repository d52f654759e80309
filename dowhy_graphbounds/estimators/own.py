"""A user's own object as the estimator.

It needs a ``label`` and ``effect(table, adjustment)``. Such an object knows its own question, and
cannot be told of another. To take treatment values, target units or several outcomes from the
call, it has a method ``for_query(query)`` that returns the object for that query.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.query import Name, Query
from ..data.table import Table
from ..errors import EstimatorError
from ..stored import stored
from .protocol import Abilities, Fit, abilities_of


def has_fixed_query(option: Any) -> bool:
    """Whether ``option`` is a user's estimator that cannot be told which question to answer."""
    is_own = hasattr(option, "effect") and hasattr(option, "label")
    return is_own and not hasattr(option, "for_query")


@stored("own estimator")
@dataclass(frozen=True, eq=False)
class OwnEstimator:
    """Hands ``inner`` all that a fit conditions on, and a table that it cannot spoil."""

    inner: Any
    query: Query

    @classmethod
    def of(cls, option: Any, table: Table, query: Query, several_outcomes: bool) -> OwnEstimator:
        """Raise `EstimatorError` if the call asks for something that ``option`` cannot be told."""
        if hasattr(option, "for_query"):
            option = option.for_query(query)
        else:
            asked = {
                "target_units": query.units != "ate" or table.subgroup is not None,
                "control_value": query.control is None or any(query.control),
                "treatment_value": set(query.treated) != {1},
                "which outcome to use": several_outcomes,
            }
            for what in filter(asked.get, asked):
                raise EstimatorError(
                    f"{option.label} cannot be told {what}, and would answer another question. "
                    "Give it a method for_query(query) that returns the estimator of that query."
                )
        if not (hasattr(option, "label") and callable(getattr(option, "effect", None))):
            raise EstimatorError(
                f"the estimator, of type {type(option).__name__}, needs a label and a method "
                "effect(table, adjustment)."
            )
        if abilities_of(option).moments:
            raise EstimatorError(
                f"{option.label} declares moments, which only the built-in least squares has."
            )
        return cls(option, query)

    @property
    def label(self) -> str:
        return str(self.inner.label)

    @property
    def abilities(self) -> Abilities:
        return abilities_of(self.inner)

    def check(self, table: Table) -> None:
        if hasattr(self.inner, "check"):
            self.inner.check(table)

    def groups(self, table: Table) -> np.ndarray | None:
        return self.inner.groups(table) if hasattr(self.inner, "groups") else None

    def effect(self, table: Table, adjustment: tuple[Name, ...]) -> Fit | float:
        copy = table.take(np.arange(table.n_rows))
        return self.inner.effect(copy, self.query.covariates(adjustment))
