import numpy as np
import pytest
import sympy as sp

from fmu_builder import (
    Distance,
    LinearizationError,
    Model,
    Point,
    Revolute,
    RigidBody,
    assemble,
    expand_dynamics,
    linearize_along,
    matrix_derivative,
)
from support.examples import example


def test_a_pendulum_has_the_derivatives_of_its_equation():
    model = Model("pendulum", gravity=(0, -9, 0))
    u, bob = model.input("u"), model.add(RigidBody("bob", 2, com=(0, -3, 0)))
    q, v = sp.symbols("hinge.q hinge.v")
    effort = u * sp.cos(q) - v**3 - q * v
    model.add(Revolute("hinge", model.ground, bob, effort=effort))
    model.output("height", bob.at((0, -3, 0)).position[1])
    model.operating_point(at={"hinge.q": 0.4}, solve_for="u")
    found = expand_dynamics(model, order=4)
    rows = [v, (effort - 54 * sp.sin(q)) / 18, -3 * sp.cos(q)]
    for k in range(1, 5):
        exact = matrix_derivative(rows, [q, v, u], k).subs({q: 0.4, v: 0, u: 54 * np.tan(0.4)})
        stacked = np.vstack([found.dynamics[k], found.outputs[k]])
        np.testing.assert_allclose(stacked, np.array(exact, dtype=float), atol=1e-10)


def test_a_constrained_point_has_the_series_of_its_reduced_equation():
    model = Model("pendulum", gravity=(0, -9, 0))
    pivot, bob = model.add(Point("pivot", (0, 0), fixed=True)), model.add(Point("bob", (0, -1), 1))
    model.add(Distance("rod", pivot, bob))
    found = expand_dynamics(model, order=3)
    x, v = bob.x, bob.vx
    assert found.linear.states == ["bob.x", "bob.vx"]
    rows = [v, -9 * x * sp.sqrt(1 - x**2) - x * v**2 / (1 - x**2)]
    for k in range(1, 4):
        exact = matrix_derivative(rows, [x, v], k).subs({x: 0, v: 0})
        np.testing.assert_allclose(found.dynamics[k], np.array(exact, dtype=float), atol=1e-11)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_error_for_a_loop_falls_at_the_right_order(order):
    system = assemble(example("four_bar"))
    found = expand_dynamics(system, order=order)
    point, errors = found.linear.point, []
    for size in (0.01, 0.005):
        reference = {"drive.q": 1 + size + 2 * size * Model.time, "torque": point["torque"] - size}
        along = linearize_along(system, reference)
        exact = along.h_L(0).item() / along.M_L(0).item()
        errors.append(found.evaluate([size, 2 * size], [-size])[0][1] - exact)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.1)
    np.testing.assert_allclose(
        found.dynamics[1], np.hstack([found.linear.A, found.linear.B]), atol=1e-12
    )


def test_too_many_derivatives_are_refused():
    with pytest.raises(LinearizationError, match="Lower the order"):
        expand_dynamics(example("rotating_t"), order=5)
