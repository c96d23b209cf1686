"""Between SymPy expressions and polynomials: division, roots, functions and tidy results."""

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import starmap
from typing import Any

import sympy as sp

from fmu_builder.graph import canonical
from fmu_builder.graph.factoring import irreducible_factors
from fmu_builder.graph.numbers import recognised
from fmu_builder.graph.polynomials import Atom, Polynomial, Ring, field_of, monomial_of, reciprocal
from fmu_components.errors import ClosedFormError

_FACTORED = 12
"""The most terms that are worth factorization, whose time is hard to bound."""


class Algebra(Ring):
    """`values` says where each symbol stands. It settles signs, so √(L²) is L for a positive L."""

    def __init__(self, values: Mapping[sp.Symbol, float]) -> None:
        super().__init__()
        self._values = values
        self._known: dict[Any, Polynomial] = {}
        self._reactive = 0
        """The bits of the atoms whose products only SymPy itself can put in order."""
        # The entries of a matrix share most of their terms.
        remembered = lru_cache(maxsize=None, typed=True)
        self._term, self._power = remembered(self._new_term), remembered(self._new_power)
        self._evaluated = remembered(self._new_evaluated)
        self._number = remembered(lambda number: canonical.part(_sympy(number)))
        self._expressions: dict[Any, sp.Expr] = {}

    @cached_property
    def values(self) -> dict[sp.Symbol, sp.Float]:
        return {name: sp.Float(value) for name, value in self._values.items()}

    def add_atom(self, atom: Atom) -> Polynomial:
        if not canonical.is_inert(atom.expression):
            self._reactive |= field_of(len(self.atoms))
        return super().add_atom(atom)

    def of(self, expression: Any) -> Polynomial:
        if isinstance(expression, Polynomial):
            return expression
        if not isinstance(expression, sp.Basic):
            return (
                self.number(expression)
                if isinstance(expression, int)
                else self.of(recognised(expression))
            )
        key = (type(expression), expression)  # SymPy may call 1/2 and 0.5 equal.
        if key not in self._known:
            self._known[key] = self._convert(expression)
        return self._known[key]

    def inverse(self, x: Polynomial) -> Polynomial:
        numerator, outside = self.split(x)
        if not numerator:
            raise ClosedFormError("The closed form divides by zero at this point. Move the point.")
        if len(numerator.terms) == 1:
            result = self.number(reciprocal(numerator.terms[0]))
        else:
            coefficient, factors = self._factors(numerator)
            result = self.number(reciprocal(coefficient))
            for factor, count in factors:
                result = result * self._denominator(factor) ** count
        for index, exponent in self.powers(outside):
            result = result * self._atom_power(index, -exponent)
        return result

    def root(self, x: Polynomial) -> Polynomial:
        return self.of(sp.sqrt(self.expression(x), evaluate=False)) if x else x

    def split(self, x: Polynomial) -> tuple[Polynomial, int]:
        """x as a polynomial with no common factor or denominator, times a monomial."""
        content = x.content()
        below = [(i, e) for i, e in self.powers(content) if e < 0]
        outside = sum(monomial_of(i, e) for i, e in below)
        numerator = self._expanded(x.shifted(-outside)) if below else x
        for index, exponent in below:
            atom, step = self.atoms[index], 1
            divisor = atom.expansion
            if divisor is None and isinstance(atom.expression, sp.cos):
                divisor, step = atom.square, 2
            while divisor is not None and numerator and exponent < 0:
                quotient = numerator.divided(divisor)
                if quotient is None:
                    break
                numerator, exponent = quotient, exponent + step
                outside += monomial_of(index, step)
        content = numerator.content() if below else content
        return numerator.shifted(-content) if content else numerator, outside + content

    def cancelled(self, x: Any) -> Polynomial:
        x = self.of(x)
        if not any(
            self.atoms[i].square or self.atoms[i].expansion for i, _ in self.powers(x.content())
        ):
            return x
        numerator, outside = self.split(x)
        return numerator * Polynomial(self, {outside: 1})

    def expression(self, x: Any) -> sp.Expr:
        """In SymPy: over one denominator, with common factors pulled out."""
        x = self.of(x)
        monomials = sorted(x.terms)
        coefficients = tuple(map(x.terms.__getitem__, monomials))
        key = tuple(monomials), coefficients, tuple(map(type, coefficients))
        if (expression := self._expressions.get(key)) is None:
            expression = self._expressions[key] = self._factored(x)
        return expression

    def summed(self, x: Polynomial) -> sp.Expr:
        """In SymPy, term by term."""
        if not x.has_bits(self._reactive | self.signs):
            return self._sum(x)[1]
        self.spend(20 * len(x.terms))
        return sp.Add(*starmap(self._evaluated, x.terms.items()))

    def factors(self, x: Polynomial) -> list[Polynomial]:
        """What may make x vanish: the factors of its numerator."""
        numerator, outside = self.split(x)
        atoms = [self.power(index, 1) for index, exponent in self.powers(outside) if exponent > 0]
        return atoms + [factor for factor, _ in self._factors(numerator)[1]] if numerator else []

    def _factored(self, x: Polynomial) -> sp.Expr:
        numerator, outside = self.split(x)
        if not numerator:
            return sp.S.Zero
        coefficient, factors = self._factors(numerator)
        alone = not outside and [count for _, count in factors] == [1]
        if alone and abs(coefficient) == 1:
            return self.summed(numerator)
        # A coefficient stays outside its sum.
        powers = self.powers(outside)
        inert = all(canonical.is_inert(self.atoms[index].expression) for index, _ in powers)
        if inert and not numerator.has_bits(self._reactive):
            parts = [canonical.power(self._sum(factor), count) for factor, count in factors]
            parts += starmap(self._power, powers)
            return canonical.product(self._number(coefficient), parts)[1]
        sums = (self.summed(factor) ** count for factor, count in factors)
        product = sp.Mul(self._evaluated(outside, 1), *sums)
        keep = product.is_Add and abs(coefficient) != 1
        return sp.Mul(_sympy(coefficient), product, evaluate=not keep)

    def _factors(self, x: Polynomial) -> tuple[Any, list[tuple[Polynomial, int]]]:
        """Of a polynomial without content: a number, and factors with their multiplicities."""
        if len(x.terms) == 1:
            return next(iter(x.terms.values())), []
        common, whole = self._primitive(x)
        if len(x.terms) > _FACTORED or x.has_floats:
            return common, [(whole, 1)]
        found = irreducible_factors(whole)
        if [count for _, count in found] == [1]:
            return common, [(whole, 1)]
        factors = [(self._primitive(factor)[1], count) for factor, count in found]
        sign = math.prod(_leading_sign(f) ** count for f, count in [(whole, 1), *factors])
        return common * sign, factors

    def _primitive(self, x: Polynomial) -> tuple[Any, Polynomial]:
        """A number, and a sum whose coefficients are mostly positive and, if exact, coprime."""
        coefficients = x.terms.values()
        lead = 2 * len([c for c in coefficients if c > 0]) - len(coefficients)
        negative = lead < 0 if lead else self.summed(x).could_extract_minus_sign()
        sign, kinds = -1 if negative else 1, set(map(type, coefficients))
        if float in kinds:
            return sign, x * sign
        if Fraction not in kinds and math.gcd(*coefficients) == 1:
            return sign, x * sign
        above = sign * math.gcd(*(c.numerator for c in coefficients))
        below = math.lcm(*(c.denominator for c in coefficients))
        whole = {monomial: c * below // above for monomial, c in x.terms.items()}
        return Fraction(above, below), Polynomial(self, whole)

    def _convert(self, e: sp.Expr) -> Polynomial:
        if e.is_Float:
            exact = recognised(float(e))
            return self.number(float(e)) if exact.is_Float else self.of(exact)
        if e.is_Rational:
            return self.number(Fraction(e.p, e.q))
        if e.is_Add:
            return sum(map(self.of, e.args), self.number(0))
        if e.is_Mul:
            return math.prod(map(self.of, e.args), start=self.number(1))
        if e.is_Pow and e.exp.is_Rational and e.exp.q <= 2:
            base = self.of(e.base) if e.exp.q == 1 else self._root(e.base)
            return (base if e.exp > 0 else self.inverse(base)) ** abs(e.exp.p)
        if e.is_number and e != sp.pi:
            return self.number(float(e))
        if isinstance(e, sp.Abs) and not math.isnan(self.of(e.args[0]).value):
            return self.of(e.args[0]) * (-1 if self.of(e.args[0]).value < 0 else 1)
        square = 1 - self.of(sp.sin(e.args[0])) ** 2 if isinstance(e, sp.cos) else None
        return self._atom(e, square)

    def _atom(self, e: sp.Expr, square: Polynomial | None = None) -> Polynomial:
        if e in self._values:
            return self.add_atom(Atom(e, float(self._values[e])))
        value = e.xreplace(self.values)
        number = float(value) if value.is_number and value.is_real else math.nan
        return self.add_atom(Atom(e, number, square))

    def _root(self, radicand: sp.Expr) -> Polynomial:
        """Squares come out from under the root, with the sign that they have here."""
        numerator, outside = self.split(self.of(radicand))
        if not numerator:
            return numerator
        coefficient, factors = self._factors(numerator)
        factors += [(self._atom_power(i, 1), e) for i, e in self.powers(outside)]
        result, inside = self.number(1), self.number(1 if coefficient > 0 else -1)
        for factor, count in factors:
            half = 0 if math.isnan(factor.value) else count // 2
            positive = -factor if factor.value < 0 else factor
            result = result * (positive if half > 0 else self.inverse(positive)) ** abs(half)
            left = count - 2 * half
            inside = inside * (factor if left > 0 else self.inverse(factor)) ** abs(left)
        whole, surd = sp.sqrt(_sympy(abs(coefficient))).as_coeff_Mul()
        if surd.is_Pow and surd.base > 100:
            whole, surd = sp.Float(float(whole * surd)), sp.S.One
        for part in (surd**2, self.expression(inside)):
            if part != 1:
                if ("root", part) not in self._known:
                    root = (
                        sp.sqrt(part) if part.is_number else sp.Pow(part, sp.S.Half, evaluate=False)
                    )
                    self._known["root", part] = self._atom(root, self.of(part))
                result = result * self._known["root", part]
        return result * self.of(whole)

    def _denominator(self, x: Polynomial) -> Polynomial:
        key = ("denominator", frozenset(x.terms.items()))
        if key not in self._known:
            self.add_atom(Atom(self.summed(x), x.value, expansion=x))
            self._known[key] = self.power(len(self.atoms) - 1, -1)
        return self._known[key]

    def _atom_power(self, index: int, exponent: int) -> Polynomial:
        atom = self.atoms[index]
        if exponent > 0:
            return (atom.expansion or self.power(index, 1)) ** exponent
        if atom.square is not None and not isinstance(atom.expression, sp.cos):
            return (self.power(index, 1) * self.inverse(atom.square)) ** -exponent
        return self.power(index, exponent)

    def _expanded(self, x: Polynomial) -> Polynomial:
        """With each positive power of a denominator multiplied out."""
        groups: dict[int, dict[int, Any]] = {}
        for monomial, coefficient in x.terms.items():
            sums = sum(
                monomial_of(i, e)
                for i, e in self.powers(monomial)
                if self.atoms[i].expansion is not None
            )
            groups.setdefault(sums, {})[monomial - sums] = coefficient
        result = self.number(0)
        for sums, terms in groups.items():
            factors = (self._atom_power(i, e) for i, e in self.powers(sums))
            result = result + Polynomial(self, terms) * math.prod(factors, start=self.number(1))
        return result

    def _sum(self, x: Polynomial) -> canonical.Part:
        self.spend(20 * len(x.terms))
        terms = dict(x.terms)
        number = self._number(terms.pop(0)) if 0 in terms else None
        return canonical.total(number, map(self._term, terms, terms.values()))

    def _new_term(self, monomial: int, coefficient: Any) -> canonical.Part:
        powers = starmap(self._power, self.powers(monomial))
        return canonical.product(self._number(coefficient), powers)

    def _new_evaluated(self, monomial: int, coefficient: Any) -> sp.Expr:
        powers = (self.atoms[i].expression ** e for i, e in self.powers(monomial))
        return sp.Mul(_sympy(coefficient), *powers)

    def _new_power(self, index: int, exponent: int) -> canonical.Part:
        return canonical.power(canonical.part(self.atoms[index].expression), exponent)


def _leading_sign(x: Polynomial) -> int:
    return 1 if x.terms[max(x.terms)] > 0 else -1


def _sympy(number: Any) -> sp.Expr:
    return sp.Float(number) if type(number) is float else sp.Rational(*number.as_integer_ratio())
