"""The recipes that a class of DAGs can produce, and a witness for each.

Searches work on adjustment sets, of which there are far fewer than DAGs. This module answers their
questions about graphs by the cheapest means that is sure: a direct construction, the walk over
edits, or the SAT solver. Every witness is checked against the class and the rule before it is
handed out, whichever way it was found.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

from ...execution.budget import Deadline, OutOfTime
from ..adjustment.box import enclosing_box
from ..adjustment.rule import NO_PATH, UNIDENTIFIED, Recipe, Rule, is_set
from ..bits import Dag, members, reach
from ..classes.dag_class import DagClass
from .edit_walk import Walk, can_walk, walk_edits
from .member import build_witness, completed, member_with_path, starting_graph

if TYPE_CHECKING:
    from .rule_formula import RuleFormula


@dataclass(frozen=True)
class Conflict:
    """No set of the class holds all of ``inside`` and none of ``outside``."""

    inside: int
    outside: int


class RecipeSpace:
    """The recipes of a class under a rule. Any method may raise `OutOfTime`."""

    def __init__(self, dags: DagClass, rule: Rule, deadline: Deadline | None = None) -> None:
        self.dags, self.rule, self.deadline = dags, rule, deadline or Deadline()
        self.box = enclosing_box(dags, rule)
        self.conflicts: list[Conflict] = []
        self._witnesses: dict[Recipe, Dag | None] = {}

    @cached_property
    def walk(self) -> Walk:
        """The walk over edits; empty and incomplete for a class that has no edit limit."""
        if can_walk(self.dags, self.rule):
            return walk_edits(self.dags, self.rule, self.deadline)
        return Walk({}, complete=False)

    @cached_property
    def _formula(self) -> RuleFormula:
        from .rule_formula import RuleFormula

        self.deadline.check()
        return RuleFormula(self.dags, self.rule, self.deadline)

    def admit(self, dag: Dag | None) -> Recipe | None:
        """Return the recipe of ``dag`` and keep it as a witness, or None if it is no member."""
        if dag is None or dag not in self.dags:
            return None
        recipe = self.rule.recipe(dag)
        self._witnesses.setdefault(recipe, dag)
        return recipe

    def witness(self, recipe: Recipe) -> Dag | None:
        """Return a DAG of the class with this recipe, or None if there is none.

        When the solver rules out a set, the reason is added to ``conflicts``.
        """
        if recipe not in self._witnesses:
            dag = self._seek(recipe)
            if dag is not None and self.admit(dag) != recipe:
                raise AssertionError(f"a witness for recipe {recipe} is wrong; please report this")
            self._witnesses[recipe] = dag
        return self._witnesses[recipe]

    def first(self) -> Recipe | None:
        """Return the recipe of some identified DAG with a path, a set if there is one."""
        plain = self.admit(member_with_path(self.dags, self.rule))
        if plain is not None and is_set(plain):
            return plain
        found = self.find(0, 0)
        return next(self.regressions(), None) if found is None else found

    def walked_sets(self) -> list[int]:
        return [mask for mask in self.walk.witnesses if is_set(mask)]

    def find(self, inside: int, outside: int) -> int | None:
        """Return a set of the class that holds all of ``inside`` and none of ``outside``."""
        for mask in self.walked_sets():
            if mask & (inside | outside) == inside:
                return mask
        if self.walk.complete:
            return None
        for guess in (self.box.required | inside, self.box.widest & ~outside):
            fits = guess & (inside | outside) == inside
            if fits and (dag := build_witness(self.dags, self.rule, guess)):
                return self._admit_set(dag)
        return self._admit_set(self._solve_for_set(inside, outside))

    def nearby(self, mask: int, keep: int = 0) -> int | None:
        """Return a set of the class that is like ``mask``, and equals it on the nodes ``keep``."""
        if self.witness(mask) is not None:
            return mask
        fixed = self.box.optional
        while not self.walk.complete:
            dag = self._solve_for_set(mask & fixed, fixed & ~mask)
            if dag is not None:
                return self._admit_set(dag)
            loose = (self.conflicts[-1].inside | self.conflicts[-1].outside) & ~keep
            if not loose:
                break
            fixed &= ~(loose & -loose)
        return None

    def listing(self, limit: int) -> tuple[list[Recipe], bool]:
        """Return at most ``limit`` recipes of identified DAGs with a path, and if that is all."""
        if self.box.tight:
            return list(islice(self.box, limit)), self.box.count <= limit
        recipes: list[Recipe] = [*self.walked_sets()]
        if not self.walk.complete and len(recipes) <= limit:
            try:
                for recipe in self._enumerate(set(recipes)):
                    recipes.append(recipe)
                    if len(recipes) > limit:
                        break
            except OutOfTime:
                return recipes, False
        return recipes[:limit], len(recipes) <= limit

    def regressions(self) -> Iterator[Recipe]:
        """Yield each recipe of the class that is `Regressions`."""
        if not self.rule.regressions or self.rule.treatments.bit_count() == 1:
            return
        formula = self._formula
        unseen = formula.variable()
        while dag := formula.solve([unseen, formula.has_regressions], self.deadline):
            recipe = self.admit(dag)
            assert isinstance(recipe, tuple)
            yield recipe
            differs = [
                formula.edge(source, node) * (-1 if parents >> source & 1 else 1)
                for node, parents in recipe
                for source in members(self.dags.possible[node])
            ]
            causal = dict(recipe)
            differs += [-lit if node in causal else lit for node, lit in enumerate(formula.causal)]
            formula.require([-unseen, *differs])

    def _admit_set(self, dag: Dag | None) -> int | None:
        if dag is None:
            return None
        mask = self.admit(dag)
        assert isinstance(mask, int) and mask in self.box
        return mask

    def _enumerate(self, known: set[Recipe]) -> Iterator[Recipe]:
        formula = self._formula
        unseen = formula.variable()
        while dag := formula.solve([unseen, formula.has_set], self.deadline):
            mask = self._admit_set(dag)
            assert mask is not None
            if mask not in known:
                yield mask
            same = self._assumptions(*self._pinned(mask))
            formula.require([-unseen, *(-literal for literal in same)])
        yield from self.regressions()

    def _seek(self, recipe: Recipe) -> Dag | None:
        if isinstance(recipe, tuple):
            return self._seek_regressions(recipe)
        if self._is_plainly_absent(recipe):
            return None
        if recipe in self.walk.witnesses or self.walk.complete:
            return self.walk.witnesses.get(recipe)
        if recipe >= 0:
            built = build_witness(self.dags, self.rule, recipe)
            return built or self._solve_for_set(*self._pinned(recipe))
        plain = completed(self.dags, starting_graph(self.dags), self.rule.treatments)
        if self.admit(plain) == recipe:
            return plain
        formula = self._formula
        if recipe == NO_PATH:
            return formula.solve([-formula.has_path], self.deadline)
        wanted = [formula.has_path, -formula.has_set, -formula.has_regressions]
        return formula.solve(wanted, self.deadline)

    def _is_plainly_absent(self, recipe: int) -> bool:
        rule = self.rule
        if recipe == NO_PATH:
            kept = self.dags.path == (rule.treatments, rule.outcome)
            return kept or bool(reach(self.dags.sure, 1 << rule.outcome) & rule.treatments)
        if recipe == UNIDENTIFIED:
            return not rule.latent and rule.treatments.bit_count() == 1
        return recipe not in self.box

    def _seek_regressions(self, recipe: tuple[tuple[int, int], ...]) -> Dag | None:
        if any(parents & ~self.dags.possible[node] for node, parents in recipe):
            return None
        formula, causal = self._formula, dict(recipe)
        wanted = [lit if node in causal else -lit for node, lit in enumerate(formula.causal)]
        for node, parents in recipe:
            for source in members(self.dags.possible[node]):
                wanted.append(formula.edge(source, node) * (1 if parents >> source & 1 else -1))
        return formula.solve([formula.has_regressions, *wanted], self.deadline)

    def _pinned(self, mask: int) -> tuple[int, int]:
        return mask & self.box.optional, self.box.optional & ~mask

    def _assumptions(self, inside: int, outside: int) -> list[int]:
        chosen = self._formula.chosen
        return [chosen[v] for v in members(inside)] + [-chosen[v] for v in members(outside)]

    def _solve_for_set(self, inside: int, outside: int) -> Dag | None:
        formula = self._formula
        dag = formula.solve([formula.has_set, *self._assumptions(inside, outside)], self.deadline)
        if dag is None:
            blamed = formula.blamed()
            self.conflicts.append(
                Conflict(
                    sum(1 << v for v in members(inside) if formula.chosen[v] in blamed),
                    sum(1 << v for v in members(outside) if -formula.chosen[v] in blamed),
                )
            )
        return dag
