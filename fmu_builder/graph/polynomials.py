"""Sparse Laurent polynomials in any SymPy atoms: the arithmetic behind closed forms.

SymPy's expressions are too slow to keep expanded, and its polynomial rings must know all their
generators in advance. Here a monomial is one integer with a field for each atom's exponent, so a
product of monomials is a sum of integers, and atoms are added as they turn up.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, reduce
from operator import mul, or_
from typing import Any

from fmu_components.errors import ClosedFormError

Coefficient = int | Fraction | float
Terms = dict[int, Any]
"""A coefficient for each monomial."""

MOST_PRODUCTS = 600_000
"""Of two terms, for one matrix: a few seconds."""
_BITS = 12
_HALF = 1 << (_BITS - 1)
_CANCELLED = 1e-12
"""A sum of floats that is this much smaller than its parts is rounding."""


@dataclass
class Atom:
    expression: Any
    value: float
    """At the operating point; NaN if there is none."""
    square: "Polynomial | None" = None
    """What its square reduces to: 1 − sin² for a cosine, the radicand for a root."""
    expansion: "Polynomial | None" = None
    """For a denominator that is a sum, that sum. Its exponent is never positive."""


class Ring:
    """The atoms, and a budget of work."""

    def __init__(self) -> None:
        self.atoms: list[Atom] = []
        self.spent = 0
        self.signs = 0
        """The top bit of each field. A monomial has one only if it has a negative exponent."""
        self.watched = 0
        """A monomial with none of these bits has no square to reduce, and is far from overflow."""
        self.powers, self.value = cache(self._powers), cache(self._value)
        self.reduction = cache(self._reduction)

    def number(self, value: Coefficient) -> "Polynomial":
        whole = isinstance(value, Fraction) and value.denominator == 1
        return Polynomial(self, {0: int(value) if whole else value} if value else {})

    def add_atom(self, atom: Atom) -> "Polynomial":
        index = len(self.atoms)
        self.atoms.append(atom)
        self.signs |= monomial_of(index, _HALF)
        self.watched |= monomial_of(index, 2 * _HALF - (_HALF // 2 if atom.square is None else 2))
        return self.power(index, 1)

    def power(self, index: int, exponent: int) -> "Polynomial":
        return Polynomial(self, {monomial_of(index, exponent): 1})

    def _powers(self, monomial: int) -> tuple[tuple[int, int], ...]:
        """(atom, exponent) for each atom in a monomial."""
        if not monomial:
            return ()
        index = ((monomial & -monomial).bit_length() - 1) // _BITS
        exponent = ((monomial >> (_BITS * index)) + _HALF) % (2 * _HALF) - _HALF
        if abs(exponent) >= _HALF // 2:
            self.spend(MOST_PRODUCTS + 1)
        return (index, exponent), *self.powers(monomial - (exponent << (_BITS * index)))

    def _value(self, monomial: int) -> float:
        value = 1.0
        try:
            for index, exponent in self.powers(monomial):
                value *= self.atoms[index].value ** exponent
        except (ZeroDivisionError, OverflowError):
            return math.nan
        return value

    def _reduction(self, monomial: int) -> Terms | None:
        """The monomial with its reducible squares replaced, if it has any."""
        for index, exponent in self.powers(monomial):
            square = self.atoms[index].square
            if square is not None and exponent >= 2:
                return (Polynomial(self, {monomial - monomial_of(index, 2): 1}) * square).terms
        return None

    def spend(self, products: int) -> None:
        self.spent += products
        if self.spent > MOST_PRODUCTS:
            raise ClosedFormError(
                f"This closed form is too large: it takes over {MOST_PRODUCTS:,} products of "
                "terms. Read the numeric matrix instead, or only the mass and stiffness, or turn "
                "some parameters into plain numbers."
            )


class Polynomial:
    __slots__ = ("ring", "terms")

    def __init__(self, ring: Ring, terms: Terms) -> None:
        self.ring, self.terms = ring, terms

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: Any) -> "Polynomial":
        if type(other) is not Polynomial:
            other = self.ring.number(other)
        short, long = (other, self) if len(other.terms) < len(self.terms) else (self, other)
        if not short.terms:
            return long
        terms = long.terms | short.terms
        if len(terms) < len(long.terms) + len(short.terms):
            for monomial in short.terms.keys() & long.terms.keys():
                terms[monomial] = long.terms[monomial]
                accumulate(terms, monomial, short.terms[monomial])
        return Polynomial(self.ring, terms)

    def __mul__(self, other: Any) -> "Polynomial":
        ring = self.ring
        if type(other) is not Polynomial:
            return self if other == 1 else self.shifted(0, other)
        ring.spend(len(self.terms) * len(other.terms))
        terms: Terms = {}
        watched = ring.watched
        for a, x in self.terms.items():
            for b, y in other.terms.items():
                monomial = a + b
                if monomial & watched and (reduced := ring.reduction(monomial)) is not None:
                    ring.spent += len(reduced)
                    for monomial, z in reduced.items():
                        accumulate(terms, monomial, x * y * z)
                elif monomial in terms:
                    accumulate(terms, monomial, x * y)
                else:
                    terms[monomial] = x * y
        return Polynomial(ring, terms)

    def __neg__(self) -> "Polynomial":
        return self.shifted(0, -1)

    def __sub__(self, other: Any) -> "Polynomial":
        return self + -other

    def __rsub__(self, other: Any) -> "Polynomial":
        return -self + other

    def __pow__(self, exponent: int) -> "Polynomial":
        return math.prod([self] * exponent, start=self.ring.number(1))

    __radd__ = __add__
    __rmul__ = __mul__

    def shifted(self, monomial: int, factor: Coefficient = 1) -> "Polynomial":
        """Times one term, without reducing squares."""
        terms = {key + monomial: c * factor for key, c in self.terms.items()} if factor else {}
        return Polynomial(self.ring, terms)

    @property
    def value(self) -> float:
        return math.fsum(self.term_values())

    def term_values(self) -> list[float]:
        return list(map(mul, self.terms.values(), map(self.ring.value, self.terms)))

    @property
    def has_floats(self) -> bool:
        return float in map(type, self.terms.values())

    def has_bits(self, mask: int) -> bool:
        return bool(mask and reduce(or_, self.terms, 0) & mask)

    def atoms(self) -> list[int]:
        """Those that it uses, in order."""
        return sorted({index for monomial in self.terms for index, _ in self.ring.powers(monomial)})

    def content(self) -> int:
        """The monomial with each atom's lowest exponent."""
        signs, may_fall = self.ring.signs, self.has_bits(self.ring.signs)
        lowest = next(iter(self.terms), 0)
        for monomial in self.terms:
            if not (lowest or may_fall):
                break
            # In all fields at once: the top bit stays where `lowest` is not the smaller.
            excess = lowest - monomial + signs
            tops = excess & signs
            lowest -= excess & (tops - (tops >> (_BITS - 1)))
        return lowest

    def divided(self, divisor: "Polynomial") -> "Polynomial | None":
        """The exact quotient, if there is one. Neither may have a negative exponent."""
        lead = max(divisor.terms)
        inverse = reciprocal(divisor.terms[lead])
        rest = dict(self.terms)
        quotient: Terms = {}
        while rest:
            self.ring.spend(len(divisor.terms) + len(rest) // 50)
            top = max(rest)
            if any(exponent < 0 for _, exponent in self.ring.powers(top - lead)):
                return None
            factor = quotient[top - lead] = rest.pop(top) * inverse
            for monomial, coefficient in divisor.terms.items():
                if monomial != lead:
                    accumulate(rest, monomial + top - lead, -coefficient * factor)
        return Polynomial(self.ring, quotient)


def monomial_of(index: int, exponent: int) -> int:
    return exponent << (_BITS * index)


def field_of(index: int) -> int:
    """The bits of an atom's exponent."""
    return monomial_of(index, 2 * _HALF - 1)


def reciprocal(coefficient: Coefficient) -> Coefficient:
    if isinstance(coefficient, float):
        return 1 / coefficient
    return coefficient if coefficient in (1, -1) else 1 / Fraction(coefficient)


def accumulate(terms: dict[Any, Any], monomial: Any, coefficient: Any) -> None:
    """Add a term. One that cancels, exactly or to rounding, is removed."""
    if monomial not in terms:
        terms[monomial] = coefficient
        return
    total = terms[monomial] + coefficient
    if not total or (type(total) is float and abs(total) < _CANCELLED * abs(coefficient)):
        del terms[monomial]
    else:
        terms[monomial] = total
