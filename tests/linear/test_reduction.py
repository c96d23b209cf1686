import fmpy
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, expm, solve_continuous_lyapunov

from fmu_builder import (
    FmuBuilderWarning,
    Linear,
    LinearizationError,
    UnknownNameError,
    export_fmu,
    linearize,
)
from support.examples import example
from support.linear_models import chain, random_linear, response
from support.octave import octave

FREQUENCIES = np.geomspace(0.01, 1000, 60)


def shifted(linear, A):
    names = {"states": linear.states, "inputs": linear.inputs, "outputs": linear.outputs}
    return Linear.from_matrices(A, linear.B, linear.C, linear.D, point=linear.point, **names)


def stable(seed):
    linear = random_linear(seed, states=9)
    return shifted(linear, linear.A - (linear.eigenvalues.real.max() + 0.2) * np.eye(9))


@pytest.mark.parametrize("match_dc", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_balanced_reduction_keeps_within_its_error_bound(seed, match_dc):
    linear = stable(seed)
    P = solve_continuous_lyapunov(linear.A, -linear.B @ linear.B.T)
    Q = solve_continuous_lyapunov(linear.A.T, -linear.C.T @ linear.C)
    hankel = np.sort(np.sqrt(np.abs(np.linalg.eigvals(P @ Q))))
    small = linear.reduce(4, match_dc=match_dc)
    gap = response(linear, FREQUENCIES) - response(small, FREQUENCIES)
    assert np.linalg.norm(gap, 2, axis=(1, 2)).max() <= 2 * hankel[:5].sum()
    assert small.states == ["z1", "z2", "z3", "z4"]
    assert all(small.point[name] == linear.point[name] for name in small.inputs + small.outputs)


@pytest.mark.parametrize(("match_dc", "routine"), [(False, "btamodred"), (True, "spamodred")])
def test_balanced_reduction_of_an_unstable_model_agrees_with_octave(tmp_path, match_dc, routine):
    linear = random_linear(3, states=9)
    linear = shifted(linear, linear.A - 1.5 * np.eye(9))
    assert 0 < np.sum(linear.eigenvalues.real > 0) < 5
    linear.save(tmp_path / "plant.mat")
    script = f"load plant.mat; H = freqresp({routine}(ss(A, B, C, D), 6), 0.7); result = abs(H);"
    ours = response(linear.reduce(6, match_dc=match_dc), [0.7])[0]
    assert_allclose(np.abs(ours), octave(script, tmp_path), rtol=1e-8)


@pytest.mark.parametrize("method", ["modal", "balanced"])
@pytest.mark.parametrize("seed", range(4))
def test_rigid_and_fast_unstable_modes_are_kept(method, seed):
    blocks = [[0, 1], [0, 0]], [[50]], [[-1]], [[-1, 3], [-3, -1]], [[-20]], [[-30]]
    mixing = np.eye(8) + 0.3 * np.random.default_rng(seed).normal(size=(8, 8))
    linear = shifted(random_linear(seed, 8), mixing @ block_diag(*blocks) @ np.linalg.inv(mixing))
    small = linear.reduce(4, method)
    assert_allclose(small.eigenvalues[:2], 0, atol=1e-6)
    assert small.eigenvalues.real.max() == pytest.approx(50, rel=1e-12)
    assert_allclose(response(small, [1e-3]), response(linear, [1e-3]), rtol=1e-3)
    assert_allclose(
        response(linear.reduce(8, method), [0.1, 2]), response(linear, [0.1, 2]), rtol=1e-8
    )
    with pytest.raises(LinearizationError, match="take 3 states"):
        linear.reduce(2, method)


def test_modal_reduction_is_the_sum_over_the_slowest_modes():
    linear = chain(8, anchored=False)
    small = linear.reduce(6, "modal")
    squares, shapes = np.linalg.eigh(linear.stiffness)
    frequencies = np.array([0.5, 5.0, 30.0])
    expected = [shapes[:, :3] @ (shapes[-1, :3] / (squares[:3] - w**2)) for w in frequencies]
    assert_allclose(response(small, frequencies)[:, :8, 0], expected, atol=1e-10)
    assert not (small.A * (1 - np.kron(np.eye(3), np.ones((2, 2))))).any()


@pytest.mark.parametrize("method", ["modal", "balanced"])
def test_the_static_gain_can_be_matched(method):
    small = chain(8, damping=0.01).reduce(4, method, match_dc=True)
    assert_allclose(response(small, [0])[0, :8, 0], np.arange(1, 9) / 100)


def test_a_reduced_flexible_arm_runs_as_an_fmu_like_the_full_model(tmp_path):
    full = linearize(example("flexible_arm"))
    small = full.reduce(8, "modal")
    path = export_fmu(small, tmp_path / "small.fmu", platforms="host", picture=False)
    push = {full.inputs[0]: full.point[full.inputs[0]] + 0.01}
    run = fmpy.simulate_fmu(str(path), stop_time=1, start_values=push)
    count = len(full.states)
    step = expm(np.block([[full.A, full.B[:, :1]], [np.zeros(count + 1)]]))[:count, -1]
    expected = 0.01 * (full.C @ step + full.D[:, 0])
    found = [run[name][-1] - full.point[name] for name in full.outputs]
    assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


def test_states_out_of_reach_are_dropped_with_a_warning():
    linear = Linear.from_matrices(-np.diag([1, 2, 3]), [1, 0, 0], states=list("abc"), inputs=["u"])
    with pytest.warns(FmuBuilderWarning, match="1 states, not 2"):
        assert_allclose(linear.reduce(2).eigenvalues, [-1])


def test_new_states_do_not_take_a_signals_name():
    linear = Linear.from_matrices(-np.eye(2) - np.eye(2)[0], states=["z1", "b"], point={"z1": 3})
    small = linear.reduce(1, "modal")
    assert small.states == ["z1_"]
    assert (small.point["z1"], small.point["z1_"]) == (3, 0)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((3, "modal"), LinearizationError, "Ask for 2 or 4 states"),
        ((4, "balanced"), LinearizationError, "add damping or use method='modal'"),
        ((9, "modal"), LinearizationError, "up to the 8"),
        ((2.5, "modal"), LinearizationError, "whole number"),
        ((2, "model"), UnknownNameError, "Did you mean 'modal'"),
    ],
)
def test_impossible_reductions_say_what_to_ask_for(arguments, error, words):
    with pytest.raises(error, match=words):
        chain(4).reduce(*arguments)
