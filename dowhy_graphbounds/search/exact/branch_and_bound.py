"""Linear branch and bound over the sets of a class.

The compiled search knows only the box around the class. Where the box is not tight, each better
set that it finds must show a witness. If there is none, the solver's reason goes back into the
search, and rules out every other set that shares it.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from ...estimators.linear.estimator import LinearEstimator
from ...execution.budget import OutOfTime
from ...graphs.bits import mask_of, members
from ..problem import Problem
from ..strength import RatioStrength, Strength
from .kernel import BETTER, DEGENERATE, PAUSED
from .leamer import LeamerSearch

_MAX_FAILURES_LISTED = 20
_ROUNDS_BEFORE_HELP = 20


def branch_and_bound(
    problem: Problem, linear: LinearEstimator, find_good_sets: Callable[[Problem], None]
) -> None:
    """Search the sides in turn until both are proven or a budget ends; fill ``problem.outer``.

    If the search runs long, ``find_good_sets`` is called once, since good sets prune the most.
    """
    with problem.budget.paused():
        sides = [_Side(problem, linear, sign) for sign in problem.sides]
    rounds = 0
    while True:
        for side in sides:
            side.advance()
        problem.mark(problem.budget.n_fits)
        rounds += 1
        if problem.budget.exhausted or all(side.search.finished for side in sides):
            break
        if rounds == _ROUNDS_BEFORE_HELP:
            find_good_sets(problem)
    for side in sides:
        sign = side.search.sign
        proven = not side.doubtful and side.search.finished and sign in problem.best
        problem.outer[sign] = problem.reached(sign) if proven else side.search.outer * side.multiple


class _Side:
    def __init__(self, problem: Problem, linear: LinearEstimator, sign: int) -> None:
        self._problem, box = problem, problem.box
        required, optional = list(members(box.required)), list(members(box.optional))
        hidden = problem.strength
        factor = (hidden if isinstance(hidden, Strength) else Strength(0.0, 0.0)).factor
        self.search = LeamerSearch(linear, required, optional, sign, factor)
        self.multiple = hidden.bias_factor**sign if isinstance(hidden, RatioStrength) else 1.0
        """Hidden confounding multiplies every set's ratio alike, so the kernel need not know."""
        radius = box.radius
        inside, outside = radius.counted & radius.centre, radius.counted & ~radius.centre
        self.search.stay_near(members(inside), members(outside), radius.changes)
        self.doubtful = False
        """Time ran out before some set could be checked, so it counts towards `outer` alone."""
        self._conflicts_passed = self._failures = 0

    def advance(self) -> None:
        """Search until the kernel pauses. The first node is free, as it gives the outer bound."""
        problem, search = self._problem, self.search
        if search.sign in problem.best:
            search.beat(problem.reached(search.sign) / self.multiple)
        found: list[tuple[int, int]] = []
        while not search.finished and not (search.n_nodes and problem.budget.exhausted):
            self._pass_conflicts()
            counted = max(search.n_nodes, 1)
            nodes = problem.budget.fits_left if search.n_nodes else 1
            event, inside, outside = search.run(nodes, problem.budget.paused)
            problem.budget.n_fits += max(search.n_nodes - counted, 0)
            if event == PAUSED and search.n_nodes > 1:
                break
            try:
                mask = problem.box.required | mask_of(inside)
                if event == BETTER and self._accept(mask):
                    found.append((problem.budget.n_fits, mask))
                elif event == DEGENERATE and self._failures < _MAX_FAILURES_LISTED:
                    self._list_failure(mask, mask_of(outside))
            except OutOfTime:
                self.doubtful = True
                if event == BETTER:
                    search.accept()
                else:
                    search.give_up()
        problem.evaluate((mask for _, mask in found), free=True)
        problem.mark_each(found)

    def _accept(self, mask: int) -> bool:
        space = self._problem.space
        if space.box.tight or space.witness(mask) is not None:
            self.search.accept()
            return True
        if self._conflicts_passed == len(space.conflicts):
            optional = space.box.optional
            self.search.rule_out(members(optional & mask), members(optional & ~mask))
        return False

    def _list_failure(self, inside: int, outside: int) -> None:
        """Record one set, if the class has any, of a box in which nothing can be estimated."""
        failing = self._problem.space.find(inside, outside)
        if failing is not None:
            self._failures += 1
            self._problem.evaluate([failing], free=True)
            if not math.isnan(self._problem.values[failing]):
                # The kernel's tolerance was the stricter, so it has skipped sets that count.
                self.doubtful = True
                self.search.give_up()

    def _pass_conflicts(self) -> None:
        space = self._problem.space
        for conflict in space.conflicts[self._conflicts_passed :]:
            inside = conflict.inside & ~space.box.required
            self.search.rule_out(members(inside), members(conflict.outside))
        self._conflicts_passed = len(space.conflicts)
