"""The search, the interval and influence on a ratio's scale, and with errors that fits bring."""

import itertools
import time
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest

import dowhy_graphbounds as gb
from tests import naive
from tests.search.exact.test_exact import bounds, confounders, wide_data


def binary_data(seed, count):
    data = wide_data(seed, count, rows=400)
    return data.assign(t=1.0 * (data.t > 0), y=1.0 * (data.y > 0))


def every_ratio(data, scale):
    """Standardise a least squares fit of every set; nan where a mean is out of range."""
    others, ratios = list(data)[2:], {}
    for chosen in (s for k in range(len(others) + 1) for s in itertools.combinations(others, k)):
        slope = naive.ols(data, "t", "y", chosen)
        means = data.y.mean() + slope * (np.array([0, 1]) - data.t.mean())
        means = means / (1 - means) if scale == "odds_ratio" else means
        ratios[chosen] = means[1] / means[0] if means.min() > 0 else np.nan
    return ratios


@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
def test_branch_and_bound_on_a_ratio_equals_a_fit_of_every_set(scale):
    data = binary_data(0, 9)
    ratios = list(every_ratio(data, scale).values())
    result = bounds(data, confounders(data), scale=scale)
    assert result.exact and "branch and bound" in result.summary(details=True)
    assert result.new_effect == pytest.approx((min(ratios), max(ratios)))
    low, high = bounds(data, confounders(data), scale=scale, max_evaluations=2).outer_bounds
    assert 0 <= low <= result.lower and result.upper <= high


def test_a_mean_that_leaves_its_range_in_some_set_is_never_called_exact():
    data = wide_data(1, 9).assign(t=lambda d: 1.0 * (d.t > 0))
    slopes = bounds(data, confounders(data))
    data["y"] += 0.4 * max(slopes.upper, -slopes.lower) - data.y.mean()
    assert 0 < np.isnan(list(every_ratio(data, "ratio").values())).mean() < 1
    result = bounds(data, confounders(data), scale="ratio")
    assert not result.exact and result.outer_bounds is None and "means" in result.failures[0].error


def test_a_ratio_s_interval_and_influence_are_of_its_logarithm():
    data = binary_data(2, 2)
    one = bounds(data, nx.DiGraph([("t", "y")]), scale="ratio", confidence_level=0.95)
    margins = np.log(one.confidence_interval) - np.log(one.lower)
    assert margins / one.lower_se == pytest.approx([-1.966, 1.966], abs=2e-3)

    result, ratios = bounds(data, confounders(data), scale="ratio"), every_ratio(data, "ratio")
    for row in result.edge_influence().itertuples():
        logs = [
            [np.log(r) for s, r in ratios.items() if (row.source in s) == held] for held in (0, 1)
        ]
        assert row.narrowing == pytest.approx(np.ptp(logs) - np.ptp(logs, axis=1).max(), abs=1e-9)
    assert bounds(data, nx.DiGraph([("y", "t")]), scale="ratio").new_effect == (1, 1)


def test_a_mean_with_no_path_has_its_weighted_and_clustered_error():
    data = wide_data(3, 0, rows=60).assign(w=np.arange(1.0, 61), school=np.arange(60) // 6)
    options = {"weights": "w", "cluster": "school", "control_value": None}
    result = bounds(data, nx.DiGraph([("y", "t")]), confidence_level=0.95, **options)
    mean = np.average(data.y, weights=data.w)
    totals = (data.w * (data.y - mean)).groupby(data.school).sum() / data.w.sum()
    assert (result.lower, result.lower_se) == pytest.approx((mean, totals.std() * 10**0.5))


@dataclass
class BySize:
    """The effect is the set's size, and only the sets of two have a wide error."""

    label = "by size"
    brings_errors: bool

    def effect(self, table, adjustment):
        if self.brings_errors:
            return gb.Fit(len(adjustment), error=10.0 if len(adjustment) == 2 else 0.1)
        time.sleep(0.002)
        return len(adjustment) + table.columns["y"].mean()


def test_every_fit_that_brings_its_error_is_joined():
    data = wide_data(4, 5)
    result = bounds(data, confounders(data), estimator=BySize(True), confidence_level=0.95)
    assert result.confidence_interval == pytest.approx((2 - 19.72, 2 + 19.72), abs=0.01)
    assert result.to_frame().se.notna().sum() == 32


def test_time_limit_ends_a_bootstrap_with_a_note():
    data = wide_data(4, 1)
    options = {"estimator": BySize(False), "confidence_level": 0.95, "time_limit": 0.02}
    assert "time_limit ended the bootstrap" in " ".join(
        bounds(data, confounders(data), **options).notes
    )
