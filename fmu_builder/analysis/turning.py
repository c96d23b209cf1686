"""The quaternion and the angular velocity along a rotation vector r(t), in SymPy.

Both are written with Stumpff's functions cₖ(θ²) = Σ (−θ²)ʲ/(2j + k)!, which are smooth at θ = 0:

    quaternion = (c₀(θ²/4), ½ c₁(θ²/4) r)        ω = r' − c₂(θ²) r × r' + c₃(θ²) r × (r × r')
"""

from collections import defaultdict
from collections.abc import Sequence
from math import comb

import sympy as sp

from fmu_components.values import TIME

_SERIES_TERMS = 10
"""Enough for every digit while θ < 1."""


def quaternion_along(vector: sp.Matrix) -> list[sp.Expr]:
    """(w, x, y, z). About a fixed axis, it is a plain cosine and sine."""
    leading = next((entry for entry in vector if entry != 0), sp.S.One)
    axis = (vector / leading).applyfunc(sp.cancel)
    if all(entry.is_number for entry in axis):
        half = leading * axis.norm() / 2
        return [sp.cos(half), *(axis * sp.sin(half) / (axis.norm() or 1))]
    square = vector.dot(vector) / 4
    return [_stumpff(0, square), *(vector * _stumpff(1, square) / 2)]


def spins_along(vector: sp.Matrix, count: int) -> list[sp.Matrix]:
    """ω in the child's axes, then ω', ω'' and so on."""
    rate, square = vector.diff(TIME), vector.dot(vector)
    across = vector.cross(rate).expand()
    factors = {} if across.is_zero_matrix else {2: -across, 3: vector.cross(across)}
    found = []
    for _ in range(count):
        found.append(sum((_stumpff(k, square) * x for k, x in factors.items()), rate))
        rate, factors = rate.diff(TIME), _differentiated(factors, square.diff(TIME))
    return found


def quaternion_derivatives(
    quaternion: Sequence[sp.Expr], spins: Sequence[Sequence[sp.Expr]]
) -> list[list[sp.Expr]]:
    """The quaternion and one derivative for each of ω, ω', …, from q' = ½ q ⊗ ω."""
    found, halves = [sp.Quaternion(*quaternion)], [sp.Quaternion(0, *spin) / 2 for spin in spins]
    for k in range(len(spins)):
        terms = (found[j] * halves[k - j] * comb(k, j) for j in range(k + 1))
        found.append(sum(terms, sp.Quaternion()))
    return [list(entry.args) for entry in found]


def _differentiated(factors: dict[int, sp.Matrix], square_rate: sp.Expr) -> dict[int, sp.Matrix]:
    """Of Σ cₖ factors[k], where dcₖ/d(θ²) = (k cₖ₊₂ − cₖ₊₁)/2."""
    result: dict[int, sp.Matrix] = defaultdict(lambda: sp.zeros(3, 1))
    for k, factor in factors.items():
        result[k] += factor.diff(TIME)
        result[k + 1] -= factor * square_rate / 2
        result[k + 2] += factor * square_rate * k / 2
    return result


def _stumpff(k: int, square: sp.Expr) -> sp.Expr:
    angle = sp.sqrt(square)
    series = sum((-square) ** j / sp.factorial(2 * j + k) for j in range(_SERIES_TERMS))
    far = sp.sin(angle) / angle if k % 2 else sp.cos(angle)
    for lower in range(k % 2, k, 2):
        far = (1 / sp.factorial(lower) - far) / square
    return sp.Piecewise((series, square < 1), (far, True))
