"""Shape functions on 0 <= η <= 1, and quadrature rules. η may be a float or a term."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Protocol

import numpy as np
import sympy as sp
from numpy.polynomial import polynomial

from fmu_builder.graph.terms import Value, apply


class Basis(Protocol):
    def values(self, eta: Value, order: int) -> list[Value]:
        """The order-th derivative of each shape."""


class BendingBasis(Basis, Protocol):
    def overlaps(self, eta: Value) -> list[list[Value]]:
        """∫ N_i' N_j' from 0 to η."""


class Polynomials:
    """Shapes with whole coefficients, lowest power first."""

    def __init__(self, rows: Sequence[Sequence[int]], constant: Callable[[sp.Expr], Value]) -> None:
        self._rows = rows
        slopes = [polynomial.polyder(row) for row in rows]
        # Sixty clears every denominator of the integrals.
        self._overlaps = [
            [np.rint(polynomial.polyint(60 * polynomial.polymul(a, b))) for b in slopes]
            for a in slopes
        ]
        self._sixtieth = constant(sp.Rational(1, 60))

    def values(self, eta: Value, order: int) -> list[Value]:
        return [_horner(polynomial.polyder(row, order), eta) for row in self._rows]

    def overlaps(self, eta: Value) -> list[list[Value]]:
        return [[_horner(entry, eta) * self._sixtieth for entry in row] for row in self._overlaps]


HERMITE = ((1, 0, -3, 2), (0, 1, -2, 1), (0, 0, 3, -2), (0, 0, -1, 1))
"""For the value and the slope at η = 0, then at η = 1."""
LINEAR = ((1, -1), (0, 1))


class BendingModes:
    """The modes of a uniform clamped-free beam, each with the tip value 2.

    X = cosh z − cos z − σ (sinh z − sin z), with z = λη, written in decaying exponentials so that
    high modes lose no digits.
    """

    def __init__(self, count: int) -> None:
        self._roots = [_clamped_free_root(k) for k in range(count)]

    def values(self, eta: Value, order: int) -> list[Value]:
        shapes = []
        for k, root in enumerate(self._roots):
            decay, sine, cosine = math.exp(-root), math.sin(root), math.cos(root)
            rising = (sine - cosine - decay) / (1 - decay**2 + 2 * decay * sine)
            sigma = 1 - 2 * decay * rising
            c, s = _turned(apply("cos", eta * root), apply("sin", eta * root), order)
            shape = (
                apply("exp", eta * -root) * ((-1) ** order * (1 + sigma) / 2)
                + apply("exp", (eta - 1.0) * root) * rising
                + (s * sigma - c)
            )
            shapes.append(shape * ((-1) ** k * root**order))
        return shapes

    def overlaps(self, eta: Value) -> list[list[Value]]:
        here, start = self._antiderivatives(eta), self._antiderivatives(0.0)
        return [
            [a - b for a, b in zip(*rows, strict=True)] for rows in zip(here, start, strict=True)
        ]

    def _antiderivatives(self, eta: Value) -> list[list[Value]]:
        """Of Y_i Y_j, where Y = X' obeys Y'''' = λ⁴ Y, by parts."""
        y0, y1, y2, y3 = (self.values(eta, order) for order in range(1, 5))
        powers = [root**4 for root in self._roots]
        table: list[list[Value]] = [[0.0] * len(powers) for _ in powers]
        for i, power in enumerate(powers):
            invariant = y0[i] * y0[i] * power - y1[i] * y3[i] * 2.0 + y2[i] * y2[i]
            table[i][i] = (y0[i] * y3[i] * 3.0 - y1[i] * y2[i] + eta * invariant) / (4 * power)
            for j in range(i):
                ends = y3[i] * y0[j] - y2[i] * y1[j] + y1[i] * y2[j] - y0[i] * y3[j]
                table[i][j] = table[j][i] = ends / (power - powers[j])
        return table


class RodModes:
    """The modes of a fixed-free rod in twist or stretch, each with the tip value 1."""

    def __init__(self, count: int) -> None:
        self._roots = [(k + 0.5) * math.pi for k in range(count)]

    def values(self, eta: Value, order: int) -> list[Value]:
        return [
            _turned(apply("cos", eta * root), apply("sin", eta * root), order)[1]
            * ((-1) ** k * root**order)
            for k, root in enumerate(self._roots)
        ]


@cache
def gauss_rule(count: int) -> list[tuple[float, float]]:
    """Nodes and weights on [0, 1], exact up to the degree 2·count − 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return [(float(x + 1) / 2, float(w) / 2) for x, w in zip(nodes, weights, strict=True)]


@cache
def rational_rule(count: int) -> list[tuple[sp.Rational, sp.Rational]]:
    """A rule of the same degree in rational numbers, for closed forms."""
    size = 2 * count - 1
    nodes = [sp.Rational(2 * i + 1, 2 * size) for i in range(size)]
    powers = sp.Matrix(size, size, lambda k, i: nodes[i] ** k)
    weights = powers.to_DM().to_field().inv().to_Matrix() * sp.Matrix(
        size, 1, lambda k, _: 1 / (k + sp.S.One)
    )
    return list(zip(nodes, weights, strict=True))


def _clamped_free_root(k: int) -> float:
    """The k-th solution of cos λ + 1/cosh λ = 0, from zero."""
    root = (k + 0.5) * math.pi
    for _ in range(8):
        inverse = 1 / math.cosh(root)
        root += (math.cos(root) + inverse) / (math.sin(root) + inverse * math.tanh(root))
    return root


def _turned(cosine: Value, sine: Value, order: int) -> tuple[Value, Value]:
    """The order-th derivatives of cos z and sin z."""
    for _ in range(order):
        cosine, sine = -sine, cosine
    return cosine, sine


def _horner(coefficients: np.ndarray, x: Value) -> Value:
    result: Value = 0.0
    for coefficient in coefficients[::-1]:
        result = result * x + float(coefficient)
    return result
