"""Linear Python FMUs against `linearize`, closed forms and the compiled ones."""

from functools import cache

import control
import numpy as np
import pytest
import sympy as sp

import fmu_builder as fb
from support.fmus import Exported
from support.python_fmus import assembled, assert_same_run, failure, history, in_python, started


@cache
def linear_example(name):
    linear = fb.linearize(assembled(name))
    return linear, in_python(linear)


@pytest.mark.parametrize(
    ("name", "parameters", "held"),
    [
        ("four_bar", {"coupler_length": 0.9, "density": 2000.0}, {"drive.q": 2.2}),
        ("flexible_arm", {"payload": 1.5, "EI": 90.0}, {"shoulder.q": -0.2}),
        ("governor", {"ball_mass": 3.0}, {"spin.v": 9.0}),
    ],
)
def test_new_parameters_give_what_linearize_gives(name, parameters, held):
    before, fmu = linear_example(name)
    point = fb.equilibrium(assembled(name), at=held, parameters=parameters)
    after = fb.linearize(assembled(name), point, states=before.states, parameters=parameters)
    assert abs(after.A - before.A).max() > 1e-3 * abs(before.A).max()
    with fmu.instance() as instance:
        instance.start(parameters | {f"op.{name}": value for name, value in held.items()})
        for letter in "ABCD":
            matrix = getattr(after, letter)
            bound = 1e-9 * max(np.abs(matrix).max(), 1e-3)
            assert instance.matrix(letter, *matrix.shape) == pytest.approx(matrix, abs=bound)
        found = {name: instance[f"op.{name}"] for name in point}
        assert found == pytest.approx(dict(point), abs=1e-9, rel=1e-9)
        instance.step(0.05)
        drifted = [point[x] + 0.05 * after.drift.get(x, 0) for x in after.states]
        assert instance.get(after.states) == pytest.approx(drifted, abs=1e-9)


def test_a_full_turn_of_the_crank_stays_on_its_branch():
    before, fmu = linear_example("four_bar")
    with fmu.instance() as instance:
        started(instance, {"op.drive.q": 1 + 2 * np.pi})
        assert instance["op.pivot.q"] == pytest.approx(before.point["pivot.q"], abs=1e-9)
        assert len(instance.messages) == 1


@pytest.mark.parametrize("deviations", [False, True])
def test_with_new_parameters_every_variable_matches_the_compiled_fmu(deviations):
    linear = linear_example("governor")[0]
    fmus = in_python(linear, deviations=deviations), Exported(linear, deviations=deviations)
    values = {"ball_mass": 4.0, "op.spin.v": 7.0, "right.v_start": 0.1}
    assert_same_run(*fmus, values, 0.1, 5, lambda t: {"torque": t}, tolerance=1e-8)


@cache
def pendulum():
    """Held at `lean` by a torque m g l sin(lean)."""
    model = fb.Model("pendulum", gravity=(0, -10, 0))
    mass, lean = model.parameter("m", 1.0, unit="kg"), model.parameter("lean", 0.0, unit="rad")
    torque = model.input("torque", unit="N.m")
    bob = model.add(fb.RigidBody("bob", mass, com=(0, -1, 0)))
    hinge = model.add(fb.Revolute("hinge", model.ground, bob, effort=torque))
    model.output("angle", hinge.q)
    model.operating_point(at={"hinge.q": lean}, solve_for=["torque"])
    return model, in_python(fb.linearize(model))


def test_what_is_left_alone_follows_the_new_point():
    run = history(pendulum()[1], {"m": 2.0, "lean": 0.5}, 0.5, 2)
    assert list(run["angle"]) == [0.5] * 3
    assert run["torque"] == pytest.approx(20 * np.sin(0.5), abs=1e-12)


def test_a_start_that_is_set_is_kept_and_the_steps_are_exact():
    run = history(pendulum()[1], {"op.hinge.q": 0.5, "hinge.q_start": 0.0}, 2.5, 4)
    swing = np.cos(np.sqrt(10 * np.cos(0.5)) * 2.5 * np.arange(5))
    assert run["angle"] == pytest.approx(0.5 - 0.5 * swing, abs=1e-12)


def test_an_importer_that_writes_every_default_chooses_nothing():
    fmu = pendulum()[1]
    defaults = {name: float(v.start) for name, v in fmu.variables.items() if v.start is not None}
    assert list(history(fmu, defaults | {"lean": 0.5}, 1, 1)["angle"]) == [0.5, 0.5]


def test_settings_with_no_linear_model_fail_with_the_reason():
    assert "'bob'" in failure(pendulum()[1], {"m": -1.0})
    assert "moves no mass" in failure(pendulum()[1], {"m": 0.0})
    assert "% of the way" in failure(linear_example("four_bar")[1], {"coupler_length": 5.0})
    assert "overflow" in failure(linear_example("cart_pole")[1], {"force": 1.0}, 1e4)


@pytest.mark.parametrize(
    "system",
    [
        control.ss([[0.9, 0.1], [0, 0.8]], [[0], [1]], [[1, 0]], [[0.5]], dt=0.1),
        control.ss([], [], [], [[2.0]]),
    ],
    ids=["discrete", "static"],
)
def test_controllers_match_the_compiled_fmu(system):
    fmus = in_python(system), Exported(system)
    run = assert_same_run(*fmus, {}, 0.075, 9, lambda t: {"u[0]": 1 + t}, tolerance=1e-13)
    assert run["y[0]"][-1] > 1


def test_a_time_varying_model_matches_the_compiled_fmu_and_ends_with_its_table():
    model = pendulum()[0]
    varying = fb.linearize_along(model, {"hinge.q": sp.sin(model.time)}, span=(0, 2))
    fmu = in_python(varying)
    assert_same_run(fmu, Exported(varying), {"hinge.q_start": 0.1}, 0.25, 8)
    assert "known from 0 s to 2 s" in failure(fmu, step=2.5)
