"""What every kind of joint must do, and the free rotations."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from fmu_builder import (
    Cylindrical,
    FmuBuilderWarning,
    Free,
    Model,
    Planar,
    Prismatic,
    Revolute,
    RigidBody,
    Spherical,
    Universal,
    assemble,
    linearize,
    simulate,
)
from support.examples import namespace
from support.mechanisms import assert_same, frequencies, random_inertia

AXIS = np.array([2.0, -1.0, 2.0]) / 3
X, Y, Z = np.eye(3)


def turned(vector):
    return Rotation.from_rotvec(vector).as_matrix()


JOINTS = {  # The class, its options, and the child's position and rotation.
    "revolute": (Revolute, {"axis": 3 * AXIS}, lambda q: (0 * X, turned(q[0] * AXIS))),
    "prismatic": (Prismatic, {"axis": 3 * AXIS}, lambda q: (q[0] * AXIS, np.eye(3))),
    "universal": (
        Universal,
        {"axes": (AXIS, -Y)},
        lambda q: (0 * X, turned(q[0] * AXIS) @ turned(-q[1] * Y)),
    ),
    "cylindrical": (Cylindrical, {"axis": AXIS}, lambda q: (q[0] * AXIS, turned(q[1] * AXIS))),
    "planar": (Planar, {"axis": Z}, lambda q: (q[0] * X + q[1] * Y, turned(q[2] * Z))),
    "spherical": (Spherical, {}, lambda q: (0 * X, turned(q))),
    "free": (Free, {}, lambda q: (q[:3], turned(q[3:]))),
    "screw": (
        namespace("screw_jack")["Screw"],
        {"axis": AXIS, "lead": 2 * np.pi},
        lambda q: (q[0] * AXIS, turned(q[0] * AXIS)),
    ),
}


def mounted(name, backward):
    """The joint between two bodies, one of which swings on the ground."""
    kind, options, _ = JOINTS[name]
    random = np.random.default_rng(7)
    model = Model(name, gravity=(1, -2, -9))
    bodies = [model.add(RigidBody(n, 1.5, (0.1, 0.2, -0.1), random_inertia(random))) for n in "ab"]
    model.add(Revolute("base", model.ground, bodies[0], axis=(1, 1, 0)))
    ends = [body.at(random.uniform(-1, 1, 3), random.uniform(-1, 1, 3)) for body in bodies]
    joint = model.add(
        kind("joint", *(ends[::-1] if backward else ends), stiffness=3, rest=0.2, **options)
    )
    system = assemble(model)
    names = system.positions + system.rates
    return model, joint, dict(zip(names, random.uniform(-1, 1, len(names)), strict=True))


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("name", JOINTS)
class TestEveryJoint:
    def test_it_places_its_child_as_documented(self, name, backward):
        model, joint, values = mounted(name, backward)
        back = joint.parent.rotation.T
        relative = [
            *back * (joint.child.position - joint.parent.position),
            *back * joint.child.rotation,
        ]
        position, rotation = JOINTS[name][2](
            np.array([values[f.position.name] for f in joint.freedoms])
        )
        assert_allclose(
            assemble(model).evaluator(relative)(values), [*position, *rotation.flat], atol=1e-13
        )

    def test_its_forces_do_no_work_beyond_the_potentials(self, name, backward):
        model, _, values = mounted(name, backward)
        system = assemble(model)
        energy, dae = (
            system.evaluator([model.kinetic_energy + model.potential_energy]),
            system.dae(values),
        )
        rates = np.concatenate([dae.position_rates, np.linalg.solve(dae.mass, dae.forces)])
        ahead, behind = (
            energy({n: x + step * rate for (n, x), rate in zip(values.items(), rates, strict=True)})
            for step in (1e-6, -1e-6)
        )
        assert abs(ahead - behind) / 2e-6 < 1e-6

    def test_closing_a_loop_it_moves_as_it_does_in_a_tree(self, name, backward):
        model, _, values = mounted(name, backward)
        tree = assemble(model).dae(values)
        expected = np.linalg.solve(tree.mass, tree.forces)
        system = assemble(model, coordinates="cartesian")
        numeric, state = system.numeric, system.state_at(values)
        unknowns = np.concatenate([numeric.columns.a, numeric.columns.multipliers])
        rows = np.concatenate([numeric.rows.residual, numeric.rows.acceleration_constraints])
        solution = np.linalg.lstsq(
            numeric.jacobian(state, unknowns)[rows], -numeric.stack(state)[rows], None
        )[0]
        assert_allclose(solution[: len(expected)], expected, atol=1e-9)


def free_body(**options):
    model = Model("free")
    body = model.add(RigidBody("body", 2, inertia=(1, 2, 2.5)))
    model.add(Free("flight", model.ground, body, **options))
    return model, body


def test_a_free_body_has_twelve_states():
    linear = linearize(free_body()[0])
    names = ["x", "y", "z", "rx", "ry", "rz", "vx", "vy", "vz", "wx", "wy", "wz"]
    assert linear.states == [f"flight.{name}" for name in names]
    assert_same(linear.closed_form().mass, sp.diag(2, 2, 2, 1, 2, 2.5))


def test_a_tumbling_body_keeps_its_angular_momentum_through_every_attitude():
    model, body = free_body(v=(0, 0, 0, 0.01, 6, 0.01))
    momentum = body.rotation * sp.diag(1, 2, 2.5) * body.rotation.T * body.angular_velocity
    for axis in range(3):
        model.output(f"h{axis}", momentum[axis])
    result = simulate(model, 10, tolerance=1e-10)
    assert result["flight.wy"].min() < -5.9
    for axis, value in enumerate([0.01, 12, 0.025]):
        assert_allclose(result[f"h{axis}"], value, atol=1e-6)


def test_spin_about_the_middle_axis_is_unstable():
    model, _ = free_body()
    linear = linearize(model, {"flight.wy": 6}, states=["flight.wx", "flight.wy", "flight.wz"])
    assert linear.eigenvalues.real.max() == pytest.approx(6 * np.sqrt(1 * 0.5 / 2.5))
    with pytest.warns(FmuBuilderWarning, match="changes along this steady motion"):
        linearize(model, {"flight.wy": 6})


def test_a_ball_joint_at_rest_far_from_zero_has_the_right_frequencies():
    model = Model("ball", gravity=(0, 0, -9.81))
    bob = model.add(RigidBody("bob", 1, com=(0.3, 0, 0.4), inertia=(0.1, 0.1, 0.1)))
    model.add(Spherical("ball", model.ground, bob, q=(0, 2.3, 0)))
    linear = linearize(model)
    expected = [9.81 * 0.5 / 0.35] * 2
    assert_allclose(frequencies(linear) ** 2, expected)
    assert_allclose(linear.stiffness, linear.stiffness.T, atol=1e-12)
    assert_allclose(
        np.sort(np.linalg.eigvals(np.linalg.solve(linear.mass, linear.stiffness)).real)[1:],
        expected,
    )
    assert_allclose(np.array(linear.closed_form().mass, dtype=float), linear.mass, atol=1e-12)
