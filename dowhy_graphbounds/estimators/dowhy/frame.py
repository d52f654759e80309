"""A table's columns in a form that every DoWhy estimator can take.

DoWhy joins column names as text, writes columns of its own into the frame, and reads a propensity
column if it finds one. So each fit gets a new frame with only the columns that it needs, under
names that are text and that DoWhy does not use.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ...data.query import Name
from ...data.table import Table
from ...errors import EstimatorError

_WRITTEN_BY_DOWHY = re.compile(r"strata|dbar|d_y|dbar_y|[tc]?ips_\w*weight")


def alias(name: Name, score_column: str | None = None) -> str:
    """The name under which DoWhy sees a column."""
    if isinstance(name, str) and name != score_column and not _WRITTEN_BY_DOWHY.fullmatch(name):
        return name
    return f"column {name!r}"


def columns_of(table: Table, nodes: Iterable[Name]) -> list[Name]:
    """The nodes' columns. A constant category has no dummy, which DoWhy would stumble on."""
    names = dict.fromkeys(name for node in nodes for name in table.columns_of(node))
    return [name for name in names if table.column_width(name)]


def plain(values: tuple[float, ...]) -> Any:
    """The values of the treatments, as DoWhy takes them."""
    return values[0] if len(values) == 1 else list(values)


def column_for_dowhy(table: Table, name: Name) -> np.ndarray | pd.Categorical:
    """A copy of a column. Levels that DoWhy's encoder cannot sort are numbered."""
    column = table.columns[name]
    if len(table.levels.get(name, ())) > 2:
        return pd.Categorical(column.astype(np.int64))
    if not isinstance(column, pd.Categorical):
        return column.astype(np.float64)
    if column.categories.inferred_type in ("string", "integer", "floating"):
        return column.copy()
    levels = sorted_levels(column.categories)
    return column.rename_categories({level: rank for rank, level in enumerate(levels)})


def numeric_columns(
    table: Table, names: Sequence[Name], points: pd.DataFrame | None = None
) -> dict[str, np.ndarray]:
    """Columns of the table, or of ``points``, encoded as DoWhy would, dummies last.

    DoWhy's EconML adapter encodes a categorical modifier, and then looks for it by its old name.
    """
    categorical = {
        name: column for name in names if isinstance(column := table.columns[name], pd.Categorical)
    }
    numeric = [name for name in names if name not in categorical]
    source = table.columns if points is None else points
    encoded = {
        alias(name): np.array(source[name], dtype=np.float64)
        for name in (sorted(numeric, key=alias) if categorical else numeric)
    }
    for name in categorical:
        levels = sorted_levels(categorical[name].categories)
        codes = pd.Categorical(source[name]).set_categories(levels).codes
        if points is not None and (codes < 0).any():
            raise EstimatorError(f"target_units has a level of {name!r} that is not in the data.")
        for code in range(1, len(levels)):
            encoded[f"{alias(name)} level {code}"] = np.where(codes < 0, np.nan, codes == code)
    return encoded


def sorted_levels(categories: Iterable[Any]) -> list[Any]:
    """DoWhy leaves out the first level in sorted order, which matters to a penalised model."""
    levels = list(categories)
    with suppress(TypeError):
        levels = sorted(levels)
    return levels
