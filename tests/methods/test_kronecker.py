import random
from math import factorial

import numpy as np
import pytest
import sympy as sp

from fmu_builder import ClosedFormError, RigidBody, matrix_derivative, taylor

x, y, z = sp.symbols("x y z")


def kron(*factors):
    result = np.ones((1, 1), dtype=object)
    for factor in factors:
        result = np.kron(result, np.array(factor, dtype=object))
    return sp.Matrix(result)


def random_polynomials(rng, rows, columns, degree=3):
    monomials = sorted(sp.itermonomials([x, y, z], degree), key=str)
    return sp.Matrix(
        rows, columns, lambda *_: sum(rng.randint(-4, 4) * m for m in rng.sample(monomials, 5))
    )


def test_the_layout_is_the_papers():
    assert matrix_derivative(x**2 * y, [x, y]) == sp.Matrix([[2 * x * y, x**2]])
    assert matrix_derivative(x**2 * y, [x, y], 2) == sp.Matrix([[2 * y, 2 * x, 2 * x, 0]])
    assert matrix_derivative([x * y, y], [x, y]) == sp.Matrix([[y, x], [0, 1]])
    assert matrix_derivative([[x * y, y**2]], [x, y]) == sp.Matrix([[y, x, 0, 2 * y]])


@pytest.mark.parametrize("seed", range(3))
def test_the_product_rule_and_repeated_derivatives(seed):
    rng, v = random.Random(seed), [x, y, z]
    m, p, s = (rng.randint(1, 3) for _ in range(3))
    A = random_polynomials(rng, m, p) + sp.ones(m, p) * sp.sin(x * z)
    B = random_polynomials(rng, p, s)
    rule = matrix_derivative(A, v) * kron(B, sp.eye(3)) + A * matrix_derivative(B, v)
    assert (matrix_derivative(A * B, v) - rule).expand().is_zero_matrix
    twice = matrix_derivative(matrix_derivative(A, v, 2), v)
    assert (twice - matrix_derivative(A, v, 3)).expand().is_zero_matrix


def test_a_cubic_matrix_is_reproduced_and_the_series_is_the_kronecker_sum():
    A, v, about = random_polynomials(random.Random(7), 2, 3), [x, y, z], [1, sp.Rational(1, 2), -2]
    assert (taylor(A, v, about, 3) - A).expand().is_zero_matrix
    step, there = sp.Matrix(v) - sp.Matrix(about), dict(zip(v, about, strict=True))
    series = A.subs(there)
    for k in (1, 2):
        series += (
            matrix_derivative(A, v, k).subs(there) * kron(sp.eye(3), *[step] * k) / factorial(k)
        )
    assert (taylor(A, v, there, 2) - series).expand().is_zero_matrix
    assert not (series - A).expand().is_zero_matrix


@pytest.mark.parametrize("order", range(6))
def test_the_error_falls_at_the_right_order(order):
    A = sp.Matrix([[sp.exp(x) * sp.cos(y), 1 / (2 + x * y)], [sp.sqrt(1 + x), sp.sin(x + 2 * y)]])
    error = A - taylor(A, [x, y], [1, 2], order)
    sizes = [
        error.subs({x: 1 + h, y: 2 - h / 3}).evalf(40).norm()
        for h in (sp.Rational(1, 500), sp.Rational(1, 1000))
    ]
    assert np.log2(float(sizes[0] / sizes[1])) == pytest.approx(order + 1, abs=0.02)


def test_functions_of_time_and_their_rates_are_variables():
    q = sp.Function("q")(sp.Symbol("t"))
    rate = q.diff()
    assert matrix_derivative(sp.sin(q) * rate**2, [q]) == sp.Matrix([[sp.cos(q) * rate**2]])
    assert sp.expand(taylor(sp.sin(q) * rate**2, [q, rate], [0, 3], 1)) == 9 * q


def test_an_undefined_function_and_a_symbolic_centre():
    f, a = sp.Function("f"), sp.Symbol("a")
    series = taylor(f(x), x, a, 2).replace(f, sp.exp).doit()
    assert sp.expand(series - sp.exp(a) * (1 + (x - a) + (x - a) ** 2 / 2)) == 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: taylor(sp.sqrt(x), x, 0, 1), "undefined at"),
        (lambda: taylor(sp.Abs(x - 1), x, 1, 1), "undefined at"),
        (lambda: taylor(sp.Max(x, y), [x, y], [1, 1], 1), "undefined at"),
        (lambda: taylor(x, [x, y], [0], 1), "one value for each"),
        (lambda: taylor("x", x, 0, 1), "SymPy expression"),
        (lambda: matrix_derivative(x, [x, x]), "twice"),
        (lambda: matrix_derivative(x, [2 * x]), "not a variable"),
        (lambda: matrix_derivative(RigidBody("b", 1).position, x), "placement_derivative"),
        (lambda: matrix_derivative(x, x, 1.5), "whole number"),
        (lambda: matrix_derivative(x, [x, y, z], 20), "limit is 1,000,000"),
    ],
)
def test_bad_requests_are_refused(call, words):
    with pytest.raises(ClosedFormError, match=words):
        call()
