"""Derivatives and Taylor series of matrix functions of a vector, after Khang et al. (2019)."""

from collections import Counter
from collections.abc import Mapping
from itertools import product
from math import comb, factorial, prod
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from fmu_builder.symbolic.arguments import (
    UNDEFINED,
    brief,
    corner,
    expression,
    sequence,
    size,
    whole_number,
)
from fmu_components.component import Quantity
from fmu_components.errors import ClosedFormError

MOST_ORDER = 100
MOST_ENTRIES = 1_000_000
MOST_DERIVATIVES = 50_000
MOST_NODES = 300_000
_NUMERIC_ROUTE = "Lower the order. For a model's dynamics, expand_dynamics() gives numbers."

Index = tuple[int, ...]
"""Which variables a partial derivative is by, in rising order."""


def matrix_derivative(A: Any, x: Any, order: int = 1) -> sp.Matrix:
    """∂ᵏA/∂xᵏ, of shape m × p·nᵏ, for a scalar, vector or m × p matrix A and n variables x.

    Each entry of A becomes the row of its nᵏ partial derivatives, so that

        ∂(A B)/∂x = ∂A/∂x (B ⊗ Eₙ) + A ∂B/∂x.

    The variables are symbols, or functions of time and their derivatives.
    """
    order = whole_number(order, "The order", 0, MOST_ORDER)
    function = _Function(A, x)
    n, (rows, columns) = len(function.variables), function.matrix.shape
    if rows * columns * n**order > MOST_ENTRIES:
        raise ClosedFormError(
            f"The derivative would have {rows * columns * n**order:,} entries, and the limit is "
            f"{MOST_ENTRIES:,}. {_NUMERIC_ROUTE}"
        )
    back = dict(zip(function.symbols, function.variables, strict=True))
    layout = [tuple(sorted(index)) for index in product(range(n), repeat=order)]
    entries = []
    for partials in function.partials(order):
        found = {i: d.xreplace(back) for i, d in partials.items() if len(i) == order}
        entries += [found.get(index, sp.S.Zero) for index in layout]
    return sp.Matrix(rows, columns * n**order, entries)


def taylor(A: Any, x: Any, about: Any, order: int) -> Any:
    """The Taylor polynomial of a scalar, vector or m × p matrix A in Δ = x − about:

        A(about) + Σₖ ∂ᵏA/∂xᵏ(about) (Eₚ ⊗ Δ^⊗k) / k!,    k = 1 … order

    `about` lists a value for each variable, or maps each to one. A scalar gives a scalar.
    """
    order = whole_number(order, "The order", 0, MOST_ORDER)
    function = _Function(A, x)
    centre = _centre(about, function.variables)
    values = dict(zip(function.symbols, centre, strict=True))
    steps = [variable - value for variable, value in zip(function.variables, centre, strict=True)]
    entries = []
    for entry, partials in zip(function.matrix, function.partials(order), strict=True):
        coefficients = {index: _at(partial, values) for index, partial in partials.items()}
        if (order and corner(entry, values) is not None) or any(
            coefficient.has(*UNDEFINED) for coefficient in coefficients.values()
        ):
            shown = entry.xreplace(dict(zip(function.symbols, function.variables, strict=True)))
            raise ClosedFormError(
                f"{brief(shown)} or one of its derivatives is undefined at {tuple(centre)}. "
                "Expand about another point, or rewrite it so that it is smooth there."
            )
        # Δ^⊗k repeats each product; summing the distinct ones needs no nᵏ columns.
        terms = [
            coefficient
            * prod(steps[i] ** power / factorial(power) for i, power in Counter(index).items())
            for index, coefficient in coefficients.items()
        ]
        entries.append(sp.Add(*terms))
    return entries[0] if function.scalar else sp.Matrix(*function.matrix.shape, entries)


class _Function:
    """A matrix in terms of plain real symbols, one for each variable."""

    def __init__(self, A: Any, x: Any) -> None:
        self.variables = _variables(x)
        self.symbols = [
            v if v.is_Symbol and v.is_real else sp.Dummy(real=True) for v in self.variables
        ]
        if isinstance(A, sp.MatrixExpr):
            A = A.as_explicit()
        self.scalar = not isinstance(A, sp.MatrixBase | list | tuple | np.ndarray)
        matrix = _matrix([A] if self.scalar else A)
        _require_size(size(matrix))
        if hidden := matrix.atoms(Quantity) - set(self.variables):
            raise ClosedFormError(
                f"{min(symbol.name for symbol in hidden)} is a bare symbol until its model is "
                "assembled, so its derivatives would read as zero. Use placement_derivative()."
            )
        # A derivative that is not listed is a variable of its own, and stays as it is.
        kept = {d: d for d in matrix.atoms(sp.Derivative) if d.expr in self.variables}
        self.matrix = matrix.xreplace(kept | dict(zip(self.variables, self.symbols, strict=True)))

    def partials(self, order: int) -> list[dict[Index, sp.Expr]]:
        """For each entry, its distinct nonzero partial derivatives up to `order`."""
        used = [[i for i, s in enumerate(self.symbols) if e.has(s)] for e in self.matrix]
        count = sum(comb(len(indices) + order, order) for indices in used)
        if count > MOST_DERIVATIVES:
            raise ClosedFormError(
                f"That takes {count:,} partial derivatives, and the limit is "
                f"{MOST_DERIVATIVES:,}. {_NUMERIC_ROUTE}"
            )
        nodes, tables = 0, []
        for entry, indices in zip(self.matrix, used, strict=True):
            table: dict[Index, sp.Expr] = {(): entry}
            waiting: list[Index] = [()] if order else []
            while waiting:
                index = waiting.pop()
                for i in indices:
                    if index and i < index[-1]:
                        continue
                    partial = table[index].diff(self.symbols[i])
                    nodes += size([partial])
                    _require_size(nodes)
                    if partial != 0:
                        table[*index, i] = partial
                        if len(index) + 1 < order:
                            waiting.append((*index, i))
            tables.append(table)
        return tables


def _require_size(nodes: int) -> None:
    if nodes > MOST_NODES:
        raise ClosedFormError(
            f"The derivatives pass the limit of {MOST_NODES:,} operations and operands. "
            + _NUMERIC_ROUTE
        )


def _at(function: sp.Expr, values: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    if function.has(sp.Derivative, sp.Integral):
        return function.subs(values, simultaneous=True)
    return function.xreplace(values)


def _matrix(A: Any) -> sp.Matrix:
    if isinstance(A, sp.MatrixBase):
        return sp.Matrix(A).applyfunc(lambda entry: expression(entry, "Each entry of A"))
    rows = [[expression(entry, "Each entry of A") for entry in sequence(row)] for row in A]
    if len({len(row) for row in rows}) > 1:
        raise ClosedFormError("The rows of A differ in length. Give each the same number.")
    return sp.Matrix(rows)


def _variables(x: Any) -> list[sp.Expr]:
    variables = sequence(x)
    if not variables or isinstance(x, set | frozenset):
        raise ClosedFormError("x must list at least one variable, in order.")
    for index, variable in enumerate(variables):
        if not isinstance(variable, sp.Symbol | AppliedUndef | sp.Derivative):
            raise ClosedFormError(
                f"x holds {brief(repr(variable))}, which is not a variable. List SymPy symbols, "
                "or functions of time and their derivatives."
            )
        if variable in variables[:index]:
            raise ClosedFormError(f"x holds {variable} twice. List each variable once.")
    return variables


def _centre(about: Any, variables: list[sp.Expr]) -> list[sp.Expr]:
    if isinstance(about, Mapping):
        named = {str(key): value for key, value in about.items()}
        values = [named[str(v)] for v in variables if str(v) in named]
        given = len(about)
    else:
        values = sequence(about)
        given = len(values)
    if not given == len(values) == len(variables):
        raise ClosedFormError(
            f"`about` must give one value for each of {brief(tuple(variables))}, and no other."
        )
    return [expression(value, "Each value in `about`") for value in values]
