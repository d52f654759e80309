"""Cautions and facts: the two records in which any layer speaks to the reader.

A `Caution` is a reason why a result may be wrong. It says what is wrong, how badly, and what to do,
and stands directly under the figures. A `Fact` says how a result was made. A study design, an
estimator or a class of graphs describes itself in one, with a wording for each place that it may
appear in.

`api.assemble` gathers both, and `report.findings` puts each wording in its place, so the report
needs no code for any one feature. Most cautions come from `analysis.diagnostics`.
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
    "not_converged",
    "few_events",
    "outside_data",
    "nonlinear",
    "misfit",
    "dense",
    "old_narrowing",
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


@stored("fact")
@dataclass(frozen=True)
class Fact:
    """One feature of an analysis, in words. Every wording is optional.

    Attributes
    ----------
    topic : str
        What the fact is about, such as ``"survival"``.
    outcome : str
        This stands for the outcome's name, as in "the risk of death by 1826".
    measure : str
        This names the number that is bounded, as in "risk ratio".
    setting : str
        A few words for the summary's opening line, as in "with fixed effects for state".
    finding : str
        A sentence for the short summary, which has room for very few.
    assumption : str
        A few words that follow "Assumes", as in "censoring at random".
    note : str
        Sentences for ``summary(details=True)``.
    methods : str
        Sentences for a paper's methods section, in the past tense.
    references : tuple of str
        The works that ``methods`` cites, each as "Authors (year). Title."
    """

    topic: str
    outcome: str = ""
    setting: str = ""
    finding: str = ""
    assumption: str = ""
    note: str = ""
    methods: str = ""
    references: tuple[str, ...] = ()
    measure: str = ""
