import numpy as np
import pandas as pd
import pytest

import dowhy_graphbounds as gb

RNG = np.random.default_rng(0)
Z, NOISE = RNG.normal(size=(2, 3000))
T = (Z + RNG.logistic(size=3000) > 0).astype(int)
GRAPH = gb.PartialGraph("zty", sure=[("z", "t"), ("z", "y"), ("t", "y")])


def test_a_variable_outside_the_graph_is_refused():
    data = pd.DataFrame({"z": Z, "z3": Z**3, "t": T, "y": Z**3 + T + NOISE})
    with pytest.raises(gb.OptionError, match="'Z' in variables"):
        gb.effect_bounds(data, "t", "y", GRAPH, variables={"Z": ["z3"]})
