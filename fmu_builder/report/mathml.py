"""SymPy expressions as MathML, which browsers set without a script.

SymPy's own printer reads `_` and `^` in any name as markup, and in some versions writes
elements that Chromium has dropped.
"""

import re
import unicodedata
from itertools import islice

import sympy as sp
from markupsafe import Markup
from sympy.core.alphabets import greeks

LONGEST_LINE = 30
_PLAIN = re.compile(r"([A-Za-z]+)(?:_?([0-9]+)|_([A-Za-z0-9]))?")
_TIMES = Markup('<mspace width="0.2em"></mspace>')


def mathml(expression: sp.Basic) -> Markup:
    """In pieces, between which a line may break: one `math` element cannot wrap."""
    if isinstance(expression, sp.Equality):
        pieces = [*_pieces(expression.lhs), _infix("="), *_pieces(expression.rhs)]
    else:
        pieces = _pieces(expression)
    return Markup("<wbr>").join(
        Markup('<math displaystyle="true">{}</math>').format(p) for p in pieces
    )


def length(expression: sp.Basic, most: int) -> int:
    """Its symbols, numbers and operations, counted no further than `most` + 1."""
    return sum(1 for _ in islice(sp.preorder_traversal(expression), most + 1))


def _pieces(expression: sp.Basic) -> list[Markup]:
    """A term that is too long for a line is written with a slash, and broken in its sums."""
    pieces = []
    for sign, term in _signed_terms(expression):
        if length(term, LONGEST_LINE) <= LONGEST_LINE:
            pieces.append(sign + _product(term))
            continue
        above, below = _split(term)
        pieces += [sign] * bool(sign) + _broken(above)
        if len(below) > 1:
            pieces += [_infix("/") + _fence("["), *_broken(below), _fence("]")]
        elif below:
            pieces += [_infix("/"), *_broken(below)]
    return pieces


def _broken(factors: list[sp.Basic]) -> list[Markup]:
    pieces = []
    for factor in factors or [sp.S.One]:
        base, power = factor.as_base_exp() if factor.is_Pow else (factor, 1)
        if base.is_Add:
            first, *rest = _pieces(base)
            pieces += [_fence("(") + first, *rest]
            pieces[-1] += _fence(")") if power == 1 else _tag("msup", _fence(")"), _written(power))
        else:
            pieces.append(_factor(factor) + _TIMES)
    return pieces


def _tag(name: str, *children: str) -> Markup:
    return Markup("<{0}>{1}</{0}>").format(name, Markup("").join(children))


def _infix(sign: str) -> Markup:
    return Markup('<mo form="infix">{}</mo>').format(sign)


def _fence(bracket: str, stretchy: bool = False) -> Markup:
    layout = Markup('<mo lspace="0" rspace="0" stretchy="{}">{}</mo>')
    return layout.format(str(stretchy).lower(), bracket)


def _signed_terms(expression: sp.Basic) -> list[tuple[Markup, sp.Basic]]:
    terms = expression.as_ordered_terms() if isinstance(expression, sp.Add) else [expression]
    signed = []
    for index, term in enumerate(terms):
        negative = isinstance(term, sp.Expr) and bool(term.as_coeff_Mul()[0].is_negative)
        first = _tag("mo", "−") * negative
        signed.append((_infix("−" if negative else "+") if index else first, term))
    return signed


def _written(expression: sp.Basic) -> Markup:
    return _tag("mrow", *(sign + _product(term) for sign, term in _signed_terms(expression)))


def _split(term: sp.Basic) -> tuple[list[sp.Basic], list[sp.Basic]]:
    """The factors above and below the line, without the sign."""
    above, below = [], []
    for factor in term.as_ordered_factors() if isinstance(term, sp.Mul) else [term]:
        if factor.is_Number:
            top, bottom = abs(factor).as_numer_denom()
            above += [top] * (top != 1)
            below += [bottom] * (bottom != 1)
        elif factor.is_Pow and factor.exp.is_negative:
            below.append(factor.base**-factor.exp)
        else:
            above.append(factor)
    return above, below


def _product(term: sp.Basic) -> Markup:
    above, below = _split(term)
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
    if factor.is_Pow and isinstance(factor.base, sp.sin | sp.cos) and factor.exp.is_Integer:
        name = _tag("msup", _tag("mi", type(factor.base).__name__), _written(factor.exp))
        return _tag("mrow", name, _bracketed(_written(factor.base.args[0])))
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
    tall = "<mfrac>" in content
    return _tag("mrow", _fence("(", tall), content, _fence(")", tall))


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
