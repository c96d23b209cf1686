"""Nonlinear Python FMUs against the compiled ones, closed forms and published values."""

import sys
from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import fmu_builder as fb
from support.fmus import STEPPING, Exported, exported_example
from support.python_fmus import (
    assert_same_run,
    failure,
    history,
    in_python,
    python_example,
    started,
)


@pytest.mark.parametrize(
    ("name", "values", "driven", "tolerance"),
    [
        ("cart_pole", {"m": 0.5, "hinge.q_start": 0.3}, "force", 1e-7),
        (
            "four_bar",
            {"coupler_length": 0.9, "drive.q_start": 4, "drive.v_start": 3},
            "torque",
            1e-7,
        ),
        ("flexible_arm", {"payload": 0.5}, "elbow_torque", 1e-5),
        ("rolling_disc", {"r": 0.4, "speed": 3.0}, None, 1e-7),
    ],
)
def test_every_variable_matches_the_compiled_fmu(name, values, driven, tolerance):
    def inputs(time):
        return {driven: np.cos(9 * time)} if driven else {}

    fmus = python_example(name), exported_example(name)
    assert_same_run(*fmus, values, 0.02, 10, inputs, tolerance=tolerance)


def test_a_free_body_keeps_its_energy_and_its_quaternion():
    model = fb.Model("tumbling")
    body = model.add(fb.RigidBody("body", 1, inertia=(1, 2, 2.5)))
    model.add(fb.Spherical("ball", model.ground, body))
    fmu = in_python(model)
    rates = fb.assemble(model).rates
    values = {f"{name}_start": rate for name, rate in zip(rates, (0.1, 4, 0.1), strict=True)}
    run = history(fmu, values, 1.0, 5)
    spin = np.array([run[name] for name in rates])
    assert spin[1].min() < -3  # It flips about its middle axis.
    assert [1, 2, 2.5] @ spin**2 == pytest.approx(32.035, abs=1e-7)
    assert sum(run[f"ball.q{axis}"] ** 2 for axis in "wxyz") == pytest.approx(1, abs=1e-15)


def test_the_stiff_governor(monkeypatch):
    """The IFToMM problem. An explicit method would need thousands of steps for each second."""
    fmu = python_example("governor")
    with fmu.instance() as instance:
        module = (fmu.folder / "resources/slavemodule.txt").read_text()
        monkeypatch.setattr(sys.modules[f"{module}_model.integrator"], "MOST_STEPS", 400)
        started(instance, {"solver.tolerance": 1e-7}).step(0.5)
        heights = [instance["height"]]
        instance.step(0.5, 3)
        assert [*heights, instance["height"]] == pytest.approx([0.74324942, 0.50590929], abs=1e-6)
    assert "400 steps" in failure(fmu, {"solver.method": 1, "damping": 4e5}, 0.5)


@pytest.mark.parametrize("method", [0, 2])
def test_the_double_four_bar_passes_its_singular_positions(method):
    """While its rods stay parallel, 3 θ'' = 3.5 g sin θ."""
    swing = solve_ivp(
        lambda t, x: [x[1], 3.5 / 3 * 9.81 * np.sin(x[0])], (0, 2), [0, -1], rtol=1e-12, atol=1e-12
    )
    values = {"solver.method": method, "solver.tolerance": 1e-8}
    run = history(python_example("double_four_bar"), values, 0.5, 4)
    assert run["base2.q"][-1] == pytest.approx(swing.y[0, -1], abs=1e-5)


@cache
def switching():
    """A block that meets a spring at x = 1; and a pendulum whose pivot jumps to 2 m/s."""
    model = fb.Model("switching")
    when, level = model.parameter("when", 0.5, unit="s"), model.input("level")
    block, cart = (model.add(fb.RigidBody(name, mass=1)) for name in ("block", "cart"))
    bob = model.add(fb.RigidBody("bob", mass=1, com=(0, -0.5, 0)))
    rail = model.add(fb.Prismatic("rail", model.ground, block, v=2))
    push = sp.Piecewise((-100 * (rail.q - 1), rail.q > 1), (0, True))
    model.add(fb.Force("spring", block, (push, sp.Piecewise((1, level > 3), (0, True)), 0)))
    motion = sp.Piecewise((0, model.time < when), (2 * (model.time - when), True))
    pivot = model.add(fb.Prismatic("pivot", model.ground, cart, motion=motion))
    model.add(fb.Revolute("hinge", cart, bob))
    model.output("high", rail.reaction_force[1] ** 2)
    model.output("effort", pivot.driving_effort)
    model.output(
        "root", sp.Piecewise((sp.sqrt(rail.q - 1) / level, level * (rail.q - 1) > 0), (0, True))
    )
    return in_python(model), Exported(model)


@pytest.mark.parametrize(("when", "method"), [(0.37, 0), (0.25, 2)])
def test_state_events_and_kicks(when, method):
    values = {"when": when, "solver.method": method}
    run = assert_same_run(*switching(), values, 0.125, 12, lambda t: {"level": 8 * t * (t > 0.55)})
    time = 0.125 * np.arange(13)
    since = time - 0.5
    pressed = np.where(since < np.pi / 10, 0.2 * np.sin(10 * since), np.pi / 5 - 2 * since)
    assert run["rail.q"] == pytest.approx(1 + np.where(since < 0, 2 * since, pressed), abs=1e-7)
    assert run["hinge.v"] == pytest.approx(np.where(time < when, 0, -4))


def test_an_input_flips_a_switch_at_once():
    with switching()[0].instance() as instance:
        instance.start().step(0.1)
        for level, expected in (4.0, 1), (2.0, 0):
            instance.set({"level": level})
            assert instance["high"] == expected


def test_an_input_in_a_constraint_follows_its_rate():
    model = fb.Model("lifted", gravity=(0, -10, 0))
    arm = model.add(fb.RigidBody("arm", mass=1, com=(1, 0, 0)))
    hinge = model.add(fb.Revolute("hinge", model.ground, arm))
    model.add(fb.Constraint("lift", sp.sin(hinge.q) - model.input("height")))
    fmu = in_python(model)
    height, rate, acceleration = (
        name for name, variable in fmu.variables.items() if variable.causality == "input"
    )
    run = history(fmu, {height: 0.1, rate: 0.5, acceleration: -0.2}, 0.25, 4)
    time = np.linspace(0, 1, 5)
    assert np.sin(run["hinge.q"]) == pytest.approx(0.1 + 0.5 * time - 0.1 * time**2, abs=1e-11)
    with fmu.instance() as instance:
        started(instance).step(0.1)
        for value in 0.1, 0.2:
            instance.set({height: value})
            instance.step(0.1)
        assert sum("still zero" in message for message in instance.messages) == 1
    assert "'lift' cannot be kept" in failure(fmu, {rate: 1.0, "solver.tolerance": 1e-4}, 2)


def test_a_model_with_no_states():
    model = fb.Model("driven")
    block = model.add(fb.RigidBody("block", mass=2))
    rail = model.add(fb.Prismatic("rail", model.ground, block, motion=sp.sin(model.time)))
    model.output("effort", rail.driving_effort)
    for method in "auto", "implicit":
        result = in_python(model, method=method).run(STEPPING, 3, 0.5)
        assert result["effort"] == pytest.approx(-2 * np.sin(result["time"]))


def test_a_parameter_restarts_the_model_only_until_the_first_step():
    runs = []
    for fmu in python_example("four_bar"), exported_example("four_bar"):
        with fmu.instance() as instance:
            instance.start(time=2.0).set({"drive.q_start": 1.5, "coupler_length": 0.95})
            assert instance["drive.q"] == 1.5
            instance.step(0.1)
            instance.set({"drive.q_start": 0.0, "coupler_length": 0.96})
            instance.step(0.1)
            runs.append(instance.get(["drive.q", "pivot.q", "pivot.v"]))
    assert runs[0] == pytest.approx(runs[1], abs=1e-7)


def test_a_loop_that_cannot_close_says_which():
    message = failure(python_example("four_bar"), {"coupler_length": 5.0})
    assert "loop through" in message and "'knee'" in message


def test_limits_warn_once_or_end_the_run():
    model = fb.Model("overrun")
    stiffness = model.parameter("EI", 10.0)
    link = model.add(fb.FlexibleLink("link", 1, mass_per_length=1, EI=stiffness, modes=1))
    model.add(fb.Weld("clamp", model.ground, link))
    model.add(fb.Carriage("ride", link, model.add(fb.RigidBody("load", mass=0.1)), q=0.5))
    fmu = in_python(model)
    assert "'ride'" in failure(fmu, {"ride.v_start": 1.0}, 1.0)
    assert "'link'" in failure(fmu, {"EI": -1.0})
    with fmu.instance() as instance:
        started(instance, {"ride.q_start": 0.01, "link.v1_start": 3.0}).step(0.1, 10)
        assert sum("'link'" in message for message in instance.messages) == 1


def test_dry_friction_that_chatters_says_so():
    model = fb.Model("sticking")
    block = model.add(fb.RigidBody("block", mass=1))
    rail = model.add(fb.Prismatic("rail", model.ground, block, v=1))
    model.add(fb.Force("rub", block, (sp.Piecewise((-2, rail.v > 0), (2, True)), 0, 0)))
    message = failure(in_python(model), step=1.0)
    assert "t = 0.5" in message and "on and off" in message


def test_a_start_written_with_its_default_is_held_unless_all_are_written():
    model = fb.Model("differential")
    mass, names = model.parameter("mass", 1.0), ["left", "right", "beam"]
    left, right, beam = (
        model.add(fb.Prismatic(name, model.ground, model.add(fb.RigidBody(name, mass))))
        for name in names
    )
    model.add(fb.Constraint("mean", left.q + right.q - 2 * beam.q))
    fmu = in_python(model)
    defaults = {name: float(v.start) for name, v in fmu.variables.items() if v.start is not None}
    for values, expected in ({"right.v_start": 0.0}, [1, 0, 0.5]), (defaults, [1, -0.2, 0.4]):
        with fmu.instance() as instance:
            instance.start(values | {"left.v_start": 1.0})
            assert instance.get([f"{name}.v" for name in names]) == pytest.approx(expected)
