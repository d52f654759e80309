"""The ways to tell which graphs of a class the data leave open.

A sieve's fields are plain data. What it works out from them is kept beside them, is shared by all
parts of the class, and is worked out again after the result has been stored.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

from ..execution.budget import Budget, OutOfTime
from ..graphs.adjustment.rule import Recipe, Rule
from ..graphs.bits import Dag
from ..graphs.classes.dag_class import DagClass
from ..graphs.classes.graph_list import list_witnesses
from ..stored import stored
from .branching import Goal
from .moments import Moments
from .parts import addable, parts_of
from .programme import Programme
from .recipes import list_recipes
from .scored import EFFORT, scored_choices
from .scores import TIE, Scores
from .tested import Tests, tested_choices


@stored("kept graphs")
@dataclass(frozen=True, eq=False)
class Found:
    """Just these graphs. Unless ``complete``, a search found them and there may be others."""

    kept: tuple[Dag, ...]
    complete: bool
    _recipes: dict[Rule, list[Recipe]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _lookup(self) -> frozenset[Dag]:
        return frozenset(self.kept)

    def keeps(self, dag: Dag) -> bool:
        return dag in self._lookup

    def graphs(self, part: DagClass, budget: Budget) -> Iterator[Dag]:
        return (dag for dag in self.kept if dag in part)

    def add_recipes(
        self, part: DagClass, rule: Rule, budget: Budget, found: dict[Recipe, Dag]
    ) -> None:
        if rule not in self._recipes:
            self._recipes[rule] = [rule.recipe(dag) for dag in self.kept]
        for dag, recipe in zip(self.kept, self._recipes[rule], strict=True):
            if recipe not in found and dag in part:
                found[recipe] = dag


@dataclass(frozen=True, eq=False)
class _Programmed:
    dags: DagClass
    _built: list[list[Programme]] = field(default_factory=list, init=False, repr=False)
    complete = True

    def programmes(self, budget: Budget) -> list[Programme]:
        """Return programmes whose graphs together are the kept ones. May raise `TooLarge`."""
        if not self._built:
            self._built.append(self._build(budget))
        return self._built[0]

    def graphs(self, part: DagClass, budget: Budget) -> Iterator[Dag]:
        goal, seen = self._goal(part, budget), set[Dag]()
        for programme in self._within(part, budget)[::-1]:
            # The best graph comes first, and sooner than going through all would bring one.
            first = goal.find(programme)
            for dag in chain([first], goal.every(programme)) if first else ():
                if dag not in seen:
                    seen.add(dag)
                    yield dag

    def add_recipes(
        self, part: DagClass, rule: Rule, budget: Budget, found: dict[Recipe, Dag]
    ) -> None:
        for programme in self._within(part, budget):
            list_recipes(programme, self._goal(part, budget), rule, found)

    def _within(self, dags: DagClass, budget: Budget) -> list[Programme]:
        parts = (whole.between(dags.sure, dags.possible) for whole in self.programmes(budget))
        return [part for part in parts if part is not None]

    def _build(self, budget: Budget) -> list[Programme]:
        raise NotImplementedError

    def _goal(self, dags: DagClass, budget: Budget) -> Goal:
        return Goal(dags, None, budget)


@stored("window")
@dataclass(frozen=True, eq=False)
class Window(_Programmed):
    """The graphs of ``dags`` whose score under one of the ``models`` is near its best."""

    models: tuple[Moments, ...]
    window: float

    @cached_property
    def _limits(self) -> list[tuple[Scores, float]]:
        scores = map(Scores, self.models)
        pairs = zip(scores, self.programmes(Budget()), strict=True)
        return [(one, one.total(programme.best) + self.window + TIE) for one, programme in pairs]

    def keeps(self, dag: Dag) -> bool:
        return any(scores.total(dag) <= limit for scores, limit in self._limits)

    def _build(self, budget: Budget) -> list[Programme]:
        # The last parts have the most candidate parents, so a programme too large fails at once.
        dags, parts = self.dags, parts_of(self.dags)[::-1]
        return [
            Programme.of(
                [scored_choices(scores, dags, part, self.window, EFFORT, budget) for part in parts],
                dags.sure,
                self.window,
            )
            for scores in map(Scores, self.models)
        ]


@stored("full orders")
@dataclass(frozen=True, eq=False)
class FullOrders(_Programmed):
    """The graphs of ``dags`` to which no edge can be added, and that pass in some causal order."""

    tests: Tests

    def keeps(self, dag: Dag) -> bool:
        if addable(self.dags, dag):
            return False
        return any(whole.between(dag, dag) for whole in self.programmes(Budget()))

    def _build(self, budget: Budget) -> list[Programme]:
        every = []
        for part in parts_of(self.dags):
            if (choices := tested_choices(self.tests, self.dags, part, budget)) is None:
                return []
            every.append(choices)
        return [Programme.of(every, self.dags.sure, float("inf"))]

    def _goal(self, dags: DagClass, budget: Budget) -> Goal:
        return Goal(dags, self.dags, budget)


@stored("without sets")
@dataclass(frozen=True, eq=False)
class WithoutSets:
    """The graphs whose recipe under ``rule`` is not among those ``ruled_out``."""

    rule: Rule
    ruled_out: frozenset[Recipe]
    complete = True

    def keeps(self, dag: Dag) -> bool:
        return self.rule.recipe(dag) not in self.ruled_out

    def graphs(self, part: DagClass, budget: Budget) -> Iterator[Dag]:
        # The listing tells at once whether there is any, which going through the class does not.
        first = list(self._witnesses(part, budget))
        yield from first
        for dag in part if first else ():
            budget.check()
            if self.keeps(dag) and dag not in first:
                yield dag

    def add_recipes(
        self, part: DagClass, rule: Rule, budget: Budget, found: dict[Recipe, Dag]
    ) -> None:
        for dag in (self._witnesses if rule == self.rule else self.graphs)(part, budget):
            found.setdefault(rule.recipe(dag), dag)

    def _witnesses(self, part: DagClass, budget: Budget) -> Iterator[Dag]:
        listing = list_witnesses(part, self.rule, budget)
        yield from filter(self.keeps, listing.witnesses.values())
        if not listing.complete:
            raise OutOfTime


Sieve = Found | Window | FullOrders | WithoutSets
