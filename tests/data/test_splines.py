import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from dowhy_graphbounds.data.splines import spline_at, spline_knots


def spline_basis(values):
    return spline_at(spline_knots(values))(values)


X = np.random.default_rng(0).normal(size=2000)


def unexplained(values, target):
    design = np.column_stack([np.ones(len(values)), spline_basis(values)])
    return np.var(target - design @ np.linalg.lstsq(design, target)[0]) / np.var(target)


@pytest.mark.parametrize("values", [X, 1e9 + X, np.exp(2 * X), np.maximum(X, 1), X.round()])
def test_a_basis_holds_the_line_and_has_full_rank(values):
    basis = spline_basis(values)
    assert unexplained(values, values - values.mean()) < 1e-20
    assert basis.shape[1] > 3
    assert np.linalg.eigvalsh(np.corrcoef(basis.T))[0] > 1e-5


@pytest.mark.parametrize("curve", [np.square, np.sin, np.tanh, np.abs])
def test_a_basis_follows_a_curve(curve):
    assert unexplained(X, curve(X)) < 0.01


def test_few_values_get_a_column_each_but_one():
    assert spline_knots((X > 0) * 1.0).tolist() == [0, 1]
    assert unexplained(np.arange(99) % 3, np.arange(99) % 3 == 1) < 1e-20


@pytest.mark.parametrize("knots", [[-3, 0, 4], [-2, -1.99, 0, 0.5, 1, 900]])
def test_the_basis_is_the_natural_spline_and_straight_beyond_its_knots(knots):
    cubic = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
    inside = X.clip(knots[0], knots[-1])
    expected = cubic(inside) + (X - inside)[:, None] * cubic(inside, 1)
    assert spline_at(np.array(knots))(X) == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_knots_follow_the_weights_as_they_would_repeated_rows():
    counts = 1 + 9 * (X > 1)
    weighted, repeated = spline_knots(X, 5, counts * 1.0), spline_knots(np.repeat(X, counts), 5)
    assert weighted[1:-1] == pytest.approx(repeated[1:-1], abs=0.05)
    assert np.median(weighted) > np.median(spline_knots(X, 5)) + 0.8


@pytest.mark.parametrize("gap", [1e-9, 1e-4, 1e-2])
def test_two_heaps_side_by_side_leave_the_basis_small(gap):
    values = np.where(X > 1, 1, np.where(X > 0.5, 1 - gap, X))
    assert np.abs(spline_at(spline_knots(values))(np.linspace(-4, 2, 99))).max() < 10


def test_a_column_that_is_nearly_constant_is_left_straight():
    assert len(spline_knots(np.maximum(X, np.sort(X)[-10]))) == 2
