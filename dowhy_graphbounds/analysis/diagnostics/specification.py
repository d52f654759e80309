"""A specification test: does a richer regression give another answer?

The richer regression adds splines of the covariates and of a dose, and products of pairs. Both its
estimate and a plainer regression's are weighted sums of the outcomes (Chattopadhyay and Zubizarreta
2023, "On the implied weights of linear regression for causal inference"). With weights w1 and w0,
their difference has the variance of the sum of (w1 - w0) e, where e are the plainer fit's
residuals. That is a robust form of Hausman's test (1978, "Specification tests in econometrics").

A term that is left out biases the estimate by its coefficient times its imbalance under w0. So of
all the products, those with the greatest imbalance are added. That choice never sees the outcome,
and the test keeps its level.

Least squares is tested directly. Any other estimator is judged by the regression whose answer is
nearest to its own. `diagnose` calls `nonlinearity`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Flag, auto

import numpy as np
from scipy.special import stdtrit

from ...cautions import Caution
from ...data.query import target_rows
from ...data.splines import spline_at, spline_df, spline_knots
from ...estimators.standardise import arms, shares
from ...phrases import listed, number
from .checked_fit import CheckedFit

_LEVEL = 0.016
_LEAST_BIAS = 0.5
"""In standard errors. A 95% interval with this much bias still covers 92% of the time."""
_MOST_PRODUCTS, _ROWS_PER_PRODUCT = 30, 10
_MOST_SPLINE_COLUMNS, _ROWS_PER_COLUMN = 150, 5
_MOST_LEVELS_IN_PRODUCTS, _MOST_COLUMNS = 12, 1000


class Terms(Flag):
    """The kinds of term that a regression may hold."""

    LINEAR = auto()
    SPLINES = auto()
    DOSE = auto()
    INTERACTIONS = auto()
    MODIFIERS = auto()
    ALL = LINEAR | SPLINES | DOSE | INTERACTIONS | MODIFIERS


@dataclass(frozen=True, eq=False)
class Answer:
    """One regression's estimate, as a logarithm for a ratio, and its implied weights."""

    value: float
    weights: np.ndarray
    residuals: np.ndarray
    coefficients: np.ndarray


def nonlinearity(fit: CheckedFit) -> Iterator[Caution]:
    """Caution where a richer regression's answer is clearly another, and by enough to matter."""
    if fit.mask is None or not _can_be_tested(fit):
        return
    family, scorer = NestedRegressions(fit), fit.scorer
    if not family.has_enough_rows:
        return
    value = _linked(fit.value(fit.mask), fit.query.scale)
    error = scorer.known_errors.get(fit.mask, (math.nan,))[0]
    richest = family.answer(family.richest)
    terms = _own_terms(fit)
    if terms is None:
        terms, better = _nearest_terms(family, value, error), richest.value
    elif family.rejects(terms, error):
        # On a sample, or of several imputations, only the difference carries over.
        better = value + richest.value - family.answer(terms).value
    else:
        return
    if terms is None:
        return
    where = "" if fit.is_shown else f" Adjusting for {listed(fit.adjusted, 4) or 'nothing'}, a"
    needed, cause = Terms.LINEAR, ""
    if terms is not Terms.ALL:
        needed, omitted = family.main_cause(terms)
        cause = f", mostly by missing {omitted}"
    mend = _mend(fit, family, terms, needed, error)
    shown = [number(_unlinked(each, fit.query.scale), 3) for each in (better, value)]
    yield Caution(
        "nonlinear",
        f"The model may be misspecified{cause}.{where or ' A'} regression with splines and "
        f"products gives {shown[0]}, not {shown[1]}. {mend}",
    )


def _can_be_tested(fit: CheckedFit) -> bool:
    query, abilities = fit.query, fit.scorer.abilities
    if abilities.flexible and not (abilities.one_slope and fit.doses):
        return False
    if query.units != "ate" and (query.control is None or fit.table.fixed_effects is not None):
        return False
    # An effect at given values of the modifiers is not an average over these rows.
    if fit.scorer.fits and getattr(fit.scorer.fits.estimator, "points", None) is not None:
        return False
    width = sum(map(fit.table.width, fit.adjusted))
    return bool(fit.adjusted or fit.doses) and width <= _MOST_COLUMNS


def _own_terms(fit: CheckedFit) -> Terms | None:
    """Return the terms that the estimator is known to hold, or None for a black box."""
    if fit.scorer.closed_form:
        return Terms.LINEAR | Terms.SPLINES if fit.scorer.guide.design.splines else Terms.LINEAR
    if fit.scorer.abilities.flexible:
        return Terms.LINEAR | Terms.SPLINES | Terms.INTERACTIONS
    return None


def _nearest_terms(family: NestedRegressions, value: float, error: float) -> Terms | None:
    """Return the rejected terms that a black box seems to hold, if there are any.

    `Terms.ALL` means that every regression agrees, and the black box alone does not.
    """
    richest = family.answer(family.richest)
    gap, own_error = abs(value - richest.value), family.error(family.richest)
    if not gap > np.fmax(own_error, error):
        return None
    additive = Terms.LINEAR | Terms.SPLINES
    candidates = [Terms.LINEAR, additive, additive | Terms.INTERACTIONS]
    rejected = [terms for terms in candidates if family.rejects(terms, error)]
    for terms in rejected:
        if abs(value - family.answer(terms).value) < gap:
            return terms
    if not rejected and gap > family.critical_value * math.hypot(
        own_error, np.fmax(own_error, error)
    ):
        return Terms.ALL
    return None


def _mend(
    fit: CheckedFit, family: NestedRegressions, held: Terms, needed: Terms, error: float
) -> str:
    """Name the plainest option that has the ``needed`` terms, and that the test does not reject."""
    table, scorer = fit.table, fit.scorer
    additive = Terms.LINEAR | Terms.SPLINES
    has_dose = bool(fit.doses) and fit.query.units == "ate"
    curved_dose = ", dose='spline'" if table.dose_knots else ""
    options = []
    if not np.isnan([np.sum(c) for c in table.columns.values() if isinstance(c, np.ndarray)]).any():
        if has_dose and scorer.closed_form:
            options.append((held | Terms.DOSE, "dose='spline'"))
        options.append((additive, f"estimator='additive'{curved_dose}"))
        if has_dose:
            options.append((additive | Terms.DOSE, "estimator='additive', dose='spline'"))
    if table.fixed_effects is None and len(fit.query.treatments) == 1 and not table.dose_knots:
        if not fit.doses:
            options.append((Terms.ALL, "estimator='doubly_robust'"))
        elif has_dose:
            options.append((additive | Terms.INTERACTIONS, "estimator='doubly_robust'"))
    for terms, option in options:
        if needed in terms and not family.rejects(terms, error):
            return f"Use {option}."
    if table.fixed_effects is None and not table.dose_knots:
        return "Use a flexible learner, such as estimator='mlp'."
    return (
        "Name the effect modifier in the estimate, or add the product as a column with variables=."
    )


def _linked(value: float, scale: str) -> float:
    return value if scale == "difference" else math.log(value)


def _unlinked(value: float, scale: str) -> float:
    return value if scale == "difference" else math.exp(min(value, 700))


class NestedRegressions:
    """Least squares on any choice of `Terms`, from one Gram matrix of them all.

    As in the linear estimator, an effect on one arm comes from a regression within the other.
    """

    def __init__(self, fit: CheckedFit) -> None:
        table, query = fit.sample, fit.query
        self._fit, self._table, self._arms = fit, table, arms(query)
        self._own_arm = {"att": 1, "atc": 0}.get(query.units)
        self._signs = np.array([-1.0, 1.0])[-len(self._arms) :]
        self._treatments = query.treatments if self._own_arm is None else ()
        fitted = np.ones(table.n_rows, dtype=bool)
        if self._own_arm is not None:
            for name, value in zip(query.treatments, self._arms[1 - self._own_arm], strict=True):
                fitted &= table.columns[name] == value
        self._n_fitted = int(fitted.sum())
        self._shares, self._target = shares(table, fitted), shares(table, target_rows(table, query))
        self._outcome = table.encode(query.outcome)[:, 0]
        self._swept_outcome = table.within(self._outcome)
        self.critical_value = float(stdtrit(max(table.n_clusters - 1, 1), 1 - _LEVEL / 2))

        self._columns, self._contrasts = np.empty((0, table.n_rows)), np.empty((0, len(self._arms)))
        self._kinds: list[Terms] = []
        self._causes: list[str] = []
        self._answers: dict[Terms, Answer] = {}
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []
        self._gram = np.empty((0, 0))
        self._add_linear_terms()
        if self.has_enough_rows:
            self._add_products()
            self._add_splines()
            self._absorb_pending()
        self.richest = Terms.ALL
        # A dose's spline adds much noise, which would hide the other terms. It stays if it matters.
        if Terms.DOSE in self._kinds and not self.rejects(Terms.ALL & ~Terms.DOSE, math.nan):
            self.richest = Terms.ALL & ~Terms.DOSE

    @property
    def has_enough_rows(self) -> bool:
        return self._n_fitted - self._table.absorbed_df >= 1.5 * len(self._kinds) + 20

    def answer(self, terms: Terms) -> Answer:
        if terms not in self._answers:
            self._answers[terms] = self._solve(terms)
        return self._answers[terms]

    def error(self, terms: Terms) -> float:
        answer = self.answer(terms)
        return math.sqrt(self._table.variance(answer.weights * answer.residuals))

    def rejects(self, terms: Terms, error: float) -> bool:
        """Say whether these terms' answer is biased by enough to spoil an interval of ``error``."""
        plain, richest = self.answer(terms), self.answer(self.richest)
        if not math.isfinite(error):
            error = self.error(terms) * math.sqrt(self._table.n_rows / self._fit.table.n_rows)
        given_design = self._table.variance((richest.weights - plain.weights) * plain.residuals)
        # In a trial, omitted terms are out of balance by chance alone, which the interval allows
        # for. The difference of the influences holds that part, and the part above twice over.
        influence = richest.weights * richest.residuals - plain.weights * plain.residuals
        variance = max(given_design, self._table.variance(influence) - given_design)
        rounding = 1e-6 * float(
            np.abs(plain.weights) @ np.abs(self._outcome - self._outcome.mean())
        )
        noise = self.critical_value * math.sqrt(variance)
        return abs(richest.value - plain.value) > max(noise, _LEAST_BIAS * error, rounding)

    def main_cause(self, terms: Terms) -> tuple[Terms, str]:
        """Name the omitted term whose coefficient times its imbalance is the greatest."""
        plain, richest = self.answer(terms), self.answer(self.richest)
        imbalance = self._columns @ (plain.weights - richest.weights)
        biases: dict[tuple[Terms, str], float] = {}
        for kind, cause, bias in zip(
            self._kinds, self._causes, imbalance * richest.coefficients, strict=True
        ):
            if kind not in terms:
                biases[kind, cause] = biases.get((kind, cause), 0) + bias
        direction = math.copysign(1, plain.value - richest.value)
        return max(biases, key=lambda cause: direction * biases[cause])

    def _solve(self, terms: Terms) -> Answer:
        used = np.flatnonzero([kind in terms for kind in self._kinds])
        ridge = [1e-10 if self._kinds[at] is Terms.LINEAR else 0.01 / self._n_fitted for at in used]
        level = self._shares @ self._swept_outcome
        moments = self._columns @ (self._shares * (self._swept_outcome - level))
        sides = np.column_stack([self._contrasts, moments])
        solved = np.zeros(sides.shape)
        solved[used] = np.linalg.solve(self._gram[np.ix_(used, used)] + np.diag(ridge), sides[used])
        fitted = solved.T @ self._columns
        weights = self._shares * (1 + fitted[:-1])
        if self._own_arm is not None:
            weights[self._own_arm] = self._target
        residuals = self._swept_outcome - level - fitted[-1]
        if self._own_arm is not None:
            own = self._target > 0
            residuals[own] -= self._target @ residuals
        residuals *= math.sqrt(self._n_fitted / (self._n_fitted - len(used) - 1))
        value, gradient = self._contrast(level + weights @ (self._outcome - level))
        return Answer(value, gradient @ weights, residuals, solved[:, -1])

    def _contrast(self, means: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the means' contrast, as a logarithm for a ratio, and its gradient in them."""
        query = self._fit.query
        if query.scale == "difference":
            return float(self._signs @ means), self._signs
        if math.isnan(ratio := query.contrast(*means)):
            return math.nan, self._signs
        variances = means * (1 - means) if query.scale == "odds_ratio" else means
        return math.log(ratio), self._signs / variances

    def _add(
        self,
        kinds: list[Terms],
        causes: list[str],
        columns: np.ndarray,
        at_arms: np.ndarray | None = None,
    ) -> None:
        """Add columns, with their target means at each arm if those depend on the treatments."""
        if at_arms is None:
            at_arms = np.repeat((columns @ self._target)[:, None], len(self._arms), axis=1)
        self._pending.append((columns, at_arms))
        self._kinds += kinds
        self._causes += causes

    def _absorb_pending(self) -> None:
        """Centre, sweep and scale the new columns, and extend the Gram matrix by them."""
        columns, at_arms = (np.vstack(parts) for parts in zip(*self._pending, strict=True))
        means = (columns @ self._shares)[:, None]
        columns -= means
        columns = self._table.within(columns.T).T
        deviations = np.sqrt(columns**2 @ self._shares)[:, None]
        deviations[deviations < 1e-9] = np.inf
        columns /= deviations
        self._columns = np.vstack([self._columns, columns])
        self._contrasts = np.vstack([self._contrasts, (at_arms - means) / deviations])
        weighted = self._columns * np.sqrt(self._shares)
        self._gram, self._pending = weighted @ weighted.T, []

    def _treatment_columns(self, curved: bool) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Return the treatments' standardised columns, their values at each arm, and names."""
        table, blocks, names = (
            self._table,
            [np.empty((0, self._table.n_rows + len(self._arms)))],
            [],
        )
        for position, name in enumerate(self._treatments):
            values = np.append(table.columns[name], [arm[position] for arm in self._arms])
            plain = name in table.dose_knots and not curved
            blocks.append(values[None] if plain else table.treatment_basis(name, values).T)
            names += [str(name)] * len(blocks[-1])
        columns = np.vstack(blocks)
        columns -= columns[:, : table.n_rows].mean(axis=1, keepdims=True)
        columns /= np.maximum(columns[:, : table.n_rows].std(axis=1, keepdims=True), 1e-300)
        return columns[:, : table.n_rows], columns[:, table.n_rows :], names

    def _add_linear_terms(self) -> None:
        covariates = self._fit.covariates
        treatments, at_arms, names = self._treatment_columns(curved=True)
        self._add([Terms.LINEAR] * len(names), names, treatments, at_arms)
        self._add(
            [Terms.LINEAR] * len(covariates.names), [*map(str, covariates.names)], covariates.values
        )
        for node, modifier in zip(covariates.nodes, covariates.values, strict=True):
            if node in self._fit.query.modifiers:
                mean = modifier @ self._target
                self._add([Terms.LINEAR] * len(names), names, treatments * modifier, at_arms * mean)
        self._absorb_pending()

    def _add_products(self) -> None:
        """Add the products that the linear regression's weights leave the most out of balance."""
        covariates = self._fit.covariates
        treatments, at_arms, names = self._treatment_columns(curved=False)
        narrow = np.flatnonzero(covariates.widths <= _MOST_LEVELS_IN_PRODUCTS)
        names += [str(covariates.names[at]) for at in narrow]
        factors, n = np.vstack([treatments, covariates.values[narrow]]), len(treatments)
        factors[n:] -= factors[n:].mean(axis=1, keepdims=True)
        factors[n:] /= np.maximum(factors[n:].std(axis=1, keepdims=True), 1e-300)

        # The target's mean of every product, with the treatments set to each arm in turn.
        means = np.repeat(((factors * self._target) @ factors.T)[None], len(self._arms), axis=0)
        for products, values in zip(means, at_arms.T, strict=True):
            products[:n] = np.outer(values, [*values, *(factors[n:] @ self._target)])
        weights = self._difference_weights()
        imbalance = np.abs((factors * weights) @ factors.T - np.tensordot(self._signs, means, 1))
        first, second = np.triu_indices(len(factors), 1)
        effective_rows = np.abs(weights).sum() ** 2 / (weights @ weights)
        count = min(
            int(min(effective_rows, self._spare_rows()) / _ROWS_PER_PRODUCT), _MOST_PRODUCTS
        )
        chosen = np.argsort(-imbalance[first, second], kind="stable")[:count]
        chosen = chosen[imbalance[first[chosen], second[chosen]] > 1e-6 * np.abs(weights).sum()]
        first, second = first[chosen], second[chosen]
        kinds, causes = [], []
        for a, b in zip(first, second, strict=True):
            kinds.append(Terms.MODIFIERS if a < n else Terms.INTERACTIONS)
            varies = f"how the effect varies with {names[b]}"
            causes.append(varies if a < n else f"the product of {names[a]} and {names[b]}")
        self._add(kinds, causes, factors[first] * factors[second], means[:, first, second].T)

    def _difference_weights(self) -> np.ndarray:
        """Return the linear regression's implied weights for the difference of the means."""
        gram = self._gram + 1e-10 * np.eye(len(self._gram))
        weights = self._shares * (1 + np.linalg.solve(gram, self._contrasts).T @ self._columns)
        if self._own_arm is not None:
            weights[self._own_arm] = self._target
        return self._signs @ weights

    def _spare_rows(self) -> int:
        return self._n_fitted - self._table.absorbed_df - len(self._kinds)

    def _add_splines(self) -> None:
        table, covariates = self._table, self._fit.covariates
        for position, name in enumerate(self._treatments):
            if name not in self._fit.doses or name in table.dose_knots:
                continue
            dose, values = np.asarray(table.columns[name]), np.array(self._arms)[:, position]
            knots = spline_knots(dose, weights=table.weights)
            # Values beyond the data, such as the default 0 and 1, can only ask for a slope.
            if len(knots) > 2 and dose.min() <= values.min() and values.max() <= dose.max():
                basis, count = spline_at(knots), len(knots) - 2
                causes = [f"the curve of the dose {name}"] * count
                self._add([Terms.DOSE] * count, causes, basis(dose).T[1:], basis(values).T[1:])
        curved = np.flatnonzero(covariates.is_quantity)
        budget = min(self._spare_rows() // _ROWS_PER_COLUMN, _MOST_SPLINE_COLUMNS)
        df = int(np.clip(1 + budget // max(len(curved), 1), 2, spline_df(self._n_fitted)))
        fitted = self._shares > 0
        weights = None if table.weights is None else table.weights[fitted]
        for at in curved:
            values = covariates.values[at]
            if len(knots := spline_knots(values[fitted], df, weights)) > 2:
                # The column itself takes the place of the first of its basis.
                causes = [f"a curve in {covariates.names[at]}"] * (len(knots) - 2)
                self._add([Terms.SPLINES] * len(causes), causes, spline_at(knots)(values).T[1:])
