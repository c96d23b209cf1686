"""Shortens expressions in bounded time, which sympy.simplify does not."""

from contextlib import suppress

import sympy as sp

from fmu_builder.graph.algebra import Algebra
from fmu_builder.graph.polynomials import MOST_PRODUCTS
from fmu_builder.symbolic.arguments import size
from fmu_components.errors import ClosedFormError

_PRODUCTS = 20_000
"""Of two terms, for one expression."""


def tidy(value: sp.Expr) -> sp.Expr:
    """`value` multiplied out with sin² + cos² = 1, if that is quick and makes it shorter."""
    if value.is_Atom:
        return value
    spread = value.xreplace({wave: _angles_apart(wave) for wave in value.atoms(sp.sin, sp.cos)})
    forms = []
    for form in dict.fromkeys([value, spread]):
        # The algebra would round a constant such as cos 1, and choose the sign of a root.
        whole = [p for p in form.atoms(sp.Pow) if not p.exp.is_Integer]
        whole += [part for part in form.atoms(sp.Function, sp.NumberSymbol) if part.is_number]
        stand_ins = {part: sp.Dummy() for part in sp.ordered(whole)}
        algebra = Algebra({})
        algebra.spent = MOST_PRODUCTS - _PRODUCTS
        with suppress(ClosedFormError):
            shorter = algebra.expression(form.xreplace(stand_ins))
            forms.append(shorter.xreplace({symbol: part for part, symbol in stand_ins.items()}))
    return min([*forms, value], key=lambda form: size([form]))


def _angles_apart(wave: sp.Expr) -> sp.Expr:
    """sin(a + b) in the sines and cosines of a and b."""
    angles = sp.Add.make_args(wave.args[0])
    if not 1 < len(angles) <= 6:
        return wave
    stand_ins = [sp.Dummy() for _ in angles]
    apart = sp.expand_trig(wave.func(sp.Add(*stand_ins)))
    return apart.xreplace(dict(zip(stand_ins, angles, strict=True)))
