import numpy as np

from dowhy_graphbounds.search.gradient.objective import Surrogate


def fitted(rng):
    sets = rng.random((160, 8)) < 0.5
    linear = sets @ rng.normal(size=8)
    real = 3 + 2 * linear + 4 * (sets[:, 0] & sets[:, 1])
    return Surrogate(sets[:120], linear[:120], real[:120]), sets[120:], linear[120:], real[120:]


def test_it_learns_what_the_linear_estimate_misses():
    surrogate, sets, linear, real = fitted(np.random.default_rng(0))
    line = np.polyval(np.polyfit(linear, real, 1), linear)
    assert np.std(surrogate.predict(sets, linear)[0] - real) < np.std(line - real) / 4


def test_all_neighbours_at_once_equal_one_at_a_time():
    rng = np.random.default_rng(1)
    surrogate, sets, linear, _ = fitted(rng)
    beside = rng.normal(size=sets.shape)
    here, there = surrogate.around(sets, linear, beside)
    np.testing.assert_allclose(here, surrogate.predict(sets, linear)[0])
    for node, flip in enumerate(np.eye(8, dtype=bool)):
        np.testing.assert_allclose(
            there[:, node], surrogate.predict(sets ^ flip, beside[:, node])[0]
        )
