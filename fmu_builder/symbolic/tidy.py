"""Shortens expressions in bounded time, which sympy.simplify does not."""

from math import comb, prod

import sympy as sp

from fmu_builder.symbolic.arguments import size

_MOST_TERMS = 3000


def tidy(value: sp.Expr) -> sp.Expr:
    """`value` multiplied out with sin² + cos² = 1, if that is quick and makes it shorter."""
    if value.is_Atom or _terms(value, {}) > _MOST_TERMS:
        return value
    waves = value.atoms(sp.sin, sp.cos)
    spread = value.xreplace({wave: _angles_apart(wave) for wave in waves})
    forms = {value, spread} if _terms(spread, {}) <= _MOST_TERMS else {value}
    shorter = [sp.factor_terms(_without_sine_squares(form)) for form in sp.ordered(forms)]
    return min([*shorter, value], key=lambda form: size([form]))


def _angles_apart(wave: sp.Expr) -> sp.Expr:
    """sin(a + b) in the sines and cosines of a and b."""
    angles = sp.Add.make_args(wave.args[0])
    if not 1 < len(angles) <= 6:
        return wave
    stand_ins = [sp.Dummy() for _ in angles]
    apart = sp.expand_trig(wave.func(sp.Add(*stand_ins)))
    return apart.xreplace(dict(zip(stand_ins, angles, strict=True)))


def _without_sine_squares(value: sp.Expr) -> sp.Expr:
    stand_ins = {part: sp.Dummy() for part in sp.ordered(_generators(value, set()))}
    if not stand_ins:
        return value
    field = sp.RR if value.has(sp.Float) else sp.QQ
    ring, *generators = sp.ring(list(stand_ins.values()), field)
    elements = dict(zip(stand_ins, generators, strict=True))

    def convert(part: sp.Expr) -> sp.Expr:
        if part not in elements:
            if part.is_Number:
                elements[part] = ring(part)
            elif part.is_Pow:
                elements[part] = convert(part.base) ** int(part.exp)
            else:
                combine = sum if part.is_Add else prod
                elements[part] = combine(map(convert, part.args))
        return elements[part]

    polynomial = convert(value)
    for part in stand_ins:
        if isinstance(part, sp.sin) and sp.cos(part.args[0]) in stand_ins:
            sine, cosine = elements[part], elements[sp.cos(part.args[0])]
            lower = ring.zero
            for power in range(max(polynomial.degree(sine), 0) + 1):
                factor = sine ** (power % 2) * (1 - cosine**2) ** (power // 2)
                lower += polynomial.coeff_wrt(sine, power) * factor
            polynomial = lower
    return polynomial.as_expr(*stand_ins)


def _is_polynomial(part: sp.Expr) -> bool:
    return bool(
        part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer and part.exp > 0)
    )


def _generators(part: sp.Expr, found: set[sp.Expr]) -> set[sp.Expr]:
    if _is_polynomial(part):
        for argument in part.args:
            _generators(argument, found)
    elif not part.is_Number:
        found.add(part)
    return found


def _terms(part: sp.Expr, known: dict[sp.Expr, int]) -> int:
    """At most how many terms multiplying out gives."""
    if part not in known:
        if not _is_polynomial(part):
            count = 1
        elif part.is_Pow:
            count = comb(_terms(part.base, known) + int(part.exp) - 1, int(part.exp))
        else:
            count = (sum if part.is_Add else prod)(_terms(a, known) for a in part.args)
        known[part] = min(count, 10 * _MOST_TERMS)
    return known[part]
