"""A class of graphs as the data have narrowed it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from ..cautions import Caution
from ..execution.budget import Budget, OutOfTime
from ..graphs.adjustment.box import possible_descendants
from ..graphs.adjustment.rule import UNIDENTIFIED, Recipe, Rule
from ..graphs.bits import Dag, Masks, transpose, union
from ..graphs.classes.dag_class import DagClass
from ..graphs.classes.protocol import GraphClass
from ..graphs.names import Names
from ..graphs.witnesses.listed import ListedSpace, Listing
from ..stored import stored
from .drawing import drawing_of
from .parts import edges_to_modifiers, without_optional_edges
from .sieves import Sieve

_MOST_SIMPLIFIED = 25
"""A larger kept graph has so many edges that undoing them one by one outlasts the search."""


@stored("kept")
@dataclass(frozen=True, eq=False)
class Kept(GraphClass):
    """The graphs of ``marks`` that the ``sieve`` keeps, or all of them if there is no sieve.

    Attributes
    ----------
    whole
        The class that was narrowed.
    kind
        The adjective for what is left; empty if the data had no part in choosing it.
    caution
        Why the data put the whole class in doubt, if they do.
    tested
        Whether tests or scores ruled graphs out, so that `untested` has some to put back.
    baseline
        Around a drawing, the nodes that every graph adjusts for, whatever edges leave them.
    window
        How much worse than the best a kept graph may score, if graphs were scored.
    """

    whole: GraphClass
    marks: DagClass
    sieve: Sieve | None
    kind: str
    caution: str = ""
    tested: bool = False
    baseline: int = 0
    window: float | None = None
    _listings: dict[Rule, Listing] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def envelope(self) -> DagClass:
        return self.marks

    @property
    def cautions(self) -> tuple[Caution, ...]:
        return (Caution("misfit", self.caution),) if self.caution else ()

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

    def untested(self, rule: Rule) -> GraphClass:
        return without_tests(self.whole, rule, Budget()) if self.tested else self

    def open_edges(self) -> list[tuple[int, int]]:
        # An edge out of a node that is adjusted for in any case is no edit that matters.
        return [edge for edge in self.marks.open_edges() if not self.baseline >> edge[0] & 1]

    def simplified(self, rule: Rule, dag: Dag, reference: Dag) -> Dag:
        if self.marks.size > _MOST_SIMPLIFIED and drawing_of(self.whole) is None:
            return dag
        return super().simplified(rule, dag, reference)

    def has(self, dag: Dag, rule: Rule, recipe: Recipe) -> bool:
        return rule.recipe(dag) == recipe and dag in self  # the quicker test first

    def describe(self, names: Names) -> str:
        kind = self.kind.removeprefix("full")  # what version 0.2 stored for no adjective
        return f"{kind} {self.whole.describe(names)}".lstrip()

    def conditions(self, names: Names) -> list[str]:
        return self.whole.conditions(names)


def without_tests(graphs: GraphClass, rule: Rule, budget: Budget) -> GraphClass:
    """Return the class narrowed by what needs no data: that an edge may have strength zero.

    If the true graph is a subgraph of an identified one, that one's set is valid too, so a pair
    that can always be joined is joined. Around a drawing only drawn pairs are, at no edit.
    """
    if not isinstance(graphs, DagClass) or graphs.exclusive:
        return graphs
    drawn, marks, baseline = drawing_of(graphs), graphs, 0
    if always_identified(graphs, rule, budget):
        pairs = graphs.possible if drawn is None else union(drawn.graph, transpose(drawn.graph))
        risky = edges_to_modifiers(graphs, rule)
        marks = without_optional_edges(graphs, [a & ~b for a, b in zip(pairs, risky, strict=True)])
    if not rule.latent:
        baseline = rule.earlier & ~possible_descendants(graphs, rule.treatments)
    return Kept(graphs, marks, None, "", baseline=baseline)


def always_identified(graphs: GraphClass, rule: Rule, budget: Budget) -> bool:
    """Say whether some observed set is valid in each graph, even if ``rule`` needs none to be."""
    rule = replace(rule, hidden=False)
    try:
        return rule.always_identifies or graphs.space(rule, budget).witness(UNIDENTIFIED) is None
    except OutOfTime:
        return False
