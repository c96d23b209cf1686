from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fmu_builder import Linear
from fmu_builder.linear.matrices import Unavailable
from support.linear_models import chain, random_linear


def without_state_space(linear):
    return replace(linear, state_space=Unavailable("None."), finite_poles=linear.eigenvalues)


both_ways = pytest.mark.parametrize("route", [lambda linear: linear, without_state_space])


def test_a_damped_oscillator():
    (mode,) = Linear.from_second_order(2, 4, 50, positions=["x"]).modes()
    assert mode.angular_frequency == pytest.approx(5)
    assert mode.frequency == pytest.approx(5 / (2 * np.pi))
    assert mode.damping_ratio == pytest.approx(0.2)
    assert mode.shape == pytest.approx({"x": 1, "x_dot": mode.eigenvalue})


@both_ways
def test_an_anchored_chain_has_sine_shapes(route):
    count = 6
    modes = route(chain(count)).modes()
    assert len(modes) == count
    for j, mode in enumerate(modes):
        wave = (2 * j + 1) * np.pi / (2 * count + 1)
        assert mode.angular_frequency == pytest.approx(20 * np.sin(wave / 2))
        assert (mode.damping_ratio, mode.unstable) == (0, False)
        sine = np.sin(wave * np.arange(1, count + 1))
        shape = [mode.shape[f"m{i}.q"] for i in range(count)]
        assert_allclose(shape, sine / sine[np.argmax(np.abs(sine))], atol=1e-9)


@both_ways
@pytest.mark.parametrize("seed", range(8))
def test_rigid_modes_are_counted_once_each_though_rounding_splits_their_poles(route, seed):
    rng = np.random.default_rng(seed)
    mixing = np.eye(6) + 0.3 * rng.normal(size=(6, 6))
    K = mixing.T @ np.diag([0, 0, 0, 1, 4e2, 9e6]) @ mixing
    linear = Linear.from_second_order(mixing.T @ mixing, 0 * K, K, positions=list("abcdef"))
    modes = route(linear).modes()
    assert_allclose([m.angular_frequency for m in modes], [0, 0, 0, 1, 20, 3000], rtol=1e-6)
    assert not any(mode.unstable for mode in modes)
    rigid = np.array([[mode.shape[name] for name in "abcdef"] for mode in modes if mode.rigid]).T
    assert np.linalg.matrix_rank(rigid) == 3
    assert_allclose((mixing @ rigid)[3:], 0, atol=1e-6)


@both_ways
def test_a_slow_unstable_mode_is_not_hidden_by_a_stiff_one(route):
    K = np.diag([-1e-4, 1e12])
    modes = route(Linear.from_second_order(np.eye(2), 0 * K, K, positions=["a", "b"])).modes()
    assert_allclose([mode.eigenvalue for mode in modes], [-0.01, 0.01, 1e6j])
    assert [mode.unstable for mode in modes] == [False, True, False]


@both_ways
def test_a_repeated_frequency_has_independent_shapes(route):
    linear = Linear.from_second_order(np.eye(2), np.zeros((2, 2)), np.eye(2), positions=["y", "z"])
    shapes = [[mode.shape["y"], mode.shape["z"]] for mode in route(linear).modes()]
    assert np.linalg.matrix_rank(shapes) == 2


def test_a_coordinate_that_nothing_acts_on_stays_out_of_the_shapes():
    M = np.diag([2.0, 0])
    linear = replace(
        Linear.from_second_order(np.eye(2), 0 * M, 9 * M, positions=["arm", "leaf"]),
        state_space=Unavailable("Massless."),
        finite_poles=np.array([3j, -3j]),
    )
    (mode,) = replace(linear, second_order=linear.second_order._replace(mass=M)).modes()
    assert mode.shape == pytest.approx({"arm": 1, "leaf": 0})


@pytest.mark.parametrize("seed", range(5))
def test_modes_are_eigenvectors_and_survive_sampling(seed):
    linear = random_linear(seed, states=7)
    modes = linear.modes()
    assert sum(2 if mode.eigenvalue.imag else 1 for mode in modes) == 7
    for mode, sampled in zip(modes, linear.discretize(0.01).modes(), strict=True):
        shape = np.array([mode.shape[name] for name in linear.states])
        assert_allclose(linear.A @ shape, mode.eigenvalue * shape, atol=1e-10)
        assert sampled.eigenvalue == pytest.approx(mode.eigenvalue)
        assert sampled.shape == pytest.approx(mode.shape)
