"""Checks on the SymPy objects that users hand in. Text is never parsed."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from numbers import Integral
from typing import Any

import sympy as sp
from sympy.core.relational import Relational

from fmu_components.errors import ClosedFormError

UNDEFINED = (sp.nan, sp.zoo, sp.oo, -sp.oo)


def expression(value: Any, role: str) -> sp.Expr:
    """`value` as a scalar expression. `role` starts the message if it is not one."""
    try:
        result = sp.sympify(value, strict=True)
    except sp.SympifyError:
        result = None
    if not isinstance(result, sp.Expr) or result.is_Matrix:
        raise ClosedFormError(
            f"{role} must be a number or a SymPy expression, not {brief(repr(value))}."
        )
    if result.has(sp.nan, sp.zoo) or result.is_infinite:
        raise ClosedFormError(f"{role} is not finite: {brief(result)}.")
    return result


def sequence(value: Any) -> list[Any]:
    """The entries of a list, an array or a matrix; anything else alone in a list."""
    if isinstance(value, sp.MatrixBase | Iterable) and not isinstance(value, str):
        return list(value)
    return [value]


def whole_number(value: Any, role: str, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise ClosedFormError(
            f"{role} must be a whole number from {least} to {most}, not {value!r}."
        )
    return int(value)


def brief(value: object, most: int = 160) -> str:
    text = str(value)
    return text if len(text) <= most else text[:most] + "…"


def corner(function: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic | None:
    """A part of `function` that has a corner or a jump exactly at `values`, if any.

    SymPy would give such a part a derivative there, such as sign(0) = 0, that it does not have.
    """
    for part in function.atoms(sp.Abs, sp.sign, sp.Heaviside, sp.Max, sp.Min, Relational):
        if isinstance(part, sp.Max | sp.Min | Relational):
            gaps = [a - b for a, b in combinations(part.args, 2)]
        else:
            gaps = [part.args[0]]
        for gap in gaps:
            if not gap.free_symbols.isdisjoint(values) and sp.S(gap.xreplace(values)).is_zero:
                return part
    return None


def size(expressions: Iterable[sp.Basic]) -> int:
    """The number of nodes when written out. It visits a shared part once, so it is quick."""
    known: dict[int, int] = {}

    def count(node: sp.Basic) -> int:
        if id(node) not in known:
            known[id(node)] = 1 + sum(map(count, node.args))
        return known[id(node)]

    return sum(map(count, list(expressions)))
