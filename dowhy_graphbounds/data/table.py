"""The data, checked once and copied, so that every fit sees the same rows in the same coding.

Bounds compare fits with one another. If each fit dropped its own incomplete rows, or coded a
column in its own way, the differences between them would not be due to the graph alone.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, OptionError, check_choice, did_you_mean
from .coding import code_values
from .columns import Column, Name, missing_rows, read_column, take_rows


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Complete rows of the columns in use. Build one with `prepare`.

    Attributes
    ----------
    columns
        Each column as a NumPy array of numbers, or as a Categorical with no unused level.
        Treatments and outcomes are float64.
    levels
        For each treatment with named levels, the two that 0 and 1 stand for.
    subgroup
        The rows that effects are averaged over, or None for all.
    source_rows
        The position of each row in the user's frame, or None where they are the same.
    n_dropped
        How many of the user's rows had a missing value.
    """

    columns: dict[Name, Column]
    levels: dict[Name, tuple[Any, Any]]
    subgroup: np.ndarray | None
    source_rows: np.ndarray | None
    n_rows: int
    n_dropped: int

    @classmethod
    def prepare(
        cls,
        data: pd.DataFrame,
        columns: Iterable[Name],
        *,
        treatments: Sequence[Name],
        outcomes: Sequence[Name],
        missing: str = "raise",
        subgroup: np.ndarray | None = None,
    ) -> Table:
        """Check and copy ``columns`` of ``data``. ``subgroup`` marks rows of ``data``.

        Raises
        ------
        DataError
            If a column is absent, repeated, incomplete, or neither numbers nor categories, or if
            a treatment does not vary.
        """
        check_choice("missing", missing, ("raise", "drop"))
        names = list(dict.fromkeys((*columns, *treatments, *outcomes)))
        check_names(data, names)
        for name in treatments:
            if name in outcomes:
                raise OptionError(f"{name!r} is both a treatment and an outcome.")
        read = {name: read_column(name, data[name]) for name in names}
        kept = _complete_rows(read, len(data), missing)
        n_rows = len(data) if kept is None else len(kept)
        # One column at a time, so that there is never more than one copy of the data.
        for name in names:
            read[name] = take_rows(read[name], kept)
        levels = {}
        for name in treatments:
            column = read[name]
            _check_treatment(name, column)
            if isinstance(column, pd.Categorical):
                levels[name] = tuple(column.categories.tolist())
                column = column.codes
            read[name] = column.astype(np.float64, copy=False)
        for name in outcomes:
            read[name] = _as_outcome(name, read[name])
        if subgroup is not None:
            subgroup = np.array(subgroup if kept is None else subgroup[kept], dtype=bool)
            if not subgroup.any():
                raise DataError("no complete row is in the subgroup of target_units.")
        return cls(read, levels, subgroup, kept, n_rows, len(data) - n_rows)

    @property
    def frame(self) -> pd.DataFrame:
        """The columns as a frame with a RangeIndex. It shares the table's memory."""
        return pd.DataFrame(self.columns, copy=False)

    def width(self, name: Name) -> int:
        """The number of columns of ``encode(name)``."""
        column = self.columns[name]
        return len(column.categories) - 1 if isinstance(column, pd.Categorical) else 1

    def encode(self, name: Name) -> np.ndarray:
        """A column as float64 of shape (rows, width): itself, or dummies for all levels but one."""
        column = self.columns[name]
        if isinstance(column, pd.Categorical):
            later_levels = np.arange(1, len(column.categories))
            return (column.codes[:, None] == later_levels).astype(np.float64)
        return column.astype(np.float64, copy=False)[:, None]

    def take(self, rows: np.ndarray) -> Table:
        """The table of the rows at these positions, which may repeat."""
        rows = np.asarray(rows)
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return replace(
            self,
            columns={name: take_rows(column, rows) for name, column in self.columns.items()},
            subgroup=None if self.subgroup is None else self.subgroup[rows],
            source_rows=rows if self.source_rows is None else self.source_rows[rows],
            n_rows=len(rows),
        )

    def code_values(
        self, treatments: Sequence[Name], control_value: Any, treatment_value: Any
    ) -> tuple[tuple[float, ...] | None, tuple[float, ...], list[str]]:
        """Return the control values (or None) and treated values in this coding, and notes."""
        return code_values(treatments, self.levels, control_value, treatment_value)

    def named_values(self, treatments: Sequence[Name], values: Sequence[float]) -> tuple[Any, ...]:
        """Undo `code_values`: give a treatment with named levels its level's name."""
        return tuple(
            self.levels[name][int(value)] if name in self.levels else float(value)
            for name, value in zip(treatments, values, strict=True)
        )

    def check_enough_rows(self, names: Iterable[Name], extra: int = 0) -> None:
        """Raise `DataError` if a regression on ``names`` would have more terms than rows.

        The terms are the encoded columns, an intercept, and ``extra`` others.
        """
        n_terms = 1 + extra + sum(self.width(name) for name in dict.fromkeys(names))
        if self.n_rows < n_terms:
            dropped = f" after dropping {self.n_dropped:,}" if self.n_dropped else ""
            raise DataError(
                f"the data has {self.n_rows:,} rows{dropped}, fewer than the {n_terms:,} columns "
                "of the largest fit. Use more rows, or forbid edges so that fewer variables can "
                "be adjusted for."
            )


def check_names(data: pd.DataFrame, names: Iterable[Name]) -> None:
    """Raise `DataError` unless ``data`` is a frame with rows and has each of ``names`` once."""
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"the data must be a pandas DataFrame, not {type(data).__name__}. "
            "Convert it, with one named column for each variable."
        )
    counts = Counter(data.columns.tolist())
    for name in names:
        if name not in counts:
            raise DataError(f"{name!r} is not a column of the data.{did_you_mean(name, counts)}")
        if counts[name] > 1:
            raise DataError(
                f"the data has {counts[name]} columns named {name!r}. Rename or drop the repeats."
            )
    if not len(data):
        raise DataError("the data has no rows.")


def _complete_rows(columns: dict[Name, Column], n_rows: int, missing: str) -> np.ndarray | None:
    """The positions of the rows with no missing value, or None if that is all of them."""
    incomplete = np.zeros(n_rows, dtype=bool)
    gaps, infinite = {}, {}
    for name, column in columns.items():
        if isinstance(column, np.ndarray):
            if column.dtype.kind != "f" or np.isfinite(column).all():
                continue
            infinite[name] = int(np.isinf(column).sum())
        rows = missing_rows(column)
        gaps[name] = int(rows.sum())
        incomplete |= rows
    faults = []
    if any(infinite.values()):
        faults.append(f"infinite values in {_counted(infinite)}. Replace them, or drop those rows.")
    if any(gaps.values()) and missing == "raise":
        faults.append(
            f"missing values in {_counted(gaps)}. Fill them in, or pass missing='drop' to leave "
            "those rows out of every fit."
        )
    if faults:
        raise DataError("the data has " + " It also has ".join(faults))
    if incomplete.all():
        raise DataError(f"no row is complete: there are missing values in {_counted(gaps)}.")
    return np.flatnonzero(~incomplete) if incomplete.any() else None


def _counted(counts: dict[Name, int]) -> str:
    return ", ".join(
        f"{name!r} ({count:,} row{'s' * (count > 1)})" for name, count in counts.items() if count
    )


def _check_treatment(name: Name, column: Column) -> None:
    if isinstance(column, pd.Categorical):
        values = column.categories.tolist()
        if len(values) > 2:
            shown = ", ".join(map(repr, values[:5])) + ", ..." * (len(values) > 5)
            raise DataError(
                f"the treatment {name!r} has {len(values):,} levels ({shown}), and an effect "
                "compares two. Keep the rows of two levels, or convert it to numbers."
            )
    else:
        values = [column.min().item(), column.max().item()]
    if values[0] == values[-1]:
        raise DataError(
            f"the treatment {name!r} is constant: it is {values[0]!r} in every row used, so the "
            "data says nothing of its effect."
        )


def _as_outcome(name: Name, column: Column) -> np.ndarray:
    if isinstance(column, np.ndarray):
        return column.astype(np.float64, copy=False)
    if column.categories.dtype.kind not in "fiub":
        raise DataError(
            f"the outcome {name!r} holds text or categories, such as {column.categories[0]!r}. "
            "Convert it to numbers, for example 1 for the level of interest and 0 for the rest."
        )
    return column.categories.to_numpy(dtype=np.float64)[column.codes]
