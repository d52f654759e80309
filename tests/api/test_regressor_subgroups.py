import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import dowhy_graphbounds as gb

RNG = np.random.default_rng(0)
Z, NOISE = RNG.normal(size=(2, 3000))
T = (Z + RNG.logistic(size=3000) > 0).astype(int)
GRAPH = gb.PartialGraph("zty", sure=[("z", "t"), ("z", "y"), ("t", "y")])


AGE = RNG.normal(50, 10, size=3000)
EFFECT = 2 + 0.2 * (AGE - 50)
DATA = pd.DataFrame({"z": Z, "age": AGE, "t": T, "y": Z + EFFECT * T + NOISE})
ASKED = {"target_units": "age > 55", "confidence_level": None}


def test_a_subgroups_mean_lets_the_effect_vary():
    model = LinearRegression()
    found = gb.effect_bounds(DATA, "t", "y", GRAPH, estimator=model, control_value=None, **ASKED)
    assert found.lower == pytest.approx((Z + EFFECT)[AGE > 55].mean(), abs=0.15)


def test_missing_values_do_not_flatten_a_subgroups_effect():
    gaps = DATA.assign(age=DATA["age"].mask(DATA.index % 3 == 0))
    model = make_pipeline(SimpleImputer(), LinearRegression())
    found = gb.effect_bounds(gaps, "t", "y", GRAPH, estimator=model, missing="keep", **ASKED)
    assert found.lower == pytest.approx(EFFECT[gaps["age"] > 55].mean(), abs=0.2)
