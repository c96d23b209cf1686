"""Loops, natural coordinates and constraints."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

from fmu_builder import (
    CartesianBody,
    Constraint,
    Distance,
    FmuBuilderWarning,
    Gear,
    LinearizationError,
    Model,
    ModelError,
    OnLine,
    Planar,
    Point,
    Prismatic,
    Revolute,
    RigidBody,
    RollingWheel,
    Spherical,
    Torque,
    UnitVector,
    Weld,
    assemble,
    equilibrium,
    linearize,
    simulate,
)
from support.examples import example
from support.mechanisms import assert_same, frequencies, random_inertia, random_links, tree


def assert_same_poles(a, b, tolerance=1e-7):
    assert len(a.eigenvalues) == len(b.eigenvalues)
    gaps = np.abs(a.eigenvalues[:, None] - b.eigenvalues[None, :])
    assert (
        max(gaps.min(axis=0).max(), gaps.min(axis=1).max())
        < tolerance * np.abs(a.eigenvalues).max()
    )


def random_mechanism(seed):
    """A sprung tree; with an odd seed, a rod closes a loop in it."""
    model = tree(random_links(seed, 4), scramble=seed, stiffness=60, damping=0.2)
    if seed % 2:
        a, b = model.body("b3").at((0.2, 0.1, 0)), model.ground.at((0.5, 0.5, 0.5))
        gap = assemble(model).evaluator(list(a.position - b.position))({})
        model.add(Distance("rod", a, b, np.linalg.norm(gap)))
    return model


@pytest.mark.parametrize("seed", range(6))
def test_joint_and_cartesian_coordinates_give_the_same_linear_model(seed):
    model = random_mechanism(seed)
    joint = linearize(model)
    cartesian = linearize(assemble(model, coordinates="cartesian"), states=joint.states)
    assert_same_poles(joint, cartesian)
    assert_allclose(cartesian.stiffness, joint.stiffness, atol=1e-7)
    assert_allclose(cartesian.B, joint.B, atol=1e-8)


@pytest.mark.parametrize("seed", [0, 1])
def test_joint_and_cartesian_coordinates_give_the_same_motion(seed):
    model = random_mechanism(seed)
    joint, cartesian = (
        simulate(assemble(model, coordinates), 0.5, tolerance=1e-10)
        for coordinates in ("joint", "cartesian")
    )
    assert np.ptp([joint[f"j{i}.q"] for i in range(4)]) > 0.05
    for i in range(4):
        assert_allclose(cartesian[f"j{i}.q"], joint[f"j{i}.q"], atol=1e-7)


def test_conversion_gives_a_constant_mass_matrix():
    system = assemble(example("double_pendulum"), coordinates="cartesian")
    assert system.closed_form().mass.free_symbols <= set(sp.symbols(list(system.parameters)))


def four_bar(tilt=(0, 0, 0), coupler=1.0, **drive):
    model = Model("four_bar")
    base = model.ground.at((0, 0, 0), rpy=tilt)
    down = assemble(model).evaluator(list(base.rotation * sp.Matrix([0, -9.81, 0])))({})
    model.gravity = down
    bars = [model.add(RigidBody(f"bar{i}", 1, (0.2, 0, 0), (0.1, 0.1, 0.1))) for i in range(3)]
    model.add(Revolute("drive", base, bars[0], **drive))
    model.add(Revolute("pin", bars[0].at((0.3, 0, 0)), bars[1], q_guess=-0.5))
    model.add(Revolute("knee", bars[1].at((coupler, 0, 0)), bars[2].at((0.7, 0, 0)), q_guess=1))
    model.add(Revolute("pivot", base.at((0.9, 0, 0)), bars[2], q_guess=1.4))
    return model


def test_a_planar_linkage_of_tilted_spatial_hinges_is_redundant_and_works():
    flat, tilted = four_bar(q=1), four_bar((0.3, -0.7, 1.1), q=1)
    assert (assemble(tilted).degrees_of_freedom, assemble(tilted).redundancy) == (1, 3)
    assert len(linearize(tilted).states) == 2
    assert_same_poles(linearize(flat), linearize(tilted), 1e-10)
    runs = [simulate(model, 2, tolerance=1e-10)["drive.q"] for model in (flat, tilted)]
    assert_allclose(*runs, atol=1e-7)


def test_start_values_that_are_left_out_are_solved_for():
    system = assemble(four_bar(q=1, v=2))
    start = dict(zip(system.positions + system.rates, system.start_values(), strict=True))
    crank, coupler, rocker = 1, 1 + start["pin.q"], start["pivot.q"]
    assert (start["drive.q"], start["drive.v"]) == (1, 2)
    assert 0.3 * np.exp(1j * crank) + np.exp(1j * coupler) == pytest.approx(
        0.9 + 0.7 * np.exp(1j * rocker)
    )
    assert start["pivot.v"] == pytest.approx(
        0.6 * np.sin(crank - coupler) / (0.7 * np.sin(rocker - coupler))
    )


def test_a_start_value_can_be_set_like_a_parameter():
    system = assemble(four_bar(), parameters={"drive.q_start": 0})
    assert system.start_values()[0] == 0
    assert_allclose(system.dae().constraints, 0, atol=1e-12)


def test_a_loop_closes_from_a_guess_at_which_it_is_singular():
    model = Model("straight")
    ends = [model.ground]
    for i in range(3):
        bar = model.add(RigidBody(f"bar{i}", 1))
        model.add(Revolute(f"hinge{i}", ends[-1], bar))
        ends.append(bar.at((1, 0, 0)))
    model.add(Revolute("last", ends[-1], model.ground.at((2, 0, 0))))
    angles = np.cumsum(assemble(model).start_values()[:3])
    assert np.exp(1j * angles).sum() == pytest.approx(2)


def test_a_loop_that_cannot_close_names_its_joints_and_the_gap():
    with pytest.raises(ModelError, match=r"'drive', 'pin', 'knee', 'pivot'.*gap of 0\.6 m"):
        simulate(four_bar(coupler=2.5), 1)


def test_an_equilibrium_that_settles_on_a_singular_position_is_refused():
    model = example("double_four_bar")
    model.gravity = (9.81, 0, 0)
    with pytest.raises(LinearizationError, match="singular"):
        linearize(model, equilibrium(model, guess={"base0.q": -1.2}))


def test_a_singular_operating_point_says_what_to_change():
    level = {f"base{i}.q": np.pi / 2 for i in range(3)}
    model = example("double_four_bar")
    model.gravity = (9.81, 0, 0)
    with pytest.raises(LinearizationError, match=r"singular.*'left0'.*Move the point"):
        linearize(model, equilibrium(model, at=level))


def test_dependent_states_are_refused_with_a_choice_that_works():
    with pytest.raises(
        LinearizationError, match=r"'drive\.q', 'pin\.q' are dependent.*such as 'drive\.q'"
    ):
        linearize(example("four_bar"), states=["drive.q", "pin.q"])
    with pytest.raises(LinearizationError, match=r"'p2\.y' are dependent"):
        linearize(example("natural_double_pendulum"), states=["p2.y", "p3.x"])


def test_any_independent_states_give_the_same_transfer_function():
    model = example("four_bar")
    responses = [
        linear.C @ np.linalg.solve(2j * np.eye(2) - linear.A, linear.B)
        for linear in (linearize(model, states=[name]) for name in ("drive.q", "pivot.q", "knee.q"))
    ]
    assert_allclose(responses[1:], [responses[0]] * 2, atol=1e-12)


def test_cyclic_states_can_be_dropped_and_others_cannot():
    model = example("cart_pole")
    with pytest.warns(FmuBuilderWarning, match="leaves out the outputs 'x'"):
        linear = linearize(model, states=["hinge.v", "hinge.q"])
    assert (linear.states, linear.outputs) == (["hinge.q", "hinge.v"], ["angle"])
    assert_allclose(linear.A, [[0, 1], [1.2 * 9.81 / 0.5, 0]])
    assert_allclose(linear.stiffness / linear.mass, -linear.A[1, 0])
    with pytest.raises(LinearizationError, match=r"'hinge\.q' cannot be dropped, as 'rail\.v'"):
        linearize(model, states=["rail.q"])


def test_reactions_in_a_loop_balance_its_weight_unless_redundancy_hides_them():
    model = four_bar((0, 0, 0), q=1)
    drive, pivot = model.joint("drive"), model.joint("pivot")
    model.output("lift", drive.reaction_force[1] + pivot.reaction_force[1])
    model.output("knee_torque", model.joint("knee").reaction_torque[2])
    point = equilibrium(model)
    assert_allclose([point["lift"], point["knee_torque"]], [3 * 9.81, 0], atol=1e-10)
    model.output("sideways", drive.reaction_force[2])
    with pytest.raises(ModelError, match=r"'sideways' is undetermined.*redundant"):
        assemble(model)


@pytest.mark.parametrize("extra", ["two vectors", "point and vector", "two points", "one vector"])
def test_each_usual_set_of_natural_coordinates_gives_the_same_body(extra):
    inertia, com = random_inertia(np.random.default_rng(4)), (0.3, -0.2, 0.1)
    jointed, natural = (Model("body", gravity=(0, -9.81, 0)) for _ in range(2))
    jointed.add(Spherical("ball", jointed.ground, jointed.add(RigidBody("body", 2, com, inertia))))
    points = [Point("a", (0, 0, 0), fixed=True), Point("b", (0.7, 0, 0))]
    points += [Point("c", (0.2, 0.5, 0)), Point("d", (0.1, 0.3, -0.4))][
        : {"point and vector": 1, "two points": 2}.get(extra, 0)
    ]
    vectors = [UnitVector("u", (1, 2, 0)), UnitVector("w", (0, 1, 3))]
    vectors = {
        "two vectors": vectors,
        "point and vector": vectors[1:],
        "one vector": vectors[:1],
    }.get(extra, [])
    for part in (*points, *vectors, CartesianBody("body", points, vectors, 2, com, inertia)):
        natural.add(part)
    runs = []
    for model in (jointed, natural):
        body = model.body("body")
        model.add(Torque("twist", body, (0.1, 0, 0.2), axes=body))
        model.output("height", body.at((0.1, 0.2, 0.3)).position[1])
        model.output("spin", body.angular_velocity[0])
        result = simulate(model, 0.6, tolerance=1e-10)
        runs.append([result["height"], result["spin"]])
    assert_allclose(*runs, atol=1e-6)
    masses = [
        assemble(natural).dae(at).mass
        for at in ({}, {k: x[-1] for k, x in result.items() if k != "time"})
    ]
    assert_allclose(*masses, atol=1e-13)


def test_natural_and_joint_coordinates_mix():
    model = Model("mixed", gravity=(0, -9.81, 0))
    top, end = model.add(Point("top", (0, 0), fixed=True)), model.add(Point("end", (0, -1)))
    upper = model.add(CartesianBody("upper", [top, end], mass=2, com=(0.5, 0), inertia=2 / 12))
    lower = model.add(RigidBody("lower", 1, com=(0.25, 0, 0), inertia=(0, 0, 0.25 / 12)))
    model.add(Revolute("elbow", upper.at((1, 0, 0)), lower))
    assert_allclose(frequencies(linearize(model)), [3.1068029226, 8.0783972960], rtol=1e-10)


def test_a_shared_point_and_vector_make_a_hinge():
    model = Model("door", gravity=(0, -9.81, 0))
    pin, axis = (
        model.add(Point("pin", (0, 0, 0), fixed=True)),
        model.add(UnitVector("axis", (0, 0, 1), fixed=True)),
    )
    edge = model.add(Point("edge", (0, -1, 0)))
    model.add(CartesianBody("door", [pin, edge], [axis], 3, (0.5, 0, 0), (0.25, 0.25, 0.5)))
    assert_allclose(frequencies(linearize(model)), [np.sqrt(1.5 * 9.81)])


def test_a_rod_of_two_points_in_space_swings_both_ways():
    model = Model("rod", gravity=(0, 0, -9.81))
    ends = [model.add(Point("top", (0, 0, 0), fixed=True)), model.add(Point("end", (0, 0, -1)))]
    model.add(CartesianBody("rod", ends, mass=3, com=(0.5, 0, 0), inertia=(0, 0.25, 0.25)))
    assert_allclose(frequencies(linearize(model)), [np.sqrt(1.5 * 9.81)] * 2)


def test_the_redundant_row_may_change_along_the_motion():
    """A bead on a turning wire: which row of the cross product is idle turns with the wire."""
    model = Model("bead")
    wire, bead = model.add(RigidBody("wire", 0)), model.add(Point("bead", (1, 0, 0), mass=1))
    model.add(Revolute("turn", model.ground, wire, motion=model.time))
    model.add(OnLine("thread", bead, wire, (1, 0, 0)))
    result = simulate(model, 3.5, tolerance=1e-10)
    assert assemble(model).redundancy == 1
    assert_allclose(result["bead.x"], np.cosh(result.time) * np.cos(result.time), atol=1e-7)


def test_a_gear_reflects_inertia_and_gives_its_load():
    model = Model("gears")
    n, torque = model.parameter("n", 3.0), model.input("torque")
    motor, load = (
        model.add(RigidBody(name, 0, inertia=(0, 0, J))) for name, J in [("motor", 1), ("load", 18)]
    )
    fast = model.add(Revolute("fast", model.ground, motor, effort=torque))
    slow = model.add(Revolute("slow", model.ground, load))
    model.output("on_load", model.add(Gear("mesh", fast, slow, ratio=1 / n)).multiplier)
    linear = linearize(model)
    assert linear.states == ["fast.q", "fast.v"]
    assert_same(linear.closed_form().mass, [1 + 18 / n**2])
    assert_allclose(linear.D, [[18 / 9]])


def test_a_time_dependent_constraint():
    model = Model("hoist", gravity=(0, -9.81, 0))
    bob = model.add(Point("bob", (0.6, -0.8), mass=1))
    model.add(Constraint("rope", bob.x**2 + bob.y**2 - (1 + 0.3 * sp.sin(model.time)) ** 2))
    result = simulate(model, 3, tolerance=1e-9)
    assert_allclose(
        np.hypot(result["bob.x"], result["bob.y"]), 1 + 0.3 * np.sin(result.time), atol=1e-9
    )


def test_a_nonholonomic_skate_runs_in_a_circle():
    model = Model("skate")
    skate = model.add(RigidBody("skate", 1, inertia=(0, 0, 0.1)))
    model.add(Planar("ice", model.ground, skate, v=(2, 0, 1)))
    model.add(Constraint("blade", skate.velocity.dot(skate.rotation[:, 1])))
    result = simulate(model, 5, tolerance=1e-10)
    assert_allclose(result["ice.q2"], 2 * (1 - np.cos(result.time)), atol=1e-7)
    straight = linearize(model, {"ice.v1": 2})
    assert straight.states == ["ice.q1", "ice.q2", "ice.q3", "ice.v1", "ice.v3"]
    assert straight.A[1, 2] == pytest.approx(2)
    with pytest.raises(LinearizationError, match="do not pair"):
        _ = straight.mass


def test_a_wheel_rolls_down_a_slope_at_two_thirds_of_the_sliding_acceleration():
    model = Model("wheel", gravity=(3, -9, 0))
    wheel = model.add(RigidBody("wheel", 2, inertia=(0.125, 0.125, 0.25)))
    model.add(Planar("free", model.ground, wheel))
    model.add(RollingWheel("rim", wheel, 0.5, axis=(0, 0, 1), normal=(0, 1, 0)))
    result = simulate(model, 1)
    assert_allclose([result[f"free.q{i}"][-1] for i in (1, 2, 3)], [1, 0.5, -2], atol=1e-6)


def test_a_constraint_on_an_input_brings_in_its_derivatives():
    model = Model("shaken", gravity=(0, -9.81, 0))
    cart, bob = model.add(RigidBody("cart", 1)), model.add(RigidBody("bob", 1, com=(0, -0.5, 0)))
    rail = model.add(Prismatic("rail", model.ground, cart))
    model.add(Revolute("hinge", cart, bob))
    model.add(Constraint("servo", rail.q - model.input("x", unit="m")))
    linear = linearize(model)
    assert linear.inputs == ["x", "x_rate", "x_acceleration"]
    assert_allclose(linear.B, [[0, 0, 0], [0, 0, -2]], atol=1e-14)
    with pytest.warns(FmuBuilderWarning, match=r"'x' jumps at 0\.5 s"):
        simulate(model, 1, {"x": ([0.5, 0.5], [0, 0.1])})


def test_a_weld_may_close_a_loop():
    model = Model("locked", gravity=(0, -9.81, 0))
    arm = model.add(RigidBody("arm", 1, com=(1, 0, 0)))
    model.add(Revolute("hinge", model.ground, arm))
    model.add(Weld("lock", model.ground.at(rpy=(0, 0, 0.4)), arm))
    linear = linearize(model)
    assert (linear.states, linear.point["hinge.q"]) == ([], pytest.approx(0.4))
