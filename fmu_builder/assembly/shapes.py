"""Shape functions on 0 <= η <= 1, and quadrature rules. η may be a float or a term."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np
import sympy as sp
from numpy.polynomial import polynomial

from fmu_builder.graph.terms import Value, apply

HEAVIEST = 100.0
"""Of a tip load, relative to the beam. A heavier one would only cost its modes digits."""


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
    """The modes of a uniform cantilever whose tip carries a mass and a rotary inertia.

    These are in units of the beam's mass m and of m L². Each mode has the mean square 1, which
    with a bare tip gives the tip value 2.

    X = cosh z − cos z − σ (sinh z − sin z), with z = λη, written in decaying exponentials so that
    high modes lose no digits.
    """

    def __init__(self, count: int, mass: float = 0.0, inertia: float = 0.0) -> None:
        self._modes = _cantilever_modes(count, min(mass, HEAVIEST), min(inertia, HEAVIEST))

    def values(self, eta: Value, order: int) -> list[Value]:
        return [mode.at(eta, order) for mode in self._modes]

    def overlaps(self, eta: Value) -> list[list[Value]]:
        here, start = self._antiderivatives(eta), self._antiderivatives(0.0)
        return [
            [a - b for a, b in zip(*rows, strict=True)] for rows in zip(here, start, strict=True)
        ]

    def _antiderivatives(self, eta: Value) -> list[list[Value]]:
        """Of Y_i Y_j, where Y = X' obeys Y'''' = λ⁴ Y, by parts."""
        y0, y1, y2, y3 = (self.values(eta, order) for order in range(1, 5))
        powers = [mode.root**4 for mode in self._modes]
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


class _Clamped(NamedTuple):
    """A solution of X⁗ = λ⁴ X with X(0) = X'(0) = 0, by its amounts of e^(−λη) and e^(λη − λ)."""

    root: float
    falling: float
    rising: float

    def at(self, eta: Value, order: int) -> Value:
        root, falling, rising = self
        at_root = rising * math.exp(-root)
        cosine, sine = _turned(apply("cos", eta * root), apply("sin", eta * root), order)
        shape = (
            apply("exp", eta * -root) * ((-1) ** order * falling)
            + apply("exp", (eta - 1.0) * root) * rising
            + (sine * (falling - at_root) - cosine * (falling + at_root))
        )
        return shape * root**order


@cache
def _cantilever_modes(count: int, mass: float, inertia: float) -> list[_Clamped]:
    def imbalances(root: float) -> np.ndarray:
        """Of the moment and the shear at the tip, for the falling and the rising solution."""
        decay, cosine, sine = math.exp(-root), math.cos(root), math.sin(root)
        # X and its derivatives by z, which unlike `at` take no call into the graph.
        falling = np.array([1, -1, 1, -1]) * decay
        falling += [sine - cosine, sine + cosine, cosine - sine, -sine - cosine]
        rising = 1 + decay * np.array([-sine - cosine, sine - cosine, sine + cosine, cosine - sine])
        x = np.column_stack([falling, rising])
        return np.array([x[2] - inertia * root**3 * x[1], x[3] + mass * root * x[0]])

    roots = _sign_changes(lambda root: np.linalg.det(imbalances(root)))
    modes = []
    for k, root in enumerate(islice(roots, count)):
        by_falling, by_rising = max(imbalances(root).tolist(), key=lambda row: math.hypot(*row))
        mode = _Clamped(root, by_rising, -by_falling)
        # ∫ X² by parts, from the values at the tip.
        x0, x1, x2, x3 = (mode.at(1.0, order) for order in range(4))
        square = (x0**2 + (3 * x0 * x3 - x1 * x2 - 2 * x1 * x3 + x2**2) / root**4) / 4
        scale = math.copysign(square**-0.5, (-1) ** k * mode.at(0.0, 2))
        modes.append(_Clamped(root, mode.falling * scale, mode.rising * scale))
    return modes


def _sign_changes(function: Callable[[float], float]) -> Iterator[float]:
    """The roots from 0.1 up, if they are no closer than 0.5 or a fifth of their size."""
    start = 0.1
    while True:
        low, high = start, (start := start + min(0.2 * start, 0.5))
        positive = function(low) > 0
        if (function(high) > 0) != positive:
            while low < (middle := (low + high) / 2) < high:
                low, high = (middle, high) if (function(middle) > 0) == positive else (low, middle)
            yield middle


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
