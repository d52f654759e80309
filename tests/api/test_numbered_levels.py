import numpy as np
import pandas as pd
import pytest

import dowhy_graphbounds as gb

RNG = np.random.default_rng(0)
Z, NOISE = RNG.normal(size=(2, 3000))
T = (Z + RNG.logistic(size=3000) > 0).astype(int)
GRAPH = gb.PartialGraph("zty", sure=[("z", "t"), ("z", "y"), ("t", "y")])


def test_a_numbered_level_that_is_named_is_that_level():
    study = pd.DataFrame({"z": Z, "t": pd.Categorical(2 - T), "y": Z + 2 * T + NOISE}), "t", "y"
    assert gb.effect_bounds(*study, GRAPH, treatment_value=1).lower == pytest.approx(2, abs=0.2)
    with pytest.raises(gb.OptionError, match="control_value=0 is not a level"):
        gb.effect_bounds(*study, GRAPH, control_value=0, treatment_value=1)
