"""Small studies, and DoWhy's own answers on them, shared by the estimator tests."""

import copy
import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import statsmodels.api as sm
from dowhy import CausalModel
from dowhy.causal_estimator import CausalEstimate
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

from dowhy_graphbounds.data.query import Query
from dowhy_graphbounds.data.table import Table
from dowhy_graphbounds.estimators.choose import choose
from dowhy_graphbounds.estimators.dowhy.settings import describe
from dowhy_graphbounds.execution.fits import Fits

EFFECT = Query(("t",), "y", (0.0,), (1.0,))


def study(n_rows=240, seed=0):
    """a, b and the category g confound a binary t, and m modifies its effect on y."""
    rng = np.random.default_rng(seed)
    a, b, m = rng.normal(size=(3, n_rows))
    g = rng.choice(["north", "east", "south"], n_rows)
    t = (0.7 * a - 0.5 * b + 0.6 * (g == "east") + rng.logistic(size=n_rows) > 0).astype(int)
    y = t * (2 + m) + a + 2 * b + (g == "east") + rng.normal(size=n_rows)
    return pd.DataFrame({"t": t, "y": y, "a": a, "b": b, "m": m, "g": g})


def survey(n_rows=240, seed=0):
    """`study`, with weights w, clusters c of uneven size that share noise, and a 0/1 outcome."""
    rng, data = np.random.default_rng(seed + 100), study(n_rows, seed)
    c = rng.integers(n_rows // 6, size=n_rows)
    y = data.y + rng.normal(size=n_rows)[c]
    return data.assign(
        y=y, w=rng.uniform(0.3, 3, n_rows), c=c, event=1.0 * (y + rng.logistic(0, 2, n_rows) > 2)
    )


def jackknife(statistic, data, by=None):
    """The jackknife's standard error, leaving out each row or each value of ``by``."""
    units = data.index if by is None else data[by]
    values = [statistic(data[units != unit]) for unit in np.unique(units)]
    return np.std(values) * np.sqrt(len(values) - 1)


def table_of(data, treatments=("t",), outcome="y", **options):
    return Table.prepare(data, data.columns, treatments=treatments, outcomes=[outcome], **options)


def estimated(option, table, names, **query):
    """What is kept of one fit by ``estimator=option``, which must not fail."""
    fits = fits_of(option, table, **query)
    fits.evaluate([names])
    assert fits.failure(names) is None
    return fits.estimate(names)


def fits_of(option, table, **query):
    settings = describe(option) if isinstance(option, CausalEstimate) else None
    return Fits(choose(option, table, replace(EFFECT, **query), settings=settings), table)


def dowhy_analysis(
    data, adjustment, method, modifiers=(), params=None, treatments=("t",), **options
):
    """A fresh model, on its own copy of the data, whose only backdoor set is ``adjustment``."""
    graph = nx.DiGraph((name, "y") for name in (*treatments, *modifiers, *adjustment))
    graph.add_edges_from((name, treatment) for name in adjustment for treatment in treatments)
    model = CausalModel(data[list(graph)].copy(), list(treatments), "y", graph=graph)
    estimand = model.identify_effect(proceed_when_unidentifiable=True)
    # DoWhy's order varies from run to run, and a forest depends on it.
    estimand.set_backdoor_variables(list(adjustment), key="backdoor")
    estimate = model.estimate_effect(
        estimand,
        method_name=f"backdoor.{method}",
        effect_modifiers=list(modifiers),
        method_params=copy.deepcopy(params),
        **options,
    )
    return model, estimand, estimate


def dowhy_estimate(*args, **options):
    return dowhy_analysis(*args, **options)[2]


def global_random_state():
    return random.getstate(), repr(np.random.get_bit_generator().state)


def econml(method, modifiers=(), **init):
    params = {"init_params": init, "fit_params": {}}
    return {"method": f"econml.{method}", "modifiers": modifiers, "params": params}


_LINE, _LOGIT = LinearRegression(), LogisticRegression()
_FOREST = RandomForestRegressor(3, min_samples_leaf=10, random_state=3)
_DML = {"model_y": _LINE, "model_t": _LOGIT, "discrete_treatment": True, "random_state": 5}
_DR = {"model_regression": _LINE, "model_propensity": _LOGIT, "random_state": 5}

# Keywords of dowhy_analysis, for every backdoor estimator.
METHODS = {
    "linear": {"method": "linear_regression", "modifiers": ["m"], "treatment_value": 2},
    "glm": {"method": "generalized_linear_model", "params": {"glm_family": sm.families.Gaussian()}},
    "matching": {"method": "propensity_score_matching", "target_units": "att"},
    "stratification": {
        "method": "propensity_score_stratification",
        "params": {"num_strata": 4, "clipping_threshold": 3},
    },
    "weighting": {
        "method": "propensity_score_weighting",
        "target_units": "atc",
        "params": {"min_ps_score": 0.2, "propensity_score_model": LogisticRegression(C=0.1)},
    },
    "distance": {
        "method": "distance_matching",
        "target_units": "att",
        "params": {"num_matches_per_unit": 2, "distance_metric": "manhattan"},
    },
    "doubly_robust": {"method": "doubly_robust", "params": {"min_ps_score": 0.2}},
    "DML": econml("dml.DML", ["m"], model_final=LinearRegression(fit_intercept=False), **_DML),
    "LinearDML": econml("dml.LinearDML", **_DML),
    "SparseLinearDML": econml("dml.SparseLinearDML", ["m"], alpha=0.01, alpha_cov=0.01, **_DML),
    "NonParamDML": econml("dml.NonParamDML", ["m"], model_final=_FOREST, **_DML),
    "KernelDML": econml("dml.KernelDML", ["m"], dim=3, **_DML),
    "CausalForestDML": econml("dml.CausalForestDML", ["m"], n_estimators=8, n_jobs=1, **_DML),
    "DRLearner": econml("dr.DRLearner", ["m"], model_final=_LINE, **_DR),
    "LinearDRLearner": econml("dr.LinearDRLearner", **_DR),
    "ForestDRLearner": econml("dr.ForestDRLearner", ["m"], n_estimators=8, n_jobs=1, **_DR),
    "SLearner": econml("metalearners.SLearner", ["m"], overall_model=_FOREST),
    "TLearner": econml("metalearners.TLearner", models=_LINE),
    "XLearner": econml("metalearners.XLearner", ["m"], models=_LINE),
    "DomainAdaptationLearner": econml(
        "metalearners.DomainAdaptationLearner", models=_LINE, final_models=_LINE
    ),
}
# DoWhy cannot fit these with nothing to adjust for.
NEED_A_CONFOUNDER = {
    *("matching", "stratification", "weighting", "distance", "doubly_robust"),
    *("LinearDRLearner", "TLearner", "DomainAdaptationLearner"),
}


def fresh_value(data, adjustment, name):
    """What DoWhy gives for one of METHODS with this set, or else the unadjusted contrast."""
    if not adjustment and name in NEED_A_CONFOUNDER:
        return data.y[data.t == 1].mean() - data.y[data.t == 0].mean()
    if name == "linear":  # DoWhy leaves out a modifier's main effect unless it is a confounder.
        adjustment = (*adjustment, "m")
    return float(dowhy_estimate(data, adjustment, **METHODS[name]).value)
