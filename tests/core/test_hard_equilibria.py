"""Mechanisms on which a careless search returns a wrong point, or none."""

from itertools import cycle

import fmpy
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

from fmu_builder import (
    CartesianBody,
    Constraint,
    Distance,
    EquilibriumError,
    FlexibleLink,
    FmuBuilderError,
    FmuBuilderWarning,
    Force,
    Free,
    Gear,
    Model,
    Point,
    Prismatic,
    Revolute,
    RigidBody,
    RollingWheel,
    Spherical,
    Torque,
    Weld,
    equilibrium,
    export_fmu,
    linearize,
    simulate,
)
from support.examples import example
from support.mechanisms import frequencies


def bennett(size):
    """Its rows regain their rank a hair off the constraints. By symmetry it rests at ±π/2."""
    twists = (1.1, 0.6)
    second = 2 * np.arctan2(np.sin(0.85) / np.sin(0.25), np.tan(0.5))
    model = Model("bennett", gravity=(0, 0, -9.81))
    bodies = [model.ground]
    bodies += [
        model.add(RigidBody(f"b{i}", 1, (0.3 * size, 0, 0), [size**2] * 3)) for i in range(3)
    ]
    for i, angle in enumerate([1, second, -1, -second]):
        length = size * np.sin(twists[i % 2]) / np.sin(0.6)
        end = bodies[i].at((length, 0, 0), rpy=(twists[i % 2], 0, 0))
        start = {"q_guess": round(angle)} if i else {"q": angle}
        model.add(Revolute(f"j{i}", end, bodies[(i + 1) % 4], **start))
    return model


@pytest.mark.parametrize("size", [0.1, 1, 1000])
def test_redundant_rows_do_not_hold_up_a_bennett_linkage(size):
    assert equilibrium(bennett(size))["j0.q"] == pytest.approx(np.pi / 2, abs=1e-12)


def test_a_tiny_pendulum_on_a_huge_body_is_balanced_too():
    model = Model("speck", gravity=(0, -9.81, 0))
    ship = model.add(RigidBody("ship", 1e8, inertia=(1e10,) * 3))
    speck = model.add(RigidBody("speck", 1e-6, com=(0, -1e-3, 0)))
    model.add(Prismatic("moor", model.ground, ship.at((50, 0, 0)), stiffness=1e9))
    model.add(Revolute("hinge", ship, speck, q=0.4))
    assert_allclose(frequencies(linearize(model)), np.sqrt([10, 9810]))
    with pytest.raises(EquilibriumError, match=r"'hinge\.q' by"):
        equilibrium(model, at={"hinge.q": 0.4})


@pytest.mark.parametrize("ratio", [100, 1e4])
def test_a_geared_motor_follows_its_arm(ratio):
    model = Model("geared", gravity=(0, -10, 0))
    arm, rotor = RigidBody("arm", 1, com=(0, -1, 0)), RigidBody("rotor", 0, inertia=(0, 0, 1e-4))
    motor = Revolute("motor", model.ground, model.add(rotor), effort=model.input("torque"))
    joint = Revolute("joint", model.ground, model.add(arm))
    model.add(Gear("gear", model.add(joint), model.add(motor), ratio))
    assert equilibrium(model, at={"torque": 8 / ratio})["joint.q"] == pytest.approx(np.arcsin(0.8))
    assert equilibrium(model, guess={"joint.q": 2.5})["joint.q"] == pytest.approx(np.pi)


def test_natural_coordinates_find_the_nearer_equilibrium():
    model = Model("offset", gravity=(0, -9.81, 0))
    ends = [model.add(Point("a", (0, 0), fixed=True)), model.add(Point("b", (0.6, -0.8)))]
    model.add(CartesianBody("body", ends, mass=1, com=(0.5, 0.2), inertia=0.05))
    point = equilibrium(model)
    assert_allclose([point["b.x"], point["b.y"]], np.array([-0.2, -0.5]) / np.hypot(0.2, 0.5))


def hinged_chain(count, angle):
    model = Model("chain", gravity=(0, -9.81, 0))
    end = model.ground
    for i in range(count):
        link = model.add(RigidBody(f"link{i}", 1, com=(0, -0.15, 0)))
        model.add(Revolute(f"hinge{i}", end, link, q=0 if i else angle))
        end = link.at((0, -0.3, 0))
    model.output("height", end.position[1])
    return model


def chain_of_points(count, angle):
    model = Model("chain", gravity=(0, -9.81, 0))
    end, step = model.add(Point("top", (0, 0), fixed=True)), [np.sin(angle), -np.cos(angle)]
    for i in range(1, count + 1):
        above, end = end, model.add(Point(f"bob{i}", 0.3 * i * np.array(step), mass=1))
        model.add(Distance(f"rod{i}", above, end))
    model.output("height", end.position[1])
    return model


@pytest.mark.parametrize("chain", [hinged_chain, chain_of_points])
@pytest.mark.parametrize("count", [3, 20])
@pytest.mark.parametrize(("angle", "side"), [(1, -1), (np.pi / 2, -1), (2, 1)])
def test_a_straight_chain_stays_straight_and_a_level_one_hangs(chain, count, angle, side):
    assert equilibrium(chain(count, angle))["height"] == pytest.approx(side * 0.3 * count)


@pytest.mark.parametrize("stiffness", [1e-9, 1e-12, 1e-20])
def test_a_weak_spring_on_a_heavy_body_is_relaxed(stiffness):
    model = Model("barge", gravity=(0, -9.81, 0))
    barge = model.add(RigidBody("barge", 1e5))
    model.add(Prismatic("drift", model.ground, barge, stiffness=stiffness, rest=7))
    assert equilibrium(model)["drift.q"] == pytest.approx(7, abs=1e-12)
    with pytest.raises(EquilibriumError, match=r"'drift\.q' by"):
        equilibrium(model, at={"drift.q": 1})


def test_a_quadrotor_hovers_from_a_guess_of_still_rotors():
    model = Model("quadrotor", gravity=(0, 0, -9.81))
    body = model.add(RigidBody("body", 1.2, com=(0.01, 0.02, 0), inertia=(0.01, 0.01, 0.02)))
    model.add(Free("flight", model.ground, body))
    arms, senses = 0.2 * np.array([(1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0)]), [1, -1, 1, -1]
    for i, (arm, sense) in enumerate(zip(arms, senses, strict=True)):
        thrust = 1e-5 * model.input(f"speed{i}") ** 2
        model.add(Force(f"thrust{i}", body.at(arm), (0, 0, thrust), axes=body))
        model.add(Torque(f"drag{i}", body, (0, 0, sense * thrust / 100), axes=body))
    point = equilibrium(model, solve_for="all")
    thrusts = np.linalg.solve([np.ones(4), *arms.T[:2], senses], [1, 0.01, 0.02, 0]) * 1.2 * 9.81
    assert_allclose([point[f"speed{i}"] for i in range(4)], np.sqrt(thrusts / 1e-5))


@pytest.mark.parametrize("run", [equilibrium, lambda model: simulate(model, 2)])
def test_a_ball_joints_spring_warns_of_half_a_turn(run):
    model = Model("wound")
    body = model.add(RigidBody("body", 1, inertia=(1, 1, 1)))
    model.add(Spherical("ball", model.ground, body, stiffness=1, effort=(0, 0, 4)))
    with pytest.warns(FmuBuilderWarning, match=r"'ball'.*spring reverses"):
        run(model)


def test_the_search_outlives_a_decomposition_that_does_not_converge(monkeypatch):
    svd, fails = np.linalg.svd, cycle([True, False])

    def every_other(*arguments, **options):
        if next(fails):
            raise np.linalg.LinAlgError("SVD did not converge")
        return svd(*arguments, **options)

    monkeypatch.setattr(np.linalg, "svd", every_other)
    assert equilibrium(hinged_chain(3, 1))["height"] == pytest.approx(-0.9)


def test_the_time_is_the_models_unless_it_is_given():
    model = Model("ramp")
    model.add(Prismatic("x", model.ground, model.add(RigidBody("b", 1)), motion=3 * model.time))
    assert equilibrium(model)["x.q"] == 0
    model.operating_point(time=2)
    assert equilibrium(model)["x.q"] == equilibrium(model, time=None)["x.q"] == 6
    assert equilibrium(model, time=0)["x.q"] == 0


def slider(effort, mass=1, **options):
    model = Model("slider", gravity=(-9.81, 0, 0))
    law = effort(sp.Symbol("x.q"), sp.Symbol("x.v"))
    model.add(Prismatic("x", model.ground, model.add(RigidBody("b", mass)), effort=law, **options))
    return model


def test_the_search_does_not_jump_across_a_magnet():
    linear = linearize(slider(lambda q, v: 4.905e-5 / q**2, mass=0.05, q=-0.02))
    assert linear.point["x.q"] == pytest.approx(-0.01)
    assert linear.A[1, 0] == pytest.approx(1962)


def test_a_ball_bounces_on_a_hertz_contact_and_comes_to_rest_on_it():
    model = slider(lambda q, v: 1e7 * sp.Max(0, -q) ** 1.5, q=30)
    assert equilibrium(model)["x.q"] == pytest.approx(-((9.81e-7) ** (2 / 3)))
    result = simulate(model, 6, times=np.linspace(4, 6, 2001), tolerance=1e-10)
    assert result["x.q"].max() == pytest.approx(30, rel=1e-6)


def test_quadratic_drag_has_a_derivative_at_rest():
    model = example("double_pendulum")
    bob = model.body("lower").at((0, -0.5, 0))
    model.add(Force("drag", bob, -bob.velocity * bob.velocity.norm()))
    assert_allclose(linearize(model).A, linearize(example("double_pendulum")).A)


def test_a_rate_that_a_constraint_sets_need_not_be_named():
    model = slider(lambda q, v: 0)
    model.add(Constraint("winch", model.joint("x").v - 3))
    assert equilibrium(model)["x.v"] == 3


def test_a_segway_held_by_its_speed_turns_its_wheels_and_not_its_body():
    model = Model("segway", gravity=(0, 0, -9.81))
    body = model.add(RigidBody("body", 10, com=(0, 0, 0.5), inertia=(1, 0.8, 0.5)))
    model.add(Free("free", model.ground.at((0, 0, 0.2)), body))
    for name, y in (("left", 0.3), ("right", -0.3)):
        wheel = model.add(RigidBody(name, 1, inertia=(0.01, 0.02, 0.01)))
        torque = model.input(f"{name}_torque")
        model.add(Revolute(name, body.at((0, y, 0)), wheel, axis=(0, 1, 0), effort=torque))
        model.add(RollingWheel(f"{name}_tyre", wheel, 0.2))
    linear = linearize(model, {"free.vx": 2})
    assert linear.point["left.v"] == pytest.approx(10)
    assert linear.eigenvalues.real.max() == pytest.approx(np.sqrt(49.05 * 13 / (13 * 3.3 - 25)))


@pytest.mark.parametrize("run", [linearize, lambda model: simulate(model, 1)])
@pytest.mark.parametrize("gravity", [0, -9.81])
def test_a_link_that_is_held_at_both_ends_is_told_to_stretch(run, gravity):
    model = Model("bridge", gravity=(0, gravity, 0))
    link = model.add(FlexibleLink("deck", 1, 1, 100, elements=2))
    model.add(Weld("left", model.ground, link))
    model.add(Weld("right", link.tip, model.ground.at((1, 0, 0))))
    with pytest.raises(FmuBuilderError, match=r"'deck' cannot bend.*Give it an EA"):
        run(model)


def test_hinges_that_are_not_quite_parallel_warn():
    model = Model("door", gravity=(0, -9.81, 0))
    door = model.add(RigidBody("door", 1, com=(0, -1, 0)))
    model.add(Revolute("lower", model.ground, door))
    model.add(Revolute("upper", model.ground.at((0, 0, 1)), door.at((0, 0, 1)), axis=(1e-4, 0, 1)))
    with pytest.warns(FmuBuilderWarning, match=r"misaligned.*pi/2"):
        assert linearize(model).states == []


def test_outputs_that_change_unevenly_along_a_steady_motion_warn():
    model = example("turning_hub_arm")
    model.output("x", model.body("outer").position[0])
    with pytest.warns(FmuBuilderWarning, match="outputs 'x'.*do not change evenly"):
        linearize(model)


def test_a_guessed_rate_is_not_dropped_in_silence():
    with pytest.warns(FmuBuilderWarning, match=r"guess of 'rail\.v' is unused"):
        equilibrium(example("cart_pole"), guess={"rail.v": 3})


def test_the_linear_fmu_of_a_bennett_linkage_follows_a_change_of_gravity(tmp_path):
    model = bennett(1)
    model.gravity = (0, model.parameter("sideways", 0), -9.81)
    path = export_fmu(linearize(model, states=["j0.q"]), tmp_path / "bennett.fmu", platforms="host")
    names, changed = ["op.j0.q", "matrices.A[2,1]"], {"sideways": 4}
    run = fmpy.simulate_fmu(path, stop_time=1e-3, start_values=changed, output=names)
    linear = linearize(model, states=["j0.q"], parameters=changed)
    assert abs(linear.point["j0.q"] - np.pi / 2) > 0.01
    assert_allclose(
        [run[name][0] for name in names], [linear.point["j0.q"], linear.A[1, 0]], rtol=1e-9
    )
