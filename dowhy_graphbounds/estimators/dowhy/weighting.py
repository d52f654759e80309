"""DoWhy's two weighting estimators, written out so that one fit gives their errors too.

The numbers are DoWhy's. Both are smooth functions of the propensity scores, so where those come
from a logistic regression, a row's influence is its own term plus its pull on the scores (an
M-estimator's sandwich). Other models of the scores leave the errors to the bootstrap.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline

from ...data.query import Query
from ...data.table import Table
from ..glm import Regression
from ..learners import fitted
from ..overlap import check_separation, clipping_cautions
from ..protocol import Fit
from ..standardise import arms, fit_of, shares, slack

_LESS_CLIPPING = (
    "Lower the estimate's min_ps_score and raise its max_ps_score, or use "
    "estimator='doubly_robust'."
)


def is_logistic(model: Any) -> bool:
    """Whether a model of the scores is a logistic regression with a smooth penalty, or none."""
    last = model[-1] if isinstance(model, Pipeline) else model
    return last is None or (
        type(last) is LogisticRegression
        and getattr(last, "penalty", None) not in ("l1", "elasticnet")
        and not last.l1_ratio
        and last.class_weight is None
    )


class Scores:
    """Propensity scores, clipped to ``limits``, from ``model`` fitted to the frame ``x``."""

    def __init__(
        self, table: Table, model: Any, x: Any, treated: np.ndarray, limits: tuple[float, float]
    ) -> None:
        self._table, self._x, self._treated = table, x, treated
        self.inside = np.column_stack([~treated, treated])
        model = LogisticRegression() if model is None else model
        self._model = fitted(model, x, treated.astype(np.int64), table.weights)
        self.raw = self._model.predict_proba(x)[:, 1]
        self.is_smooth = is_logistic(model)
        # A forest separates the rows that it has learnt, whatever the overlap.
        if self.is_smooth:
            check_separation(self.raw, treated)
        self.limits = limits

    def influence(self, slopes: np.ndarray) -> np.ndarray:
        """Each row's influence on means that have these slopes in each row's log odds."""
        model, x = self._model, self._x
        if isinstance(model, Pipeline):
            model, x = model[-1], model[:-1].transform(x) if len(model) > 1 else x
        if np.max(model.n_iter_) >= model.max_iter:
            # The scores did not converge, and so have not earned the smaller error of fitted ones.
            return np.zeros_like(slopes)
        x = np.asarray(x.toarray() if issparse(x) else x, dtype=np.float64)
        ridge = np.full(x.shape[1], 0 if getattr(model, "penalty", "l2") is None else 1 / model.C)
        if model.fit_intercept:
            x, ridge = np.column_stack([x - x.mean(axis=0), np.ones(len(x))]), np.append(ridge, 0)
        weights, p = len(x) * shares(self._table), self.raw
        curvature = (x.T * (weights * p * (1 - p))) @ x + np.diag(ridge)
        unit = np.sqrt(np.where(curvature.diagonal() > 0, curvature.diagonal(), 1))
        inverse = np.linalg.pinv(curvature / np.outer(unit, unit), 1e-12, hermitian=True)
        pull = (x / unit) @ (inverse @ ((x / unit).T @ slopes))
        return (weights * (self._treated - p))[:, None] * pull


def weighted_means(table: Table, query: Query, scores: Scores) -> Fit:
    """Each arm's mean outcome, weighted to resemble the target rows."""
    p = np.clip(scores.raw, *scores.limits)
    chances, growth = np.column_stack([1 - p, p]), np.column_stack([-p, 1 - p])
    own = {"att": [1], "atc": [0]}.get(query.units)
    inverse = scores.inside * (chances[:, own] if own else 1) / chances
    share = shares(table)[:, None] * inverse
    share /= share.sum(axis=0)
    y = table.encode(query.outcome)
    means = (share * y).sum(axis=0)
    influence = None
    if scores.is_smooth:
        terms = share * (y - means)
        slopes = terms * ((growth[:, own] if own else 0) - growth) * (p == scores.raw)[:, None]
        influence = (terms + scores.influence(slopes)) / slack(table, share)
    raw = np.column_stack([1 - scores.raw, scores.raw])
    cautions = clipping_cautions(table, query, scores.inside, raw, chances, y, _LESS_CLIPPING)
    return replace(fit_of(means, influence), cautions=cautions)


def augmented_means(table: Table, query: Query, scores: Scores, regression: Regression) -> Fit:
    """Each arm's mean prediction, plus its residuals weighted to resemble all rows."""
    raw = np.column_stack([1 - scores.raw, scores.raw])
    chances, share = np.clip(raw, *scores.limits), shares(table)[:, None]
    predictions, gradients = zip(*map(regression.predict, arms(query)), strict=True)
    inverse, outcomes = scores.inside / chances, np.column_stack(predictions)
    residuals = table.encode(query.outcome) - outcomes
    corrections = inverse * residuals
    means = (share * (outcomes + corrections)).sum(axis=0)
    influence = None
    if scores.is_smooth:
        growth = np.column_stack([-raw[:, 1], raw[:, 0]]) * (chances == raw)
        aims = [w @ each for w, each in zip((share * (1 - inverse)).T, gradients, strict=True)]
        influence = (
            share * (outcomes + corrections - means)
            + scores.influence(-share * corrections * growth)
            + regression.influence(np.column_stack(aims))
        )
    cautions = clipping_cautions(
        table, query, scores.inside, raw, chances, residuals, _LESS_CLIPPING
    )
    return replace(fit_of(means, influence), cautions=cautions)
