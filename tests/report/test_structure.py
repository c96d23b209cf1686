"""Controllability, observability and frequency responses, against exact answers."""

import numpy as np
import pytest
import sympy as sp
from sympy.polys.matrices import DomainMatrix

import fmu_builder as fb
from fmu_builder.report.frequency import frequencies, phase, response
from fmu_builder.report.structure import clusters, triangular
from support.examples import example, namespace


def ranks(A, B, C):
    found = clusters(triangular(A, B, C))
    return sum(c.controllable.rank for c in found), sum(c.observable.rank for c in found)


def ranks_of(linear):
    return ranks(linear.A, linear.B, linear.C)


def exact_rank(A, B):
    A, B = sp.Matrix(A), sp.Matrix(B)
    return DomainMatrix.from_Matrix(sp.Matrix.hstack(*(A**k * B for k in range(A.rows)))).rank()


@pytest.mark.parametrize("seed", range(60))
def test_ranks_are_those_of_exact_arithmetic_whatever_the_units(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 8))
    A, B, C = (
        random.integers(-3, 4, shape) * (random.random(shape) < 0.3)
        for shape in ((n, n), (n, 2), (2, n))
    )
    units = 10.0 ** random.uniform(-1.5, 1.5, n)
    scaled = A * units / units[:, None], B / units[:, None] * (1e-9, 1e9), C * units * 1e-9
    assert ranks(*scaled) == (exact_rank(A, B), exact_rank(A.T, C.T))


def test_a_stiff_beam_is_controllable_though_the_textbook_matrix_says_not():
    linear = fb.linearize(namespace("flexible_hub")["build"](elements=16))
    A = linear.A / np.abs(linear.eigenvalues).max()
    textbook = np.hstack([np.linalg.matrix_power(A, k) @ linear.B for k in range(len(A))])
    assert np.linalg.matrix_rank(textbook) < 30
    assert ranks_of(linear) == (66, 66)


@pytest.mark.parametrize("elements", [2, 12])
def test_a_hub_cannot_reach_the_modes_in_which_two_equal_arms_cancel(elements):
    model = fb.Model("two arms")
    hub = model.add(fb.RigidBody("hub", 0, inertia=(0, 0, 0.05)))
    turn = model.add(fb.Revolute("turn", model.ground, hub, effort=model.input("torque")))
    for name, angle in (("a", 0.3), ("b", 2.0)):
        arm = model.add(fb.FlexibleLink(name, 1, 0.5, 10, elements=elements))
        model.add(fb.Weld(f"{name} clamp", hub.at(rpy=(0, 0, angle)), arm))
    model.output("angle", turn.q)
    model.output("rate", turn.v)  # The angle alone shows the 24th mode at only 1e-13.
    assert ranks_of(fb.linearize(model)) == (2 + 4 * elements,) * 2


def test_a_bicycle_steers_its_path_but_not_its_speed():
    assert ranks_of(fb.linearize(example("bicycle"))) == (6, 4)


def test_a_stiffness_that_is_only_rounding_does_not_hide_a_free_mass():
    A = np.zeros((4, 4))
    A[0, 2] = A[1, 3] = 1
    A[2, 0], A[3, 1] = 1e-17, -1e14
    assert ranks(A, np.array([[0], [0], [1.0], [1]]), np.array([[1.0, 1, 0, 0]])) == (4, 4)


def test_the_response_of_a_stiff_beam_is_that_of_its_second_order_form():
    linear = fb.linearize(namespace("flexible_hub")["build"](elements=16))
    rates = frequencies(linear.modes(), None)[::7]
    values = response(triangular(linear.A, linear.B, linear.C), linear.D, 1j * rates)
    half = len(linear.mass)
    for rate, value in zip(rates, values, strict=True):
        motion = np.linalg.solve(linear.stiffness - rate**2 * linear.mass, linear.forcing)
        expected = linear.C[:, :half] @ motion
        assert value[[0, 2]] == pytest.approx(expected[[0, 2]], rel=1e-4)


def test_the_phase_of_a_collocated_pair_stays_between_0_and_minus_180():
    linear = fb.linearize(namespace("flexible_hub")["build"](modes=3))
    rates = frequencies(linear.modes(), None)
    values = response(triangular(linear.A, linear.B, linear.C), linear.D, 1j * rates)
    degrees = phase(values[:, 0, 0], rates, linear.modes())
    assert set(degrees.round()) == {-180, 0}


def test_a_response_that_cancels_reads_as_zero():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    form = triangular(turn @ np.diag([-1.0, -2, -3]) @ turn.T, turn[:, :1], turn.T[:2])
    values = response(form, np.zeros((2, 1)), np.array([2j]))
    assert values[0, :, 0].tolist() == [pytest.approx(1 / (1 + 2j)), 0]
