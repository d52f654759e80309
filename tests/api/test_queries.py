"""Each query recovers the truth in the true graph, and covers it when the graph is in doubt."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import dowhy_graphbounds as gb
from tests import naive

ROWS = 40_000
SEARCHES = ["exact", "brute_force", "lagrangian", "dp_dag"]


def known(edges):
    return gb.PartialGraph.read(nx.DiGraph(edges))


def doubting(edges, doubtful):
    sure = [edge for edge in edges if edge not in doubtful]
    return gb.PartialGraph(nx.DiGraph(edges), sure=sure, uncertain=doubtful)


@pytest.fixture(scope="module")
def varied():
    """A binary treatment whose effect grows with the confounder z, and differs by group g."""
    rng = np.random.default_rng(0)
    z, g = rng.normal(size=ROWS), rng.integers(2, size=ROWS)
    t = (z + rng.logistic(size=ROWS) > 0) * 1
    effect = 1 + z + 2 * g
    base = 2 * z + rng.normal(size=ROWS)
    data = pd.DataFrame({"z": z, "g": g, "t": t, "y": base + t * effect})
    return data.assign(m=t + rng.normal(size=ROWS)), effect


VARIED = [("z", "t"), ("z", "y"), ("g", "y"), ("t", "y"), ("t", "m")]


@pytest.fixture(scope="module")
def sequential():
    """t1 -> w -> t2 -> y, with t1 -> y and w -> y; z confounds t1 and y."""
    noise = np.random.default_rng(1).normal(size=(6, ROWS))
    z = noise[0]
    t1 = z + noise[1]
    w = 2 * t1 + noise[2]
    t2 = w + noise[3]
    y = 5 + t1 + 0.5 * w - 3 * t2 + z + noise[4]
    return pd.DataFrame({"z": z, "t1": t1, "w": w, "t2": t2, "y": y, "y2": z - t1 + noise[5]})


SEQUENTIAL = [
    *[("z", "t1"), ("z", "y"), ("t1", "w"), ("w", "t2"), ("t2", "y"), ("t1", "y"), ("w", "y")],
    *[("t1", "y2"), ("z", "y2")],
]


def check(data, treatment, edges, doubtful, truth, search, **options):
    point = gb.effect_bounds(data, treatment, "y", known(edges), search=search, **options)
    assert point.lower == point.upper == pytest.approx(truth, abs=4 * point.lower_se)
    assert point.lower_se < 0.06
    knowledge = doubting(edges, doubtful)
    result = gb.effect_bounds(data, treatment, "y", knowledge, search=search, **options)
    options["confidence_level"] = None
    every = naive.all_dags(knowledge.nodes, knowledge.sure, doubtful)
    each = [gb.effect_bounds(data, treatment, "y", dag, **options).lower for dag in every]
    assert result.new_effect == pytest.approx((min(each), max(each)))
    assert result.lower - 1e-9 <= point.lower <= result.upper + 1e-9
    assert result.upper - result.lower > 0.1
    return result


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("units", ["att", "atc", "g == 1"])
def test_effects_on_the_treated_the_controls_and_a_subgroup(varied, units, search):
    data, effect = varied
    rows = data.eval({"att": "t == 1", "atc": "t == 0"}.get(units, units))
    check(data, "t", VARIED, [("z", "t")], effect[rows].mean(), search, target_units=units)


def test_a_regressor_and_a_function_give_the_subgroup_effect(varied):
    data, effect = varied
    regressor = make_pipeline(PolynomialFeatures(2), LinearRegression())
    options = {"estimator": regressor, "confidence_level": None}
    result = gb.effect_bounds(
        data, "t", "y", known(VARIED), target_units=lambda d: d.g == 0, **options
    )
    assert result.lower == pytest.approx(effect[data.g == 0].mean(), abs=0.06)


@pytest.mark.parametrize(
    ("units", "knowledge", "message"),
    [
        ("m > 0", known(VARIED), "may affect 'm'.*sure edges"),
        ("g == 1", doubting(VARIED, [("m", "g")]), "may affect 'g'.*forbid m -> g"),
        ("y > 0", known(VARIED), "a treatment or an outcome"),
    ],
)
def test_a_subgroup_that_the_treatment_may_affect_is_refused(varied, units, knowledge, message):
    with pytest.raises(gb.KnowledgeError, match=message):
        gb.effect_bounds(varied[0], "t", "y", knowledge, target_units=units)


@pytest.mark.parametrize("search", SEARCHES)
def test_the_interventional_mean(sequential, search):
    truth = 5 + 2 * (1 + 0.5 * 2 - 3 * 2)
    options = {"control_value": None, "treatment_value": 2}
    result = check(sequential, "t1", SEQUENTIAL, [("z", "t1")], truth, search, **options)
    assert "Mean of y" in result.summary() and "below zero" not in result.summary()


def test_with_no_path_the_interventional_mean_is_the_plain_mean(sequential):
    result = gb.effect_bounds(sequential, "t2", "w", known(SEQUENTIAL), control_value=None)
    assert result.lower == result.upper == sequential.w.mean()
    assert result.lower_se == pytest.approx(sequential.w.sem())


@pytest.mark.parametrize("search", SEARCHES)
def test_a_sequential_intervention_by_regressions_along_the_dag(sequential, search):
    truth = 1 * (1 + 0.5 * 2) + 2 * -3
    doubtful = [("w", "y"), ("t1", "w"), ("z", "y")]
    result = check(
        sequential, ["t1", "t2"], SEQUENTIAL, doubtful, truth, search, treatment_value=[1, 2]
    )
    assert not result.unidentified and result.adjustment == "optimal"


@pytest.mark.parametrize("search", SEARCHES)
def test_a_joint_intervention_by_the_optimal_set(sequential, search):
    check(sequential, ["t1", "w"], SEQUENTIAL, [("z", "y")], 1 + 0.5 - 3, search)


def test_a_black_box_reports_graphs_with_no_joint_adjustment_set(sequential):
    options = {"estimator": LinearRegression(), "confidence_level": None}
    with pytest.raises(gb.UnidentifiedError, match="linear estimator"):
        gb.effect_bounds(sequential, ["t1", "t2"], "y", known(SEQUENTIAL), **options)
    knowledge = doubting(SEQUENTIAL, [("w", "y")])
    result = gb.effect_bounds(sequential, ["t1", "t2"], "y", knowledge, **options)
    assert result.unidentified and result.unidentified_graph.has_edge("w", "y")


@pytest.mark.parametrize("search", SEARCHES)
def test_several_outcomes_each_get_their_own_bounds(sequential, search):
    knowledge = doubting(SEQUENTIAL, [("z", "t1")])
    both = gb.effect_bounds(sequential, "t1", ["y", "y2"], knowledge, search=search)
    for outcome, truth in (("y", -4), ("y2", -1)):
        alone = gb.effect_bounds(sequential, "t1", outcome, knowledge)
        assert both[outcome].new_effect == pytest.approx(alone.new_effect)
        assert both[outcome].lower == pytest.approx(truth, abs=0.06)
    assert (
        list(both.to_frame().index) == list(json.loads(json.dumps(both.to_dict()))) == ["y", "y2"]
    )


@pytest.mark.parametrize("search", SEARCHES)
def test_the_distribution_under_an_intervention(sequential, search):
    options = {"treatment_value": 1.5, "search": search}
    point = gb.distribution_bounds(sequential, "t1", "y2", known(SEQUENTIAL), **options)
    truth = norm.cdf(point.thresholds, -1.5, 2**0.5)
    assert point.exact and point.lower == pytest.approx(truth, abs=0.01)
    knowledge = doubting(SEQUENTIAL, [("z", "t1"), ("t1", "y2")])
    band = gb.distribution_bounds(sequential, "t1", "y2", knowledge, **options)
    frame = band.to_frame()
    assert band.exact and ((frame.ci_lower <= truth) & (truth <= frame.ci_upper)).all()
    each = [
        gb.distribution_bounds(sequential, "t1", "y2", dag, treatment_value=1.5)
        for dag in knowledge.dags()
    ]
    assert band.lower == pytest.approx(np.min([one.lower for one in each], axis=0))
    assert band.upper == pytest.approx(np.max([one.upper for one in each], axis=0))
    assert json.dumps(band.to_dict(), allow_nan=False) and "exact" in band.summary()


def test_a_regressor_fits_the_indicator_of_each_threshold(varied):
    data, effect = varied
    regressor, thresholds = HistGradientBoostingRegressor(max_iter=60), [-99, 0, 3]
    options = {"estimator": regressor, "thresholds": thresholds, "confidence_level": None}
    band = gb.distribution_bounds(data, "t", "y", known(VARIED), **options)
    treated = data.y + (1 - data.t) * effect
    assert band.lower == pytest.approx([(treated <= y).mean() for y in thresholds], abs=0.015)


def test_a_binary_treatment_has_an_exact_band_over_more_sets_than_can_be_listed():
    ihdp = gb.datasets.load_ihdp()
    knowledge = doubting(list(ihdp.graph.edges), [(name, "treat") for name in ihdp.covariates])
    band = gb.distribution_bounds(ihdp.data, "treat", "y", knowledge)
    assert band.exact and (np.diff(band.lower) >= 0).all() and (band.lower < band.upper).any()
