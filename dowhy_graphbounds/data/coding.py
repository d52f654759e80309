"""Turn a user's treatment and control values into the numbers that stand for them in a table.

A treatment with named levels is coded 0, 1 and so on, in the order of its categories, which for
text is sorted order. Of three or more levels, the user must name those to compare. With two, the
order may decide, and then a note says so, because the wrong order flips the sign of every effect.
A numeric treatment with just two values, such as 1 and 2, likewise compares those by default.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import OptionError, did_you_mean


def code_values(
    treatments: Sequence[Hashable],
    levels: Mapping[Hashable, tuple[Any, ...]],
    control_value: Any,
    treatment_value: Any,
    passed: Collection[str] = (),
    arms: Mapping[Hashable, tuple[float, float]] | None = None,
) -> tuple[tuple[float, ...] | None, tuple[float, ...], list[str]]:
    """Return the control values (or None), the treated values, and notes for the summary.

    ``passed`` names the options that the user gave. Among numbered levels, those are never places.
    ``arms`` holds, for some numeric treatments, two values to use for the options not passed.
    """
    given = {"treatment_value": _spread("treatment_value", treatment_value, treatments)}
    if control_value is not None:
        given["control_value"] = _spread("control_value", control_value, treatments)
    coded, notes = [], []
    for position, name in enumerate(treatments):
        values = {option: spread[position] for option, spread in given.items()}
        if name not in levels:
            numbers = {option: _number(option, value, name) for option, value in values.items()}
            coded.append(
                _at_arms(numbers, arms[name], passed) if arms and name in arms else numbers
            )
            if coded[-1] != numbers:
                notes.append(
                    f"{name!r} has two values, and {coded[-1]['treatment_value']:g} counts as "
                    "treated. Name them in treatment_value and control_value to choose."
                )
            continue
        codes = _level_codes(name, levels[name], values, passed)
        coded.append({option: float(code) for option, code in codes.items()})
        if not all(value in levels[name] for value in values.values()):
            note = f"For {name!r}, {levels[name][codes['treatment_value']]!r} counts as treated"
            if control_value is not None:
                note += f" and {levels[name][codes['control_value']]!r} as control"
            notes.append(f"{note}. Name the levels in treatment_value and control_value to choose.")
    treated = tuple(codes["treatment_value"] for codes in coded)
    control = None if control_value is None else tuple(codes["control_value"] for codes in coded)
    if control == treated:
        raise OptionError(
            f"control_value={control_value!r} and treatment_value={treatment_value!r} are the "
            "same, so the effect is 0 by definition. Give two different values."
        )
    return control, treated, notes


def _spread(option: str, value: Any, treatments: Sequence[Hashable]) -> list[Any]:
    """One value per treatment, from a scalar, a list or a dict."""
    if isinstance(value, Mapping | pd.Series):
        by_name = dict(value)
        if set(by_name) != set(treatments):
            raise OptionError(
                f"{option} has the keys {list(by_name)!r}, but the treatments are "
                f"{list(treatments)!r}. Give one value for each."
            )
        return [by_name[name] for name in treatments]
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    if not isinstance(value, list | tuple):
        return [value] * len(treatments)
    if len(value) != len(treatments):
        raise OptionError(
            f"{option}={value!r} has {len(value)} values, but the treatments are "
            f"{list(treatments)!r}. Give one value for each."
        )
    return list(value)


def _number(option: str, value: Any, name: Hashable) -> float:
    if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
        raise OptionError(f"{option}={value!r} must be a finite number, as {name!r} is numeric.")
    return float(value)


def _at_arms(
    values: dict[str, float], arms: tuple[float, float], passed: Collection[str]
) -> dict[str, float]:
    """Set the options that were not passed to the two arms, or to the arm that is left."""
    for control, treated in (arms, arms[::-1]):
        pair = {"control_value": control, "treatment_value": treated}
        if all(values[option] == pair[option] for option in values if option in passed):
            return {option: pair[option] for option in values}
    return values


def _level_codes(
    name: Hashable, levels: tuple[Any, ...], values: dict[str, Any], passed: Collection[str]
) -> dict[str, int]:
    if all(value in levels for value in values.values()):
        return {option: levels.index(value) for option, value in values.items()}
    literal = values.keys() & passed if isinstance(levels[0], Real) else set()
    if len(levels) == 2 and not literal and all(value in (0, 1) for value in values.values()):
        return {option: int(value) for option, value in values.items()}
    shown = ", ".join(map(repr, levels[:8])) + ", ..." * (len(levels) > 8)
    defaults = {"control_value": 0, "treatment_value": 1}
    for option, value in values.items():
        if value not in levels and (value != defaults[option] or option in literal):
            raise OptionError(
                f"{option}={value!r} is not a level of {name!r} that occurs in the rows used. "
                f"Those are {shown}.{did_you_mean(value, levels)}"
            )
    if len(levels) > 2:
        raise OptionError(
            f"the treatment {name!r} has {len(levels):,} levels ({shown}). Name the "
            f"level{'s' * (len(values) > 1)} in {' and '.join(values)}."
        )
    # One level is named, so the option left at its default means the other level.
    named = next(levels.index(value) for value in values.values() if value in levels)
    return {option: named if value in levels else 1 - named for option, value in values.items()}
