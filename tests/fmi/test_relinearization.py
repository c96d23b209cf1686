"""The linear FMU that keeps its physical parameters, against `linearize` with the same values."""

from functools import cache

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException

import fmu_builder as fb
from support.examples import example
from support.fmus import KINDS, STEPPING, Exported


@cache
def exported(name):
    system = fb.assemble(example(name))
    linear = fb.linearize(system)
    return system, linear, Exported(linear)


def assert_matches(instance, linear):
    """To 1e-9 of each matrix's largest entry."""
    for letter in "ABCD":
        matrix = getattr(linear, letter)
        bound = 1e-9 * max(np.abs(matrix).max(initial=0), 1e-3)
        assert instance.matrix(letter, *matrix.shape) == pytest.approx(matrix, abs=bound), letter
    found = {name: instance[f"op.{name}"] for name in linear.point}
    assert found == pytest.approx(dict(linear.point), abs=1e-9, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "parameters", "held"),
    [
        ("cart_pole", {"m": 0.7, "l": 2.0}, {}),
        ("four_bar", {"coupler_length": 0.9, "density": 3.5}, {}),
        ("four_bar", {"density": 2000.0}, {"drive.q": 2.2}),
        ("flexible_arm", {"payload": 1.5, "EI": 90.0}, {"shoulder.q": -0.2}),
        ("governor", {"ball_mass": 3.0}, {"spin.v": 9.0}),
    ],
)
def test_new_parameters_give_what_linearize_gives(name, parameters, held):
    system, before, fmu = exported(name)
    point = fb.equilibrium(system, at=held, parameters=parameters)
    after = fb.linearize(system, point, states=before.states, parameters=parameters)
    assert abs(after.A - before.A).max() > 1e-3 * abs(before.A).max()
    with fmu.instance() as instance:
        instance.start(parameters | {f"op.{name}": value for name, value in held.items()})
        assert_matches(instance, after)
        instance.step(0.05)
        moved = [point[y] + 0.05 * after.drift.get(y, 0) for y in after.outputs]
        assert instance.get(after.outputs) == pytest.approx(moved, abs=1e-9)
        assert instance.messages == []


def test_a_full_turn_of_the_crank_stays_on_its_branch():
    _, before, fmu = exported("four_bar")
    with fmu.instance() as instance:
        instance.start({"op.drive.q": 1 + 2 * np.pi})
        assert instance["op.pivot.q"] == pytest.approx(before.point["pivot.q"], abs=1e-9)
        assert instance.matrix("A", 2, 2) == pytest.approx(before.A, abs=1e-9)


@cache
def pendulum():
    """Held at `lean` by a torque m g l sin(lean)."""
    model = fb.Model("pendulum", gravity=(0, -10, 0))
    mass, lean = model.parameter("m", 1.0, unit="kg"), model.parameter("lean", 0.0, unit="rad")
    torque = model.input("torque", unit="N.m")
    bob = model.add(fb.RigidBody("bob", mass, com=(0, -1, 0)))
    hinge = model.add(fb.Revolute("hinge", model.ground, bob, effort=torque))
    model.output("angle", hinge.q)
    model.output("power", torque * hinge.q)
    model.operating_point(at={"hinge.q": lean}, solve_for=["torque"])
    return Exported(fb.linearize(model))


@pytest.mark.parametrize("kind", KINDS)
def test_what_is_left_alone_follows_the_new_point(kind):
    result = pendulum().run(kind, 1, 0.5, {"m": 2.0, "lean": 0.5}, output=["angle", "torque"])
    assert list(result["angle"]) == [0.5] * 3
    assert result["torque"] == pytest.approx(20 * np.sin(0.5), abs=1e-12)


def test_a_held_value_that_is_set_no_longer_follows_its_parameter():
    with pendulum().instance() as instance:
        assert instance.start({"lean": 0.5, "op.hinge.q": 0.0})["op.torque"] == 0


@pytest.mark.parametrize("name", ["torque", "hinge.q_start"])
def test_a_value_that_is_set_is_kept_even_if_it_is_the_default_and_moves_no_point(name):
    values = {"op.hinge.q": 0.5, name: 0.0}
    last = pendulum().run(STEPPING, 1, 1, values, output=["angle", "op.torque"])[-1]
    swing = np.cos(np.sqrt(10 * np.cos(0.5)))
    deviation = np.tan(0.5) * (swing - 1) if name == "torque" else -0.5 * swing
    assert (last["angle"], last["op.torque"]) == pytest.approx((0.5 + deviation, 10 * np.sin(0.5)))


def test_an_entry_that_only_happens_to_be_zero_is_declared():
    fmu = pendulum()
    needs = {u.variable.name: {v.name for v in u.dependencies} for u in fmu.description.outputs}
    assert needs == {"angle": {"hinge.q"}, "power": {"hinge.q", "torque"}}
    with fmu.instance() as instance:
        assert instance["matrices.D[2,1]"] == 0
        assert instance.start({"lean": 0.5})["matrices.D[2,1]"] == 0.5


def failure(fmu, values):
    with fmu.instance() as instance, pytest.raises(FMICallException):
        try:
            instance.start(values)
        finally:
            messages = instance.messages
    return messages[-1]


def test_a_load_that_nothing_can_balance_is_refused():
    model = fb.Model("winch", gravity=(0, -10, 0))
    bob = model.add(fb.RigidBody("bob", 1, com=(0, -1, 0)))
    model.add(fb.Revolute("hinge", model.ground, bob, effort=model.parameter("torque", 0.0)))
    assert "50% of the way" in failure(Exported(fb.linearize(model)), {"torque": 20.0})


def test_a_dropped_state_that_comes_to_matter_is_refused():
    model = fb.Model("cart")
    cart = model.add(fb.RigidBody("cart", 1))
    model.add(fb.Prismatic("rail", model.ground, cart, stiffness=model.parameter("k", 0.0)))
    fmu = Exported(fb.linearize(model, states=["rail.v"]))
    assert "leaves out" in failure(fmu, {"k": 5.0})


def test_a_motion_that_loses_its_mass_is_refused():
    assert "no mass" in failure(pendulum(), {"m": 0.0})


def test_a_rotor_that_loses_its_balance_is_refused():
    model = fb.Model("rotor", gravity=(0, -10, 0))
    wheel = fb.RigidBody("wheel", 1, com=(0, model.parameter("e", 0.0), 0), inertia=(1, 1, 1))
    model.add(fb.Revolute("axle", model.ground, model.add(wheel)))
    fmu = Exported(fb.linearize(model, fb.equilibrium(model, at={"axle.v": 5.0})))
    assert "does not stay steady" in failure(fmu, {"e": 0.1})


def test_an_input_that_moves_at_the_point_needs_deviations():
    model = fb.Model("towed")
    cart = model.add(fb.RigidBody("cart", 1))
    rail = model.add(fb.Prismatic("rail", model.ground, cart))
    model.add(fb.Constraint("tow", rail.q - model.input("place")))
    bob = model.add(fb.RigidBody("bob", 1))
    model.add(fb.Prismatic("spring", cart, bob, stiffness=1))
    rate = fb.linearize(model).inputs[1]
    still = fb.linearize(model, {rate: 0.0})
    with pytest.warns(fb.FmuBuilderWarning, match="do not change evenly"):
        moving = fb.linearize(model, {rate: 2.0})
    assert "deviations=True" in failure(Exported(still), {f"op.{rate}": 2.0})
    with pytest.raises(fb.ExportError, match="deviations=True"):
        Exported(moving)
    last = Exported(moving, deviations=True).run(STEPPING, 1, 1, {"spring.q_start": 1.0})[-1]
    assert last["spring.q"] == pytest.approx(np.cos(1))
