"""Facts: what a reader must be told of how a result was made.

A study design, an estimator or a class of graphs describes itself in a `Fact`, which has a wording
for each place that it may appear in. `api.assemble` gathers the facts, and `report.findings` puts
each wording in its place, so the report needs no code for any one feature. What may make a result
wrong is no fact but a `Caution`.
"""

from __future__ import annotations

from dataclasses import dataclass

from .stored import stored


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
