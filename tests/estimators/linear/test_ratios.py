import numpy as np
import pytest

from tests.estimators.linear.regressions import SETS, linear, means, names, query, survey

DATA = survey()


@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
@pytest.mark.parametrize(
    ("options", "monotone"),
    [
        ({}, True),
        ({"units": "att"}, True),
        ({"units": "atc"}, True),
        ({"modifiers": ("a",)}, False),
    ],
)
def test_a_ratio_is_of_the_two_standardised_means(scale, options, monotone):
    asked = query("ill", scale=scale, **options)
    estimator = linear(DATA, asked, weights="w")
    control, treated = np.transpose([means(DATA, asked, names(chosen), "w") for chosen in SETS])
    expected = treated / control * ((1 - control) / (1 - treated) if scale == "odds_ratio" else 1)
    assert estimator.effects(SETS) == pytest.approx(expected)
    assert estimator.is_monotone == estimator.is_resolved == monotone
    values, flips = estimator.flips(SETS)
    assert values == pytest.approx(expected, rel=1e-6)
    assert flips[:4, 0] == pytest.approx(expected[4:] - expected[:4], abs=1e-6)
    if monotone:
        assert list(map(estimator.to_scale, treated - control)) == pytest.approx(expected)
        assert list(map(estimator.to_difference, expected)) == pytest.approx(treated - control)


@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
@pytest.mark.parametrize("values", [(0, 1), (1, 0), (2, 3), (-3, -1), (3, 2)])
def test_a_curve_that_is_declared_monotone_never_falls(scale, values):
    estimator = linear(DATA, query("ill", values[:1], values[1:], scale=scale))
    assert estimator.is_monotone == (scale == "ratio" or set(values) == {0, 1})
    if estimator.is_monotone:
        ratios = [estimator.to_scale(d) for d in (-np.inf, *np.linspace(-3, 3, 301), np.inf)]
        assert ratios == sorted(ratios)
        assert (ratios[0], estimator.to_scale(0), ratios[-1]) == (0, 1, np.inf)


def test_a_set_whose_mean_is_not_positive_fails_and_says_why():
    data = DATA.assign(y=DATA.t + 5 * DATA.a - 5 * DATA.a.mean() + 0.5)
    estimator = linear(data, query(scale="ratio"))
    unadjusted, adjusted = estimator.effects(SETS[[0, 4]])
    assert np.isnan(unadjusted) and adjusted == pytest.approx(3)
    assert "needs them positive" in estimator.failure(SETS[0])
    assert np.isnan(estimator.errors(SETS[:1])[0, 0])
    assert np.isfinite(estimator.flips(SETS)[1]).all()
