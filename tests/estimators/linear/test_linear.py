import itertools
from contextlib import nullcontext

import dowhy
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import binomtest

import dowhy_graphbounds as gb
from dowhy_graphbounds.data.query import Query
from dowhy_graphbounds.data.table import Table
from dowhy_graphbounds.estimators.linear.distribution import ShiftedShare
from dowhy_graphbounds.estimators.linear.estimator import LinearEstimator
from dowhy_graphbounds.estimators.linear.moments import Moments
from dowhy_graphbounds.search.exact.kernel import BETTER
from dowhy_graphbounds.search.exact.leamer import LeamerSearch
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


def linear(data, modifiers=(), control=(-1.0,), treated=(2.5,), given=None, units="ate"):
    table = Table.prepare(data, data.columns, treatments=["t"], outcomes=["y"])
    given = tuple(m for m in modifiers if m not in VARIABLES) if given is None else given
    query = Query(("t",), "y", control, treated, units, modifiers, given)
    return LinearEstimator.of(table, query, VARIABLES)


def by_statsmodels(data, chosen, modifiers, control=-1.0, treated=2.5):
    terms = ["t", *(f"t * {name}" if name in modifiers else name for name in chosen)]
    fit = smf.ols("y ~ " + " + ".join(terms), data).fit()
    level = fit.predict(data.assign(t=treated)).mean()
    return level if control is None else level - fit.predict(data.assign(t=control)).mean()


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


@pytest.mark.parametrize("collinear", [False, True])
@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_every_set_equals_dowhys_own_estimate(data, collinear):
    data = data.assign(d=data.a - data.b) if collinear else data
    expected = [by_dowhy(data, list(itertools.compress(VARIABLES, s)), ()) for s in SETS]
    assert linear(data).effects(SETS) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("modifiers", "given", "control"),
    [(("a", "c"), (), -1.0), (("m", "g", "b"), ("g", "a"), -1.0), (("a", "c"), ("a", "m"), None)],
)
def test_a_modifier_enters_with_its_main_effect_and_products(data, modifiers, given, control):
    sets = [[*itertools.compress(VARIABLES, s), *given] for s in SETS]
    expected = [by_statsmodels(data, chosen, modifiers, control) for chosen in sets]
    estimator = linear(data, modifiers, control and (control,), given=given)
    assert estimator.effects(SETS) == pytest.approx(expected, rel=1e-9)


def test_the_effect_on_the_treated_holds_what_is_given(data):
    data["t"] = (data.t > 0) * 1.0
    estimator = linear(data, ("m", "a"), (0.0,), (1.0,), given=("m", "b"), units="att")
    treated, controls = data[data.t == 1], data[data.t == 0]
    for chosen, value in zip(SETS, estimator.effects(SETS), strict=True):
        terms = " + ".join(["m", "b", *itertools.compress(VARIABLES, chosen)])
        predicted = smf.ols(f"y ~ {terms}", controls).fit().predict(treated)
        assert value == pytest.approx((treated.y - predicted).mean())


def test_a_modifier_outside_the_set_takes_no_part_in_the_error(data):
    without = SETS[~SETS[:, 0]]
    errors = linear(data, ("a",)).errors
    assert errors(without) == pytest.approx(linear(data).errors(without))
    within = SETS[SETS[:, 0]]
    assert errors(within) == pytest.approx(linear(data, ("a",), given=("a",)).errors(within))


def test_its_moments_alone_rebuild_the_estimator(data):
    fitted = linear(data.assign(d=data.a - data.b), ("a",))
    kept = [
        getattr(fitted.design, name)
        for name in ["gram", "owner", "contrast", "offset", "unit", "factor"]
    ]
    rebuilt = LinearEstimator(Moments(*kept), len(VARIABLES))
    assert rebuilt.is_resolved and np.array_equal(rebuilt.effects(SETS), fitted.effects(SETS))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("given", [(), ("m",), ("a", "b")])
def test_branch_and_bound_moves_a_modifier_with_its_products(data, sign, given):
    estimator = linear(data, ("a", "c", "m"), given=given)
    search, found = LeamerSearch(estimator, [], range(4), sign, lambda freedom: 0.0), []
    while not search.finished:
        event, inside, _ = search.run(None, nullcontext)
        if event == BETTER:
            found = inside
            search.accept()
    best = sign * (sign * estimator.effects(SETS)).max()
    assert estimator.effects(np.isin(range(4), found)[None]) == pytest.approx([best])
    assert search.outer == pytest.approx(best)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_a_modifier_level_seen_only_among_controls_is_treated_as_dowhy_treats_it(data):
    data["t"] = ((data.t > 0) & (data.g != "w")) * 1.0
    assert linear(data, ("g",)).effects(SETS[:1]) == pytest.approx([by_dowhy(data, ["g"], ["g"])])


@pytest.mark.parametrize("control", [(0.0,), None])
@pytest.mark.parametrize("collinear", [False, True])
def test_flips_are_the_differences_between_fits(data, control, collinear):
    estimator = linear(data.assign(d=data.a) if collinear else data, ("m", "b", "c"), control)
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


def test_a_weighted_share_counts_each_row_as_often_as_its_weight():
    rng = np.random.default_rng(1)
    outcomes, moves = rng.normal(size=50), rng.integers(-2, 3, size=50).astype(float)
    copies, slopes = rng.integers(1, 5, size=50), np.linspace(-1, 2, 301)
    repeated = ShiftedShare(outcomes.repeat(copies), moves.repeat(copies), 0.3)
    assert ShiftedShare(outcomes, moves, 0.3, copies / 7)(slopes) == pytest.approx(repeated(slopes))


def test_a_shares_interval_is_clopper_and_pearsons_for_the_independent_units():
    outcomes = np.arange(200.0)
    expected = tuple(binomtest(60, 200).proportion_ci(0.9))
    assert ShiftedShare(outcomes, outcomes * 0, 59).interval(0, 1, 0.9) == pytest.approx(expected)
    clusters = np.arange(200).repeat(10)
    copied = ShiftedShare(outcomes[clusters], clusters * 0.0, 59, None, clusters)
    assert copied.interval(0, 1, 0.9) == pytest.approx(expected, abs=1e-3)
