"""A treatment of two values compares those two, unless values are named or inherited."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

import dowhy_graphbounds as gb

METHOD = "graph_uncertainty_bounds"
FORK = nx.DiGraph(["zt", "zy", "ty"])
RNG = np.random.default_rng(0)
Z = RNG.normal(size=1500)
T = RNG.binomial(1, expit(Z))
DATA = pd.DataFrame({"z": Z, "t": T, "y": RNG.binomial(1, expit(Z + 1.5 * T - 1))})
TRUTH = np.mean(expit(Z + 0.5) - expit(Z - 1))


def coded(low, high):
    return DATA.assign(t=np.where(T, high, low))


def compared(result):
    return result.control_value and result.control_value[0], result.treatment_value[0]


@pytest.mark.parametrize("arms", [(1, 2), (-1, 1), (0, 5), (2.5, 10)])
@pytest.mark.parametrize(
    ("estimator", "units"),
    [
        (None, "ate"),
        ("linear", "att"),
        ("logistic", "atc"),
        (gb.DoublyRobust(LinearRegression(), LogisticRegression()), "att"),
    ],
)
def test_the_coding_of_two_arms_makes_no_difference(arms, estimator, units):
    options = {"target_units": units} | ({"estimator": estimator} if estimator else {})
    plain, other = (
        CausalModel(data, "t", "y", graph=FORK).refute_estimate(
            method=METHOD, pretreatment=["z"], **options
        )
        for data in (DATA, coded(*arms))
    )
    assert compared(other) == arms
    assert other.confidence_interval == pytest.approx(plain.confidence_interval)
    assert other.drawn_effect == pytest.approx(TRUTH, abs=0.06)


@pytest.mark.parametrize(
    ("named", "expected"),
    [
        ({"treatment_value": 2}, (1, 2)),
        ({"control_value": 1}, (1, 2)),
        ({"treatment_value": 1}, (2, 1)),
        ({"control_value": 2}, (2, 1)),
        ({"control_value": None}, (None, 2)),
        ({"control_value": 0, "treatment_value": 1}, (0, 1)),
        ({"treatment_value": 3}, (0, 3)),
    ],
)
def test_a_named_value_stays_and_leaves_the_other_arm(named, expected):
    assert compared(gb.effect_bounds(coded(1, 2), "t", "y", FORK, **named)) == expected


def test_each_of_several_treatments_has_its_own_values():
    graph = nx.DiGraph(["zy", "ty"])
    result = gb.effect_bounds(coded(1, 2), ["t", "z"], "y", graph)
    assert (result.control_value, result.treatment_value) == ((1, 0), (2, 1))


def test_an_estimates_values_are_inherited():
    model = CausalModel(coded(0, 5), "t", "y", graph=FORK)
    estimand = model.identify_effect()
    estimate = model.estimate_effect(estimand, "backdoor.linear_regression")
    for options in ({}, {"estimator": "linear"}):
        result = model.refute_estimate(estimand, estimate, METHOD, **options)
        assert compared(result) == (0, 1) and result.drawn_effect == pytest.approx(estimate.value)


def test_an_estimator_that_cannot_be_told_keeps_0_and_1():
    class Slope:
        label = "slope"

        def effect(self, table, adjustment):
            return np.polyfit(table.columns["t"], table.columns["y"], 1)[0]

    result = gb.effect_bounds(coded(0, 5), "t", "y", FORK, estimator=Slope(), confidence_level=None)
    assert compared(result) == (0, 1)
