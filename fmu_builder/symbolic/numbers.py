"""Turns users' SymPy expressions into NumPy functions, with their parameters put in."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from fmu_builder.symbolic.arguments import brief, expression
from fmu_components.errors import ClosedFormError, listing, unknown_name


class Parameters:
    """Values for symbols, by symbol or by name, and expressions for undefined functions."""

    def __init__(self, given: Mapping[Any, Any], stated: Iterable[sp.Basic]) -> None:
        whole = sp.Tuple(*stated)
        values = {key: expression(value, f"The value of {key}") for key, value in given.items()}
        self._functions = {
            key.func: sp.Lambda(key.args, value)
            for key, value in values.items()
            if isinstance(key, AppliedUndef)
        }
        symbols = sp.Tuple(whole, *values.values()).free_symbols
        symbols = {symbol for symbol in symbols if not isinstance(symbol, sp.Dummy)}
        self._values = {}
        for key, value in values.items():
            matches = [symbol for symbol in symbols if symbol.name == str(key)]
            if isinstance(key, str) and not matches:
                raise unknown_name("parameter", key, sorted(map(str, symbols)))
            self._values.update(dict.fromkeys(matches, value))

    def put_in(self, value: sp.Expr) -> sp.Expr:
        for function, definition in self._functions.items():
            value = value.replace(function, definition)
        if value.has(sp.Derivative, sp.Subs):
            value = value.doit(integrals=False)
        if not value.has(sp.Derivative):
            value = sp.S(value.xreplace(self._values).xreplace(self._values))
        constants = [integral for integral in value.atoms(sp.Integral) if integral.is_number]
        return value.xreplace({integral: integral.evalf() for integral in constants})

    def number(self, value: sp.Expr) -> float:
        return float(self.function([value], [])()[0])

    def function(
        self, values: Sequence[sp.Expr], arguments: Sequence[sp.Symbol]
    ) -> Callable[..., list[np.ndarray]]:
        """The values as a function of the arguments, which may be arrays."""
        whole = sp.Tuple(*map(self.put_in, values))
        missing = (whole.free_symbols - set(arguments)) | whole.atoms(AppliedUndef)
        if missing:
            raise ClosedFormError(
                f"There is no value for {listing(sorted(missing, key=str))}. "
                "Give each one in `parameters`."
            )
        # lambdify writes code, so it must see none of the user's names.
        plain = [sp.Dummy() for _ in arguments]
        whole = whole.xreplace(dict(zip(arguments, plain, strict=True)))
        whole = whole.xreplace({symbol: sp.Dummy() for symbol in whole.atoms(sp.Symbol) - {*plain}})
        whole = whole.replace(sp.DiracDelta, lambda *_: sp.nan).xreplace({sp.zoo: sp.nan})
        whole = whole.xreplace({number: sp.Float(number, 17) for number in whole.atoms(sp.Float)})
        compiled = sp.lambdify(plain, list(whole), ["scipy", "numpy"], docstring_limit=0)

        def evaluate(*numbers: Any) -> list[np.ndarray]:
            with np.errstate(all="ignore"):
                results = [np.asarray(result) for result in compiled(*map(np.asarray, numbers))]
            for value, result in zip(values, results, strict=True):
                if np.iscomplexobj(result) or not np.isfinite(result).all():
                    raise ClosedFormError(
                        f"{brief(value)} is not a finite real number. Check the parameters and "
                        "the guess, and split a span at a concentrated mass or force."
                    )
            return [result.astype(float) for result in results]

        return evaluate
