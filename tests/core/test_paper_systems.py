"""The rigid systems of Ge et al. (2005) and Parish (2007), and two rolling benchmarks.

The values for the papers' systems were derived afresh from Lagrange's equations.
"""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from fmu_builder import LinearizationError, assemble, linearize, simulate
from support.examples import example
from support.mechanisms import assert_same, frequencies, symbols_of


def test_ge_double_pendulum_in_closed_form():
    model = example("natural_double_pendulum")
    m1, m2, L1, L2, g = symbols_of(model)
    linear = linearize(model)
    a, b = g * (m1 / 2 + m2) / L1, g * m2 / (2 * L2)
    assert linear.states == ["p2.x", "p3.x", "p2.vx", "p3.vx"]
    assert_same(linear.closed_form().mass, [[(m1 + m2) / 3, m2 / 6], [m2 / 6, m2 / 3]])
    assert_same(linear.closed_form().stiffness, [[a + b, -b], [-b, b]])
    assert_allclose(frequencies(linear), [3.1068029226, 8.0783972960], rtol=1e-10)


def test_ge_double_pendulum_has_a_constant_mass_matrix_and_quadratic_constraints():
    model = example("natural_double_pendulum")
    m1, m2, L1, L2, g = symbols_of(model)
    system = assemble(model)
    x2, y2, x3, y3 = q = sp.symbols(system.positions)
    dae = system.closed_form()
    blocks = sp.Matrix([[2 * m1 + 2 * m2, m2], [m2, 2 * m2]]) / 6
    assert_same(dae.mass, sp.kronecker_product(blocks, sp.eye(2)))
    assert_same(dae.forces, [0, -g * (m1 + m2) / 2, 0, -g * m2 / 2])
    assert_same(
        2 * dae.constraints, [x2**2 + y2**2 - L1**2, (x3 - x2) ** 2 + (y3 - y2) ** 2 - L2**2]
    )
    assert_same(dae.jacobian, dae.constraints.jacobian(q))
    assert_allclose(system.dae().jacobian, [[0.6, -0.8, 0, 0], [-0.4, 0.3, 0.4, -0.3]])


def test_ge_double_pendulum_trajectory():
    result = simulate(example("natural_double_pendulum"), 2, times=[0.5, 1, 2], tolerance=1e-10)
    expected = [
        [0.05076236435, -0.9987107601, 0.04969249924, -1.498709616],
        [-0.6068897415, -0.7947860351, -0.9757077421, -1.132385328],
        [0.6176828939, -0.7864272646, 0.9109817689, -1.191366482],
    ]
    actual = np.transpose([result[name] for name in ("p2.x", "p2.y", "p3.x", "p3.y")])
    assert_allclose(actual, expected, atol=1e-7, rtol=0)


def test_ge_spring_pendulum():
    model = example("spring_pendulum")
    m1, m2, L, k, g = symbols_of(model)
    linear = linearize(model, states=["cart.x", "bob.x"])
    pull = m2 * g / L
    assert_same(linear.closed_form().mass, sp.diag(m1, m2))
    assert_same(linear.closed_form().stiffness, [[k + pull, -pull], [-pull, pull]])
    assert_allclose(frequencies(linear), [3.1879016242, 5.4923044557], rtol=1e-10)


def test_parish_arm_on_a_turning_hub():
    model = example("turning_hub_arm")
    m, me, l, R, k, Omega = symbols_of(model)
    linear = linearize(model)
    closed = linear.closed_form()
    spin = sp.Matrix([[(2 * m + me) * R, m * R], [m * R, m * (R + l)]])
    assert_same(closed.mass, l**2 * sp.Matrix([[4 * m + me, 2 * m], [2 * m, m]]))
    assert_same(closed.damping, sp.zeros(2))
    assert_same(closed.stiffness, k * sp.eye(2) + Omega**2 * l * spin)
    assert_allclose(frequencies(linear), [2.6906356461, 23.774506230], rtol=1e-10)


def test_parish_arm_without_the_elbow_mass_has_one_frequency_and_no_A():
    linear = linearize(example("turning_hub_arm"), parameters={"elbow_mass": 0})
    assert_allclose(linear.stiffness, [[12.7, 1.35], [1.35, 14.725]])
    assert_allclose(linear.eigenvalues, [-2.7312300015j, 2.7312300015j], atol=1e-9)
    assert linear.closed_form().mass.subs("elbow_mass", 0).det() == 0
    for matrices in (linear, linear.closed_form()):
        with pytest.raises(LinearizationError, match=r"'shoulder\.q', 'elbow\.q' moves no mass"):
            _ = matrices.A


def test_parish_accelerating_hub():
    model = example("accelerating_hub")
    m, l, k, a = symbols_of(model)
    linear = linearize(model)
    assert_same([linear.closed_form().point["hinge.q"]], [-m * l**2 * a / k])
    assert_allclose(frequencies(linear), [5.1639777949], rtol=1e-10)
    assert linear.point["hub_torque"] == pytest.approx(1.5 * 0.25 * 2)
    result = simulate(model, 2, times=[0.5, 1, 2], tolerance=1e-10)
    assert_allclose(result["lag"], [-0.13855991428, -0.042270327902, -0.12143382838], atol=1e-9)


@pytest.fixture(scope="module")
def bicycle():
    return assemble(example("bicycle"))


class TestWhippleBicycle:
    """Meijaard, Papadopoulos, Ruina and Schwab (2007)."""

    STATES = ("lean.q", "steer.q")

    def poles(self, bicycle, speed):
        return linearize(bicycle, states=self.STATES, parameters={"speed": speed}).eigenvalues

    def test_eigenvalues(self, bicycle):
        weave = -0.77534188219585 + 4.46486771378823j
        expected = [-0.32286642900409, weave.conjugate(), weave, -14.07838969279822]
        assert_allclose(self.poles(bicycle, 5), expected, rtol=1e-9)
        assert_allclose(linearize(bicycle).eigenvalues[-4:], expected, rtol=1e-9)

    @pytest.mark.parametrize(
        ("low", "high", "speed"), [(4, 5, 4.29238253634111), (5.5, 7, 6.02426201538837)]
    )
    def test_critical_speeds(self, bicycle, low, high, speed):
        found = brentq(lambda v: self.poles(bicycle, v).real.max(), low, high, xtol=1e-12)
        assert found == pytest.approx(speed, rel=1e-9)

    def test_canonical_matrices_in_closed_form(self, bicycle):
        M = [[80.81722, 2.31941332208709], [2.31941332208709, 0.29784188199686]]
        C1 = [[0, 33.86641391492494], [-0.85035641456978, 1.68540397397560]]
        K0 = [[-80.95, -2.59951685249872], [-2.59951685249872, -0.80329488458618]]
        K2 = [[0, 76.59734589573222], [0, 2.65431523794604]]
        closed = linearize(bicycle, states=self.STATES).closed_form()
        expected = [M, 3 * np.array(C1), 9.81 * np.array(K0) + 9 * np.array(K2)]
        for matrix, values in zip(
            (closed.mass, closed.damping, closed.stiffness), expected, strict=True
        ):
            assert_allclose(
                np.array(matrix.subs("speed", 3), dtype=float), values, rtol=1e-10, atol=1e-10
            )

    def test_the_nonlinear_bicycle_rights_itself_and_keeps_its_energy(self):
        model = example("bicycle")
        model.output("energy", model.kinetic_energy + model.potential_energy)
        result = simulate(model, 15, tolerance=1e-10)
        assert np.abs(result["lean_angle"]).max() > 0.05 > 20 * abs(result["lean_angle"][-1])
        assert np.ptp(result["energy"]) < 1e-8 * result["energy"][0]


def test_critical_speed_of_the_rolling_disc_in_closed_form():
    model = example("rolling_disc")
    _, r, g, speed = symbols_of(model)
    linear = linearize(model, states=["lean.q", "lean.v", "road.v3"])
    assert_allclose(frequencies(linear), [8.9725507336], rtol=1e-10)
    s = sp.Symbol("s")
    constant = linear.closed_form().A.charpoly(s).coeff_monomial(s)
    assert sp.solve(constant, speed**2) == [g * r / 3]
