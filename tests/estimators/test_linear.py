import itertools

import dowhy
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dowhy_graphbounds as gb
from dowhy_graphbounds.estimators.linear import LinearEstimator
from dowhy_graphbounds.estimators.linear_shift import ShiftedShare
from dowhy_graphbounds.estimators.query import Query
from dowhy_graphbounds.estimators.table import Table
from tests import naive

VARIABLES = ["a", "b", "c", "d"]
SETS = np.array(list(itertools.product([False, True], repeat=4)))


@pytest.fixture
def data():
    frame = naive.correlated_data(np.random.default_rng(0), ["t", "y", "m", "g", *VARIABLES])
    frame["y"] += frame.t * frame.m
    return frame.assign(
        m=frame.m + 4,
        g=pd.qcut(frame.g, 3, labels=list("uvw")),
        c=pd.qcut(frame.c, 4, labels=list("pqrs")),
    )


def linear(data, modifiers=(), control=(-1.0,), treated=(2.5,)):
    table = Table.prepare(data, data.columns, treatments=["t"], outcomes=["y"])
    return LinearEstimator(table, Query(("t",), "y", control, treated, "ate", modifiers), VARIABLES)


def by_dowhy(data, chosen, modifiers):
    graph = nx.DiGraph([("t", "y"), *itertools.product(chosen, "ty")])
    model = dowhy.CausalModel(data.copy(), "t", "y", graph=graph)
    return model.estimate_effect(
        model.identify_effect(method_name="maximal-adjustment"),
        "backdoor.linear_regression",
        control_value=-1.0,
        treatment_value=2.5,
        effect_modifiers=list(modifiers),
        method_params={"need_conditional_estimates": False},
    ).value


@pytest.mark.parametrize(
    ("modifiers", "collinear"), [((), False), (("m", "g"), False), (("a",), True)]
)
def test_every_set_equals_dowhys_own_estimate(data, modifiers, collinear):
    data = data.assign(d=data.a - data.b) if collinear else data
    expected = [by_dowhy(data, list(itertools.compress(VARIABLES, s)), modifiers) for s in SETS]
    assert linear(data, modifiers).effects(SETS) == pytest.approx(expected, rel=1e-9)


def test_a_modifier_level_seen_only_among_controls_is_treated_as_dowhy_treats_it(data):
    data["t"] = ((data.t > 0) & (data.g != "w")) * 1.0
    assert linear(data, ("g",)).effects(SETS[:1]) == pytest.approx([by_dowhy(data, [], ["g"])])


@pytest.mark.parametrize("control", [(0.0,), None])
@pytest.mark.parametrize("collinear", [False, True])
def test_flips_are_the_differences_between_fits(data, control, collinear):
    estimator = linear(data.assign(d=data.a) if collinear else data, ("m",), control)
    values, flips = estimator.flips(SETS)
    assert values == pytest.approx(estimator.effects(SETS), abs=1e-5)
    for column in range(4):
        present, absent = SETS.copy(), SETS.copy()
        present[:, column], absent[:, column] = True, False
        expected = estimator.effects(present) - estimator.effects(absent)
        assert flips[:, column] == pytest.approx(expected, abs=1e-4)


def test_a_linear_result_does_not_keep_the_rows(data):
    import pickle

    big = pd.concat([data] * 200, ignore_index=True)
    result = gb.effect_bounds(big, "t", "y", gb.PartialGraph(big.columns))
    assert len(pickle.dumps(result)) < len(big)


def test_the_shifted_share_and_its_range_equal_counting():
    rng = np.random.default_rng(1)
    outcomes, moves = rng.normal(size=50), rng.integers(-2, 3, size=50).astype(float)
    share, slopes = ShiftedShare(outcomes, moves, 0.3), np.linspace(-1, 2, 20_001)
    counted = (outcomes + slopes[:, None] * moves <= 0.3).mean(axis=1)
    assert share(slopes) == pytest.approx(counted)
    assert share.range_over(-1, 2) == (counted.min(), counted.max())
