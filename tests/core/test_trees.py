"""Open chains and trees, against Pinocchio and against the textbook."""

import casadi as ca
import fmpy
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

from fmu_builder import (
    Force,
    Model,
    Prismatic,
    Revolute,
    RigidBody,
    Spring,
    Torque,
    Weld,
    assemble,
    equilibrium,
    export_fmu,
    linearize,
    simulate,
)
from support.examples import example
from support.mechanisms import assert_same, pinocchio_tree, random_links, symbols_of, tree

random_trees = given(seed=st.integers(0, 10**6), count=st.integers(1, 8))
quick = settings(max_examples=20, deadline=None, derandomize=True, database=None)


def test_cart_pole_closed_form_is_the_textbooks():
    model = example("cart_pole")
    M, m, l, g = symbols_of(model)
    closed = linearize(model).closed_form()
    assert_same(
        closed.A,
        [[0, 0, 1, 0], [0, 0, 0, 1], [0, m * g / M, 0, 0], [0, (M + m) * g / (M * l), 0, 0]],
    )
    assert_same(closed.B, [0, 0, 1 / M, 1 / (M * l)])
    assert_same(closed.C, sp.eye(4)[:2, :])
    assert_same(closed.D, [0, 0])
    assert_same(closed.mass, [[M + m, -m * l], [-m * l, m * l**2]])


@quick
@random_trees
def test_accelerations_agree_with_pinocchio(seed, count):
    pin = pytest.importorskip("pinocchio")
    links = random_links(seed, count)
    peer, system = pinocchio_tree(pin, links), assemble(tree(links, scramble=seed))
    q, v, u = np.random.default_rng(seed).uniform(-2, 2, (3, count))
    expected = pin.aba(peer, peer.createData(), q, v, u)

    order = [int(name[1:-2]) for name in system.positions]
    e = system.equations
    recursion = ca.Function("f", [e.q, e.v, e.u], [e.accelerations, e.mass, e.bias])
    accelerations, mass, bias = (part.full() for part in recursion(q[order], v[order], u))
    assert_allclose(accelerations.ravel(), expected[order], rtol=1e-9, atol=1e-9)
    assert_allclose(np.linalg.solve(mass, -bias).ravel(), expected[order], rtol=1e-9, atol=1e-9)


@quick
@random_trees
def test_holding_efforts_and_matrices_agree_with_pinocchio(seed, count):
    pin = pytest.importorskip("pinocchio")
    links = random_links(seed, count)
    peer, model = pinocchio_tree(pin, links), tree(links, scramble=seed, damping=0.3)
    q, rest, data = (
        np.random.default_rng(seed).uniform(-2, 2, count),
        np.zeros(count),
        peer.createData(),
    )
    holding = pin.computeGeneralizedGravity(peer, data, q).copy()
    by_position, _, inverse_mass = pin.computeABADerivatives(peer, data, q, rest, holding)

    names = [f"j{i}.q" for i in range(count)]
    point = equilibrium(model, at=dict(zip(names, q, strict=True)), solve_for="all")
    linear = linearize(model, point, states=names)
    assert_allclose([point[f"u{i}"] for i in range(count)], holding, rtol=1e-9, atol=1e-9)
    expected = np.hstack([by_position, -0.3 * inverse_mass])
    assert_allclose(linear.A[count:], expected, rtol=1e-9, atol=1e-9)
    assert_allclose(linear.A[:count], np.eye(count, 2 * count, count))
    assert_allclose(linear.B[count:], inverse_mass, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_closed_form_of_a_random_tree_equals_the_numbers(seed):
    model = tree(random_links(seed, 3), stiffness=40, damping=0.1)
    payload = model.add(RigidBody("payload", model.parameter("payload", 0.7)))
    model.add(Weld("grip", model.body("b2").at((0.1, 0.2, 0)), payload))
    linear = linearize(
        model, equilibrium(model, at={"j0.q": 0.2, "j1.q": -1, "j2.q": 0.4}, solve_for="all")
    )
    heavier = linearize(
        model,
        equilibrium(
            model,
            at={"j0.q": 0.2, "j1.q": -1, "j2.q": 0.4},
            solve_for="all",
            parameters={"payload": 3},
        ),
    )
    for name in ("A", "B", "mass", "damping", "stiffness", "forcing"):
        exact = getattr(linear.closed_form(), name).subs("payload", 3)
        assert_allclose(np.array(exact, dtype=float), getattr(heavier, name), rtol=1e-8, atol=1e-8)


def pendulum(**options):
    model = Model("pendulum", gravity=(0, -9.81, 0))
    bob = model.add(RigidBody("bob", 2, com=(0, -0.5, 0)))
    return model, bob, model.add(Revolute("hinge", model.ground, bob, **options))


def test_forces_and_torques_act_in_the_axes_asked_for():
    model, bob, _ = pendulum()
    end = bob.at((0, -0.5, 0))
    model.add(Force("wind", end, (3, 0, 0)))
    model.add(Force("jet", end, (5, 0, 0), axes=bob))
    model.add(Torque("twist", bob, (0, 0, 0.25)))
    (force,) = assemble(model).dae({"hinge.q": 0.7}).forces
    assert force == pytest.approx(-9.81 * np.sin(0.7) + 1.5 * np.cos(0.7) + 2.5 + 0.25)


def test_a_spring_of_no_length_is_smooth_where_its_ends_meet():
    model = Model("tethered")
    block = model.add(RigidBody("block", 2))
    model.add(Prismatic("rail", model.ground, block))
    model.add(Spring("tether", model.ground, block, stiffness=8, length=0))
    assert_allclose(linearize(model).eigenvalues, [-2j, 2j])


def test_frame_quantities_follow_the_stated_conventions():
    model, bob, _ = pendulum()
    frame = bob.at((1, 2, 3), rpy=(0.1, 0.2, 0.3))
    read = assemble(model).evaluator(
        [*frame.position, *frame.velocity, *frame.angular_velocity, *frame.rotation]
    )
    values = read({"hinge.q": np.pi / 2, "hinge.v": 2})
    turned = sp.rot_ccw_axis3(np.pi / 2 + 0.3) * sp.rot_ccw_axis2(0.2) * sp.rot_ccw_axis1(0.1)
    assert_allclose(values[:9], [-2, 1, 3, -2, -4, 0, 0, 0, 2], atol=1e-14)
    assert_allclose(values[9:], np.array(turned, dtype=float).ravel(), atol=1e-14)


def test_reactions_of_a_swinging_pendulum():
    model, _, hinge = pendulum(q=1.0)
    for axis in (0, 1):
        model.output(f"force{axis}", hinge.reaction_force[axis])
    result = simulate(model, 1, tolerance=1e-10)
    angle, rate = result["hinge.q"], result["hinge.v"]
    tension = 2 * (9.81 * np.cos(angle) + 0.5 * rate**2)
    assert_allclose(result["force0"], -tension * np.sin(angle), atol=1e-9)
    assert_allclose(result["force1"], tension * np.cos(angle), atol=1e-9)
    assert_allclose(linearize(model).C[0], [-2 * 9.81, 0], atol=1e-12)


def test_the_effort_behind_a_motion():
    model, _, hinge = pendulum(motion=sp.sin(3 * Model.time), damping=0.1)
    model.output("torque", hinge.driving_effort)
    result = simulate(model, 1)
    angle, rate = np.sin(3 * result.time), 3 * np.cos(3 * result.time)
    assert_allclose(result["torque"], -4.5 * angle + 0.1 * rate + 9.81 * np.sin(angle), atol=1e-12)


def test_changing_a_model_leaves_its_system_alone():
    model, bob, _ = pendulum()
    system = assemble(model)
    model.add(Torque("late", bob, (0, 0, 5)))
    assert linearize(system).closed_form().point["hinge.q"] == 0


def test_accelerations_can_be_outputs():
    model, bob, hinge = pendulum(q=1.0)
    model.output("upward", bob.at((0, -0.5, 0)).acceleration[1])
    model.output("of_frame", bob.angular_acceleration[2])
    model.output("of_joint", hinge.acceleration)
    result = simulate(model, 1)
    angle, turning = result["hinge.q"], -2 * 9.81 * np.sin(result["hinge.q"])
    upward = 0.5 * (turning * np.sin(angle) + result["hinge.v"] ** 2 * np.cos(angle))
    assert_allclose([result["of_frame"], result["of_joint"]], [turning] * 2, atol=1e-12)
    assert_allclose(result["upward"], upward, atol=1e-12)


def test_a_square_wave_in_the_model_does_not_alias():
    model = Model("pwm")
    push = sp.sign(sp.sin(2000 * model.time))
    model.add(Prismatic("x", model.ground, model.add(RigidBody("b", 1)), effort=push))
    assert simulate(model, np.pi, times=[np.pi])["x.q"][0] == pytest.approx(
        np.pi**2 / 4000, rel=1e-6
    )


def test_a_start_value_given_at_export_no_longer_follows_the_parameters(tmp_path):
    model = Model("crane")
    block = model.add(RigidBody("block", 1))
    model.add(Prismatic("x", model.ground, block, q=model.parameter("span", 1) / 10))
    for starts, expected in (({}, 0.2), ({"x.q_start": 0.5}, 0.5)):
        path = export_fmu(model, tmp_path / "crane.fmu", platforms="host", parameters=starts)
        run = fmpy.simulate_fmu(path, stop_time=0.01, start_values={"span": 2})
        assert run["x.q"][0] == pytest.approx(expected)
