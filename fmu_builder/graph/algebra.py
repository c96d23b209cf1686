"""Between SymPy expressions and polynomials: division, roots, functions and tidy results."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import sympy as sp

from fmu_builder.graph.numbers import recognised
from fmu_builder.graph.polynomials import Atom, Polynomial, Ring, monomial_of, reciprocal
from fmu_builder.graph.sums import Sums
from fmu_components.errors import ClosedFormError

_FACTORED = 12
"""The most terms that are worth SymPy's factorization, whose time is hard to bound."""


class Algebra(Ring):
    """`values` says where each symbol stands. It settles signs, so √(L²) is L for a positive L."""

    def __init__(self, values: Mapping[sp.Symbol, float]) -> None:
        super().__init__()
        self.values = {name: sp.Float(value) for name, value in values.items()}
        self._known: dict[Any, Polynomial] = {}
        self._monomials: dict[tuple[int, Any, bool], sp.Expr] = {}
        self._sums = Sums()
        self._expressions: dict[frozenset[Any], sp.Expr] = {}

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
        if not x:
            return x, 0
        below = [(i, e) for i, e in self.powers(x.content()) if e < 0]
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
        content = numerator.content()
        return numerator.shifted(-content), outside + content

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
        key = frozenset((monomial, type(c) is float, c) for monomial, c in x.terms.items())
        if key not in self._expressions:
            numerator, outside = self.split(x)
            coefficient, factors = self._factors(numerator) if numerator else (0, [])
            parts = [_sympy(coefficient), self._monomial(outside)]
            parts += [self.summed(factor) ** count for factor, count in factors]
            # Unevaluated, a coefficient stays outside its sum.
            product = sp.Mul(*parts[1:])
            keep = product.is_Add and abs(coefficient) != 1
            self._expressions[key] = sp.Mul(parts[0], product, evaluate=not keep)
        return self._expressions[key]

    def summed(self, x: Polynomial) -> sp.Expr:
        self.spend(20 * len(x.terms))
        terms = [self._monomial(monomial, c) for monomial, c in x.terms.items()]
        used = {index for monomial in x.terms for index, _ in self.powers(monomial)}
        plain = all(self.atoms[index].expression.is_Symbol for index in used)
        return self._sums.add(terms) if plain else sp.Add(*terms)

    def factors(self, x: Polynomial) -> list[Polynomial]:
        """What may make x vanish: the factors of its numerator."""
        numerator, outside = self.split(x)
        atoms = [self.power(index, 1) for index, exponent in self.powers(outside) if exponent > 0]
        return atoms + [factor for factor, _ in self._factors(numerator)[1]] if numerator else []

    def _factors(self, x: Polynomial) -> tuple[Any, list[tuple[Polynomial, int]]]:
        """Of a polynomial without content: a number, and factors with their multiplicities."""
        coefficients = list(x.terms.values())
        if len(coefficients) == 1:
            return coefficients[0], []
        sign = 1 if 2 * sum(c > 0 for c in coefficients) > len(coefficients) else -1
        if 2 * sum(c > 0 for c in coefficients) == len(coefficients):
            sign = -1 if self.summed(x).could_extract_minus_sign() else 1
        if any(type(c) is float for c in coefficients):
            return sign, [(x * sign, 1)]
        above = sign * math.gcd(*(c.numerator for c in coefficients))
        below = math.lcm(*(c.denominator for c in coefficients))
        common = Fraction(above, below)
        whole = Polynomial(self, {m: c * below // above for m, c in x.terms.items()})
        if len(coefficients) > _FACTORED or _is_plainly_irreducible(whole):
            return common, [(whole, 1)]
        used = sorted({index for monomial in x.terms for index, _ in self.powers(monomial)})
        ring = sp.ring([f"x{i}" for i in used], sp.ZZ)[0]
        rows = {
            tuple(dict(self.powers(m)).get(i, 0) for i in used): c for m, c in whole.terms.items()
        }
        scale, found = ring.from_dict(rows).factor_list()
        scale = int(scale)
        if len(found) == 1 and found[0][1] == 1:
            return common, [(whole, 1)]
        factors = []
        for factor, count in found:
            terms = {
                sum(monomial_of(i, e) for i, e in zip(used, row, strict=True)): int(c)
                for row, c in factor.items()
            }
            part, ((normal, _),) = self._factors(Polynomial(self, terms))
            scale *= part**count
            factors.append((normal, count))
        return common * scale, factors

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

    def _monomial(self, monomial: int, coefficient: Any = 1) -> sp.Expr:
        key = monomial, coefficient, type(coefficient) is float
        if key not in self._monomials:
            powers = (self.atoms[i].expression ** e for i, e in self.powers(monomial))
            self._monomials[key] = sp.Mul(_sympy(coefficient), *powers)
        return self._monomials[key]


def _is_plainly_irreducible(x: Polynomial) -> bool:
    """Some atom stands in one term only, to the first power."""
    seen: dict[int, int] = {}
    for monomial in x.terms:
        for index, exponent in x.ring.powers(monomial):
            seen[index] = seen.get(index, 0) + exponent
    return 1 in seen.values()


def _sympy(number: Any) -> sp.Expr:
    return sp.Float(number) if type(number) is float else sp.Rational(*number.as_integer_ratio())
