"""Turning what users pass into SymPy expressions, without ever evaluating text."""

import math
from collections.abc import Iterable
from typing import Any

import sympy as sp

from fmu_components.errors import ModelError

Scalar = Any
"""A number or a SymPy expression."""
Vector = Iterable[Scalar]

LONGEST_NAME = 200
_WIDE_SPACES = str.maketrans("\u00a0\u3000", "  ")
TIME = sp.Symbol("time")


def checked_name(name: object, kind: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise ModelError(f"A {kind} needs a name as its first argument, but got {name!r}.")
    if len(name) > LONGEST_NAME or not name.translate(_WIDE_SPACES).isprintable():
        raise ModelError(
            f"The {kind} name {name[:40]!r} is longer than {LONGEST_NAME} characters or holds a "
            "control character. Rename it."
        )
    return name


def name_of(item: Any) -> str:
    """As `str`, without starting SymPy's printer for a symbol."""
    return item.name if type(item) is sp.Symbol else str(item)


def scalar(value: Scalar, what: str) -> sp.Expr:
    """A real, finite expression. `what` starts the error message: "The mass of 'cart'"."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, (sp.Symbol, sp.Rational, sp.Float)):
        return value
    if _is_finite_number(value):
        return sp.Integer(value) if type(value) is int else sp.Float(value)
    try:
        expression = None if isinstance(value, str) else sp.sympify(value, strict=True)
    except sp.SympifyError:
        expression = None
    if not isinstance(expression, sp.Expr) or expression.is_Matrix:
        raise ModelError(f"{what} is {value!r}. Give one number or one SymPy expression.")
    if expression.has(sp.nan, sp.oo, -sp.oo, sp.zoo, sp.I):
        raise ModelError(f"{what} is {expression}. Give a finite, real value.")
    return expression


def _is_finite_number(value: object) -> bool:
    return type(value) is int or (type(value) is float and math.isfinite(value))


def is_sequence(value: object) -> bool:
    if isinstance(value, str | bytes) or getattr(value, "shape", None) == ():
        return False
    return isinstance(value, (Iterable, sp.MatrixBase))


def scalars(values: Vector, what: str, *sizes: int) -> tuple[sp.Expr, ...]:
    """As many expressions as one of `sizes`."""
    entries = list(values) if is_sequence(values) else None
    if entries is None or len(entries) not in sizes:
        counts = " or ".join(map(str, sizes))
        raise ModelError(f"{what} is {values!r}. Give {counts} numbers or expressions.")
    return tuple(scalar(entry, what) for entry in entries)


def vector(values: Vector, what: str) -> tuple[sp.Expr, ...]:
    """Three components; two mean the xy plane."""
    return (*scalars(values, what, 2, 3), sp.S.Zero)[:3]


def number(value: Scalar, what: str) -> float:
    if type(value) is float and math.isfinite(value):
        return value
    expression = scalar(value, what)
    if not expression.is_number:
        raise ModelError(f"{what} is {expression}. Give a plain number.")
    return float(expression)


def vanishes(value: sp.Expr) -> bool:
    """Whether it is the number zero. `is_zero` alone would start a slow deduction."""
    return not value if value.is_Number else bool(value.is_number and value.is_zero)


def squared_length(components: Iterable[sp.Expr]) -> sp.Expr:
    return sp.Add(*(component**2 for component in components))
