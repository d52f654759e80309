"""How strong a hidden confounder must be to reach a threshold, in the graph where that is least.

The least strength over the sets is found with the search for the bounds. Take any set, and the
strength at which it reaches the threshold. Bound the class at that strength. If no set goes past
the threshold, that strength is the least; otherwise the set that goes furthest needs less, and
takes the first one's place (Dinkelbach 1967, "On nonlinear fractional programming").
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from statistics import median
from typing import NamedTuple

import pandas as pd
from scipy.optimize import brentq
from scipy.special import stdtrit

from ..errors import EstimatorError, OptionError
from ..execution.budget import OutOfTime
from ..graphs.adjustment.rule import Recipe, is_set
from ..graphs.bits import Dag
from ..graphs.classes.protocol import GraphClass
from ..search.problem import LOWER, UPPER, Bound
from ..search.scorer import Scorer
from ..search.solve import Solution
from ..search.strength import Spread, Strength
from ..search.study import Study
from .confounding import check_boundable

_STRONGEST = 1 - 1e-9
_UNEQUAL_NOISE = 1.25


class Robustness(NamedTuple):
    """``value`` is nan if no graph has an estimate. The ``witnesses`` alone give the same."""

    value: float
    exact: bool
    witnesses: tuple[Dag, ...] = ()


def robustness_value(study: Study, threshold: float, alpha: float | None) -> float:
    """Return the least strength over the whole class, with a warning if that is not proven."""
    found = Confounders(study, alpha, "robustness_value()").least(study.graphs, threshold)
    if not found.exact:
        warnings.warn(
            "Some graphs were left out, so a weaker confounder may be enough. See the result's "
            "failures and unidentified, or raise max_evaluations or time_limit.",
            stacklevel=3,
        )
    return found.value


def robustness_by_edits(study: Study, threshold: float, alpha: float | None) -> pd.DataFrame:
    steps = Confounders(study, alpha, "robustness_by_edits()").by_edits(threshold)
    rows = [(edits, step.value, step.exact) for edits, step in enumerate(steps)]
    return pd.DataFrame(rows, columns=["edits", "robustness_value", "exact"])


class Confounders:
    """Questions about confounders whose two partial R² are equal, within one budget."""

    def __init__(self, study: Study, alpha: float | None, asked: str) -> None:
        check_boundable(study.scorer, asked)
        if alpha is not None and not (isinstance(alpha, Real) and 0 < alpha < 1):
            raise OptionError(
                f"alpha={alpha!r} must lie between 0 and 1, as 0.05 does, or be None."
            )
        if study.rule.latent and not study.rule.hidden:
            # The unidentified graphs join in, with their latent nodes among the confounders.
            complete = study.solution.complete and study.solution.unidentified is None
            solution = replace(study.solution, complete=complete)
            study = replace(study, rule=replace(study.rule, hidden=True), solution=solution)
            widest = study.graphs.space(study.rule, study.budget.renewed()).box.widest
            if study.scorer.abilities.moments and widest & ~study.scorer.adjustable:
                spare = study.evidence and study.evidence.spare
                if not spare:
                    raise OptionError(
                        f"{asked} covers the unidentified graphs too, and they adjust for columns "
                        "that this result has not kept. Run it again with "
                        "confounding=Confounding(0, 0)."
                    )
                wider = replace(study.scorer, linear=spare, values=dict(study.scorer.values))
                wider.adjustable |= widest
                study = replace(study, scorer=wider)
        self.study, self._alpha, self._budget = study, alpha, study.budget.renewed()
        self._strength: Callable[[float, float], Strength] = Strength
        if alpha is not None:
            inflation, own = _inflation(study, alpha), _has_own_errors(study)
            self._strength = partial(
                _AtLevel, scorer=study.scorer, alpha=alpha, inflation=inflation, own=own
            )

    def solve(self, part: GraphClass, r2: float, known: dict[int, Bound] | None = None) -> Solution:
        """Bound a part of the class at one strength."""
        study = replace(self.study, strength=self._strength(r2, r2))
        return study.solve_part(part, study.share_of(self._budget), known)

    def least(self, part: GraphClass, threshold: float) -> Robustness:
        """Return the least strength that reaches the threshold in a part of the class."""
        solution = self.solve(part, 0.0)
        if not solution.bounds:
            return Robustness(math.nan, solution.exact)
        side = UPPER if solution.bounds[UPPER].value < threshold else LOWER
        if side * (solution.bounds[side].value - threshold) >= 0:
            return Robustness(0.0, True, tuple(bound.dag for bound in solution.bounds.values()))
        if (dag := self._whose_interval_reaches(part, threshold, side)) is not None:
            return Robustness(0.0, True, (dag,))
        settled, least = {-side: solution.bounds[-side]}, math.inf
        best = solution.bounds[side]
        while (r2 := self._needed(solution.bounds[side].recipe, threshold, side)) < least:
            least, best = r2, solution.bounds[side]
            solution = self.solve(part, least, settled)
        exact = solution.exact and solution.unidentified is None
        return Robustness(1.0 if least == _STRONGEST else least, exact, (best.dag,))

    def by_edits(self, threshold: float) -> list[Robustness]:
        """Return the least strength at 0, 1, 2, ... edits: to the limit, or until it is least."""
        study, steps = self.study, list[Robustness]()
        whole = self.least(study.graphs, threshold)
        limits = [x.edits for x in study.graphs.envelope.limits if x.base == study.reference]
        needed = max((study.distance(study.nearest(dag)) for dag in whole.witnesses), default=0)
        step = Robustness(math.nan, False)
        for edits in range(min(limits, default=needed) + 1):
            if not (whole.exact and math.isclose(step.value, whole.value)):
                found = self.least(study.graphs.within(study.reference, edits), threshold)
                # A search that is cut short may miss what fewer edits, or the whole class, found.
                others = [step.value, whole.value if edits >= needed else math.nan]
                value = min([v for v in (found.value, *others) if v >= 0], default=math.nan)
                step = found._replace(value=value)
            elif not limits:
                break
            steps.append(step)
        return steps

    def _needed(self, recipe: Recipe, threshold: float, side: int) -> float:
        def past(r2: float) -> float:
            (end,) = self.study.scorer.ends([recipe], self._strength(r2, r2), side)
            return side * (end - threshold)

        if past(0.0) >= 0:
            return 0.0
        return _STRONGEST if past(_STRONGEST) <= 0 else brentq(past, 0, _STRONGEST, xtol=1e-15)

    def _whose_interval_reaches(self, part: GraphClass, threshold: float, side: int) -> Dag | None:
        """Find a graph whose robust interval gets there, though its classical one does not."""
        scorer = self.study.scorer
        if self._alpha is None:
            return None
        space = part.space(self.study.rule, self._budget)
        with suppress(OutOfTime):
            for recipe, (error, freedom) in scorer.known_errors.items():
                gap = side * (threshold - scorer.values[recipe])
                if gap <= error * _critical(freedom, self._alpha) and space.witness(recipe):
                    return space.witness(recipe)
        return None


@dataclass(frozen=True, kw_only=True)
class _AtLevel(Strength):
    """A strength that moves each set to the end of its interval, and not only of its bias.

    Unless each set has its ``own`` standard error, it takes ``inflation`` times the classical
    margin, which moments alone give.
    """

    scorer: Scorer
    alpha: float
    inflation: float
    own: bool

    def shift(self, recipe: Recipe, spread: Spread, side: int) -> float:
        if not self.own:
            return self.factor(spread.freedom) * spread.size
        ((error, freedom),) = self.scorer.errors([recipe])
        if spread.error is None:
            return self.adjusted_reach(spread.size, error * _critical(freedom, self.alpha))
        return self.reach(spread, error, _critical(freedom, self.alpha), side)

    def factor(self, freedom: float) -> float:
        return self.adjusted_reach(1.0, self.inflation * _classical(freedom, self.alpha))


def _has_own_errors(study: Study) -> bool:
    scorer, solution = study.scorer, study.solution
    listed = solution.complete and all(recipe in scorer.known_errors for recipe in solution.values)
    return not scorer.abilities.moments or (listed and not scorer.plain_rows)


def _inflation(study: Study, alpha: float) -> float:
    """Return the factor on classical margins, which would be far too narrow under clusters."""
    scorer = study.scorer
    if scorer.fits or not any(map(is_set, study.solution.values)):
        return 1.0
    known = {r: e * _critical(f, alpha) for r, (e, f) in scorer.known_errors.items() if is_set(r)}
    spreads = zip(known.values(), scorer.spreads(list(known)), strict=True)
    ratios = [margin / (s.size * _classical(s.freedom, alpha)) for margin, s in spreads if s.size]
    if scorer.plain_rows:
        if ratios and (usual := median(ratios)) > _UNEQUAL_NOISE:
            warnings.warn(
                "With alpha, the robustness value takes the noise to have one variance, as "
                f"sensemakr does. The robust errors here are about {usual:.1f} times as large, "
                "so the value is too high. Check it with confounding=, whose interval uses those.",
                stacklevel=5,
            )
        return 1.0
    if not known or not all(map(math.isfinite, known.values())):
        raise EstimatorError(
            "with weights or clusters, alpha needs the standard errors of the result's interval, "
            "and some are missing. Run the analysis with a confidence_level, or leave alpha out."
        )
    return max(ratios, default=1.0)


def _critical(freedom: float, alpha: float) -> float:
    return float(stdtrit(freedom, 1 - alpha / 2))


def _classical(freedom: float, alpha: float) -> float:
    """Return the classical margin per unit of spread, once the confounder has taken a freedom."""
    left = max(freedom - 1, 1)
    return _critical(left, alpha) / math.sqrt(left)
