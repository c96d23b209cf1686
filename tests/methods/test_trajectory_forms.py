import numpy as np
import pytest
import sympy as sp

from fmu_builder import (
    ClosedFormError,
    Model,
    Revolute,
    RigidBody,
    assemble,
    equations_of_motion,
    linearize_along,
    matrix_derivative,
)
from support.examples import example, namespace

t = Model.time


def is_close(found, expected):
    """Equal as polynomials, but for rounding in the modal integrals."""
    terms = [sp.Add.make_args(sp.expand(entry)) for entry in found - expected]
    return all(abs(term.as_coeff_Mul()[0]) < 1e-8 for entry in terms for term in entry)


def numbers(matrix, *tables):
    values = {sp.Symbol(name): value for table in tables for name, value in table.items()}
    return np.array(matrix.xreplace(values), dtype=float)


@pytest.mark.parametrize("foreshortening", [False, True])
def test_khangs_matrices_in_symbols(foreshortening):
    """Eqs. 68–71 of Khang et al. (2019), with the integrals of the first clamped-free mode."""
    l, rho, EI, J1, mE, g, torque = sp.symbols("l rho EI J1 mE g torque")
    q, root, sigma = sp.Function("q")(t), 1.87510406871196, 0.734095513758913
    J, S = J1 + rho * l**3 / 3 + mE * l**2, rho * l**2 / 2 + mE * l
    b, c = 2 * rho * l**2 / root**2 + 2 * mE * l, 2 * sigma * rho * l / root + 2 * mE
    m, k22 = rho * l + 4 * mE, root**4 * EI / l**3 - (rho * l + 4 * mE) * q.diff(t) ** 2
    if foreshortening:
        whole = sigma * root * (2 + sigma * root)
        n1, n0 = 1.19333637411 * rho * l + whole * mE, 1.57087819001 * rho + whole * mE / l
        k22 += n1 * q.diff(t) ** 2 - n0 * g * sp.sin(q)
    model = namespace("khang_link")["build"](foreshortening)
    form = linearize_along(model, {"joint.q": q}).closed_form()
    lean, drive = -g * sp.sin(q), J * q.diff(t, 2) + g * S * sp.cos(q)
    assert is_close(form.M_L, sp.Matrix([[J, b], [b, m]]))
    assert sp.zeros(2) == form.D_L
    assert is_close(form.K_L, sp.Matrix([[lean * S, lean * c], [lean * c, k22]]))
    assert is_close(form.h_L, sp.Matrix([torque - drive, -b * q.diff(t, 2) - g * c * sp.cos(q)]))
    assert is_close(sp.Matrix([form.feedforward["torque"]]), sp.Matrix([drive]))


@pytest.mark.parametrize(
    ("name", "reference", "parts"),
    [
        ("khang_link", {"joint.q": 0.5 + 0.8 * sp.sin(2 * sp.pi * t)}, "ABCD"),
        ("four_bar", {"drive.q": 1 + t**2}, ("mass", "damping", "stiffness")),
    ],
)
def test_closed_forms_equal_the_numbers(name, reference, parts):
    along = linearize_along(example(name), reference, solve_for="all")
    form, linear = along.closed_form(), along.at(0.3)
    tables = {"time": 0.3}, linear.point, linear.point.parameters
    for part in parts:
        found = numbers(getattr(form, part), *tables)
        np.testing.assert_allclose(found, getattr(linear, part), rtol=1e-7, atol=1e-9)
    assert numbers(form.feedforward["torque"], *tables) == pytest.approx(linear.point["torque"])
    assert numbers(form.h_L, *tables)[:, 0] == pytest.approx(along.h_L(0.3), abs=1e-7)
    assert len(form.conditions) == (6 if name == "four_bar" else 0)
    assert all(abs(numbers(condition.lhs, *tables)) < 1e-10 for condition in form.conditions)


def test_a_model_in_the_textbook_form():
    model = Model("pendulum", gravity=(0, -10, 0))
    q, v = sp.symbols("hinge.q hinge.v")
    u, bob = model.input("u"), model.add(RigidBody("bob", 2, com=(0, -3, 0)))
    model.add(Revolute("hinge", model.ground, bob, effort=u - sp.tanh(v), stiffness=4, damping=5))
    found = equations_of_motion(model)
    expected = [18, 5, 60 * sp.sin(q) + 4 * q, u - sp.tanh(v)]
    assert [part[0].expand() for part in (found.M, found.C, found.g, found.tau)] == expected


def test_khangs_formulas_turn_m_c_and_g_into_the_linear_model():
    """Eqs. 64–67 of the paper, and the skew symmetry of M' − 2C."""
    system = assemble(example("spatial_arm"))
    found = equations_of_motion(system)
    M, C, g, s, v = found.M, found.C, found.g, found.positions, found.rates
    laws = [t**2, sp.sin(3 * t), 1 - t**3]
    along = linearize_along(system, dict(zip(s, laws, strict=True)))
    point = along.at(0.4).point
    rate, bend = (np.array([[float(law.diff(t, k).subs(t, 0.4))] for law in laws]) for k in (1, 2))

    def there(matrix):
        return numbers(matrix, point, point.parameters)

    def slope(matrix, by, vector):
        return there(matrix_derivative(matrix, by)) @ np.kron(vector, np.eye(3))

    stiffness = slope(M, s, bend) + slope(C, s, rate) + there(matrix_derivative(g, s))
    np.testing.assert_allclose(along.K_L(0.4), stiffness, atol=1e-11)
    np.testing.assert_allclose(along.D_L(0.4), there(C) + slope(C, v, rate), atol=1e-11)
    force = there(found.tau - g) - there(M) @ bend - there(C) @ rate
    np.testing.assert_allclose(along.h_L(0.4), force[:, 0], atol=1e-11)
    skew = there(matrix_derivative(M, s)) @ np.kron(np.eye(3), rate) - 2 * there(C)
    np.testing.assert_allclose(skew, -skew.T, atol=1e-12)


def test_a_closed_form_that_is_too_large_names_the_numeric_route():
    system = assemble(example("five_joint_arm"))
    along = linearize_along(system, dict.fromkeys(system.positions, sp.sin(t)))
    with pytest.raises(ClosedFormError, match=r"products.*numeric"):
        _ = along.closed_form().A
