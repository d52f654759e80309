"""Censored follow-up as an ordinary outcome, by inverse probability of censoring weights.

A row that is followed until its event, or to the horizon, has a known outcome: whether the event
came by then, or for how long it stayed away. A row censored earlier has none. It is left out, and
each other row is weighted by one over its chance of having stayed uncensored for so long (Robins
and Rotnitzky 1992, "Recovery of information and adjustment for dependent censoring using surrogate
markers"). With no covariates the weighted means are those of Kaplan-Meier and Aalen-Johansen.

That chance comes from one proportional hazards model on the treatment and the other nodes,
confounders and mediators alike, so it serves every graph. Errors take the weights as known, which
errs wide, since weights fitted by maximum likelihood give a smaller variance than the true ones.

`Survival` is a `StudyDesign`, which `api.request` applies before any fit.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.sparse import csr_array

from ..cautions import Caution, Fact
from ..errors import DataError, OptionError, check_choice, check_count
from ..phrases import counted, listed
from ..stored import stored
from .columns import Column, Name, check_names, read_column
from .query import Query, has_arms
from .study_design import Remark
from .table import Table

_DAY = pd.Timedelta(days=1)
_PRIOR_DEVIATION = 2.5
"""A faint ridge on the log hazard ratios, which keeps them finite for a level with no censoring."""
_ROWS_PER_LEVEL, _CLEAR_SCORE = 20, 3.0
_SMALL_CHANCE, _MOST_WITH_SMALL_CHANCE = 0.05, 0.02
_FEWEST_AT_RISK, _LEAST_SHARE_AT_RISK = 10, 0.05


@stored("survival", public=True)
@dataclass(frozen=True)
class Survival:
    """Declare that the outcome is a follow-up time, which may be censored.

    Hazard ratios are not offered, because they differ between valid adjustment sets.

    Parameters
    ----------
    event : name
        This column is 1 where follow-up ended in the event, and 0 where it was censored. It is no
        node of the graph.
    horizon : float or timedelta
        The effect is that at this time, in the outcome's unit. A timedelta outcome counts in days.
    measure : {"risk", "restricted_mean"}
        The risk is the chance of the event by the horizon. The restricted mean is the expected
        time without it, up to the horizon. ``scale="ratio"`` compares either as a ratio.
    cause : int, optional
        With competing events, this is the code in ``event`` of the one in question. Its risk is
        the cumulative incidence, and a row with another cause never has it.

    Examples
    --------
    >>> from dowhy_graphbounds import effect_bounds
    >>> data = pd.DataFrame({"t": [0] * 4 + [1] * 4, "years": [1, 2, 3, 6, 2, 4, 6, 7]})
    >>> data["died"] = [1, 0, 1, 0, 1, 0, 0, 0]
    >>> survival = Survival("died", horizon=5)
    >>> result = effect_bounds(data, "t", "years", "digraph {t -> years}", survival=survival)
    >>> round(result.lower, 3)
    -0.375
    """

    event: Name
    horizon: Any
    measure: str = "risk"
    cause: int | None = None

    def __post_init__(self) -> None:
        if not pd.api.types.is_hashable(self.event):
            raise OptionError(
                f"event= takes the name of a column, not a {type(self.event).__name__}. Put the "
                "values in a column of the data, and pass its name."
            )
        is_time = isinstance(self.horizon, Real | timedelta | np.timedelta64)
        if isinstance(self.horizon, bool) or not is_time or not 0 < self._end < math.inf:
            raise OptionError(
                f"horizon={self.horizon!r} must be a positive time, in the outcome's unit."
            )
        check_choice("measure", self.measure, ("risk", "restricted_mean"))
        if self.cause is not None:
            check_count("cause", self.cause)

    def read(self, data: pd.DataFrame, outcomes: Sequence[Name]) -> dict[Name, Column]:
        """Check and return the follow-up times and the event codes."""
        if len(outcomes) > 1:
            raise OptionError(
                f"survival= has one event column, and cannot be combined with the outcomes "
                f"{listed(outcomes)}. Ask for each in turn."
            )
        [outcome] = outcomes
        check_names(data, (self.event,))
        return {outcome: self._times(outcome, data[outcome]), self.event: self._codes(data)}

    def apply(
        self, table: Table, query: Query, further: Mapping[Name, Column]
    ) -> tuple[Table, list[Remark]]:
        """Return the rows whose outcome at the horizon is known, with their weights."""
        time, codes = np.asarray(table.columns[query.outcome]), np.asarray(further[self.event])
        happened = (codes == (self.cause or 1)) & (time <= self._end)
        censored = (codes == 0) & (time < self._end)
        arms = dict(_arms(table, query))
        self._check_follow_up(table, time, happened, censored, arms)
        remarks: list[Remark] = [self._fact(int(censored.sum()), bool((codes > 1).any()))]
        if self.cause == 2 and set(np.unique(codes)) == {1, 2}:
            remarks.append(self._caution_of_coding())

        outcome = happened.astype(np.float64)
        if self.measure == "restricted_mean":
            outcome = np.where(happened, time, self._end)
        table = replace(table, columns={**table.columns, query.outcome: outcome})
        if not censored.any():
            return table, remarks

        factors = {n: each for n, each in further.items() if isinstance(each, pd.Categorical)}
        # A coefficient for each of many small levels would fit their noise.
        small = [n for n, f in factors.items() if len(f) < _ROWS_PER_LEVEL * len(f.categories)]
        predictors = [*_covariates(table, query), *(factors[n] for n in factors if n not in small)]
        model = CensoringModel(table, predictors, np.minimum(time, self._end), censored, arms)
        remarks += _cautions(model, time, arms, self._end)
        for name in small:
            remarks += _left_out_of_the_model(name, factors[name], censored)
        weights = model.weights / model.chance_uncensored()
        return replace(table, weights=weights).take(~censored), remarks

    @property
    def _in_days(self) -> bool:
        return isinstance(self.horizon, timedelta | np.timedelta64)

    @property
    def _end(self) -> float:
        return pd.Timedelta(self.horizon) / _DAY if self._in_days else float(self.horizon)

    def _times(self, name: Name, series: pd.Series) -> np.ndarray:
        if series.dtype.kind == "m":
            series = series.astype("timedelta64[us]") / _DAY
        elif series.dtype.kind == "M":
            raise DataError(
                f"the outcome {name!r} holds dates, and survival= needs the length of follow-up. "
                "Subtract each row's start date from it."
            )
        elif self._in_days:
            raise OptionError(
                f"horizon={self.horizon!r} is a timedelta, and {name!r} holds numbers of unknown "
                "unit. Give the horizon as a number in that unit."
            )
        time = _numbers(name, series, "Convert it with pd.to_numeric.")
        if negative := int((time < 0).sum()):
            raise DataError(
                f"the follow-up time {name!r} is negative in {counted(negative, 'row')}, down to "
                f"{np.nanmin(time):g}. Correct those rows, or drop them."
            )
        return time

    def _codes(self, data: pd.DataFrame) -> np.ndarray:
        mend = "Code it as 0 for censored and 1 for the event."
        codes = _numbers(self.event, data[self.event], mend)
        found = np.unique(codes[~np.isnan(codes)])
        holds = f"the event column {self.event!r} holds {listed(f'{code:g}' for code in found)}"
        if not np.isfinite(found).all() or (found < 0).any() or (found % 1).any():
            raise DataError(f"{holds}. {mend}")
        if self.cause is None and (found > 1).any():
            raise DataError(f"{holds}. {mend} If those are competing events, name one in cause=.")
        if (self.cause or 1) not in found:
            raise DataError(
                f"the event column {self.event!r} has no events: it is never {self.cause or 1}. "
                f"{mend}"
            )
        return codes

    def _check_follow_up(
        self,
        table: Table,
        time: np.ndarray,
        happened: np.ndarray,
        censored: np.ndarray,
        arms: Mapping[str, np.ndarray],
    ) -> None:
        if self.event in table.columns:
            raise OptionError(
                f"the event column {self.event!r} is part of the outcome, so it cannot be a node "
                "or define a subgroup. Leave it out of the graph, and draw its edges to the "
                "follow-up time."
            )
        # An arm whose last row has an event has a survival curve that is known from there on.
        unknown = {
            f" of the {arm}": time[rows].max()
            for arm, rows in arms.items()
            if (censored[rows] & (time[rows] == time[rows].max())).any()
        }
        if unknown or self._end > time.max():
            whose = min(unknown, key=unknown.__getitem__, default="")
            last = unknown.get(whose, time.max())
            raise DataError(
                f"horizon={self._end:g} lies past all follow-up{whose}, which ends at {last:g}. "
                f"Use horizon={_rounded_down(last)} or less."
            )
        if not happened.any():
            raise DataError(
                f"no row has {self.event!r} by horizon={self._end:g}. Use a later horizon."
            )

    def _caution_of_coding(self) -> Caution:
        return Caution(
            "event_coding",
            f"{self.event} holds only 1 and 2, so 1 counts as a competing event and no row as "
            "censored. If 1 means censored, subtract 1 from the column and leave cause out.",
        )

    def _fact(self, n_censored: int, competing: bool) -> Fact:
        event = f"{self.event} = {self.cause}" if competing else f"{self.event}"
        outcome = f"the risk of {event} by {self._end:g}"
        if self.measure == "restricted_mean":
            outcome = f"the restricted mean time without {event} up to {self._end:g}"
        methods = f"No row was censored before time {self._end:g}."
        if n_censored:
            methods = (
                f"Censoring before time {self._end:g} removed "
                f"{counted(n_censored, 'further row')}. Rows with a known outcome were weighted by "
                "the inverse probability of remaining uncensored (Robins and Rotnitzky 1992), from "
                "a proportional hazards model on the treatment and the covariates. Standard errors "
                "took the weights as known, which is conservative."
            )
        if competing:
            methods += " Rows with a competing event counted as never having this one."
        if not n_censored:
            return Fact("survival", outcome=outcome, note=methods, methods=methods)
        return Fact(
            "survival",
            outcome=outcome,
            setting=f"weighted for {n_censored:,} more that were censored",
            assumption="censoring at random given the covariates",
            note=methods,
            methods=methods,
            references=(
                "Robins and Rotnitzky (1992). Recovery of information and adjustment for dependent "
                "censoring using surrogate markers.",
            ),
        )


class CensoringModel:
    """Proportional hazards for being censored, with a baseline of its own in each arm.

    The likelihood is that of grouped times (Prentice and Gloeckler 1978, "Regression analysis of
    grouped survival data with application to breast cancer data"). Unlike Breslow's approximation
    it stays right under heavy ties, as with yearly visits, and without covariates it gives the
    product-limit estimate. An event comes before a censoring at the same time.

    Attributes
    ----------
    relative_hazard
        Each row's hazard of being censored, as a multiple of its arm's baseline.
    """

    def __init__(
        self,
        table: Table,
        predictors: Iterable[Column],
        time: np.ndarray,
        censored: np.ndarray,
        arms: Mapping[str, np.ndarray],
    ) -> None:
        self.weights = np.ones(table.n_rows) if table.weights is None else table.weights
        self.strata = [_Stratum(rows, time, censored) for rows in arms.values()]
        self.relative_hazard = np.ones(table.n_rows)
        blocks = [block for column in predictors for block in _regressors(column)]
        if blocks:
            self._fit(blocks, self.weights[censored].sum())

    def chance_uncensored(self) -> np.ndarray:
        """Return each row's chance of staying uncensored for as long as it did."""
        hazard = np.empty(len(self.weights))
        for stratum in self.strata:
            hazard[stratum.rows] = self.baseline(stratum)[stratum.passed]
        return np.exp(-hazard * self.relative_hazard)

    def baseline(self, stratum: _Stratum) -> np.ndarray:
        """Return the cumulative baseline hazard before each censoring time, and after the last."""
        rows = stratum.rows
        return np.append(0, stratum.steps(self.relative_hazard[rows], self.weights[rows]).cumsum())

    def _fit(self, blocks: Sequence[Any], n_censored: float) -> None:
        """Maximise the likelihood, in which the baselines are profiled out."""
        ends = np.cumsum([block.shape[1] for block in blocks])

        def relative_hazard(coefficients: np.ndarray) -> np.ndarray:
            parts = zip(blocks, np.split(coefficients, ends[:-1]), strict=True)
            return np.exp(np.clip(sum(block.dot(part) for block, part in parts), -30, 30))

        def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
            relative, scores = relative_hazard(coefficients), np.empty(len(self.weights))
            shrinkage = coefficients / _PRIOR_DEVIATION**2
            value = float(coefficients @ shrinkage / 2)
            for stratum in self.strata:
                rows = stratum.rows
                likelihood, scores[rows] = stratum.likelihood(relative[rows], self.weights[rows])
                value -= likelihood
            gradient = shrinkage - np.concatenate([block.T.dot(scores) for block in blocks])
            return value / n_censored, gradient / n_censored

        found = minimize(loss, np.zeros(ends[-1]), jac=True, method="L-BFGS-B")
        if not np.abs(found.jac).max() < 0.01:
            raise DataError(
                "the model of censoring did not converge, as when a covariate all but determines "
                "the end of follow-up. Use an earlier horizon."
            )
        self.relative_hazard = relative_hazard(found.x)


class _Stratum:
    """One arm's rows. ``passed`` counts the censoring ``times`` that each row got past."""

    def __init__(self, rows: np.ndarray, time: np.ndarray, censored: np.ndarray) -> None:
        self.rows = rows
        self.censored = np.flatnonzero(censored[rows])
        self.times = np.unique(time[rows[self.censored]])
        self.passed = np.searchsorted(self.times, time[rows])

    def steps(self, relative: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the likeliest step of the baseline hazard at each censoring time."""
        size, at = len(self.times), self.passed[self.censored]
        stayed = np.bincount(self.passed, weights * relative, size + 1)[::-1].cumsum()[::-1][1:]
        relative, weights = relative[self.censored], weights[self.censored]
        # Newton's method rises from Breslow's step to the root of log(total / stayed).
        steps = np.bincount(at, weights, size) / (
            stayed + np.bincount(at, weights * relative, size)
        )
        for _ in range(50):
            odds = _odds_of_staying(steps[at] * relative)
            total = np.bincount(at, weights * relative * odds, size)
            slope = np.bincount(at, weights * relative**2 * odds * (1 + odds), size)
            change = np.log(total / stayed) * total / slope
            steps = steps + change
            if (np.abs(change) <= 1e-7 * steps).all():
                break
        return steps

    def likelihood(self, relative: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log likelihood, and its derivative by each row's log relative hazard."""
        steps = self.steps(relative, weights)
        scores = -weights * relative * np.append(0, steps.cumsum())[self.passed]
        last = steps[self.passed[self.censored]] * relative[self.censored]
        value = scores.sum() + weights[self.censored] @ np.log(-np.expm1(-last))
        scores[self.censored] += weights[self.censored] * last * _odds_of_staying(last)
        return float(value), scores


def _odds_of_staying(hazard: np.ndarray) -> np.ndarray:
    return np.exp(-hazard) / -np.expm1(-hazard)


def _covariates(table: Table, query: Query) -> list[Column]:
    """Return the columns of the nodes that censoring may depend on, besides the arms."""
    left_out = {query.outcome, *query.consequences, *_discrete_treatments(table, query)}
    return [column for name, column in table.columns.items() if name not in left_out]


def _left_out_of_the_model(
    name: Name, factor: pd.Categorical, censored: np.ndarray
) -> Iterator[Remark]:
    """Say that censoring is taken not to depend on a fixed effect, and warn if it does.

    The score test asks whether being censored is correlated within its levels. It does not help if
    other columns explain that, since a within fit gives less weight to a level that is left thin.
    """
    words = f"The model of censoring left out {name}, whose levels have too few rows."
    assumption = f"censoring unrelated to {name}"
    yield Fact("censoring", assumption=assumption, note=words, methods=words)
    residuals = censored - censored.mean()
    sums, squares, fourths = (np.bincount(factor.codes, residuals**power) for power in (1, 2, 4))
    products, variance = (sums**2 - squares).sum(), 2 * (squares**2 - fourths).sum()
    if products > _CLEAR_SCORE * math.sqrt(max(variance, 1.0)):
        yield Caution(
            "censoring",
            f"Censoring varies with {name}, whose levels have too few rows to enter its model, so "
            "the estimate may be biased. In its place use a coarser fixed effect, with "
            f"{_ROWS_PER_LEVEL} or more rows to a level, or else an earlier horizon.",
        )


def _regressors(column: Column) -> Iterator[Any]:
    """Yield a column as compact matrices. A missing value gets an indicator of its own."""
    if isinstance(column, pd.Categorical):
        size, codes = len(column), column.codes.astype(np.int32) + 1
        yield csr_array((np.ones(size, np.float32), codes, np.arange(size + 1, dtype=np.int32)))
        return
    values, missing = column.astype(np.float64), np.isnan(column)
    if missing.any():
        values[missing] = np.nanmean(values)
        yield missing[:, None]
    if values.min() < values.max():
        yield ((values - values.mean()) / values.std()).astype(np.float32)[:, None]


def _numbers(name: Name, series: pd.Series, mend: str) -> np.ndarray:
    column = read_column(name, series)
    if isinstance(column, pd.Categorical) and column.categories.dtype.kind not in "fiub":
        raise DataError(f"{name!r} holds text, such as {column.categories[0]!r}. {mend}")
    return np.asarray(column, dtype=np.float64)


def _discrete_treatments(table: Table, query: Query) -> list[Name]:
    return [name for name in query.treatments if has_arms(table, name)]


def _arms(table: Table, query: Query) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the words for each arm of the discrete treatments, and the positions of its rows."""
    names = _discrete_treatments(table, query)
    if not names:
        yield "rows", np.arange(table.n_rows)
        return
    groups = pd.Series(0, range(table.n_rows)).groupby([table.columns[name] for name in names])
    for values, rows in groups.indices.items():
        levels = zip(names, table.named_values(names, np.atleast_1d(values).tolist()), strict=True)
        words = (f"{name} = {v if name in table.levels else format(v, 'g')}" for name, v in levels)
        yield f"rows with {listed(words)}", rows


def _cautions(
    model: CensoringModel, time: np.ndarray, arms: Mapping[str, np.ndarray], horizon: float
) -> Iterator[Caution]:
    """Warn of a horizon that few rows reach, and of rows that have little chance to reach it."""
    reached = {}
    for arm, rows in arms.items():
        needed = max(_FEWEST_AT_RISK, math.ceil(_LEAST_SHARE_AT_RISK * len(rows)))
        reached[arm] = np.sort(time[rows])[-min(needed, len(rows))]
    arm = min(reached, key=reached.__getitem__)
    if reached[arm] < horizon:
        yield Caution(
            "few_at_risk",
            f"Only {(time[arms[arm]] >= horizon).sum():,} of the {len(arms[arm]):,} {arm} are "
            f"still followed at {horizon:g}, so the estimate and its interval rest on few. Use "
            f"horizon={_rounded_down(reached[arm])} or less.",
        )

    n_unlikely, safe = 0, horizon
    for stratum in model.strata:
        relative, baseline = model.relative_hazard[stratum.rows], model.baseline(stratum)
        n_unlikely += int((relative * baseline[-1] > -math.log(_SMALL_CHANCE)).sum())
        # The advice leaves a margin, because the model changes with the horizon.
        high = np.quantile(relative, 1 - _MOST_WITH_SMALL_CHANCE)
        too_late = stratum.times[high * baseline[1:] > -math.log(3 * _SMALL_CHANCE)]
        safe = too_late.min(initial=safe)
    if n_unlikely > _MOST_WITH_SMALL_CHANCE * len(time):
        yield Caution(
            "censoring",
            f"{n_unlikely / len(time):.0%} of the rows have under a {_SMALL_CHANCE:.0%} chance of "
            f"staying uncensored until {horizon:g}, so a few heavily weighted rows stand for them, "
            f"or none. Use horizon={_rounded_down(safe)} or less.",
        )


def _rounded_down(time: float) -> str:
    """Return a time to four digits, and never above its value."""
    step = 10.0 ** (math.floor(math.log10(time or 1)) - 3)
    return f"{math.floor(round(time / step, 9)) * step:.10g}"
