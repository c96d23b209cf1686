"""A model that holds no number to round is assembled once, for numbers and closed forms alike."""

import pytest
import sympy as sp

from fmu_builder import Model, Prismatic, Revolute, RigidBody, assemble, linearize


def arm(offset=1, rpy=(0, 0, 0), axis=(0, 1, 0), sensor=None):
    model = Model("arm")
    model.gravity = (0, 0, -model.parameter("g", 9.81))
    m, a, b, k = (model.parameter(name, 0.5) for name in "mabk")
    cart, link = model.add(RigidBody("cart", 3)), model.add(RigidBody("link", m, (0, 0, -a)))
    tip = model.add(RigidBody("tip", 2, (0, 0, -b * offset)))
    model.add(Prismatic("rail", model.ground, cart, stiffness=k))
    model.add(Revolute("first", cart.at((a, b, 2), rpy), link, axis))
    model.add(Revolute("second", link.at((0, 0, -a)), tip, (0, 1, 0)))
    if sensor:
        model.output("felt", tip.at((0, 0, sensor)).acceleration[0])
    return model


def test_one_graph_gives_the_closed_forms_of_two():
    shared, apart = assemble(arm()), assemble(arm(offset=1.0))
    assert shared.equations.is_exact
    assert not apart.equations.is_exact
    one, two = (linearize(system).closed_form() for system in (shared, apart))
    assert (one.mass, one.stiffness, one.A) == (two.mass, two.stiffness, two.A)


@pytest.mark.parametrize(
    "options",
    [
        {"offset": sp.sqrt(2)},
        {"rpy": (0, 0, sp.pi / 6)},
        {"axis": (1, 2, 0)},
        {"sensor": sp.sqrt(3)},
    ],
)
def test_other_numbers_still_come_back_exact(options):
    closed = linearize(arm(**options)).closed_form()
    assert not (closed.mass.has(sp.Float) or closed.C.has(sp.Float))
