"""Checks on a weighting estimator's own propensity scores: separation, and clipping.

Inverse-probability weights explode where an arm's propensity is near zero, so estimators clip it.
That trades variance for a bias which no interval shows (Cole and Hernán 2008, "Constructing inverse
probability weights for marginal structural models"). The doubly robust estimator and DoWhy's two
weighting estimators call this module on their own scores. Positivity itself is checked for every
estimator in `analysis.diagnostics`.
"""

from __future__ import annotations

import numpy as np
from scipy.stats import rankdata

from ..cautions import Caution
from ..data.query import Query
from ..data.table import Table
from ..errors import DataError
from ..phrases import number
from .standardise import shares

_MOST_AREA = 0.999
_MOST_CLIPPED_SHARE, _CRITICAL_VALUE = 0.05, 2.4
_LEAST_PROPENSITY = 1e-9


def check_separation(scores: np.ndarray, treated: np.ndarray) -> None:
    """Raise `DataError` if the scores put all but a trace of the treated above all the rest."""
    count, others = int(treated.sum()), int((~treated).sum())
    area = (rankdata(scores)[treated].mean() - (count + 1) / 2) / others
    if area > _MOST_AREA:
        raise DataError(
            "perfect separation: this set tells who is treated, so no row has a counterpart in "
            "the other arm. If one of its variables follows the treatment, forbid its edge into it"
        )


def clipping_cautions(
    table: Table,
    query: Query,
    inside: np.ndarray,
    raw: np.ndarray,
    clipped: np.ndarray,
    residuals: np.ndarray,
    mend: str,
) -> tuple[Caution, ...]:
    """Return a caution if clipping the propensities moves the estimate by more than its error.

    Each array has a column for each arm, the control first. ``inside`` marks the arm's rows, and
    ``residuals`` are what the estimator weights: the outcomes, less any prediction of them.
    """
    share = float(shares(table) @ ~np.isclose(raw, clipped, atol=0).all(axis=1))
    if share <= _MOST_CLIPPED_SHARE:
        return ()
    used, influence = _weighted_contrast(table, query, inside, clipped, residuals)
    bare = np.maximum(raw, _LEAST_PROPENSITY)
    unclipped, unclipped_influence = _weighted_contrast(table, query, inside, bare, residuals)
    noise = _CRITICAL_VALUE * np.linalg.norm(unclipped_influence - influence)
    if abs(used - unclipped) <= max(noise, np.linalg.norm(influence)):
        return ()
    message = (
        f"Overlap is poor: the propensity of {query.treatments[0]} was clipped in {share:.0%} of "
        f"the rows, which shifts the difference in means by {number(used - unclipped, 3)}. {mend}"
    )
    return (Caution("overlap", message),)


def _weighted_contrast(
    table: Table, query: Query, inside: np.ndarray, propensities: np.ndarray, residuals: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return Hajek's estimate for the target units, and each row's influence on it."""
    own = {"att": -1, "atc": 0}.get(query.units)
    weights = shares(table)[:, None] * inside / propensities
    if own is not None:
        weights *= propensities[:, [own]]
    weights /= weights.sum(axis=0)
    means = (weights * residuals).sum(axis=0)
    signs = np.array([-1.0, 1.0])[-len(means) :]
    return float(means @ signs), (weights * (residuals - means)) @ signs
