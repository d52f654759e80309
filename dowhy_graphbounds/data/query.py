"""The causal question, apart from any graph: which intervention, on what, for whom.

Given an adjustment set Z, each question is an average over some rows of

    E[Y | T = treated, Z] - E[Y | T = control, Z]

or of the first term alone.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import DataError, OptionError, check_choice
from .columns import Name
from .table import Table

UNITS = ("ate", "att", "atc")


@dataclass(frozen=True)
class Query:
    """What to estimate.

    ``control`` and ``treated`` hold one number per treatment, in the table's coding, and
    ``control=None`` asks for E[Y | do(treated)]. The effect may vary with those of the
    ``modifiers`` that a fit conditions on. Every fit conditions on ``given``, whatever its set.
    """

    treatments: tuple[Name, ...]
    outcome: Name
    control: tuple[float, ...] | None
    treated: tuple[float, ...]
    units: str = "ate"
    modifiers: tuple[Name, ...] = ()
    given: tuple[Name, ...] = ()

    def __post_init__(self) -> None:
        check_choice("target_units", self.units, UNITS)
        for values in (self.control, self.treated):
            if values is not None and len(values) != len(self.treatments):
                raise OptionError(
                    f"{values!r} does not give one value for each treatment of {self.treatments!r}."
                )
        if self.units == "atc" and self.control is None:
            raise OptionError(
                "target_units='atc' needs a control_value, to tell which rows are the controls."
            )

    def covariates(self, adjustment: tuple[Name, ...]) -> tuple[Name, ...]:
        """The columns that a fit conditions on besides the treatments, each once."""
        return tuple(dict.fromkeys((*adjustment, *self.given)))

    def modifiers_in(self, adjustment: tuple[Name, ...]) -> tuple[Name, ...]:
        """The effect modifiers of the fit with this set."""
        return tuple(name for name in self.modifiers if name in adjustment or name in self.given)


def rows_at(table: Table, query: Query, values: Sequence[float] | None) -> np.ndarray:
    """Mark the subgroup's rows that have these treatment values, or with None all of its rows."""
    rows = np.ones(table.n_rows, dtype=bool) if table.subgroup is None else table.subgroup.copy()
    if not rows.any():
        raise DataError("the subgroup of target_units has no rows.")
    if values is None:
        return rows
    for name, value in zip(query.treatments, values, strict=True):
        rows &= table.columns[name] == value
    if not rows.any():
        named = zip(query.treatments, table.named_values(query.treatments, values), strict=True)
        wanted = " and ".join(
            f"{name!r} = {repr(value) if name in table.levels else format(value, 'g')}"
            for name, value in named
        )
        raise DataError(
            f"target_units={query.units!r} needs the rows with {wanted}, and there are none. "
            "Use treatment and control values that occur, or target_units='ate'."
        )
    return rows


def target_rows(table: Table, query: Query) -> np.ndarray:
    """Mark the rows that the effect is averaged over. Raises `DataError` if there are none."""
    values = {"ate": None, "att": query.treated, "atc": query.control}[query.units]
    return rows_at(table, query, values)


def check_support(table: Table, query: Query) -> None:
    """Raise `DataError` if a treatment is constant, and warn of a value outside its range.

    A flexible model answers in both cases, with a number that the data does not bear out.
    """
    for position, name in enumerate(query.treatments):
        column = table.encode(name)
        least, greatest = column.min(), column.max()
        if least == greatest:
            raise DataError(f"the treatment {name!r} is constant in these rows.")
        for values in (query.control, query.treated):
            if values is not None and not least <= values[position] <= greatest:
                warnings.warn(
                    f"{values[position]:g} is outside the observed range of {name!r}, so the "
                    "model extrapolates. Set treatment_value and control_value within it.",
                    stacklevel=2,
                )
