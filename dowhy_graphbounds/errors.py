"""The package's errors, which every layer raises, and the checks of options that raise them.

Each message says what is wrong, with the value, and what to do about it.
"""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real


class GraphBoundsError(ValueError):
    """The base of every error that this package raises on purpose."""


class KnowledgeError(GraphBoundsError):
    """What is said of the graph contradicts itself, or names something that is not there."""


class GraphFormatError(KnowledgeError):
    """A graph's text or object cannot be read, or a format cannot hold a graph."""


class DataError(GraphBoundsError):
    """The data cannot be used as it stands."""


class OptionError(GraphBoundsError):
    """An option is unknown, or has a value that it cannot take."""


class EstimatorError(GraphBoundsError):
    """The estimator cannot answer the question, or every one of its fits failed."""


class UnidentifiedError(GraphBoundsError):
    """No graph of the class has a valid adjustment set among the observed variables."""


class BudgetError(GraphBoundsError):
    """The time or the fits ran out before there was any answer to give."""


def did_you_mean(name: object, choices: Iterable[object]) -> str:
    """Return ``" Did you mean 'age'?"`` for the choice nearest to ``name``, or nothing."""
    by_text = {str(choice).casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), by_text, n=1)
    return f" Did you mean {by_text[nearest[0]]!r}?" if nearest else ""


def check_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Raise `OptionError` unless ``value`` is one of the ``choices`` of ``option``."""
    known = list(choices)
    if not (isinstance(value, str) and value in known):
        raise OptionError(
            f"{option}={value!r} is not one of {', '.join(map(repr, known))}."
            f"{did_you_mean(value, known)}"
        )


def check_count(option: str, value: object, least: int = 1) -> None:
    """Raise `OptionError` unless ``value`` is a whole number, ``least`` or more."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{option}={value!r} must be a whole number, {least} or more.")


def check_finite(option: str, value: object) -> float:
    """Return ``value`` as a float, or raise `OptionError` unless it is a finite number."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise OptionError(f"{option}={value!r} must be a finite number.")
    return float(value)


def refuse_unknown(unknown: Iterable[str], known: Iterable[str]) -> None:
    """Raise `OptionError` for the first of the ``unknown`` options, if there is one."""
    known = sorted(known)
    if unknown := sorted(unknown):
        name = unknown[0]
        hint = did_you_mean(name, known) or f" The options are {', '.join(known)}."
        raise OptionError(f"{name!r} is not an option.{hint}")
