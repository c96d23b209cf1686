"""Rotation vectors r and quaternions (w, x, y, z). Power series take over near r = 0."""

from collections.abc import Callable, Sequence

import sympy as sp

from fmu_builder.assembly.scope import Scope
from fmu_builder.assembly.spatial import Matrix, Vector, cross, dot, plus, scaled
from fmu_builder.graph.terms import Value, apply, where

_SERIES_BELOW = 0.01
_ORDERS = range(9)
_HALF = sp.S.Half
_COSINE = [(-(_HALF**2)) ** k / sp.factorial(2 * k) for k in _ORDERS]
_SINE = [_HALF * (-(_HALF**2)) ** k / sp.factorial(2 * k + 1) for k in _ORDERS]
_ARCTANGENT = [sp.Rational((-1) ** k, 2 * k + 1) for k in _ORDERS]
_COTANGENT = [abs(sp.bernoulli(2 * k + 2)) / sp.factorial(2 * k + 2) for k in _ORDERS]


def quaternion_of(vector: Vector, scope: Scope) -> Vector:
    """(cos θ/2, r sin(θ/2)/θ), with θ = |r|."""
    square = dot(vector, vector)
    real = _even(square, _COSINE, lambda angle: apply("cos", angle * 0.5), scope)
    factor = _even(square, _SINE, lambda angle: apply("sin", angle * 0.5) / angle, scope)
    return [real, *scaled(factor, vector)]


def vector_of(quaternion: Vector, scope: Scope) -> Vector:
    """The rotation vector of length at most π. The quaternion may have any length."""
    sign = where(apply("lt", quaternion[0], 0.0), -1.0, 1.0)
    real, *imaginary = scaled(sign, quaternion)
    square = dot(imaginary, imaginary)
    small = apply("lt", square, real * real * _SERIES_BELOW)
    near, size = where(small, real, 1.0), apply("sqrt", where(small, 1.0, square))
    series = _horner(square / (near * near), _ARCTANGENT, scope) / near
    return scaled(where(small, series, apply("atan2", size, real) / size) * 2.0, imaginary)


def rotation_of(quaternion: Vector, unit: bool) -> Matrix:
    w, x, y, z = quaternion
    twice = 2.0 if unit else 2.0 / dot(quaternion, quaternion)
    a, b, c = scaled(twice, (x, y, z))
    return [
        [1.0 - (b * y + c * z), a * y - c * w, a * z + b * w],
        [a * y + c * w, 1.0 - (a * x + c * z), b * z - a * w],
        [a * z - b * w, b * z + a * w, 1.0 - (a * x + b * y)],
    ]


def quaternion_rate(quaternion: Vector, spin: Vector) -> Vector:
    """½ q ⊗ ω, for ω in the child's axes."""
    real, *imaginary = quaternion
    return scaled(0.5, [-dot(imaginary, spin), *plus(scaled(real, spin), cross(imaginary, spin))])


def vector_rate(vector: Vector, spin: Vector, scope: Scope) -> Vector:
    """r' = ω + ½ r × ω + (1 − (θ/2) cot(θ/2))/θ² r × (r × ω). With −r, it is the transpose."""

    def factor(angle: Value) -> Value:
        half = angle * 0.5
        return (1.0 - half * apply("cos", half) / apply("sin", half)) / (angle * angle)

    turned = cross(vector, spin)
    second = _even(dot(vector, vector), _COTANGENT, factor, scope)
    return plus(spin, scaled(0.5, turned), scaled(second, cross(vector, turned)))


def _even(
    square: Value, series: Sequence[sp.Expr], function: Callable[[Value], Value], scope: Scope
) -> Value:
    """An even function of θ, from θ². An exact graph uses the series only where it is exact."""
    small = apply("eq", square, 0.0) if scope.exact else apply("lt", square, _SERIES_BELOW)
    far = function(apply("sqrt", where(small, 1.0, square)))
    return where(small, _horner(square, series, scope), far)


def _horner(x: Value, coefficients: Sequence[sp.Expr], scope: Scope) -> Value:
    result: Value = 0.0
    for coefficient in reversed(coefficients):
        result = result * x + scope.constant(coefficient)
    return result
