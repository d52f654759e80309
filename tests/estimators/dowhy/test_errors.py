"""The errors that come with a refit, against the jackknife and against EconML's own."""

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from tests.estimators.studies import (
    METHODS,
    dowhy_estimate,
    estimated,
    fits_of,
    jackknife,
    survey,
    table_of,
)

pytestmark = pytest.mark.filterwarnings("ignore")
DATA = survey(600)
WEIGHTING = "propensity_score_weighting"


@pytest.mark.parametrize("units", ["ate", "att", "atc"])
@pytest.mark.parametrize("scheme", ["ips_weight", "ips_normalized_weight", "ips_stabilized_weight"])
def test_weighting_equals_dowhy_under_every_scheme(scheme, units):
    params = {"weighting_scheme": scheme}
    estimate = dowhy_estimate(DATA, ["a", "g"], WEIGHTING, params=params, target_units=units)
    assert estimated(estimate, table_of(DATA), ("a", "g"), units=units).value == pytest.approx(
        estimate.value
    )


@pytest.mark.parametrize(
    ("method", "units", "model"),
    [
        (WEIGHTING, "ate", LogisticRegression(tol=1e-8)),
        (WEIGHTING, "att", make_pipeline(StandardScaler(), LogisticRegression(C=0.05, tol=1e-8))),
        (WEIGHTING, "atc", LogisticRegression(C=np.inf, tol=1e-8)),
        ("doubly_robust", "ate", LogisticRegression(tol=1e-8)),
    ],
)
def test_a_weighted_clustered_error_is_near_the_jackknife(method, units, model):
    estimate = dowhy_estimate(DATA, ["a"], method, params={"propensity_score_model": model})

    def found(data):
        return estimated(
            estimate, table_of(data, weights="w", cluster="c"), ("a", "b"), units=units
        )

    expected = jackknife(lambda rest: found(rest).value, DATA, "c")
    assert found(DATA).error == pytest.approx(expected, rel=0.06)


def test_scores_from_a_forest_leave_the_error_to_the_bootstrap():
    params = {"propensity_score_model": RandomForestClassifier(5, random_state=0)}
    estimate = dowhy_estimate(DATA, ["a"], WEIGHTING, params=params)
    found = estimated(estimate, table_of(DATA), ("a",))
    assert (found.value, found.error) == (pytest.approx(estimate.value), None)


def test_no_overlap_is_a_failure():
    estimate = dowhy_estimate(DATA, ["a"], WEIGHTING)
    fits = fits_of(estimate, table_of(DATA.assign(m=DATA.m + 9 * DATA.t)))
    fits.evaluate([("m",)])
    assert "perfect separation" in fits.failure(("m",))


@pytest.mark.parametrize("name", ["LinearDML", "LinearDRLearner"])
@pytest.mark.parametrize("modifiers", [(), ("m",)])
def test_econmls_linear_estimators_give_their_own_error(name, modifiers):
    estimate = dowhy_estimate(DATA, ["a"], **{**METHODS[name], "modifiers": modifiers})
    model, x = estimate.estimator.estimator, DATA[["m"]].to_numpy() if modifiers else None
    averaging = model.effect(x).std() / np.sqrt(len(DATA))
    found = estimated(estimate, table_of(DATA), ("a", *modifiers), modifiers=modifiers)
    assert found.error == pytest.approx(np.hypot(model.ate_inference(x).stderr_mean, averaging))
    assert estimated(estimate, table_of(DATA, cluster="c"), ("a",)).error is None
