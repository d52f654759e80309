from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from causallearn.utils.cit import CIT

import dowhy_graphbounds as gb
from benchmarks import ihdp_paper, kci

FOLDER = Path(__file__).parents[3] / "shared" / "data" / "ihdp"


@pytest.mark.parametrize("rows", [120, 220])
def test_the_low_rank_test_gives_the_p_values_of_causal_learn(rows):
    data = gb.datasets.load_ihdp().data.sample(rows, random_state=0)
    data = data[["treat", "y", "bw", "momage", "sex", "cig"]].to_numpy(float)
    for x, y, given in [(0, 1, [2]), (0, 4, [5]), (2, 3, [0, 1, 4]), (4, 5, [2, 3])]:
        ours = kci.p_value(data[:, [x]], data[:, [y]], data[:, given])
        assert ours == pytest.approx(CIT(data, "kci")(x, y, given), abs=1e-7)


def test_sharing_tests_between_outcomes_changes_no_graph(tmp_path):
    a, b, noise, other = np.random.default_rng(0).normal(size=(4, 80))
    shared = pd.DataFrame({"a": a, "b": b, "treat": a + b + noise / 2})
    frames = [shared.assign(y=y + other / 3) for y in (shared.treat, a, 0)]
    frames.append(frames[0].assign(b=noise))
    graphs = []
    for data in frames:
        with kci.stored_tests(tmp_path / "tests.jsonl"):
            graphs.append(gb.PartialGraph.discover(data, test="kci", n_permutations=3))
    assert graphs == [gb.PartialGraph.discover(d, test="kci", n_permutations=3) for d in frames]
    assert graphs[0] != graphs[1] != graphs[2]


@pytest.mark.skipif(not FOLDER.is_dir(), reason="the ten IHDP files are not here")
def test_the_first_file_gives_its_known_answers():
    data, truth = ihdp_paper.load(FOLDER, 1)
    knowledge = ihdp_paper.knowledge_of(data, "any", kci_rows=0, results=FOLDER)
    bounds = gb.effect_bounds(data, "treat", "y", knowledge, confidence_level=None).new_effect
    assert truth == pytest.approx(4.0161, abs=1e-4)
    assert bounds == pytest.approx((3.745571, 4.209512), abs=1e-6)
