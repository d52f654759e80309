"""The user's frame: converted to pandas if need be, and never changed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..errors import DataError
from .columns import Name, check_names


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas frame as it is, and a polars frame or an Arrow table as a pandas one."""
    if isinstance(data, pd.DataFrame):
        check_names(data, ())
        return data
    if hasattr(data, "collect_schema") and hasattr(data, "explain"):
        raise DataError("the data is a lazy frame. Pass data.collect().")
    if hasattr(data, "to_pandas"):
        try:
            data = data.to_pandas()
        except ImportError as error:
            raise DataError(f"converting the data to pandas needs pyarrow: {error}") from error
    check_names(data, ())
    return data


def with_columns(data: pd.DataFrame, columns: Mapping[Name, Any]) -> pd.DataFrame:
    """Return a frame in which these columns have other values, and which shares the rest."""
    changed = data.copy(deep=False)
    for name, values in columns.items():
        changed.isetitem(data.columns.tolist().index(name), values)
    return changed
