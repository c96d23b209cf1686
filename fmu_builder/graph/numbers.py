"""Recognising the exact number that a float was meant to be."""

import math
from fractions import Fraction
from functools import lru_cache

import sympy as sp

ROUNDING = 4e-16
"""Relative: about two roundings."""


def fraction(value: float, tolerance: float = ROUNDING) -> Fraction | None:
    """The integer, short decimal or simple ratio that `value` is, if any."""
    if not math.isfinite(value):
        return None
    if value.is_integer() and abs(value) < 2**53:
        return Fraction(int(value))
    digits = min(10, round(-math.log10(tolerance)) - 5)
    for candidate in (Fraction(f"{value:.{digits}g}"), Fraction(value).limit_denominator(2048)):
        if abs(float(candidate) - value) <= tolerance * abs(value):
            return candidate
    return None


@lru_cache(maxsize=4096)
def recognised(value: float, tolerance: float = ROUNDING) -> sp.Expr:
    """`value` as a Rational or a simple multiple of π, and else as a Float."""
    if value == 0:
        return sp.S.Zero
    turns = Fraction(value / math.pi).limit_denominator(180)
    if 0 < abs(turns) <= 64 and abs(float(turns) * math.pi - value) <= tolerance * abs(value):
        return sp.Rational(turns.numerator, turns.denominator) * sp.pi
    ratio = fraction(value, tolerance)
    return sp.Float(value) if ratio is None else sp.Rational(ratio.numerator, ratio.denominator)


def exactly(expression: sp.Basic) -> sp.Basic:
    """The expression with each Float recognised."""
    return expression.xreplace({x: recognised(float(x)) for x in expression.atoms(sp.Float)})
