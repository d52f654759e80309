import numpy as np
import pandas as pd
import pytest

import dowhy_graphbounds as gb

RNG = np.random.default_rng(0)
Z, NOISE = RNG.normal(size=(2, 3000))
T = (Z + RNG.logistic(size=3000) > 0).astype(int)
GRAPH = gb.PartialGraph("zty", sure=[("z", "t"), ("z", "y"), ("t", "y")])


@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
def test_an_arm_without_events_has_no_ratio(scale):
    data = pd.DataFrame({"z": Z, "t": T, "y": T * (Z > 0.3 * NOISE)})
    with pytest.raises(gb.DataError, match="is 0 in every row with t = 0"):
        gb.effect_bounds(data, "t", "y", GRAPH, scale=scale)
