"""Equilibria and steady motions, against closed forms."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

from fmu_builder import (
    EquilibriumError,
    FmuBuilderWarning,
    LinearizationError,
    Model,
    Prismatic,
    Revolute,
    RigidBody,
    assemble,
    equilibrium,
    linearize,
)
from support.examples import example
from support.mechanisms import assert_same, random_links, symbols_of, tree


@pytest.mark.parametrize(
    ("guess", "expected"),
    [(0.3, 0), (1.5, 0), (1.65, np.pi), (2.9, np.pi), (-2, -np.pi), (7.5, 2 * np.pi)],
)
def test_it_finds_the_nearest_equilibrium_stable_or_not(guess, expected):
    point = equilibrium(example("cart_pole"), guess={"hinge.q": guess, "rail.q": 0.37})
    assert point["hinge.q"] == pytest.approx(expected, abs=1e-14)
    assert point["rail.q"] == 0.37


def test_a_guess_with_no_gradient_still_converges():
    point = equilibrium(example("cart_pole"), guess={"hinge.q": np.pi / 2})
    assert np.sin(point["hinge.q"]) == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("seed", range(8))
def test_random_sprung_trees_come_to_rest_from_rough_guesses(seed):
    system = assemble(tree(random_links(seed, 6), stiffness=25))
    guess = dict(zip(system.positions, np.random.default_rng(seed).uniform(-1, 1, 6), strict=True))
    assert_allclose(system.dae(equilibrium(system, guess=guess)).forces, 0, atol=1e-10)


def test_solved_inputs_leave_free_positions_at_their_guess():
    point = equilibrium(
        example("double_pendulum"), guess={"shoulder.q": 0.5, "elbow.q": -0.5}, solve_for="all"
    )
    assert_allclose([point["shoulder.q"], point["elbow.q"]], [0.5, -0.5], atol=1e-12)
    assert point["torque"] == pytest.approx(2 * 9.81 * np.sin(0.5))


def test_arguments_override_the_operating_point_name_by_name():
    arm = example("spatial_arm")
    point = equilibrium(arm, at={"elbow.q": 0.1})
    assert (point["shoulder.q"], point["elbow.q"]) == (-0.5, 0.1)
    limp = equilibrium(arm, at={"elbow.q": None, "elbow_torque": 0}, guess={"elbow.q": 2})
    assert limp["elbow.q"] == pytest.approx(0.5 + np.arctan2(0.2, -0.03))


def test_a_held_output_and_a_joint_of_ones_own():
    model = example("screw_jack")
    m, J, lead = symbols_of(model)
    linear = linearize(model)
    assert linear.point["screw.q"] == pytest.approx(10 * np.pi)
    assert linear.point["torque"] == pytest.approx(20 * 9.81 * 0.02 / (2 * np.pi))
    assert_same(linear.closed_form().mass, [J + m * (lead / (2 * sp.pi)) ** 2])


def conical_pendulum():
    model = Model("conical")
    l, g, rate = (model.parameter(*pair) for pair in [("l", 0.5), ("g", 9.81), ("rate", 7.0)])
    model.gravity = (0, 0, -g)
    shaft = model.add(RigidBody("shaft", 0, inertia=(0, 0, 1)))
    ball = model.add(RigidBody("ball", 1, com=(0, 0, -l)))
    model.add(Revolute("spin", model.ground, shaft))
    model.add(Revolute("swing", shaft, ball, axis=(0, 1, 0), q=1))
    model.operating_point(at={"spin.v": rate})
    return model, l, g, rate


def test_a_steady_motion_in_closed_form():
    model, l, g, rate = conical_pendulum()
    linear = linearize(model)
    assert linear.point["swing.q"] == pytest.approx(np.arccos(9.81 / (0.5 * 49)))
    assert_same([sp.cos(linear.closed_form().point["swing.q"])], [g / (l * rate**2)])
    assert linear.closed_form().conditions == []
    assert linear.drift["spin.q"] == 7
    # Gyroscopic terms are skew.
    assert linear.damping[0, 1] == pytest.approx(-linear.damping[1, 0])
    assert linear.damping[0, 1] == pytest.approx(0.25 * 7 * np.sin(2 * linear.point["swing.q"]))


def test_an_equilibrium_without_a_closed_form_stays_a_named_symbol():
    model = Model("sagging", gravity=(0, -10, 0))
    m, k = model.parameter("m", 2.0), model.parameter("k", 30.0)
    model.add(
        Revolute("hinge", model.ground, model.add(RigidBody("arm", m, (1, 0, 0))), stiffness=k)
    )
    linear = linearize(model)
    closed = linear.closed_form()
    angle = closed.point["hinge.q"]
    assert closed.unknowns == {angle: linear.point["hinge.q"]}
    assert_same([closed.conditions[0].lhs], [k * angle + 10 * m * sp.cos(angle)])
    assert_same(closed.stiffness, [k - 10 * m * sp.sin(angle)])


def test_a_parameter_that_is_zero_by_default_stays_in_the_closed_form():
    model = Model("offset")
    rest, k = model.parameter("rest", 0.0), model.parameter("k", 3.0)
    rail = model.add(
        Prismatic("rail", model.ground, model.add(RigidBody("b", 1)), stiffness=k, rest=rest)
    )
    model.output("square", rail.q**2)
    assert_same(linearize(model).closed_form().C, [[2 * rest, 0]])


def test_an_equilibrium_that_needs_special_parameters_says_so():
    model = Model("seesaw", gravity=(0, -10, 0))
    a, b = model.parameter("a", 1.0), model.parameter("b", 1.0)
    model.add(Revolute("pivot", model.ground, model.add(RigidBody("beam", 1, (a - b, -1, 0)))))
    (condition,) = linearize(model, {"pivot.q": 0}).closed_form().conditions
    assert sp.solve(condition, a) == [b]


def test_no_equilibrium_names_the_joints_and_the_inputs_that_could_hold_them():
    with pytest.raises(EquilibriumError, match=r"'shoulder\.q' by.*'torque' could hold it"):
        equilibrium(example("double_pendulum"), at={"shoulder.q": 1})
    with pytest.raises(EquilibriumError, match=r"'hinge\.q' by 0\.29 N·m.*No further input"):
        equilibrium(example("cart_pole"), at={"hinge.q": 0.3}, solve_for="all")


@pytest.mark.parametrize("angle", [1e-7, 3.14159])
def test_a_near_miss_is_no_equilibrium(angle):
    with pytest.raises(EquilibriumError):
        linearize(example("cart_pole"), {"hinge.q": angle})


def test_a_motion_that_is_steady_for_an_instant_only_is_refused():
    with pytest.raises(EquilibriumError, match=r"does not stay steady.*'hinge'"):
        equilibrium(example("cart_pole"), at={"hinge.q": 0, "hinge.v": 1e-3})
    with pytest.raises(EquilibriumError, match="steady"):
        equilibrium(example("four_bar"), at={"drive.v": 2})
    with pytest.raises(EquilibriumError, match="steady"):
        equilibrium(example("spin_up"), time=7.5)


def test_a_point_of_other_parameters_is_checked_again():
    arm = example("spatial_arm")
    point = equilibrium(arm, parameters={"m3": 5})
    assert_allclose(linearize(arm, point).A, linearize(arm, parameters={"m3": 5}).A)
    with pytest.raises(LinearizationError, match=r"not an equilibrium.*shoulder_torque"):
        linearize(arm, point, parameters={"m3": 1})


def resting_block(gap):
    model = Model("block", gravity=(0, -10, 0))
    height = sp.Symbol("drop.q")
    floor = 1000 * sp.Max(0, -height)
    block = model.add(RigidBody("block", 1))
    model.add(Prismatic("drop", model.ground, block, axis=(0, 1, 0), q=gap, effort=floor))
    return model


def test_a_falling_body_finds_its_one_sided_spring():
    linear = linearize(resting_block(0.5))
    assert linear.point["drop.q"] == pytest.approx(-0.01)
    assert_same(linear.closed_form().stiffness, [1000])


def test_linearizing_on_the_edge_of_a_condition_warns():
    model = resting_block(0)
    model.gravity = (0, 0, 0)
    with pytest.warns(FmuBuilderWarning, match="edge of the condition"):
        linearize(model)


@pytest.mark.parametrize("gain", [1e-9, 1e-4, 10])
def test_an_input_that_does_not_act_linearly_is_solved_for(gain):
    model = Model("maglev", gravity=(10, 0, 0))
    current, k = model.input("current"), model.parameter("k", gain)
    pull = k * current**2 / sp.Symbol("gap.q") ** 2
    model.add(Prismatic("gap", model.ground, model.add(RigidBody("ball", 0.4)), effort=-pull))
    linear = linearize(model, equilibrium(model, at={"gap.q": 0.01}, solve_for="all"))
    assert linear.point["current"] == pytest.approx(0.02 / np.sqrt(gain), rel=1e-12)
    assert float(linear.closed_form().B[1].subs(k, 4)) == pytest.approx(-2000)


def test_a_multiple_root_is_found_exactly():
    model = Model("cubic")
    block = model.add(RigidBody("block", 1))
    model.add(Prismatic("rail", model.ground, block, effort=-(sp.Symbol("rail.q") ** 3), q=1))
    assert equilibrium(model)["rail.q"] == 0
