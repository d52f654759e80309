"""A small survey, and its regressions by statsmodels, one set at a time."""

import itertools

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from dowhy_graphbounds.data.query import Query
from dowhy_graphbounds.data.table import Table
from dowhy_graphbounds.estimators.linear.estimator import LinearEstimator
from dowhy_graphbounds.estimators.protocol import Estimate

VARIABLES = ["a", "b", "g"]
SETS = np.array(list(itertools.product([False, True], repeat=3)))


def estimates(estimator, sets):
    return list(map(Estimate, estimator.effects(sets), *estimator.errors(sets)))


def survey(seed=0, n_rows=300):
    """Twelve villages of very unequal size, with a binary treatment, three arms and a risk."""
    rng = np.random.default_rng(seed)
    village = rng.choice(12, n_rows, p=np.geomspace(1, 25, 12) / np.geomspace(1, 25, 12).sum())
    a, b, m = rng.normal(size=(3, n_rows)) + rng.normal(size=(3, 12))[:, village] / 2
    t = (a + b + rng.logistic(size=n_rows) > 0) * 1.0
    y = 9 + t * (1 + a) + a - b + m + rng.normal(size=12)[village] + rng.normal(size=n_rows)
    return pd.DataFrame(
        {
            "t": t,
            "y": y,
            "a": a,
            "b": b + 3,
            "m": m,
            "g": pd.qcut(b + rng.normal(size=n_rows), 3, labels=list("uvw")),
            "arm": np.where(t, rng.choice(["high", "low"], n_rows), "none"),
            "ill": (y + 3 * rng.normal(size=n_rows) > 10) * 1.0,
            "w": rng.gamma(3, size=n_rows),
            "village": pd.Categorical(village),
        }
    )


def linear(data, query, nodes=VARIABLES, splines=False, **options):
    columns = [*nodes, *query.given]
    table = Table.prepare(
        data, columns, treatments=query.treatments, outcomes=[query.outcome], **options
    )
    return LinearEstimator.of(table, query, nodes, splines)


def query(outcome="y", control=(0.0,), treated=(1.0,), **options):
    return Query(("t",), outcome, control, treated, **options)


def names(chosen):
    return list(itertools.compress(VARIABLES, chosen))


def regress(data, outcome, terms, weights=None, **covariance):
    formula = f"{outcome} ~ {' + '.join(['1', *terms])}"
    return smf.wls(formula, data, weights=data[weights] if weights else 1.0).fit(**covariance)


def means(data, query, covariates, weights=None):
    """The control and treated means, by predicting each row of the target."""
    arms = [None if query.control is None else query.control[0], query.treated[0]]
    covariates = [*covariates, *query.given]

    def average(values, rows):
        return np.average(values, weights=rows[weights] if weights else None)

    if query.units == "ate":
        terms = ["t", *(f"t * {c}" if c in query.modifiers else c for c in covariates)]
        fit = regress(data, query.outcome, terms, weights)
        return [0 if t is None else average(fit.predict(data.assign(t=t)), data) for t in arms]
    target = data[data.t == arms[query.units == "att"]]
    fits = [regress(data[data.t == t], query.outcome, covariates, weights) for t in arms]
    return [average(fit.predict(target), target) for fit in fits]
