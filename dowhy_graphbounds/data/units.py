"""Read ``target_units``: for whom the effect is asked.

An effect within a subgroup is causal only if the treatment cannot move a unit into or out of the
subgroup. Checking that against the graph takes the columns that define the subgroup. A function
does not list them, so they are found by experiment: hide one column at a time, and see whether
the answer changes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..errors import OptionError, did_you_mean
from .columns import Name, check_names
from .query import UNITS

_LABELS = {"ate": "all units", "att": "the treated", "atc": "the controls"}
_MEND = "Pass a function of the frame's columns, such as lambda df: df['age'] > 40."
_PROBE_ROWS = 5000
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3

Selector = Callable[[pd.DataFrame], Any]


@dataclass(frozen=True, eq=False)
class Units:
    """The units that an effect is averaged over.

    ``rows`` marks a subgroup in the user's frame, and ``columns`` are those that define it.
    ``frame`` holds values of the effect modifiers, at which an EconML estimator is evaluated.
    """

    kind: str
    rows: np.ndarray | None
    columns: tuple[Name, ...]
    label: str
    frame: pd.DataFrame | None = None


def resolve_units(data: pd.DataFrame, target_units: Any, *, allow_frame: bool = False) -> Units:
    """Read "ate", "att", "atc", a function of the frame, or a query string.

    With ``allow_frame``, also a frame of modifier values.
    """
    if isinstance(target_units, str) and target_units in UNITS:
        return Units(target_units, None, (), _LABELS[target_units])
    check_names(data, ())
    if isinstance(target_units, pd.DataFrame):
        if not allow_frame:
            raise OptionError(
                "target_units can be a frame of modifier values only with an estimate from "
                f"EconML. {_MEND}"
            )
        label = f"{len(target_units):,} given values of the effect modifiers"
        return Units("ate", None, tuple(target_units.columns), label, target_units.copy())
    if isinstance(target_units, str):
        if target_units.isidentifier() and target_units not in data.columns:
            raise OptionError(
                f"target_units={target_units!r} is not 'ate', 'att', 'atc', or a condition such "
                f"as 'age > 40'.{did_you_mean(target_units, (*UNITS, *data.columns))}"
            )
        select = partial(pd.DataFrame.eval, expr=target_units, local_dict={}, global_dict={})
    elif callable(target_units):
        select = target_units
    else:
        raise OptionError(
            f"target_units cannot be of type {type(target_units).__name__}: a subgroup must show "
            f"which columns define it, in case the treatment affects one of them. {_MEND}"
        )
    rows = _select_rows(select, data)
    if not rows.any():
        raise OptionError("target_units selects no rows. Widen the subgroup.")
    columns = _columns_read(select, data, rows)
    if isinstance(target_units, str):
        return Units("ate", rows, columns, f"the subgroup {target_units}")
    return Units("ate", rows, columns, f"a subgroup by {', '.join(map(str, columns))}")


def _select_rows(select: Selector, data: pd.DataFrame) -> np.ndarray:
    try:
        answer = select(data.copy(deep=not _COPIES_ON_WRITE))
    except Exception as error:
        raise OptionError(
            f"target_units fails on the data with {type(error).__name__}: {error}. {_MEND}"
        ) from error
    if isinstance(answer, pd.Series):
        if not answer.index.equals(data.index):
            raise OptionError(f"target_units must keep the frame's rows and their order. {_MEND}")
        if answer.dtype.kind == "b":
            return answer.to_numpy(dtype=bool, na_value=False, copy=True)
    rows = np.array(answer)
    if rows.dtype != bool or rows.shape != (len(data),):
        raise OptionError(f"target_units must give True or False for each row. {_MEND}")
    return rows


def _gives(select: Selector, data: pd.DataFrame, rows: np.ndarray) -> bool:
    try:
        return np.array_equal(_select_rows(select, data), rows)
    except OptionError:
        return False


def _columns_read(select: Selector, data: pd.DataFrame, rows: np.ndarray) -> tuple[Name, ...]:
    rng = np.random.default_rng(0)
    if len(data) > _PROBE_ROWS:
        # Rows from both sides, so that a rare subgroup still shows in the sample.
        sides = [
            rng.permutation(np.flatnonzero(side))[: _PROBE_ROWS // 2] for side in (rows, ~rows)
        ]
        data = data.iloc[np.sort(np.concatenate(sides))]
        rows = _select_rows(select, data)
    order = rng.permutation(len(data))
    shuffled = data.iloc[order].set_axis(data.index)
    names = data.columns.tolist()
    columns = []
    for position, name in enumerate(names):
        # The new name catches a read by name, and the new order a read by position.
        probe = data.copy(deep=False)
        probe.isetitem(position, shuffled.iloc[:, position].array)
        probe.columns = [*names[:position], f"hidden column {position}", *names[position + 1 :]]
        if not _gives(select, probe, rows):
            columns.append(name)
    if not columns or not _gives(select, shuffled, rows[order]):
        raise OptionError(
            "target_units picks rows by something other than the columns of the frame that it is "
            f"given, so there is no telling whether the treatment affects the subgroup. {_MEND}"
        )
    return tuple(dict.fromkeys(columns))
