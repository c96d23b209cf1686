"""From the graph back into SymPy: a tape is run on polynomials."""

import math
import operator
from collections.abc import Sequence
from typing import Any

import sympy as sp

from fmu_builder.graph.algebra import Algebra
from fmu_builder.graph.polynomials import Polynomial
from fmu_builder.graph.tape import Tape

_COMPARISONS = {"lt": operator.lt, "le": operator.le}


def replay(
    tape: Tape, arguments: Sequence[Sequence[Any]], algebra: Algebra
) -> list[list[Polynomial]]:
    """The nonzeros of each result. Only the branches that are taken are worked out.

    A condition is settled by the algebra's values where it has them, and else stays a Piecewise.
    """
    steps, zero = tape.steps, algebra.number(0)
    values: list[Any] = [None] * len(steps)
    pending = [index for result in tape.results for index in result]
    while pending:
        index = pending.pop()
        if values[index] is not None:
            continue
        step = steps[index]
        name = step[0]
        if name == "input":
            values[index] = algebra.of(arguments[step[1]][step[2]])
        elif name == "const":
            values[index] = algebra.of(step[1])
        elif (first := values[step[1]]) is None:
            pending += index, step[1]
        elif len(step) == 2:
            values[index] = _operate(algebra, name, first)
        elif not first.terms and name in ("mul", "if_else_zero"):
            values[index] = zero
        elif (second := values[step[2]]) is None:
            pending += index, step[2]
        else:
            values[index] = _operate(algebra, name, first, second)
    return [[values[index] for index in result] for result in tape.results]


def _operate(algebra: Algebra, name: str, x: Polynomial, y: Any = None) -> Polynomial:
    match name:
        case "add":
            return x + y
        case "sub":
            return x - y
        case "mul" | "if_else_zero" | "and":
            return x * y
        case "or":
            return x + y - x * y
        case "not":
            return 1 - x
        case "neg":
            return -x
        case "twice":
            return x * 2
        case "sq":
            return x * x
        case "inv":
            return algebra.inverse(x)
        case "div":
            return x * algebra.inverse(y)
        case "sqrt":
            return algebra.root(x)
        case "eq" | "ne":
            difference = algebra.cancelled(x - y)
            return algebra.number(int((not difference or difference.value == 0) == (name == "eq")))
        case "lt" | "le":
            return _comparison(algebra, name, x, y)
    function = {"pow": sp.Pow, "constpow": sp.Pow, "fabs": sp.Abs}.get(name) or getattr(sp, name)
    return algebra.of(function(*(algebra.expression(z) for z in (x, y) if z is not None)))


def _comparison(algebra: Algebra, name: str, x: Polynomial, y: Polynomial) -> Polynomial:
    gap = (y - x).value
    if not math.isnan(gap):
        return algebra.number(int(_COMPARISONS[name](0, gap)))
    holds = _COMPARISONS[name](algebra.expression(x), algebra.expression(y))
    return algebra.of(sp.Piecewise((1, holds), (0, True)))
