"""The moments give the tests and scores that regressions on the rows give."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.multivariate.manova import MANOVA

from dowhy_graphbounds import PartialGraph
from dowhy_graphbounds.data.table import Table
from dowhy_graphbounds.datasets import simulate
from dowhy_graphbounds.graphs.adjustment.rule import Rule
from dowhy_graphbounds.graphs.bits import mask_of, members
from dowhy_graphbounds.independence import measure as measuring
from dowhy_graphbounds.independence.f_tests import (
    critical_log_ratio,
    independence_test,
    is_straight,
)
from dowhy_graphbounds.narrowing import markov_tests as tested
from dowhy_graphbounds.narrowing.components import components_of
from dowhy_graphbounds.narrowing.scores import BicScores


def moments_of(data, thorough=True, rule=None, parents=None, **design):
    nodes = [name for name in data if name not in design.values()]
    table = Table.prepare(data, nodes, treatments=nodes[:1], outcomes=nodes[1:2], **design)
    return measuring.measure(table, nodes, thorough, rule, parents)


def classical(moments):
    return replace(moments, sandwich=None)


@pytest.fixture
def mixed():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 3)) @ rng.normal(size=(3, 3)), columns=list("tyx"))
    data["g"] = pd.cut(data.x + 4 * rng.normal(size=200), 4).cat.codes.astype("category")
    data["h"] = pd.Categorical(rng.choice(list("abc"), 200))
    return data.assign(x=1e9 + 1e4 * data.x)


def test_a_category_is_tested_as_one_group(mixed):
    small, large = (smf.ols(f"y ~ t + I(x - 1e9){more}", mixed).fit() for more in ("", " + g"))
    p_value, share = independence_test(classical(moments_of(mixed)), 1, 0b01000, 0b00101)
    assert (p_value, share) == pytest.approx(
        (large.compare_f_test(small)[1], 1 - large.ssr / small.ssr)
    )


def test_a_category_as_response_gets_wilks_test(mixed):
    dummies = pd.get_dummies(mixed.g, prefix="g", dtype=float)
    model = MANOVA.from_formula("g_1 + g_2 + g_3 ~ t + h", mixed.join(dummies))
    expected = model.mv_test()["h"]["stat"].loc["Wilks' lambda", "Pr > F"]
    moments = classical(moments_of(mixed))
    assert independence_test(moments, 3, 0b10000, 0b00001)[0] == pytest.approx(expected)
    fall = moments.log_residual_variance(3, 0b00001) - moments.log_residual_variance(3, 0b10001)
    assert critical_log_ratio(moments, 3, 2, 1, expected, 1.0) == pytest.approx(fall)


def test_equivalent_graphs_with_categories_score_alike(mixed):
    scores = BicScores(moments_of(mixed))
    assert scores.total((0, 0, 0, 0b100, 0b1000)) == pytest.approx(
        scores.total((0, 0, 0b1000, 0b10000, 0))
    )


def test_each_change_of_one_parent_equals_two_scores(mixed):
    scores = BicScores(moments_of(mixed.assign(y=mixed.t**2 + mixed.y / 9)))
    assert scores.moments.curves[0]
    for node, parents in [(1, 0b01001), (3, 0b10001), (0, 0)]:
        flips = [scores.family(node, parents ^ (1 << v) * (v != node)) for v in range(5)]
        changes = np.array(flips) - scores.family(node, parents)
        assert scores.changes(node, parents) == pytest.approx(changes, abs=1e-6)


def test_chunks_and_a_sample_for_curvature_leave_the_moments_as_they_are(mixed, monkeypatch):
    whole = moments_of(mixed)
    monkeypatch.setattr(measuring, "_CHUNK_CELLS", 100)
    monkeypatch.setattr(measuring, "_SAMPLE", 150)
    assert moments_of(mixed).matrix == pytest.approx(whole.matrix, abs=1e-9)


def test_only_the_quick_pass_samples_a_long_table(monkeypatch):
    monkeypatch.setattr(measuring, "_MOST_QUICK_ROWS", 3000)
    data = unequal_variances(np.random.default_rng(0), 9000).sort_values("m")
    quick, whole = (moments_of(data, thorough).with_curves(0) for thorough in (False, True))
    assert (quick.n_rows, whole.n_rows) == (3000, 9000)
    assert quick.matrix == pytest.approx(whole.matrix, abs=0.08)


def test_whole_weights_give_the_correlations_of_repeated_rows(mixed):
    weights = np.random.default_rng(1).integers(1, 5, len(mixed))
    weighted = moments_of(mixed.assign(w=weights), weights="w").with_curves(0)
    repeated = moments_of(mixed.loc[mixed.index.repeat(weights)]).with_curves(0)
    assert weighted.matrix == pytest.approx(repeated.matrix, abs=1e-9)
    assert weighted.inflation >= np.mean(weights**2) / weights.mean() ** 2


@pytest.mark.parametrize("design", [{"cluster": "c"}, {"weights": "w"}])
def test_a_design_does_not_make_the_test_reject_too_often(design):
    rng, aware, naive = np.random.default_rng(2), [], []
    for _ in range(120):
        values = rng.normal(size=(400, 2))
        if "cluster" in design:
            values += np.repeat(rng.normal(size=(40, 2)), 10, axis=0)
        data = pd.DataFrame(values).assign(c=np.arange(400) // 10, w=rng.lognormal(size=400))
        moments = moments_of(data[[0, 1, *design.values()]], **design).with_curves(0)
        aware.append(independence_test(moments, 1, 1, 0)[0])
        naive.append(400 * moments.matrix[0, 1] ** 2 > 2.71)
    assert 0.02 < np.mean(np.array(aware) < 0.1) < 0.16 < np.mean(naive)


def unequal_variances(rng, count=1500):
    """t and y are independent given m, which sets the variance of both."""
    m, first, second = rng.random(count) < 0.15, *rng.normal(size=(2, count))
    return pd.DataFrame({"t": m + first * (1 + 3 * m), "y": m + second * (1 + 3 * m), "m": 1 * m})


@pytest.mark.parametrize("clustered", [False, True])
def test_the_test_agrees_with_a_sandwich_on_the_rows(clustered, monkeypatch):
    monkeypatch.setattr(measuring, "_MOST_CURVED", 0)
    data = unequal_variances(np.random.default_rng(0), 6000).assign(c=np.arange(6000) // 7)
    if clustered:
        data[["t", "y"]] *= 1 + 2 * (data[["c"]].to_numpy() % 5 == 0)
        kind = {"cov_type": "cluster", "cov_kwds": {"groups": data.c}}
        moments = moments_of(data, cluster="c", parents=(0b100, 0b100, 0))
    else:
        kind = {"cov_type": "HC0"}
        moments = moments_of(data[["t", "y", "m"]], parents=(0b100, 0b100, 0))
    plain, robust = (smf.ols("y ~ t + m", data).fit(**options).bse.t for options in ({}, kind))
    assert moments.sandwich[1, 0] == pytest.approx((robust / plain) ** 2, rel=0.1)
    assert moments.sandwich[1, 0] > 3


def test_unequal_variances_leave_the_level_as_it_is():
    rng = np.random.default_rng(1)
    runs = [moments_of(unequal_variances(rng, 500), thorough=False) for _ in range(150)]
    robust = np.mean([independence_test(each, 1, 1, 0b100)[0] < 0.1 for each in runs])
    plain = np.mean([independence_test(classical(each), 1, 1, 0b100)[0] < 0.1 for each in runs])
    assert 0.04 < robust < 0.15 and plain > 0.3


def test_one_shared_rare_event_is_no_dependence():
    data = pd.DataFrame(0, index=range(3000), columns=["t", "y"])
    data.loc[:4, "t"] = data.loc[4:8, "y"] = 1
    assert independence_test(moments_of(data), 1, 1, 0)[0] > 0.05
    assert independence_test(classical(moments_of(data)), 1, 1, 0)[0] < 1e-9


def test_the_outcome_is_tested_given_the_products_with_its_modifiers():
    z, m, first, second = np.random.default_rng(0).normal(size=(4, 4000))
    t = 1 * (z + m + first > 1.5)
    data = pd.DataFrame({"t": t, "y": t * (1 + 3 * m) + m + second, "z": z, "m": 1e6 + m})
    moments = moments_of(data, rule=Rule(0b0001, 1, modifiers=0b1000)).with_curves(0)
    expected = smf.ols("y ~ t * m + z", data.assign(m=m)).fit().pvalues.z
    assert independence_test(classical(moments), 1, 0b100, 0b1001)[0] == pytest.approx(expected)
    assert independence_test(moments_of(data).with_curves(0), 1, 0b100, 0b1001)[0] < 1e-4 < expected


def test_a_category_as_modifier_has_a_product_for_each_level(mixed):
    moments = classical(moments_of(mixed, rule=Rule(0b1, 1, modifiers=0b10000))).with_curves(0)
    expected = smf.ols("y ~ t * h + I(x - 1e9)", mixed).fit().pvalues.iloc[-1]
    assert independence_test(moments, 1, 0b100, 0b10001)[0] == pytest.approx(expected)


@pytest.mark.parametrize("modifiers", [0, 0b100])
def test_all_orders_at_once_pass_as_each_does_alone(modifiers):
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(10):
        values = rng.normal(size=(300, 6)) * rng.lognormal(sigma=0.5, size=(300, 1))
        data = pd.DataFrame(values @ (np.eye(6) + 0.1 * rng.normal(size=(6, 6))))
        absent = [(a, b) for a in range(6) for b in range(6) if a != b and rng.random() < 0.4]
        dags = PartialGraph(range(6), forbidden=absent, tiers=[[5], range(5)]).graphs
        tests = tested.MarkovTests(
            moments_of(data, rule=Rule(1, 1, modifiers=modifiers)), 0b111111, 0.2
        )
        for part in components_of(dags):
            for at, node in enumerate(part.nodes):
                states = [state for state in range(1 << len(part.nodes)) if not state >> at & 1]
                found = tested._test_after(tests, dags, part, node)(np.array(states))
                for state, passes in zip(states, found, strict=True):
                    earlier = part.outside | mask_of(part.nodes[v] for v in members(state))
                    assert passes == (
                        not tests.excess(node, earlier & dags.possible[node], earlier)
                    )
                    verdicts.append(passes)
    assert 0.1 < np.mean(verdicts) < 0.9


@pytest.mark.parametrize("thorough", [True, False])
def test_spline_terms_keep_a_curved_common_cause_from_looking_like_an_edge(thorough):
    rng = np.random.default_rng(3)
    x = rng.uniform(-2, 2, 1000)
    data = pd.DataFrame({"t": x**2, "y": np.cos(x)}) + 0.5 * rng.normal(size=(1000, 2))
    moments = moments_of(data.assign(x=x), thorough)
    assert independence_test(moments, 1, 0b001, 0b100)[0] > 0.01
    assert independence_test(moments.with_curves(0), 1, 0b001, 0b100)[0] < 1e-9


def test_only_curved_mechanisms_call_for_scores_with_splines():
    def straight(mechanism, seed):
        moments = moments_of(simulate(6, mechanism=mechanism, n_rows=2000, seed=seed).data)
        return any(moments.curves), is_straight(moments)

    # The uniform roots of the linear models curve the regressions against the arrows.
    assert [straight("linear", seed) for seed in range(2)] == [(True, True)] * 2
    assert [straight("sigmoid_add", seed) for seed in range(4)] == [(True, False)] * 4
    x, noise = np.random.default_rng(0).normal(size=(2, 500))
    assert not is_straight(moments_of(pd.DataFrame({"x": x, "y": x**2 + noise})))


def test_constant_and_determined_columns_are_told_apart(mixed):
    moments = moments_of(mixed.assign(one=0.1, total=mixed.t + mixed.y))
    assert moments.widths == (1, 1, 1, 3, 2, 0, 1)
    assert moments.determined(0b1111111) == 0b1000011
    assert independence_test(moments, 6, 0b100, 0b11)[0] > 0.5
