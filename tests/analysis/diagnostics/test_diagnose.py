import numpy as np
import pandas as pd
import pytest

import dowhy_graphbounds as gb
from tests.analysis.diagnostics.studies import graph_of


def awkward_study(rng):
    """Return few rows of columns that are constant, rare, copied or huge, and some options."""
    n_rows = rng.choice([12, 40, 300])
    x = rng.normal(size=n_rows)
    columns = {
        "x": x,
        "huge": 1e12 + 1e9 * rng.normal(size=n_rows),
        "constant": 3.0,
        "copy": 2 * x,
        "rare": np.arange(n_rows) == 3,
        "heap": np.maximum(x, 1),
        "count": rng.integers(9, size=n_rows),
        "level": rng.choice([*"abc"], n_rows),
    }
    data = pd.DataFrame({name: columns[name] for name in rng.choice([*columns], 3, False).tolist()})
    doses = [x + rng.normal(size=n_rows), np.arange(n_rows) % 3, np.arange(n_rows) % 2, 1 * (x > 0)]
    t = doses[rng.integers(4)]
    outcomes = [5 + t + x**2, rng.integers(2, size=n_rows), 2.0 + 0 * x, 1e9 + t]
    data = data.assign(t=t, y=outcomes[rng.integers(4)], w=rng.random(n_rows))
    data["site"] = np.arange(n_rows) // 3
    choices = [
        {"weights": "w"},
        {"cluster": "site"},
        {"fixed_effects": ["site"]},
        {"target_units": "att"},
        {"target_units": "w > 0.3"},
        {"scale": "ratio"},
        {"control_value": None},
        {"estimator": "additive"},
        {"dose": "spline"},
        {"max_edits": 1},
    ]
    return data, {k: v for at in rng.choice(len(choices), 2) for k, v in choices[at].items()}


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_awkward_data_never_breaks_a_check():
    answered = 0
    for seed in range(80):
        data, options = awkward_study(np.random.default_rng(seed))
        try:
            result = gb.effect_bounds(data, "t", "y", graph_of(data), **options)
        except gb.GraphBoundsError:
            continue
        answered += 1
        assert not any(" nan" in caution.message for caution in result.cautions)
    assert answered > 40


def test_several_treatments_are_checked_together():
    rng = np.random.default_rng(0)
    z, noise = rng.normal(size=(2, 2000))
    a, b = 1 * (np.minimum(z**2, 3) + rng.logistic(size=(2, 2000)) > 1)
    data = pd.DataFrame({"z": z, "a": a, "b": b, "y": a + b + z + noise})
    graph = gb.PartialGraph("zaby", sure=[*map(tuple, ["za", "zb", "zy", "ay", "by"])])
    assert not gb.effect_bounds(data, ["a", "b"], "y", graph).cautions
    [caution] = gb.effect_bounds(data.assign(y=data.y + z**2), ["a", "b"], "y", graph).cautions
    assert caution.code == "nonlinear" and "a curve in z" in caution.message
