"""From a fit to an estimate with its error, in one way for every estimator.

An estimate's error is about the sum of the rows' influences. Independent rows, or clusters, add
their squares to its variance. A ratio's influences follow from those of the two means by the chain
rule, on the log scale, where its distribution is nearer to normal.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..data.query import RANGES, Query, compared_arms
from ..data.table import Table
from ..errors import DataError, EstimatorError
from ..facts import Fact
from .protocol import Estimate, Fit
from .standardise import shares


def estimate_of(fit: Fit | float, table: Table, query: Query | None = None) -> Estimate:
    """Put a fit on the query's scale, and find its error if it holds what that takes."""
    if not isinstance(fit, Fit):
        fit = Fit(float(fit))
    value, influence = float(fit.effect), fit.influence
    if not math.isfinite(value):
        raise EstimatorError(f"the fit gave {value}")
    if influence is not None and np.shape(influence) not in ((table.n_rows,), (table.n_rows, 2)):
        raise EstimatorError(
            f"the fit's influence has the shape {np.shape(influence)}. Give one value, or two, "
            f"for each of the {table.n_rows:,} rows"
        )
    is_ratio = query is not None and query.scale != "difference"
    slopes = np.array([-1.0, 1.0])
    if query is not None and is_ratio:
        value, slopes = _ratio(fit, query)
    if influence is not None and np.ndim(influence) == 2:
        influence = np.asarray(influence) @ slopes
    elif is_ratio:
        influence = None

    notes, cautions = tuple(fit.notes), tuple(fit.cautions)
    if query is not None and _has_lone_arm(table, query):
        return Estimate(value, math.nan, notes=notes, cautions=cautions)
    if influence is None:
        usable = fit.error is not None and not is_ratio and table.clusters is None
        error = float(fit.error or 0) if usable else None
        return Estimate(value, error, table.n_rows - 1, None, notes, cautions)
    sensitivity = None
    if fit.sensitivity is not None and not is_ratio:
        sensitivity = _sensitivity(fit.sensitivity, influence, table)
    sums = _sums(influence, table)
    return Estimate(value, math.sqrt(sums @ sums), _freedom(sums), sensitivity, notes, cautions)


def resampled_error(
    values: Sequence[float], n_clusters: int | None, query: Query | None
) -> tuple[float, float]:
    """The error and its degrees of freedom, from the values of bootstrap resamples."""
    is_ratio = query is not None and query.scale != "difference"
    error = float(np.std(np.log(values) if is_ratio else values, ddof=1))
    if n_clusters is None:
        return error, len(values) - 1
    # The error is uncertain both for the few resamples and for the few clusters.
    others = max(n_clusters - 1, 1)
    return error * math.sqrt(n_clusters / others), 1 / (1 / (len(values) - 1) + 1 / others)


def errors_from(source: str, table: Table | None = None) -> Fact:
    """The sentence on standard errors, which are cluster-robust if ``table`` has clusters."""
    clustered = table is not None and table.clusters is not None
    kind = "Cluster-robust standard" if clustered else "Standard"
    return Fact("errors", methods=f"{kind} errors came from {source}.")


def _ratio(fit: Fit, query: Query) -> tuple[float, np.ndarray]:
    """The ratio, and the slopes of its logarithm in the two means."""
    if fit.means is None:
        raise EstimatorError(f"the fit holds no means, and scale={query.scale!r} needs them")
    means, odds = np.array(fit.means, dtype=float), query.scale == "odds_ratio"
    if math.isnan(value := query.contrast(*means)):
        raise DataError(
            f"scale={query.scale!r} needs means that are {RANGES[query.scale]}, and "
            f"they are {means[0]:.3g} under control and {means[1]:.3g} under treatment"
        )
    return value, np.array([-1, 1]) / (means * (1 - means) if odds else means)


def _sums(influence: np.ndarray, table: Table) -> np.ndarray:
    """A term for each independent unit, whose squares add up to the variance."""
    if table.clusters is None:
        return np.asarray(influence)
    sums = np.bincount(table.clusters, influence)
    return sums * math.sqrt(len(sums) / max(len(sums) - 1, 1))


def _freedom(sums: np.ndarray) -> float:
    """Satterthwaite's degrees of freedom: a variance that rests on a few units is itself unsure."""
    squares = (sums / (np.abs(sums).max() or 1)) ** 2
    spread = squares.var() * len(squares)
    return float(min(2 * squares.sum() ** 2 / spread if spread else math.inf, len(sums) - 1))


def _has_lone_arm(table: Table, query: Query) -> bool:
    """Whether an arm is one row or one cluster, which shows nothing of that arm's noise."""
    units = np.arange(table.n_rows) if table.clusters is None else table.clusters
    rows = True if table.subgroup is None else table.subgroup
    arms = (units[inside & rows] for _, inside in compared_arms(table, query))
    return any(len(found) and (found == found[0]).all() for found in arms)


def _sensitivity(
    moments: np.ndarray, influence: np.ndarray, table: Table
) -> tuple[float, float, float, float]:
    weight = shares(table)
    sigma2, nu2 = weight @ moments
    root = weight * ((moments - (sigma2, nu2)) @ (nu2, sigma2)) / (2 * math.sqrt(sigma2 * nu2) or 1)
    sums = _sums(root, table)
    return float(sigma2), float(nu2), math.sqrt(sums @ sums), float(sums @ _sums(influence, table))
