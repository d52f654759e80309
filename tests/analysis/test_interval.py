import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import LinearRegression

import dowhy_graphbounds as gb
from dowhy_graphbounds.estimators.linear import design as linear_design
from tests.search.exact.test_exact import bounds, confounders, wide_data


def robust_fit(data, chosen):
    design = sm.add_constant(pd.get_dummies(data[["t", *chosen]], drop_first=True, dtype=float))
    return sm.OLS(data.y, design).fit(cov_type="HC3", use_t=True)


def noisy(seed, count, rows=300):
    data = wide_data(seed, count, rows)
    data["y"] += np.random.default_rng(seed).normal(size=rows) * data.t**2 / 5
    return data


def test_errors_at_the_bounds_are_those_of_statsmodels():
    data = noisy(0, 4)
    data["x0"] = pd.qcut(data.x0, 3).astype(str)
    result = bounds(data, confounders(data), confidence_level=0.9, treatment_value=3)
    assert result.lower_se == pytest.approx(3 * robust_fit(data, result.lower_adjustment_set).bse.t)
    assert result.upper_se == pytest.approx(3 * robust_fit(data, result.upper_adjustment_set).bse.t)


@pytest.mark.parametrize("count", [4, 9])
def test_the_interval_is_the_union_over_every_set(count):
    data = noisy(1, count)
    others = list(data)[2:]
    subsets = (s for k in range(count + 1) for s in itertools.combinations(others, k))
    ends = np.array([robust_fit(data, s).conf_int(alpha=0.1).loc["t"] for s in subsets])
    result = bounds(data, confounders(data), confidence_level=0.9)
    assert result.confidence_interval == pytest.approx((ends.min(), ends.max()))
    assert "could reach further" not in result.summary()
    assert len(result.to_frame()) == 2**count and result.to_frame().attrs["complete"]


@pytest.mark.parametrize("irrelevant", [0, 20])
def test_a_set_that_is_not_extreme_can_give_the_interval_its_ends(irrelevant):
    rng = np.random.default_rng(6)
    names = ["instrument", "up", "down", *(f"x{i}" for i in range(irrelevant))]
    data = pd.DataFrame(rng.normal(size=(2000, len(names))), columns=names)
    data["t"] = 8 * data.instrument + rng.normal(size=2000)
    data["y"] = data.t + 3 * data.up - 3 * data.down + rng.normal(size=2000)
    result = bounds(data, confounders(data), confidence_level=0.95)
    low, high = robust_fit(data, ["instrument"]).conf_int().loc["t"]
    assert (
        result.confidence_interval[0] <= low + 1e-9 and high - 1e-9 <= result.confidence_interval[1]
    )
    assert ("could reach further" in " ".join(result.notes)) == bool(irrelevant)


def test_a_black_box_gets_bootstrap_errors_near_the_analytic_ones():
    data = noisy(2, 2, rows=1000)
    linear = bounds(data, confounders(data), confidence_level=0.95)
    boxed = bounds(data, confounders(data), confidence_level=0.95, estimator=LinearRegression())
    assert boxed.lower_se == pytest.approx(linear.lower_se, rel=0.3)
    assert boxed.n_evaluations == 4 and boxed.to_frame().se.notna().all()


def test_no_interval_is_computed_when_none_is_asked_for():
    data = noisy(3, 2)
    result = bounds(data, confounders(data))
    assert result.confidence_interval is result.lower_se is None
    assert "interval" not in result.summary()


def test_a_single_treated_unit_gives_no_interval():
    data = noisy(4, 1).assign(t=[1.0] + [0.0] * 299)
    result = bounds(data, confounders(data), confidence_level=0.95)
    assert result.confidence_interval is None
    assert "no standard error" in " ".join(result.summary().split())


@pytest.mark.parametrize(
    "query",
    [{}, {"control_value": None}, {"target_units": "att"}, {"target_units": "x0 > 0"}],
    ids=str,
)
def test_errors_equal_the_jackknife_and_do_not_depend_on_the_chunks(query, monkeypatch):
    data = noisy(5, 2, rows=600)
    data["t"] = (data.t > 0) * 1.0
    data["y"] += 3 * data.t * data.x1
    data = data.sort_values("t")
    sure = [("t", "y"), *itertools.product(["x0", "x1"], "ty")]
    knowledge = gb.PartialGraph(data.columns, sure=sure, uncertain=[])
    result = bounds(data, knowledge, confidence_level=0.95, **query)
    left_out = [bounds(data.drop(index=row), knowledge, **query).lower for row in data.index[::2]]
    assert result.lower_se == pytest.approx(np.std(left_out) * len(data) ** 0.5, rel=0.12)
    monkeypatch.setattr(linear_design, "_CELLS_PER_CHUNK", 1)
    chunked = bounds(data, knowledge, confidence_level=0.95, **query)
    assert (chunked.lower, chunked.lower_se) == pytest.approx((result.lower, result.lower_se))
