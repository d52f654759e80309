"""A class of graphs as the data have narrowed it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from ..execution.budget import Budget, OutOfTime
from ..graphs.adjustment.rule import Recipe, Rule
from ..graphs.bits import Dag, Masks
from ..graphs.classes.dag_class import DagClass
from ..graphs.classes.protocol import GraphClass
from ..graphs.names import Names
from ..graphs.witnesses.listed import ListedSpace, Listing
from ..stored import stored
from .sieves import Sieve

_MOST_SIMPLIFIED = 25
"""A larger kept graph has so many edges that undoing them one by one outlasts the search."""


@stored("kept")
@dataclass(frozen=True, eq=False)
class Kept(GraphClass):
    """The graphs of ``marks`` that the ``sieve`` keeps, or all of them if there is no sieve.

    ``whole`` is the class that was narrowed, and ``kind`` is the adjective for what is left.
    ``caution`` is a sentence on why the data put the whole class in doubt, if they do.
    """

    whole: GraphClass
    marks: DagClass
    sieve: Sieve | None
    kind: str
    caution: str = ""
    _listings: dict[Rule, Listing] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def envelope(self) -> DagClass:
        return self.marks

    def __iter__(self) -> Iterator[Dag]:
        return iter(self.marks) if self.sieve is None else self.sieve.graphs(self.marks, Budget())

    def __contains__(self, dag: Masks) -> bool:
        return dag in self.marks and (self.sieve is None or self.sieve.keeps(tuple(dag)))

    def member(self) -> Dag | None:
        return self.marks.member() if self.sieve is None else super().member()

    def space(self, rule: Rule, budget: Budget) -> ListedSpace:
        if self.sieve is None:
            return self.marks.space(rule, budget)
        listing = self._listings.get(rule)
        if listing is None or not listing.complete:
            found: dict[Recipe, Dag] = dict(listing.witnesses) if listing else {}
            complete = False
            with suppress(OutOfTime):
                self.sieve.add_recipes(self.marks, rule, budget, found)
                complete = self.sieve.complete
            listing = self._listings[rule] = Listing(found, complete)
        return ListedSpace(self, rule, budget, listing.witnesses, listing.complete)

    def narrowed(self, change: Callable[[DagClass], DagClass]) -> Kept:
        return replace(self, marks=change(self.marks))

    def simplified(self, rule: Rule, dag: Dag, reference: Dag) -> Dag:
        if self.marks.size > _MOST_SIMPLIFIED and not self.marks.limits:
            return dag
        return super().simplified(rule, dag, reference)

    def has(self, dag: Dag, rule: Rule, recipe: Recipe) -> bool:
        return rule.recipe(dag) == recipe and dag in self  # the quicker test first

    def describe(self, names: Names) -> str:
        return f"{self.kind} {self.whole.describe(names)}"

    def conditions(self, names: Names) -> list[str]:
        return self.whole.conditions(names)
