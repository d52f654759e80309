"""Cross-fitting by whole clusters must not hide a covariate whose levels lie within them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from sklearn.linear_model import LinearRegression, LogisticRegression

import dowhy_graphbounds as gb
from tests.estimators.studies import fits_of, table_of

METHOD = "graph_uncertainty_bounds"
FORK = nx.DiGraph(["zt", "zy", "ty"])
LINE, LOGIT = LinearRegression(), LogisticRegression(C=100)


def schools(nesting="same"):
    """The levels of z confound an effect of 1. Without them the estimate is about 2.3."""
    rng = np.random.default_rng(1)
    z = np.arange(2400) % 24
    quality = rng.uniform(-1.5, 1.5, 24)[z]
    t = 1 * (quality + rng.logistic(size=2400) > 0)
    cluster = {
        "same": z,
        "finer": z // 2,
        "coarser": 2 * z + (rng.random(2400) < 0.1),
        "movers": np.where(rng.random(2400) < 0.03, rng.integers(24, size=2400), z),
    }[nesting]
    y = t + 2 * quality + rng.normal(size=2400)
    return pd.DataFrame({"z": pd.Categorical(z), "t": t, "y": y, "cluster": cluster})


@pytest.mark.parametrize("nesting", ["same", "finer", "coarser", "movers"])
@pytest.mark.parametrize("dose", [False, True])
def test_the_doubly_robust_estimator_adjusts_for_them(nesting, dose):
    data = schools(nesting)
    if dose:
        more = np.random.default_rng(2).normal(0, 0.1, len(data))
        data = data.assign(t=data.t + more, y=data.y + more)
    estimator = gb.DoublyRobust(LINE, LINE if dose else LOGIT)
    result = gb.effect_bounds(data, "t", "y", FORK, estimator=estimator, cluster="cluster")
    assert result.lower == pytest.approx(1, abs=0.15) and result.lower_se < 0.08


def test_so_it_does_for_dummies_made_by_hand():
    data = pd.get_dummies(schools(), columns=["z"], drop_first=True, dtype=float)
    options = {"variables": {"z": list(data.filter(like="z_"))}, "cluster": "cluster"}
    estimator = gb.DoublyRobust(LINE, LOGIT)
    result = gb.effect_bounds(data, "t", "y", FORK, estimator=estimator, **options)
    assert result.lower == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("by", ["cluster", "groups"])
@pytest.mark.parametrize(
    ("method", "models"),
    [
        ("dml.LinearDML", {"model_y": LINE, "model_t": LINE}),
        ("dr.LinearDRLearner", {"model_regression": LINE, "model_propensity": LOGIT}),
    ],
)
def test_econml_adjusts_for_them(method, models, by):
    data = schools()
    model = CausalModel(data, "t", "y", graph=FORK)
    fit_params = {"groups": data.cluster.to_numpy()} if by == "groups" else {}
    estimate = model.estimate_effect(
        model.identify_effect(),
        f"backdoor.econml.{method}",
        method_params={"init_params": models | {"random_state": 0}, "fit_params": fit_params},
    )
    options = {"cluster": "cluster"} if by == "cluster" else {}
    result = model.refute_estimate(
        None, estimate, METHOD, max_edits=0, confidence_level=None, **options
    )
    assert result.lower == pytest.approx(1, abs=0.15)


def test_only_the_rows_of_a_hidden_level_leave_their_clusters_fold():
    data = schools()
    data["g"] = np.where(data.cluster == 3, "local", np.where(data.index % 5, "common", "also"))
    table = table_of(data, cluster="cluster")
    estimator = fits_of(gb.DoublyRobust(LINE, LOGIT), table).estimator
    whole, spread = estimator.folds(table), estimator.folds(table, ("g",))
    local = (data.g == "local").to_numpy()
    assert (whole == spread)[~local].all() and np.ptp(np.bincount(spread[local])) <= 1
