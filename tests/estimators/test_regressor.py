from dataclasses import replace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler

from dowhy_graphbounds.data.query import Query
from dowhy_graphbounds.errors import EstimatorError
from dowhy_graphbounds.estimators.regressor import RegressorEstimator
from tests.estimators.studies import EFFECT, global_random_state, study, table_of

DATA = study()
TABLE = table_of(DATA)


@pytest.mark.parametrize("units", ["ate", "att", "atc"])
@pytest.mark.parametrize("subgroup", [None, DATA.m > 0])
def test_predictions_are_averaged_over_the_target_rows(units, subgroup):
    regressor = make_pipeline(PolynomialFeatures(interaction_only=True), LinearRegression())
    query = replace(EFFECT, units=units, modifiers=("m",), given=("m",))
    value = (
        RegressorEstimator(regressor, query)
        .effect(table_of(DATA, subgroup=subgroup), ("a",))
        .effect
    )
    fit = smf.ols("y ~ (t + a + m) ** 2", DATA).fit()
    rows = DATA if subgroup is None else DATA[subgroup]
    rows = rows[rows.t.isin({"ate": [0, 1], "att": [1], "atc": [0]}[units])]
    assert value == pytest.approx(
        (fit.predict(rows.assign(t=1)) - fit.predict(rows.assign(t=0))).mean()
    )


def test_the_mean_outcome_under_a_joint_intervention():
    query = Query(("t", "a"), "y", None, (1.0, 0.5))
    value = RegressorEstimator(LinearRegression(copy_X=False), query).effect(TABLE, ("g",)).effect
    assert value == pytest.approx(
        smf.ols("y ~ t + a + g", DATA).fit().predict(DATA.assign(t=1, a=0.5)).mean()
    )


@pytest.mark.parametrize(
    "step",
    [(StandardScaler(), ["t"]), (OneHotEncoder(), make_column_selector(dtype_include="category"))],
)
def test_a_pipeline_can_pick_its_columns(step):
    regressor = make_pipeline(
        make_column_transformer(step, remainder="passthrough"), LinearRegression()
    )
    assert RegressorEstimator(regressor, EFFECT).effect(TABLE, ("a", "g")).effect == pytest.approx(
        smf.ols("y ~ t + a + g", DATA).fit().params["t"]
    )


def test_a_classifier_gives_a_difference_of_probabilities():
    data = DATA.assign(y=DATA.y > 1)
    value = (
        RegressorEstimator(LogisticRegression(C=1e9, tol=1e-9), EFFECT)
        .effect(table_of(data), ())
        .effect
    )
    assert value == pytest.approx(np.diff(data.groupby("t").y.mean())[0], abs=1e-5)


def test_the_users_seed_wins_and_the_users_model_stays_as_it_was():
    def values(forest):
        pipeline = make_pipeline(StandardScaler(), forest)
        return [
            RegressorEstimator(pipeline, EFFECT, seed).effect(TABLE, ("a",)).effect
            for seed in (1, 1, 2)
        ]

    forest, before = RandomForestRegressor(2, n_jobs=-1), global_random_state()
    first, again, other = values(forest)
    assert first == again != other
    assert values(RandomForestRegressor(2, random_state=2)) == [other] * 3
    assert vars(forest).keys() == vars(RandomForestRegressor()).keys()
    assert (forest.random_state, forest.n_jobs, global_random_state()) == (None, -1, before)


def test_scales_that_defeat_a_linear_model_are_warned_of():
    table = table_of(DATA.assign(a=DATA.a * 1e12))
    with pytest.warns(UserWarning, match="StandardScaler"):
        RegressorEstimator(LinearRegression(), EFFECT).effect(table, ("a",))


@pytest.mark.parametrize(("wrong", "message"), [(LinearRegression, "instance"), (len, "no fit")])
def test_what_is_not_a_regressor_is_refused(wrong, message):
    with pytest.raises(EstimatorError, match=message):
        RegressorEstimator(wrong, EFFECT)
