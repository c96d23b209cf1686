"""SymPy expressions as MathML, which browsers set without a script.

SymPy's own printer reads `_` and `^` in any name as markup, and in some versions writes
elements that Chromium has dropped.
"""

import re
import unicodedata

import sympy as sp
from markupsafe import Markup
from sympy.core.alphabets import greeks

_PLAIN = re.compile(r"([A-Za-z]+)(?:_?([0-9]+)|_([A-Za-z0-9]))?")
_MINUS, _PLUS = Markup("<mo>−</mo>"), Markup("<mo>+</mo>")
_TIMES = Markup('<mspace width="0.2em"></mspace>')


def mathml(expression: sp.Basic) -> Markup:
    """Each term of a sum is an element of its own, so that a long one can wrap."""
    if isinstance(expression, sp.Equality):
        parts = [*_terms(expression.lhs), _tag("mo", "=") + _written(expression.rhs)]
    else:
        parts = _terms(expression)
    return Markup(" ").join(Markup('<math displaystyle="true">{}</math>').format(p) for p in parts)


def _tag(name: str, *children: str) -> Markup:
    return Markup("<{0}>{1}</{0}>").format(name, Markup("").join(children))


def _terms(expression: sp.Basic) -> list[Markup]:
    terms = expression.as_ordered_terms() if isinstance(expression, sp.Add) else [expression]
    written = []
    for index, term in enumerate(terms):
        negative = isinstance(term, sp.Expr) and term.as_coeff_Mul()[0].is_negative
        sign = _MINUS if negative else _PLUS if index else Markup("")
        # After an empty row a sign is spaced as between two terms.
        written.append(_tag("mrow") * bool(index) + sign + _product(term, negative))
    return written


def _written(expression: sp.Basic) -> Markup:
    return _tag("mrow", *_terms(expression))


def _product(term: sp.Basic, negated: bool) -> Markup:
    above, below = [], []
    factors = term.as_ordered_factors() if isinstance(term, sp.Mul) else [term]
    for factor in factors:
        if factor.is_Number:
            number = abs(factor) if negated else factor
            top, bottom = (number.p, number.q) if number.is_Rational else (number, 1)
            above += [sp.sympify(top)] * (top != 1)
            below += [sp.Integer(bottom)] * (bottom != 1)
        elif factor.is_Pow and factor.exp.is_negative:
            below.append(factor.base**-factor.exp)
        else:
            above.append(factor)
    if below:
        return _tag("mfrac", _factors(above, alone=True), _factors(below, alone=True))
    return _factors(above, alone=False)


def _factors(factors: list[sp.Basic], alone: bool) -> Markup:
    if alone and len(factors) == 1 and factors[0].is_Add:
        return _written(factors[0])
    return _tag("mrow", _TIMES.join(map(_factor, factors or [sp.S.One])))


def _factor(factor: sp.Basic) -> Markup:
    if factor.is_Symbol or factor is sp.pi:
        return _name(str(factor))
    if factor.is_Integer and factor >= 0:
        return _tag("mn", str(factor))
    if factor.is_Float and factor >= 0:
        digits, _, power = f"{float(factor):.6g}".partition("e")
        scale = _tag("mo", "×") + _tag("msup", _tag("mn", "10"), _written(sp.Integer(power or 0)))
        return _tag("mrow", _tag("mn", digits), scale * bool(power))
    if factor.is_Pow and factor.exp == sp.S.Half:
        return _tag("msqrt", _written(factor.base))
    if factor.is_Pow:
        simple = factor.base.is_Symbol or factor.base is sp.pi or factor.base.is_Add
        base = _factor(factor.base) if simple else _bracketed(_written(factor.base))
        return _tag("msup", base, _written(factor.exp))
    if factor.is_Add or factor.is_Mul or factor.is_Number:
        return _bracketed(_written(factor))
    if factor.args and all(isinstance(argument, sp.Expr) for argument in factor.args):
        arguments = _tag("mo", ",").join(map(_written, factor.args))
        return _tag("mrow", _tag("mi", type(factor).__name__), _bracketed(arguments))
    return _tag("mtext", str(factor))


def _bracketed(content: Markup) -> Markup:
    return _tag("mrow", _tag("mo", "("), content, _tag("mo", ")"))


def _name(name: str) -> Markup:
    """`m1`, `I_z` and `theta` are set as mathematics; any other name as it is."""
    plain = _PLAIN.fullmatch(name)
    if not plain:
        return _tag("mi", name)
    stem, index = plain[1], plain[2] or plain[3]
    if stem in greeks or (stem.istitle() and stem.lower() in greeks):
        letter = stem.upper().replace("LAMBDA", "LAMDA")
        stem = unicodedata.lookup(
            f"GREEK {'CAPITAL' if stem.istitle() else 'SMALL'} LETTER {letter}"
        )
    if not index:
        return _tag("mi", stem)
    return _tag("msub", _tag("mi", stem), _tag("mn" if index.isdigit() else "mi", index))
