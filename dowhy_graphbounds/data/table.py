"""The data, checked once and copied, so that every fit sees the same rows in the same coding.

Bounds compare fits with one another. If each fit dropped its own incomplete rows, or coded a
column in its own way, the differences between them would not be due to the graph alone.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, OptionError, check_choice
from ..stored import stored
from .coding import code_values
from .columns import Column, Name, check_names, read_column, read_labels, read_weights, take_rows
from .rows import complete_rows
from .splines import MOST_DF, spline_knots
from .variables import check_variables


@stored("table")
@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """The rows and columns in use. Build one with `prepare`.

    Attributes
    ----------
    columns
        Each column as a NumPy array of numbers, or as a Categorical with no unused level.
        Treatments and outcomes are float64. Only under ``missing="keep"`` is a value missing.
    levels
        For each treatment with named levels, those that 0, 1 and so on stand for.
    subgroup
        The rows that effects are averaged over, or None for all.
    source_rows
        The position of each row in the user's frame, or None where they are the same.
    n_dropped
        How many of the user's rows had a missing value.
    weights
        Positive sampling weights with a mean of 1, or None.
    clusters
        Each row's cluster, numbered from 0 without gaps, or None if the rows are independent.
    variables
        The columns of each node that is not simply a column.
    sources
        The names of the columns given as ``"weights"`` and as ``"cluster"``.
    n_weightless
        How many of the user's rows had a weight of zero, and were left out.
    """

    columns: dict[Name, Column]
    levels: dict[Name, tuple[Any, ...]]
    subgroup: np.ndarray | None
    source_rows: np.ndarray | None
    n_rows: int
    n_dropped: int
    weights: np.ndarray | None = None
    clusters: np.ndarray | None = None
    variables: dict[Name, tuple[Name, ...]] = field(default_factory=dict)
    sources: dict[str, Name] = field(default_factory=dict)
    n_weightless: int = 0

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
        weights: Name | None = None,
        cluster: Name | None = None,
        variables: Mapping[Name, Sequence[Name]] | None = None,
    ) -> Table:
        """Check and copy ``columns`` of ``data``, which may also name nodes of ``variables``.

        ``subgroup`` marks rows of ``data``. ``weights`` and ``cluster`` name columns.

        Raises
        ------
        DataError
            If a column is absent, repeated, incomplete, or neither numbers nor categories, if a
            treatment does not vary, or if the weights or clusters cannot be used.
        """
        check_choice("missing", missing, ("raise", "drop", "keep"))
        roles = (*treatments, *outcomes)
        nodes = check_variables(data, variables, roles)
        sources = _sources(roles, weights=weights, cluster=cluster)
        owned = (name for node in (*columns, *roles) for name in nodes.get(node, (node,)))
        names = list(dict.fromkeys(owned))
        check_names(data, (*names, *sources.values()))
        for name in treatments:
            if name in outcomes:
                raise OptionError(f"{name!r} is both a treatment and an outcome.")
        read = {name: read_column(name, data[name]) for name in names}
        shares = None if weights is None else read_weights(weights, data[weights])
        labels = None if cluster is None else read_labels(cluster, data[cluster])
        design = {n: c for n, c in ((cluster, labels), (weights, shares)) if c is not None}
        wanted = np.ones(len(data), dtype=bool) if shares is None else shares != 0
        complete = complete_rows({**design, **read}, wanted, missing, {*names} - {*roles, *design})
        kept = None if complete.all() else np.flatnonzero(complete)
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
            subgroup = np.array(subgroup[complete], dtype=bool)
            if not subgroup.any():
                raise DataError("no complete row is in the subgroup of target_units.")
        n_rows, n_wanted = int(complete.sum()), int(wanted.sum())
        table = cls(
            read,
            levels,
            subgroup,
            kept,
            n_rows,
            n_dropped=n_wanted - n_rows,
            weights=None if shares is None else _mean_one(shares[complete]),
            clusters=None if labels is None else _renumbered(labels.codes[complete]),
            variables=nodes,
            sources=sources,
            n_weightless=len(data) - n_wanted,
        )
        if table.n_clusters < 2 and cluster is not None:
            raise DataError(
                f"cluster={cluster!r} puts every row in one cluster, and an error needs several. "
                "Name the column that tells the independent units apart."
            )
        return table

    @property
    def frame(self) -> pd.DataFrame:
        """The columns as a frame with a RangeIndex. It shares the table's memory."""
        return pd.DataFrame(self.columns, copy=False)

    @property
    def n_clusters(self) -> int:
        """The number of independent units: clusters, or else rows."""
        return self.n_rows if self.clusters is None else int(self.clusters.max(initial=-1)) + 1

    def columns_of(self, node: Name) -> tuple[Name, ...]:
        """The names of a node's columns."""
        return self.variables.get(node, (node,))

    def width(self, node: Name) -> int:
        """The number of columns of ``encode(node)``."""
        return sum(map(self.column_width, self.columns_of(node)))

    def column_width(self, name: Name) -> int:
        """The number of columns of ``encode_column(name)``."""
        column = self.columns[name]
        if isinstance(column, pd.Categorical):
            return len(column.categories) - 1
        return len(self.levels[name]) - 1 if name in self.levels else 1

    def encode(self, node: Name) -> np.ndarray:
        """All of a node's columns, encoded side by side."""
        parts = [self.encode_column(name) for name in self.columns_of(node)]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def encode_column(self, name: Name, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """A column as float64 of shape (rows, width): itself, or dummies for all levels but one.

        A missing value is NaN, in each of the dummies too.
        """
        column = self.columns[name]
        if isinstance(column, np.ndarray) and name not in self.levels:
            return column[rows].astype(np.float64, copy=False)[:, None]
        codes = (column.codes if isinstance(column, pd.Categorical) else column)[rows]
        dummies = (codes[:, None] == np.arange(1, self.column_width(name) + 1)).astype(np.float64)
        dummies[codes < 0] = np.nan
        return dummies

    def encode_value(self, treatment: Name, value: float) -> np.ndarray:
        """The row of ``encode(treatment)`` that a unit with this coded value would have."""
        if treatment in self.levels:
            return (np.arange(1, len(self.levels[treatment])) == value).astype(np.float64)
        return np.array([value], dtype=np.float64)

    def mean(self, values: np.ndarray, rows: np.ndarray | None = None) -> float:
        """The weighted mean of one value for each row of the table, over ``rows`` or all."""
        at = slice(None) if rows is None else rows
        weights = None if self.weights is None else self.weights[at]
        return float(np.average(values[at], weights=weights))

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
            weights=None if self.weights is None else _mean_one(self.weights[rows]),
            clusters=None if self.clusters is None else _renumbered(self.clusters[rows]),
        )

    def resample(self, rng: np.random.Generator, groups: np.ndarray | None = None) -> Table:
        """A bootstrap resample of whole clusters, or else of whole ``groups``, or else of rows.

        The copies of a cluster share its label, so that no split into folds parts them.
        """
        groups = groups if self.clusters is None else self.clusters
        if groups is None:
            return self.take(rng.integers(self.n_rows, size=self.n_rows))
        labels, group_of_row = np.unique(groups, return_inverse=True)
        copies = np.bincount(rng.integers(len(labels), size=len(labels)), minlength=len(labels))
        return self.take(np.repeat(np.arange(self.n_rows), copies[group_of_row.ravel()]))

    def code_values(
        self,
        treatments: Sequence[Name],
        control_value: Any,
        treatment_value: Any,
        passed: Collection[str] = (),
    ) -> tuple[tuple[float, ...] | None, tuple[float, ...], list[str]]:
        """Return the control values (or None) and treated values in this coding, and notes."""
        return code_values(treatments, self.levels, control_value, treatment_value, passed)

    def named_values(self, treatments: Sequence[Name], values: Sequence[float]) -> tuple[Any, ...]:
        """Undo `code_values`: give a treatment with named levels its level's name."""
        return tuple(
            self.levels[name][int(value)] if name in self.levels else float(value)
            for name, value in zip(treatments, values, strict=True)
        )

    def check_enough_rows(
        self, names: Iterable[Name], extra: int = 0, curved: Iterable[Name] = ()
    ) -> None:
        """Raise `DataError` if a regression on ``names`` would have more terms than rows.

        The terms are the encoded columns, an intercept, and ``extra`` others. The numeric
        columns of those nodes that are also ``curved`` count as spline bases.
        """
        n_terms = 1 + extra + sum(self.width(name) for name in dict.fromkeys(names))
        for name in (name for node in curved for name in self.columns_of(node)):
            column = self.columns[name]
            # Finding knots takes a sort, which is not worth it where the rows are plenty.
            if isinstance(column, np.ndarray) and self.n_rows < MOST_DF * n_terms:
                n_terms += max(len(spline_knots(column)) - 2, 0)
        if self.n_rows < n_terms:
            dropped = f" after dropping {self.n_dropped:,}" if self.n_dropped else ""
            raise DataError(
                f"the data has {self.n_rows:,} rows{dropped}, fewer than the {n_terms:,} columns "
                "of the largest fit. Use more rows, or forbid edges so that fewer variables can "
                "be adjusted for."
            )


def _sources(roles: Sequence[Name], **options: Any) -> dict[str, Name]:
    sources = {option: name for option, name in options.items() if name is not None}
    for option, name in sources.items():
        if not isinstance(name, Hashable):
            raise OptionError(
                f"{option}= takes the name of one column, not a {type(name).__name__}. Put the "
                "values in one column of the data, and pass its name."
            )
        if name in roles:
            raise OptionError(f"{option}={name!r} is a treatment or outcome. Name another column.")
    if len({*sources.values()}) < len(sources):
        raise OptionError(f"weights= and cluster= both name {name!r}. Name a column for each.")
    return sources


def _mean_one(weights: np.ndarray) -> np.ndarray:
    weights = weights / weights.max()  # Their sum must not overflow.
    return weights / weights.mean()


def _renumbered(codes: np.ndarray) -> np.ndarray:
    return np.cumsum(np.bincount(codes) > 0)[codes] - 1


def _check_treatment(name: Name, column: Column) -> None:
    if isinstance(column, pd.Categorical):
        values = column.categories.tolist()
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
