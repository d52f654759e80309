from pathlib import Path

import numpy as np
import pytest
import torch

import dowhy_graphbounds as gb
from benchmarks import ihdp_paper

FOLDER = Path(__file__).parents[3] / "shared" / "data" / "ihdp"


def test_the_short_trainings_gradient_equals_autograds():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(20, 3)), rng.normal(size=(20, 1))
    layers = [rng.normal(size=shape) for shape in ((4, 5), (6, 5), (6, 1))]
    tensors, units = [torch.tensor(each, requires_grad=True) for each in layers], torch.tensor(x)
    for layer in tensors:
        sums = units @ layer[:-1] + layer[-1]
        units = torch.nn.functional.leaky_relu(sums)
    torch.nn.functional.mse_loss(sums, torch.tensor(y)).backward()
    for ours, theirs in zip(ihdp_paper.gradients(layers, x, y), tensors, strict=True):
        assert ours == pytest.approx(theirs.grad.numpy(), rel=1e-6)


def test_the_search_fits_its_triples():
    ihdp = gb.datasets.load_ihdp()
    data = ihdp.data[["treat", *ihdp.covariates, "y"]]
    result = gb.effect_bounds(
        data,
        "treat",
        "y",
        ihdp_paper.any_confounders(data),
        estimator=ihdp_paper.ShortTraining(np.random.default_rng(0)),
        search=ihdp_paper.RandomTriples(5),
        max_evaluations=5,
        confidence_level=None,
    )
    # Every search starts from the graph of sure edges, whose set is empty.
    assert sorted(map(len, result.to_frame("sets").adjustment_set)) == [0, 3, 3, 3, 3]
    assert result.new_effect == pytest.approx((ihdp.true_effect,) * 2, abs=1.5)


@pytest.mark.skipif(not FOLDER.is_dir(), reason="the ten IHDP files are not here")
def test_the_first_file_gives_its_known_answers():
    data, truth = ihdp_paper.load(FOLDER, 1)
    knowledge = ihdp_paper.any_confounders(data)
    bounds = gb.effect_bounds(data, "treat", "y", knowledge, confidence_level=None).new_effect
    assert truth == pytest.approx(4.0161, abs=1e-4)
    assert bounds == pytest.approx((3.745571, 4.209512), abs=1e-6)
