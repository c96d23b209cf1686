"""Scalars of the graph that mix with Python floats.

CasADi's operators take 25 µs to choose an overload, against 3 µs for the operation itself, and
a recursion does hundreds of thousands. Constants stay floats, so zeros are seen and skipped.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import casadi as ca

Value = Any
"""A float or a Term."""

_binary, _unary = ca.SX.binary, ca.SX.unary
_constant = lru_cache(maxsize=64)(ca.SX)
"""Making a number a node costs more than an operation, and a rotation uses each many times."""


class Term:
    """One node of the graph."""

    __slots__ = ("node",)
    __array_ufunc__ = None  # Makes NumPy's floats defer to the operators below.

    def __init__(self, node: ca.SX) -> None:
        self.node = node

    def __add__(self, other: Value) -> Value:
        if type(other) is Term:
            return _settled(_binary(ca.OP_ADD, self.node, other.node))
        return self if other == 0 else self._with(ca.OP_ADD, other)

    def __sub__(self, other: Value) -> Value:
        if type(other) is Term:
            return _settled(_binary(ca.OP_SUB, self.node, other.node))
        return self if other == 0 else self._with(ca.OP_SUB, other)

    def __rsub__(self, other: float) -> Value:
        return -self if other == 0 else Term(_binary(ca.OP_SUB, _constant(other), self.node))

    def __mul__(self, other: Value) -> Value:
        if type(other) is Term:
            return _settled(_binary(ca.OP_MUL, self.node, other.node))
        if other == 0:
            return 0.0
        return self if other == 1 else -self if other == -1 else self._with(ca.OP_MUL, other)

    def __truediv__(self, other: Value) -> Value:
        if type(other) is Term:
            # A reciprocal is shared, and moves to initialization if it has only parameters.
            return self * (1.0 / other)
        return self if other == 1 else self._with(ca.OP_DIV, other)

    def __rtruediv__(self, other: float) -> Value:
        return Term(_unary(ca.OP_INV, self.node)) * other

    def __neg__(self) -> "Term":
        return Term(_unary(ca.OP_NEG, self.node))

    __radd__ = __add__
    __rmul__ = __mul__

    def _with(self, operation: int, other: object) -> Value:
        if not isinstance(other, float | int):
            return NotImplemented
        return Term(_binary(operation, self.node, _constant(float(other))))


def _settled(node: ca.SX) -> Value:
    return float(node) if node.is_constant() else Term(node)


def symbol(name: str) -> Term:
    return Term(ca.SX.sym(name))


def is_zero(value: Value) -> bool:
    return type(value) is not Term and value == 0


def node(value: Value) -> ca.SX:
    return value.node if type(value) is Term else ca.SX(float(value))


def column(values: Iterable[Value]) -> ca.SX:
    nodes = [node(value) for value in values]
    return ca.vcat(nodes) if nodes else ca.SX(0, 1)


def entries(vector: ca.SX) -> list[Value]:
    return [_settled(entry) for entry in ca.vertsplit(ca.densify(vector))] if vector.numel() else []


def apply(name: str, *arguments: Value) -> Value:
    """CasADi's operation of this name, such as "sin", "atan2" or "lt"."""
    operation = getattr(ca, f"OP_{name.upper()}")
    return _settled((_unary if len(arguments) == 1 else _binary)(operation, *map(node, arguments)))


def where(condition: Value, then: Value, otherwise: Value) -> Value:
    """Chooses without arithmetic, so a NaN in the other branch does no harm."""
    if type(condition) is not Term:
        return then if condition else otherwise
    return apply("if_else_zero", condition, then) + apply(
        "if_else_zero", apply("not", condition), otherwise
    )


def total(values: Iterable[Value]) -> Value:
    return sum(values, 0.0)
