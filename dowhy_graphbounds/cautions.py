"""Cautions: the reasons why a result may be wrong.

A caution says what is wrong, how badly, and what to do. A note only says how a result was
computed. Any layer may raise a caution, and the result shows them all under its figures.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from .stored import stored

CODES = (
    "unidentified",
    "event_coding",
    "overlap",
    "censoring",
    "few_at_risk",
    "negative_weights",
    "identifier",
    "few_events",
    "outside_data",
    "nonlinear",
    "misfit",
    "dense",
    "unclustered",
    "few_clusters",
    "uneven_weights",
    "single_imputation",
    "related_columns",
    "benchmark",
    "discovered",
    "failed_fits",
    "no_interval",
    "inexact",
    "drawing_ignored",
    "unchecked",
)
"""The kinds of caution, gravest first. A code that is not listed comes after these."""


@stored("caution", public=True)
@dataclass(frozen=True)
class Caution:
    """A reason why a result may be wrong.

    Attributes
    ----------
    code : str
        The kind of problem, such as ``"overlap"``. Programs should test this.
    message : str
        This names the variable, the size of the problem, and a call that mends it.

    Examples
    --------
    >>> print(Caution("few_events", "Only 3 treated rows have the event."))
    Only 3 treated rows have the event.
    """

    code: str
    message: str

    def __str__(self) -> str:
        return self.message


def gravest_first(cautions: Iterable[Caution]) -> tuple[Caution, ...]:
    """Return the cautions in the order of `CODES`, each once."""
    rank = {code: position for position, code in enumerate(CODES)}
    return tuple(sorted(dict.fromkeys(cautions), key=lambda each: rank.get(each.code, len(CODES))))
