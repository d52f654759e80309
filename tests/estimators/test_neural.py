from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from dowhy_graphbounds.data.query import Query
from dowhy_graphbounds.errors import DataError
from dowhy_graphbounds.estimators.neural import MlpEstimator
from dowhy_graphbounds.estimators.neural_training import N_NETWORKS, Weights, backward
from tests.estimators.studies import EFFECT, global_random_state, study, table_of


def curved(n_rows=4000):
    """Confounding by a square, which a linear adjustment misses. The effect is 1 + a^2."""
    rng = np.random.default_rng(0)
    a, b = rng.uniform(-2, 2, size=(2, n_rows))
    t = (a**2 - 1.3 + rng.logistic(size=n_rows) > 0).astype(float)
    y = t * (1 + a**2) + a**2 + np.sin(2 * b) + 0.5 * rng.normal(size=n_rows)
    noise = {f"noise{i}": rng.normal(size=n_rows) for i in range(10)}
    return pd.DataFrame({"t": t, "y": y, "a": a, "b": b, **noise})


DATA = curved()
TABLE = table_of(DATA)


def test_the_written_gradient_equals_autograds():
    generator = torch.Generator().manual_seed(0)
    x, y = torch.randn(30, 5, generator=generator), torch.randn(30, generator=generator)
    shares = torch.rand(N_NETWORKS, 1, 30, generator=generator)
    weights, gradient = Weights(5), Weights(5)
    weights.flat.normal_(0, 0.3, generator=generator)
    backward(weights, x, y, shares, gradient)

    layers = [w.clone().requires_grad_() for w in (weights.hidden, weights.output, weights.linear)]
    for k, hidden in enumerate(layers[0].chunk(N_NETWORKS)):
        output = torch.nn.SiLU()(x @ hidden.T) @ layers[1][k, 0] + x @ layers[2][k]
        (shares[k, 0] * (output - y) ** 2 / 2).sum().backward(retain_graph=True)
    expected = torch.cat([layer.grad.ravel() for layer in layers])
    torch.testing.assert_close(gradient.flat, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("units", "rows"), [("ate", DATA.t >= 0), ("att", DATA.t == 1), ("atc", DATA.t == 0)]
)
def test_it_removes_confounding_that_is_not_linear(units, rows):
    value = MlpEstimator(replace(EFFECT, units=units)).effect(TABLE, ("a", "b")).effect
    assert value == pytest.approx((1 + DATA.a[rows] ** 2).mean(), abs=0.1)


def test_a_subgroup_and_a_mean_outcome():
    rows = (DATA.a > 1).to_numpy()
    query = replace(EFFECT, control=None, given=("a",))
    truth = (1 + 2 * DATA.a**2 + np.sin(2 * DATA.b))[rows].mean()
    value = MlpEstimator(query).effect(table_of(DATA, subgroup=rows), ("b",)).effect
    assert value == pytest.approx(truth, abs=0.1)


def test_a_joint_intervention():
    query = Query(("t", "a"), "y", (0.0, 0.0), (1.0, 1.0))
    assert MlpEstimator(query).effect(TABLE, ("b",)).effect == pytest.approx(3, abs=0.2)


def test_irrelevant_covariates_barely_move_it():
    noise = [name for name in DATA if name.startswith("noise")]
    values = [
        MlpEstimator(EFFECT).effect(TABLE, ("a", "b", *noise[:k])).effect for k in (0, 1, 3, 6, 10)
    ]
    # The estimate's own standard error is about 0.02.
    assert np.ptp(values) < 0.02


def test_it_is_reproducible_and_leaves_the_global_state_alone():
    before, torch_before = global_random_state(), torch.get_rng_state()
    first, again, other = (
        MlpEstimator(EFFECT, seed).effect(TABLE, ("a",)).effect for seed in (0, 0, 1)
    )
    assert first == again != other
    assert global_random_state() == before and torch.equal(torch.get_rng_state(), torch_before)


def test_scales_and_constant_columns_make_no_difference():
    data = study()
    odd = data.assign(
        a=data.a * 1e-9, b=data.b * 1e12 + 1e13, y=data.y * 1e6, same=0.1, twin=data.b
    )
    expected = MlpEstimator(EFFECT).effect(table_of(data), ("a", "b", "g")).effect
    value = MlpEstimator(EFFECT).effect(table_of(odd), ("a", "b", "g", "same")).effect
    assert value / 1e6 == pytest.approx(expected, rel=1e-3)
    value = MlpEstimator(EFFECT).effect(table_of(odd), ("a", "b", "g", "twin")).effect
    assert value / 1e6 == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("slope", [0, 3])
def test_an_outcome_with_no_noise(slope):
    data = study().assign(y=lambda df: 1 + slope * df.t)
    assert MlpEstimator(EFFECT).effect(table_of(data), ("a",)).effect == pytest.approx(
        slope, abs=1e-9
    )


def test_too_few_rows():
    with pytest.raises(DataError, match="at least 10 rows"):
        MlpEstimator(EFFECT).check(table_of(study(8)))
