"""A confounder that is in no graph: how its strength is stated, and what the statement implies.

Analysts seldom know a partial R², but can judge "at most twice as strong as sex". Such a benchmark
is measured once, by leaving the covariate out of one set, and then holds in every graph. Measured
in each graph apart, it would mean another confounder in each, and none in those that lack it.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real

from ..errors import EstimatorError, GraphBoundsError, OptionError, did_you_mean
from ..graphs.adjustment.rule import NO_PATH, Rule, is_set
from ..graphs.bits import Dag, find_cycle, members
from ..search.problem import SIDES, Problem
from ..search.scorer import Scorer
from ..search.strength import Strength
from ..search.study import Study
from ..stored import stored

_ROUNDING = 1e-12


@stored("confounding", public=True)
@dataclass(frozen=True)
class Confounding:
    """How strong hidden confounding may be. Pass it as ``confounding=``.

    Give either the two partial R², or a benchmark. The strength is that of all hidden confounders
    together, the graph's latent nodes among them.

    Parameters
    ----------
    r2_treatment : float, optional
        The greatest share that they explain of the treatment's variance, given the adjustment set.
    r2_outcome : float, optional
        The greatest share that they explain of the outcome's variance, given the treatment and the
        adjustment set.
    like : hashable, optional
        A covariate that serves as the benchmark. Its strength is measured in the drawn graph's
        adjustment set if that holds it, and otherwise among all the covariates.
    times : float, default 1
        How many times as much as the benchmark they may explain, of treatment and outcome alike.

    Raises
    ------
    OptionError
        If an R² is outside [0, 1), ``times`` is not positive, or the two forms are mixed.

    References
    ----------
    Cinelli and Hazlett (2020), "Making sense of sensitivity: extending omitted variable bias",
    Journal of the Royal Statistical Society B 82(1).

    Examples
    --------
    >>> import dowhy_graphbounds as gb
    >>> ihdp = gb.datasets.load_ihdp()
    >>> hidden = gb.Confounding(r2_treatment=0.03, r2_outcome=0.04)
    >>> result = gb.effect_bounds(ihdp.data, "treat", "y", ihdp.graph, confounding=hidden)
    >>> round(result.lower, 2), round(result.upper, 2)
    (3.75, 4.39)
    """

    r2_treatment: float | None = None
    r2_outcome: float | None = None
    like: Hashable | None = None
    times: float = 1.0

    def __post_init__(self) -> None:
        shares = {"r2_treatment": self.r2_treatment, "r2_outcome": self.r2_outcome}
        stated = [name for name, share in shares.items() if share is not None]
        if not _is_number(self.times) or self.times <= 0:
            raise OptionError(f"times={self.times!r} must be a finite number above 0.")
        if len(stated) != (2 if self.like is None else 0) or (stated and self.times != 1):
            raise OptionError(
                "Confounding takes either both r2_treatment and r2_outcome, or a covariate as "
                "like= with its multiple as times=. Give one of the two forms."
            )
        if not isinstance(self.like, Hashable):
            raise OptionError(
                f"like={self.like!r} must name one covariate. To use several columns together, "
                "make them one node with variables=."
            )
        for name in stated:
            share = shares[name]
            if share is None or not _is_number(share) or not 0 <= share < 1:
                raise OptionError(
                    f"{name}={share!r} must be a share of variance, at least 0 and below 1, such "
                    "as 0.03 for 3%."
                )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def strength_of(confounding: Confounding, problem: Problem, drawn: Dag | None) -> Strength:
    """Check that the problem can allow for ``confounding``, and return it as two partial R²."""
    if not isinstance(confounding, Confounding):
        raise OptionError(
            f"confounding={confounding!r} must be a Confounding, such as "
            "Confounding(r2_treatment=0.03, r2_outcome=0.04) or Confounding(like='age', times=2)."
        )
    scorer = problem.scorer
    check_boundable(scorer, "confounding=")
    if confounding.r2_treatment is None or confounding.r2_outcome is None:
        benchmarks = Benchmarks.of(scorer, problem.rule, drawn)
        implied = benchmarks.strength(confounding.like, confounding.times)
        if implied.r2_outcome >= 1:
            whole = "outcome" if implied.r2_treatment < 1 else "treatment"
            raise OptionError(
                f"a confounder {implied.times:g} times as strong as {implied.like!r} would explain "
                f"all that is left of the {whole}. Lower times, or take a weaker covariate."
            )
        return implied
    shares = float(confounding.r2_treatment), float(confounding.r2_outcome)
    return Strength(*shares, of_weights=scorer.fits is not None)


def check_boundable(scorer: Scorer, asked: str) -> None:
    """Raise unless a bound on the bias is known for this estimator and query."""
    query = scorer.query
    if scorer.fits is not None and not scorer.fits.abilities.confounding:
        raise EstimatorError(
            f"{asked} needs a bound on the estimator's bias, and none is known for "
            f"{scorer.fits.estimator.label}. Use estimator='linear', 'additive' or 'doubly_robust'."
        )
    conflicts = {
        f"scale={query.scale!r}": (query.scale != "difference", "Use scale='difference'."),
        "control_value=None": (query.control is None, "Give a control_value."),
        "several treatments": (len(query.treatments) > 1, "Ask about one treatment at a time."),
        # That fit is within one arm, where the treatment has no variance to explain.
        f"target_units={query.units!r} under a least squares estimator": (
            query.units != "ate" and scorer.fits is None,
            "Use estimator='doubly_robust', or target_units='ate'.",
        ),
    }
    for other, (applies, mend) in conflicts.items():
        if applies:
            raise OptionError(f"{asked} cannot be combined with {other}. {mend}")


def is_boundable(scorer: Scorer) -> bool:
    try:
        check_boundable(scorer, "")
    except GraphBoundsError:
        return False
    return True


@dataclass(frozen=True)
class Benchmarks:
    """The strengths that covariates imply, the greater of those in ``drawn`` and the widest set."""

    scorer: Scorer
    drawn: int

    @classmethod
    def of(cls, scorer: Scorer, rule: Rule, graph: Dag | None) -> Benchmarks:
        recipe = (
            replace(rule, hidden=True).recipe(graph) if graph and not find_cycle(graph) else NO_PATH
        )
        # The copy keeps these fits out of the count and the findings of any search.
        return cls(replace(scorer, values={}), recipe if is_set(recipe) else 0)

    @property
    def covariates(self) -> dict[Hashable, int]:
        """Each variable that a fit can take in or leave out, with its node."""
        nodes = members(self.scorer.adjustable)
        named = {self.scorer.variables[node]: node for node in nodes}
        return {name: node for name, node in named.items() if name not in self.scorer.query.given}

    def strength(self, like: Hashable, times: float) -> Strength:
        """Return what the multiple implies. If it is impossible, ``r2_outcome`` is 1 or more."""
        of_treatment, of_outcome = self._partial_r2(like, self.drawn)
        if self.drawn:
            # A set that leaves less variance gives the same confounder a greater share of it.
            with suppress(GraphBoundsError):
                widest = self._partial_r2(like, 0)
                of_treatment, of_outcome = max(of_treatment, widest[0]), max(of_outcome, widest[1])
        r2_treatment, r2_outcome = times * of_treatment / (1 - of_treatment), math.inf
        if r2_treatment < 1:
            # Given the treatment, a confounder and the benchmark become dependent, by this much.
            linked = r2_treatment * of_treatment / (1 - times * of_treatment)
            scale = (math.sqrt(times) + math.sqrt(linked)) ** 2 / (1 - linked)
            r2_outcome = scale * of_outcome / (1 - of_outcome)
        return Strength(r2_treatment, r2_outcome, like, float(times), self.scorer.fits is not None)

    def _partial_r2(self, like: Hashable, within: int) -> tuple[float, float]:
        scorer, covariates = self.scorer, self.covariates
        if like not in covariates:
            hint = did_you_mean(like, covariates) or " Name one that is, or give the two R²."
            raise OptionError(
                f"like={like!r} is not a covariate that these graphs' adjustment sets may hold."
                f"{hint}"
            )
        bit, mask = 1 << covariates[like], scorer.adjustable
        if within & bit:
            mask &= within
        scorer.score([each for each in (mask, mask ^ bit) if each not in scorer.values])
        for each in (mask, mask ^ bit):
            if math.isnan(scorer.values[each]):
                raise EstimatorError(
                    f"like={like!r} cannot be measured, since its fit failed: "
                    f"{scorer.failure(each).rstrip('.')}. Give the two R² instead."
                )
        held, left_out = scorer.spreads([mask, mask ^ bit])
        of_treatment = 1 - (left_out.nu / held.nu) ** 2 if held.nu else 0.0
        of_outcome = 1 - (held.sigma / left_out.sigma) ** 2 if left_out.sigma else 0.0
        if min(of_treatment, of_outcome) < _ROUNDING:
            raise OptionError(
                f"like={like!r} adds nothing to the other covariates in explaining the "
                f"{'treatment' if of_treatment < of_outcome else 'outcome'}, so a confounder like "
                "it would have no strength. Take another benchmark, or give the two R²."
            )
        return min(of_treatment, 1 - _ROUNDING), min(of_outcome, 1 - _ROUNDING)


def unconfounded_bounds(study: Study) -> tuple[float, float]:
    """Return the bounds that doubt about the graph gives alone."""
    solution = study.solution
    values = [value for value in solution.values.values() if not math.isnan(value)]
    if study.scorer.abilities.moments and not solution.complete:
        plain = replace(study, strength=None).solve_part(study.graphs, study.budget.renewed())
        values += [bound.value for bound in plain.bounds.values()]
    lower, upper = (solution.bounds[side].value for side in SIDES)
    # A search that was cut short may have missed sets that this one finds.
    return max(min(values), lower), min(max(values), upper)
