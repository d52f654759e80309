"""Choose the rows that every fit uses, and say why the others cannot be used."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from ..errors import DataError
from .columns import Column, Name, missing_rows


def complete_rows(
    columns: Mapping[Name, Column], wanted: np.ndarray, missing: str, covariates: Collection[Name]
) -> np.ndarray:
    """Mark those of the ``wanted`` rows that lack no value, or raise as ``missing`` says.

    Under ``"keep"``, the ``covariates`` may lack values.
    """
    complete = wanted.copy()
    gaps, infinite = {}, {}
    for name, column in columns.items():
        if isinstance(column, np.ndarray):
            if column.dtype.kind != "f" or np.isfinite(column).all():
                continue
            infinite[name] = int((np.isinf(column) & wanted).sum())
        rows = missing_rows(column) & wanted
        if missing != "keep" or name not in covariates:
            gaps[name] = int(rows.sum())
            complete &= ~rows
        elif np.array_equal(rows, wanted):
            raise DataError(f"column {name!r} has no value in any row. Leave it out of the graph.")
    faults = []
    if any(infinite.values()):
        faults.append(f"infinite values in {_counted(infinite)}. Replace them, or drop those rows.")
    if any(gaps.values()) and missing != "drop":
        limit = ", and missing='keep' is for covariates only" if missing == "keep" else ""
        faults.append(
            f"missing values in {_counted(gaps)}{limit}. Fill them in, pass completed copies of "
            "the data as imputations=[...], or pass missing='drop' to leave those rows out of "
            "every fit."
        )
    if faults:
        raise DataError("the data has " + " It also has ".join(faults))
    if not complete.any():
        raise DataError(f"no row is complete: there are missing values in {_counted(gaps)}.")
    return complete


def _counted(counts: dict[Name, int]) -> str:
    return ", ".join(
        f"{name!r} ({count:,} row{'s' * (count > 1)})" for name, count in counts.items() if count
    )
