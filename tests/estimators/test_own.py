"""A user's own object as the estimator."""

import numpy as np
import pytest
import statsmodels.api as sm

import dowhy_graphbounds as gb
from dowhy_graphbounds.estimators.protocol import Abilities, Fit
from tests.estimators.studies import study

DATA = study()
KNOWLEDGE = gb.PartialGraph("tya", sure=[("t", "y"), ("a", "y")], uncertain=[("a", "t")])


def regression(table, adjustment):
    x = np.hstack([table.encode(name) for name in ("t", *adjustment)])
    return sm.OLS(table.encode("y"), sm.add_constant(x)).fit(cov_type="HC3")


class Slope:
    label = "my slope"

    def effect(self, table, adjustment):
        slope = regression(table, adjustment).params[1]
        table.columns["y"][:] = 0
        return slope


class Told:
    label, abilities = "my slope", Abilities(errors=True)

    def __init__(self, step=None):
        self.step = step

    def for_query(self, query):
        return Told(query.treated[0] - query.control[0])

    def effect(self, table, adjustment):
        fit = regression(table, adjustment)
        return Fit(self.step * fit.params[1], error=abs(self.step) * fit.bse[1])


def bounds(**options):
    return gb.effect_bounds(DATA, "t", "y", KNOWLEDGE, **options)


def test_a_label_and_an_effect_are_enough():
    own, linear = bounds(estimator=Slope()), bounds()
    assert own.new_effect == pytest.approx(linear.new_effect)
    assert own.confidence_interval == pytest.approx(linear.confidence_interval, abs=0.25)
    assert own.exact and "my slope" in str(own)


def test_an_estimators_own_error_stands_in_for_the_bootstrap():
    own, linear = (bounds(estimator=each, treatment_value=2) for each in (Told(), "linear"))
    assert own.confidence_interval == pytest.approx(linear.confidence_interval, rel=1e-3)


@pytest.mark.parametrize(
    "option",
    [
        {"target_units": "att"},
        {"target_units": "a > 0"},
        {"treatment_value": 2},
        {"control_value": None},
    ],
)
def test_a_question_that_it_cannot_be_told_is_refused(option):
    knowledge = gb.PartialGraph("tya", sure=[("t", "y"), ("a", "y"), ("a", "t")])
    with pytest.raises(gb.EstimatorError, match=f"cannot be told {next(iter(option))}"):
        gb.effect_bounds(DATA, "t", "y", knowledge, estimator=Slope(), **option)
