"""An interval for a difference in the risk of a rare outcome keeps its level."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import dowhy_graphbounds as gb
from dowhy_graphbounds.estimators.inference import rare_outcome_error
from tests.estimators.studies import EFFECT, table_of

FORK = nx.DiGraph(["zt", "zy", "ty"])


def counts(treated_events, control_events, n_treated=50, n_control=950):
    y = np.r_[np.arange(n_treated) < treated_events, np.arange(n_control) < control_events]
    z = np.random.default_rng(0).normal(size=len(y))
    return pd.DataFrame({"z": z, "t": np.repeat([1, 0], [n_treated, n_control]), "y": 1 * y})


@pytest.mark.parametrize("events", [0, 5, 25])
def test_the_small_arm_is_charged_two_events_that_fade(events):
    data = counts(events, 100, n_treated=80)
    expected = np.sqrt(2 * (1 - events / 25)) / 80
    assert rare_outcome_error(table_of(data), EFFECT) == pytest.approx(expected, abs=1e-8)
    # The same holds where it is the absence of the event that is rare, in any coding.
    mirrored = table_of(data.assign(y=100 - 100 * data.y, t=1 - data.t))
    assert rare_outcome_error(mirrored, EFFECT) == pytest.approx(100 * expected, abs=1e-6)


def test_other_outcomes_and_ratios_are_charged_nothing():
    data = counts(1, 20)
    assert (
        rare_outcome_error(table_of(data.assign(y=data.y + (data.index == 999) / 2)), EFFECT) == 0
    )
    assert rare_outcome_error(table_of(data), replace(EFFECT, scale="ratio")) == 0


@pytest.mark.parametrize(
    "estimator",
    [
        "linear",
        "additive",
        LinearRegression(),
        gb.DoublyRobust(LinearRegression(), LogisticRegression()),
    ],
)
def test_an_arm_without_events_does_not_prove_an_effect(estimator):
    """Fisher's exact test gives p = 0.6."""
    result = gb.effect_bounds(counts(0, 19), "t", "y", FORK, estimator=estimator)
    low, high = result.confidence_interval
    assert low < 0 < high < 0.05


@pytest.mark.parametrize("risk_ratio", [1, 3])
def test_the_exact_coverage_over_the_small_arms_counts(risk_ratio):
    from scipy.stats import binom

    truth, covered = 0.02 * (risk_ratio - 1), 0.0
    for events in range(12):
        result = gb.effect_bounds(counts(events, 19), "t", "y", FORK)
        low, high = result.confidence_interval
        covered += binom.pmf(events, 50, 0.02 * risk_ratio) * (low <= truth <= high)
    assert covered >= 0.95
