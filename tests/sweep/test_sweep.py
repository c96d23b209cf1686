import csv
import signal
import warnings
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal

from fmu_builder import (
    EquilibriumError,
    FmuBuilderError,
    FmuBuilderWarning,
    Force,
    Model,
    Prismatic,
    Revolute,
    RigidBody,
    Weld,
    assemble,
    equilibrium,
    linearize,
    load_urdf,
    sweep,
)
from fmu_builder.progress import listening
from support.examples import example
from support.octave import octave
from support.robots import random_urdf


def pendulum():
    model = Model("pendulum", gravity=(0, -9.81, 0))
    m, l = model.parameter("m", 2), model.parameter("l", 0.5)
    bob = model.add(RigidBody("bob", m, com=(0, -l, 0)))
    model.add(Revolute("hinge", model.ground, bob, effort=model.input("torque")))
    return model


def slider(force):
    """A unit mass under `force(q, load)`, where `load` is an input."""
    model = Model("slider")
    effort = force(sp.Symbol("rail.q"), model.input("load"))
    model.add(Prismatic("rail", model.ground, model.add(RigidBody("block", 1)), effort=effort))
    return model


@pytest.fixture(params=["in process", "threads"])
def executor(request):
    with ThreadPoolExecutor(2) as pool:
        yield pool if request.param == "threads" else None


def test_a_gain_schedule_matches_the_closed_form(executor):
    grid = {"l": [0.5, 1, 2], "hinge.q": np.linspace(-3, 3, 7)}
    result = sweep(pendulum(), grid, executor, solve_for=["torque"], parameters={"m": 3})
    l, q = np.meshgrid(*grid.values(), indexing="ij")
    assert result.shape == (3, 7)
    assert result.ok.all()
    assert_array_equal(result["l"], l)
    assert_array_equal(result["m"], 3)
    assert_allclose(result["torque"], 3 * 9.81 * l * np.sin(q), atol=1e-12)
    assert_allclose(result.A[..., 1, 0], -9.81 / l * np.cos(q))
    assert_allclose(result.mass[..., 0, 0], 3 * l**2)
    assert_allclose(result.growth_rate, np.sqrt(np.maximum(-9.81 / l * np.cos(q), 0)))
    assert_allclose(result.eigenvalues[2, -1], result[2, -1].eigenvalues)
    assert [linear.point["l"] for linear in result] == l.ravel().tolist()


@pytest.mark.filterwarnings("ignore:.*joint limits")
@pytest.mark.parametrize("seed", range(3))
def test_batched_poses_equal_single_linearizations(tmp_path, executor, seed):
    (tmp_path / "tree.urdf").write_text(random_urdf(seed, 4, ("revolute", "prismatic")))
    model = load_urdf(tmp_path / "tree.urdf")
    tip = model.add(RigidBody("load", model.parameter("payload", 1), com=(0.1, 0.2, 0)))
    grasp = model.add(Weld("grasp", model.body("l4"), tip))
    model.add(Force("wind", tip, (model.input("gust", 2), 0, -tip.velocity[2])))
    model.output("height", tip.position[2])
    model.output("grip", grasp.reaction_force[0])
    system, at = assemble(model), {"j1.q": 0.4, "j3.q": -0.2, "j4.q": 1}
    efforts = [f"j{i}.effort" for i in range(1, 5)]
    grid = {"payload": np.linspace(0, 2, 5), "j2.q": np.linspace(-1, 1, 8)}
    result = sweep(system, grid, executor, at=at, solve_for=efforts)
    for index in [(0, 1), (2, 5), (4, 7)]:
        payload, angle = result.values_at(index).values()
        loaded = system.with_parameters({"payload": payload})
        alone = linearize(loaded, equilibrium(loaded, at | {"j2.q": angle}, solve_for=efforts))
        assert dict(result[index].point) == pytest.approx(dict(alone.point), abs=1e-10)
        for name in ("A", "B", "C", "D", "mass", "damping", "stiffness", "forcing"):
            assert_allclose(getattr(result[index], name), getattr(alone, name), atol=1e-9)


def test_doubtful_poses_get_the_general_solvers_verdict():
    model = Model("lever", gravity=(0, -9.81, 0))
    bob = model.add(RigidBody("bob", model.parameter("m", 1), com=(0, -1, 0)))
    effort = model.input("pull") * sp.cos(sp.Symbol("hinge.q"))
    model.add(Revolute("hinge", model.ground, bob, effort=effort))
    grid = {"m": [1, 0, -1], "hinge.v": [0, 1], "hinge.q": np.linspace(0, np.pi / 2, 6)}
    with pytest.warns(FmuBuilderWarning, match="31 of 36 points failed"):
        result = sweep(model, grid, solve_for="all")
    assert_allclose(result["pull"][0, 0, :5], 9.81 * np.tan(grid["hinge.q"][:5]))
    assert "no equilibrium" in result.failures[0, 0, 5]
    assert "does not stay steady" in result.failures[0, 1, 1]
    assert "moves no mass" in result.failures[1, 0, 1]
    assert "negative" in result.failures[2, 0, 1]


def test_a_loop_keeps_its_branch_and_its_states_through_a_full_turn(executor):
    model, angles = example("four_bar"), 1 + np.linspace(0, 2 * np.pi, 25)
    result = sweep(model, {"drive.q": angles}, executor)
    assert result.ok.all()
    assert result.states == ["drive.q", "drive.v"]
    assert result["pin.q"][-1] == pytest.approx(result["pin.q"][0] - 2 * np.pi)
    assert np.abs(np.diff(result["pivot.q"])).max() < 0.2
    for i in (3, 14):
        guess = {name: result[name][i] for name in ("pin.q", "knee.q", "pivot.q")}
        alone = linearize(model, equilibrium(model, at={"drive.q": angles[i]}, guess=guess))
        for name in ("A", "B", "C", "D", "mass", "stiffness"):
            assert_allclose(getattr(result[i], name), getattr(alone, name), rtol=1e-9, atol=1e-9)


def test_each_line_follows_the_branch_that_it_starts_on(executor):
    # q³ − q = load has three roots for small loads, so the way there decides.
    model, loads = slider(lambda q, load: load + q - q**3), np.linspace(1, -0.3, 14)
    down, up = (
        sweep(model, {"load": x}, executor, guess={"rail.q": x[0]}) for x in (loads, -loads)
    )
    assert_allclose(down["rail.q"] ** 3 - down["rail.q"], loads, atol=1e-10)
    assert (down["rail.q"] > 0.7).all()
    assert_allclose(up["rail.q"], -down["rail.q"])


def test_an_executor_follows_a_branch_that_long_strides_would_leave():
    # The roots are q = load + k: a stride of more than half a unit lands on another.
    model, loads = slider(lambda q, load: sp.sin(2 * sp.pi * (load - q))), np.arange(30) * 0.15
    with ThreadPoolExecutor(2) as pool:
        assert_allclose(sweep(model, {"load": loads}, pool)["rail.q"], loads, atol=1e-10)


def test_failed_points_are_recorded_and_the_rest_kept(executor):
    with pytest.warns(FmuBuilderWarning, match=r"7 of 9 points failed.*'m': -1\.0"):
        result = sweep(pendulum(), {"m": [-1, 0, 2], "torque": [1, 50, 2]}, executor)
    assert result.ok.tolist() == [[False] * 3, [False] * 3, [True, False, True]]
    assert "negative" in result.failures[0, 0]
    assert "no equilibrium" in result.failures[2, 1]
    assert_allclose(result["hinge.q"][2], np.arcsin([1 / 9.81, np.nan, 2 / 9.81]))
    assert np.isnan(result.A[2, 1]).all()
    assert [linear is not None for linear in result] == result.ok.ravel().tolist()
    with pytest.raises(EquilibriumError, match=r"'torque': 50\.0.*no equilibrium"):
        result[2, 1]
    with pytest.raises(IndexError, match="one whole number for each axis"):
        result[2, :]


def test_ctrl_c_keeps_what_is_done(executor, request):
    # A background job starts with Ctrl-C ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))

    def press(activity, fraction):
        if activity == "Sweeping" and fraction >= 0.3:
            signal.raise_signal(signal.SIGINT)

    lengths = np.linspace(1, 2, 40)
    with listening(press), pytest.warns(FmuBuilderWarning, match="Interrupted"):
        result = sweep(pendulum(), {"l": lengths}, executor)
    assert result.interrupted
    assert result.ok[:12].all()
    assert executor or not result.ok[12:].any()  # Workers may be any distance ahead.
    assert not result.failures
    assert_allclose(result.A[result.ok, 1, 0], -9.81 / lengths[result.ok])


def test_points_are_not_lost_with_a_worker():
    class Dying:
        calls = 0

        def submit(self, function, *arguments):
            self.calls += 1
            if self.calls > 2:
                raise RuntimeError("The pool is broken.")
            future = Future()
            future.set_exception(OSError())
            return future

    with pytest.warns(FmuBuilderWarning, match="this process took over"):
        result = sweep(pendulum(), {"l": np.arange(1, 20)}, Dying())
    assert_allclose(result.A[:, 1, 0], -9.81 / np.arange(1, 20))


def test_outputs_that_some_points_lose_are_left_out_of_all(executor):
    model = Model("carts")
    gain = model.parameter("gain", 0)
    a, b = (
        model.add(Prismatic(name, model.ground, model.add(RigidBody(name, 1)), stiffness=4))
        for name in "ab"
    )
    model.output("mixed", a.q + gain * b.q)
    model.output("own", 3 * a.q)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = sweep(model, {"gain": [0, 1, 2]}, executor, states=["a.q", "a.v"])
    (warning,) = caught
    assert str(warning.message).startswith("At 2 of 3 points: The linear model leaves out")
    assert result.outputs == result[0].outputs == ["own"]
    assert_array_equal(result.C, [[[3, 0]]] * 3)


def test_saved_results_open_in_a_spreadsheet_and_in_octave(tmp_path):
    with pytest.warns(FmuBuilderWarning, match="failed"):
        result = sweep(pendulum(), {"l": [1, 2], "torque": [0, 3, 25]})
    with result.save(tmp_path / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [bool(row["failure"]) for row in rows] == [False, False, True, False, False, False]
    assert (rows[2]["torque"], rows[2]["hinge.q"]) == ("25.0", "")
    assert float(rows[3]["pole2_imag"]) == pytest.approx(np.sqrt(9.81 / 2))
    result.save(tmp_path / "sweep.mat")
    script = "load sweep.mat; result = {A(:, :, 2, 3), x0(1, 2, 3), grid_values{2}, ok(1, 3)};"
    A, angle, torques, ok = octave(script, tmp_path)
    assert_allclose(A, result.A[1, 2])
    assert (angle, torques, ok) == (pytest.approx(np.arcsin(25 / 39.24)), [0, 3, 25], 0)


@pytest.mark.parametrize(
    ("grid", "options", "words"),
    [
        ({}, {}, "grid must map"),
        ({"hinge.x": [1]}, {}, "Did you mean 'hinge."),
        ({"l": []}, {}, "flat list of finite numbers"),
        ({"l": [1, np.nan]}, {}, "flat list of finite numbers"),
        ({"l": [1]}, {"parameters": {"l": 2}}, "both varied and given"),
        ({"l": np.ones(2000), "m": np.ones(2000)}, {}, "more than 1,000,000"),
        ({"l": [1]}, {"states": ["hinge.w"]}, "Did you mean"),
        ({"l": [1]}, {"executor": 4}, "ProcessPoolExecutor"),
        ({"torque": [50, 60]}, {}, "Every point.*no equilibrium"),
    ],
)
def test_a_bad_request_gets_one_message(grid, options, words):
    with pytest.raises(FmuBuilderError, match=words):
        sweep(pendulum(), grid, **options)
