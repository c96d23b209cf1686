"""Sparse Laurent polynomials in any SymPy atoms: the arithmetic behind closed forms.

SymPy's expressions are too slow to keep expanded, and its polynomial rings must know all their
generators in advance. Here a monomial is one integer with a field for each atom's exponent, so a
product of monomials is a sum of integers, and atoms are added as they turn up.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from typing import Any

from fmu_components.errors import ClosedFormError

Coefficient = int | Fraction | float
Terms = dict[int, Any]
"""A coefficient for each monomial."""

MOST_PRODUCTS = 600_000
"""Of two terms, for one matrix: a few seconds."""
_BITS = 12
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
        self._powers: dict[int, tuple[tuple[int, int], ...]] = {}
        self._values: dict[int, float] = {}
        self._reductions: dict[int, Terms | None] = {}

    def number(self, value: Coefficient) -> "Polynomial":
        whole = isinstance(value, Fraction) and value.denominator == 1
        return Polynomial(self, {0: int(value) if whole else value} if value else {})

    def add_atom(self, atom: Atom) -> "Polynomial":
        self.atoms.append(atom)
        return self.power(len(self.atoms) - 1, 1)

    def power(self, index: int, exponent: int) -> "Polynomial":
        return Polynomial(self, {monomial_of(index, exponent): 1})

    def powers(self, monomial: int) -> tuple[tuple[int, int], ...]:
        """(atom, exponent) for each atom in a monomial."""
        if monomial not in self._powers:
            found, rest, half = [], monomial, 1 << (_BITS - 1)
            while rest:
                index = ((rest & -rest).bit_length() - 1) // _BITS
                exponent = ((rest >> (_BITS * index)) + half) % (2 * half) - half
                if abs(exponent) > half // 2:
                    self.spend(MOST_PRODUCTS + 1)
                found.append((index, exponent))
                rest -= monomial_of(index, exponent)
            self._powers[monomial] = tuple(found)
        return self._powers[monomial]

    def value(self, monomial: int) -> float:
        if monomial not in self._values:
            try:
                value = math.prod(self.atoms[i].value ** e for i, e in self.powers(monomial))
            except (ZeroDivisionError, OverflowError):
                value = math.nan
            self._values[monomial] = value
        return self._values[monomial]

    def reduction(self, monomial: int) -> Terms | None:
        """The monomial with its reducible squares replaced, if it has any."""
        if monomial not in self._reductions:
            reduced = None
            for index, exponent in self.powers(monomial):
                square = self.atoms[index].square
                if square is not None and exponent >= 2:
                    reduced = (
                        Polynomial(self, {monomial - monomial_of(index, 2): 1}) * square
                    ).terms
                    break
            self._reductions[monomial] = reduced
        return self._reductions[monomial]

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
        short, long = sorted((self, other), key=lambda p: len(p.terms))
        if not short.terms:
            return long
        terms = dict(long.terms)
        for monomial, coefficient in short.terms.items():
            _accumulate(terms, monomial, coefficient)
        return Polynomial(self.ring, terms)

    def __mul__(self, other: Any) -> "Polynomial":
        ring = self.ring
        if type(other) is not Polynomial:
            return self if other == 1 else self.shifted(0, other)
        ring.spend(len(self.terms) * len(other.terms))
        terms: Terms = {}
        for a, x in self.terms.items():
            for b, y in other.terms.items():
                reduced = ring.reduction(a + b)
                if reduced is None:
                    _accumulate(terms, a + b, x * y)
                else:
                    ring.spent += len(reduced)
                    for monomial, z in reduced.items():
                        _accumulate(terms, monomial, x * y * z)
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
        return [float(c) * self.ring.value(monomial) for monomial, c in self.terms.items()]

    def content(self) -> int:
        """The monomial with each atom's lowest exponent."""
        powers = Counter(chain.from_iterable(map(self.ring.powers, self.terms)))
        lowest: dict[int, int] = {}
        counts: dict[int, int] = defaultdict(int)
        for (index, exponent), count in powers.items():
            lowest[index] = min(lowest.get(index, exponent), exponent)
            counts[index] += count
        return sum(
            monomial_of(index, exponent)
            for index, exponent in lowest.items()
            if exponent < 0 or counts[index] == len(self.terms)
        )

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
                    _accumulate(rest, monomial + top - lead, -coefficient * factor)
        return Polynomial(self.ring, quotient)


def monomial_of(index: int, exponent: int) -> int:
    return exponent << (_BITS * index)


def reciprocal(coefficient: Coefficient) -> Coefficient:
    if isinstance(coefficient, float):
        return 1 / coefficient
    return coefficient if coefficient in (1, -1) else 1 / Fraction(coefficient)


def _accumulate(terms: Terms, monomial: int, coefficient: Any) -> None:
    if monomial not in terms:
        terms[monomial] = coefficient
        return
    total = terms[monomial] + coefficient
    if not total or (type(total) is float and abs(total) < _CANCELLED * abs(coefficient)):
        del terms[monomial]
    else:
        terms[monomial] = total
