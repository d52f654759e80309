import numpy as np
import pytest

from benchmarks.designs import DESIGNS, measure


@pytest.mark.parametrize("design", DESIGNS)
def test_each_design_states_the_effect_that_its_rows_have(design):
    runs = [measure(design, seed) for seed in range(5)]
    assert np.mean([run["known"] for run in runs]) >= 0.6
    assert all(run["in doubt"] >= run["known"] for run in runs)
