from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dowhy_graphbounds as gb
from benchmarks import ihdp_paper

FOLDER = Path(__file__).parents[3] / "shared" / "data" / "ihdp"


def test_sharing_tests_between_outcomes_changes_no_graph():
    a, b, noise, other = np.random.default_rng(0).normal(size=(4, 80))
    shared = pd.DataFrame({"a": a, "b": b, "treat": a + b + noise / 2})
    frames = [shared.assign(y=y + other / 3) for y in (shared.treat, a, 0)]
    frames.append(frames[0].assign(b=noise))
    graphs = []
    for data in frames:
        with ihdp_paper.shared_tests(data):
            graphs.append(gb.PartialGraph.discover(data, test="kci", n_permutations=3))
    assert graphs == [gb.PartialGraph.discover(d, test="kci", n_permutations=3) for d in frames]
    assert graphs[0] != graphs[1] != graphs[2]


@pytest.mark.skipif(not FOLDER.is_dir(), reason="the ten IHDP files are not here")
def test_the_first_file_gives_its_known_answers():
    data, truth = ihdp_paper.load(FOLDER, 1)
    knowledge = ihdp_paper.knowledge_of(data, "any", kci_rows=0)
    bounds = gb.effect_bounds(data, "treat", "y", knowledge, confidence_level=None).new_effect
    assert truth == pytest.approx(4.0161, abs=1e-4)
    assert bounds == pytest.approx((3.745571, 4.209512), abs=1e-6)
