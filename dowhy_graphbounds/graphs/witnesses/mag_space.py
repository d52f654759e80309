"""The recipes of a PAG's MAGs, and a witness for each."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

from ...execution.budget import Budget, OutOfTime
from ..adjustment.mag import Fact
from ..adjustment.rule import NO_PATH, UNIDENTIFIED, Recipe, Rule, is_set
from ..bits import Dag
from .listed import ListedSpace
from .mag_formula import EffectFormula

if TYPE_CHECKING:
    from ..classes.mags import MagClass

MOST_CASES = 20_000
"""The groups of MAGs to go through at most, whatever the time limit."""
_GRACE_SECONDS = 30


@dataclass(frozen=True)
class Cases:
    """For each recipe a witness and the sets of facts that imply it; and whether that is all."""

    witnesses: dict[Recipe, Dag]
    facts: dict[Recipe, list[dict[Fact, bool]]]
    complete: bool


def cases_of(mags: MagClass, rule: Rule, budget: Budget) -> Cases:
    """Go through the MAGs, a group that shares a recipe at a time, while the budget lasts."""
    # Whatever the time, some is given to finding a first set, so that there is something to report.
    formula = EffectFormula(mags.envelope, mags.pairs, rule, Budget(_GRACE_SECONDS))
    witnesses: dict[Recipe, Dag] = {}
    facts: dict[Recipe, list[dict[Fact, bool]]] = {}
    with suppress(OutOfTime):
        found = formula.cases(mags.shared_set(rule))
        for recipe, dag, asked in islice(found, MOST_CASES):
            witnesses.setdefault(recipe, dag)
            facts.setdefault(recipe, []).append(asked)
            if is_set(recipe):
                formula.budget = budget
        return Cases(witnesses, facts, complete=not any(islice(found, 1)))
    return Cases(witnesses, facts, complete=False)


class MagSpace(ListedSpace):
    """A part of a PAG lists nothing itself, and looks among the cases of the whole PAG."""

    graphs: MagClass

    def __init__(self, mags: MagClass, rule: Rule, budget: Budget, cases: Cases) -> None:
        whole = mags.whole is None
        super().__init__(
            mags, rule, budget, cases.witnesses if whole else {}, whole and cases.complete
        )
        self._cases = cases

    @cached_property
    def _formula(self) -> EffectFormula:
        return EffectFormula(self.graphs.envelope, self.graphs.pairs, self.rule, self.budget)

    def _find(self, inside: int, outside: int) -> int | None:
        for mask in filter(is_set, self._cases.witnesses):
            if mask & (inside | outside) == inside and self.witness(mask) is not None:
                return mask
        if self._cases.complete:
            return None
        raise OutOfTime

    def _seek(self, recipe: Recipe) -> Dag | None:
        known = self._cases.witnesses.get(recipe)
        if (known is None and self._cases.complete) or (known and known in self.graphs):
            return known
        if recipe == NO_PATH:
            return self._formula.matching(
                {("affected", self.rule.outcome, self.rule.outcome): False}
            )
        if recipe == UNIDENTIFIED:
            return self._formula.unidentified()
        for facts in self._cases.facts.get(recipe, ()):
            if dag := self._formula.matching(facts):
                return dag
        if self._cases.complete:
            return None
        raise OutOfTime
