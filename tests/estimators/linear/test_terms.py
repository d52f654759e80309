import numpy as np
import pytest

from dowhy_graphbounds.data.query import Query
from dowhy_graphbounds.data.splines import spline_knots
from tests.estimators.linear.regressions import (
    SETS,
    estimates,
    linear,
    names,
    query,
    regress,
    survey,
)

DATA = survey()
HIGH, LOW, NONE = (0.0,), (1.0,), (2.0,)


def test_two_of_three_arms_are_compared_in_a_fit_to_all_three():
    estimator = linear(DATA, Query(("arm",), "y", NONE, LOW))
    for chosen, estimate in zip(SETS, estimates(estimator, SETS), strict=True):
        arm = "C(arm, Treatment('none'))"
        fit = regress(DATA, "y", [arm, *names(chosen)], cov_type="HC3")
        expected = fit.params[f"{arm}[T.low]"], fit.bse[f"{arm}[T.low]"]
        assert (estimate.value, estimate.error) == pytest.approx(expected)


def test_a_modifier_has_a_product_with_each_arm():
    estimator = linear(DATA, Query(("arm",), "y", LOW, NONE, modifiers=("g",), scale="ratio"))
    fit = regress(DATA, "y", ["arm * g", "a"])
    low, none = (fit.predict(DATA.assign(arm=arm)).mean() for arm in ("low", "none"))
    assert estimator.effects(SETS[5:6]) == pytest.approx([none / low])


def test_the_effect_on_one_arm_leaves_the_third_out():
    fit = regress(DATA[DATA.arm == "none"], "y", ["a"])
    high = DATA[DATA.arm == "high"]
    estimator = linear(DATA, Query(("arm",), "y", NONE, HIGH, "att"))
    assert estimator.effects(SETS[4:5]) == pytest.approx([(high.y - fit.predict(high)).mean()])


def test_a_variables_columns_enter_together():
    data = DATA.assign(square=DATA.a**2)
    estimator = linear(data, query(), ["both", "b"], variables={"both": ["a", "square", "g"]})
    expected = [regress(data, "y", ["t", *more]).params.t for more in (["b"], ["a", "square", "g"])]
    assert estimator.effects(SETS[1:3, 1:]) == pytest.approx(expected)


def test_the_additive_fit_equals_one_on_patsys_natural_splines():
    def spline(name):
        low, *inner, high = spline_knots(DATA[name].to_numpy(), None, DATA.w.to_numpy()).tolist()
        ends = f"lower_bound={low}, upper_bound={high}"
        return f"cr({name}, knots={inner}, {ends}, constraints='center')"

    estimator = linear(DATA, query(), splines=True, weights="w")
    for chosen, estimate in zip(SETS, estimates(estimator, SETS), strict=True):
        terms = [name if name == "g" else spline(name) for name in names(chosen)]
        fit = regress(DATA, "y", ["t", *terms], "w", cov_type="HC3")
        assert (estimate.value, estimate.error) == pytest.approx((fit.params.t, fit.bse.t))


def test_a_square_in_the_same_variable_gets_no_spline_of_its_own():
    data = DATA.assign(square=DATA.a**2)
    estimator = linear(data, query(), ["a", "b"], splines=True, variables={"a": ["square", "a"]})
    of_a, of_b = np.bincount(estimator.design.owner[1:])
    assert of_a == of_b + 1 and estimator.is_resolved


def test_missing_covariates_still_give_a_guide():
    gaps = DATA.assign(a=DATA.a.mask(DATA.index % 9 == 0), g=DATA.g.mask(DATA.index % 7 == 0))
    filled = gaps.assign(a=gaps.a.fillna(gaps.a.mean()), g=gaps.g.fillna("u"))
    expected = linear(filled, query()).effects(SETS)
    assert linear(gaps, query(), missing="keep").effects(SETS) == pytest.approx(expected)
