"""From SymPy into the graph."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import sympy as sp

from fmu_builder.graph.terms import Term, Value, apply, total, where
from fmu_components.errors import ModelError

FUNCTIONS = {
    function: function.__name__
    for function in (
        sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan, sp.atan2, sp.exp, sp.log, sp.erf,
        sp.sinh, sp.cosh, sp.tanh, sp.asinh, sp.acosh, sp.atanh,
    )
}  # fmt: skip
_RECIPROCALS = {sp.cot: sp.tan, sp.sec: sp.cos, sp.csc: sp.sin, sp.coth: sp.tanh, sp.sech: sp.cosh}


class _Clamped(sp.Function):
    """A fractional power that is zero for a negative base.

    To find an event the solver steps past it, where a contact law such as x^(3/2) has no value.
    """

    nargs = 2


def _is_fractional(e: sp.Basic) -> bool:
    whole = e.is_Pow and e.exp.is_number and float(e.exp).is_integer()
    return bool(e.is_Pow and not whole and not e.exp.is_negative and not e.base.is_number)


class Lowering:
    """Translates expressions, sharing what they have in common.

    `symbol` and `constant` give the leaves. `condition(difference, strict)` may supply the truth
    of difference > 0 (or >= 0); where it gives None, the comparison is made in the graph.
    """

    def __init__(
        self,
        symbol: Callable[[sp.Symbol], Value],
        constant: Callable[[sp.Expr], Value] = float,
        condition: Callable[[sp.Expr, bool], Value | None] = lambda difference, strict: None,
    ) -> None:
        self._symbol, self._constant, self._condition = symbol, constant, condition
        self._known: dict[sp.Basic, Value] = {}

    def __call__(self, expression: Any) -> Value:
        if expression not in self._known:
            self._known[expression] = self._lower(expression)
        return self._known[expression]

    def _lower(self, e: Any) -> Value:
        if e.is_Symbol:
            return self._symbol(e)
        if isinstance(e, sp.logic.boolalg.Boolean):
            return self._truth(e)
        if e.is_number:
            return self._constant(e)
        if e.is_Add:
            return total(map(self, e.args))
        if e.is_Mul:
            return self._product(e.args)
        if e.is_Pow:
            base, exponent = e.args
            if _is_fractional(e) and (
                isinstance(base, sp.Abs)
                or (base.func is sp.Max and any(x.is_zero for x in base.args))
            ):
                return self(_Clamped(base, exponent))
            return self._power(base, exponent)
        if isinstance(e, _Clamped):
            return where(apply("lt", 0.0, self(e.args[0])), self._power(*e.args), 0.0)
        if e.func in FUNCTIONS:
            return apply(FUNCTIONS[e.func], *map(self, e.args))
        if e.func in _RECIPROCALS:
            return 1.0 / self(_RECIPROCALS[e.func](*e.args))
        if e.func in (sp.re, sp.conjugate, sp.im):
            return 0.0 if e.func is sp.im else self(e.args[0])
        return self._piecewise(e)

    def _product(self, factors: Sequence[sp.Expr]) -> Value:
        """Where a and S both vanish, a·√S has the derivative zero, though √S has none.

        Quadratic drag, v·|v|, is like that at rest.
        """
        roots = [
            root
            for root in factors
            if root.is_Pow
            and root.exp == sp.S.Half
            and any(
                f is not root and f.free_symbols <= root.free_symbols and not f.is_number
                for f in factors
            )
        ]
        rest = math.prod(self(factor) for factor in factors if factor not in roots)
        result = math.prod(map(self, roots), start=rest)
        if not isinstance(rest, Term):
            return result
        for radicand in (self(root.base) for root in roots):
            result = where(
                apply("and", apply("eq", rest, 0.0), apply("eq", radicand, 0.0)), 0.0, result
            )
        return result

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Value:
        if exponent.is_Float and float(2 * exponent).is_integer():
            exponent = sp.Rational(int(2 * exponent), 2)
        if isinstance(base, sp.Abs) and exponent.is_even:
            base = base.args[0]
        if not (exponent.is_Rational and exponent.q <= 2 and abs(exponent) <= 64):
            return apply("pow", self(base), self(exponent))
        if exponent < 0:
            return apply("inv", self._power(base, -exponent))
        if exponent.q == 2:
            # One operation, whose derivative at zero is right for a contact law such as x^(3/2).
            root = exponent.p == 1
            return apply("sqrt", self(base)) if root else apply("pow", self(base), float(exponent))
        return reduce(lambda a, b: a * b, [self(base)] * int(exponent), 1.0)

    def _piecewise(self, e: Any) -> Value:
        if isinstance(e, sp.Piecewise):
            if e.args[-1].cond != sp.true:
                raise ModelError(f"{e} has no value in some cases. End it with (value, True).")
            watched = set().union(*(condition.free_symbols for _, condition in e.args))
            values = [
                value.replace(
                    lambda x: _is_fractional(x) and x.base.free_symbols & watched,
                    lambda x: _Clamped(*x.args),
                )
                for value, _ in e.args
            ]
            result = self(values.pop())
            for _, condition in reversed(e.args[:-1]):
                result = where(self(condition), self(values.pop()), result)
            return result
        if isinstance(e, sp.Max | sp.Min):
            first, rest = e.args[0], e.func(*e.args[1:])
            excess = first - rest if isinstance(e, sp.Max) else rest - first
            return where(self._positive(excess, True), self(first), self(rest))
        if isinstance(e, sp.Abs):
            return where(self._positive(-e.args[0], True), -self(e.args[0]), self(e.args[0]))
        if isinstance(e, sp.sign):
            return self._positive(e.args[0], True) - self._positive(-e.args[0], True)
        if isinstance(e, sp.Heaviside):
            return self._positive(e.args[0], False)
        if isinstance(e, sp.Derivative):
            raise ModelError(f"{e} is not supported. Use a rate, or `.acceleration` in an output.")
        raise ModelError(
            f"The function {e.func.__name__} in {e} is not supported. Use arithmetic, "
            f"{', '.join(FUNCTIONS.values())}, Abs, sign, Min, Max, Heaviside or Piecewise."
        )

    def _truth(self, e: Any) -> Value:
        if e in (sp.true, sp.false):
            return float(bool(e))
        if isinstance(e, sp.Gt | sp.Ge | sp.Lt | sp.Le):
            return self._positive(e.gts - e.lts, isinstance(e, sp.Gt | sp.Lt))
        if isinstance(e, sp.Eq | sp.Ne):
            return apply("eq" if isinstance(e, sp.Eq) else "ne", self(e.lhs), self(e.rhs))
        if isinstance(e, sp.And | sp.Or):
            name = "and" if isinstance(e, sp.And) else "or"
            return reduce(lambda a, b: apply(name, a, b), map(self, e.args))
        if isinstance(e, sp.Not):
            return apply("not", self(e.args[0]))
        return self(e.to_nnf())

    def _positive(self, difference: sp.Expr, strict: bool) -> Value:
        supplied = self._condition(difference, strict)
        if supplied is not None:
            return supplied
        return apply("lt" if strict else "le", 0.0, self(difference))
