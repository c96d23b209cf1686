"""Factors of short polynomials. SymPy takes milliseconds, so it gets only those that need it."""

from collections import defaultdict

import sympy as sp

from fmu_builder.graph.polynomials import Polynomial, Terms, monomial_of


def irreducible_factors(x: Polynomial) -> list[tuple[Polynomial, int]]:
    """Each up to a number, with its multiplicity. x has integer coefficients and no content.

    If x = a·z + b is linear in an atom z, one factor has z and the others divide both a and b.
    """
    if len(x.terms) == 1:
        return []
    short = _shortest_coefficient(x)
    if short is None:
        return _by_sympy(x)
    shared = []
    for factor, _ in irreducible_factors(short.shifted(-short.content())):
        count = 0
        while (quotient := x.divided(factor)) is not None:
            x, count = quotient, count + 1
        if count:
            shared.append((factor, count))
    return [(x, 1), *shared]


def _shortest_coefficient(x: Polynomial) -> Polynomial | None:
    """The shortest a or b, of all the atoms that x is linear in."""
    users: dict[int, list[int]] = defaultdict(list)
    curved = set()
    for monomial in x.terms:
        for index, exponent in x.ring.powers(monomial):
            users[index].append(monomial)
            if exponent > 1:
                curved.add(index)
    sizes = {i: min(len(u), len(x.terms) - len(u)) for i, u in users.items() if i not in curved}
    if not sizes:
        return None
    index, rest = min(sizes, key=sizes.__getitem__), dict(x.terms)
    slope: Terms = {m - monomial_of(index, 1): rest.pop(m) for m in users[index]}
    return Polynomial(x.ring, min(slope, rest, key=len))


def _by_sympy(x: Polynomial) -> list[tuple[Polynomial, int]]:
    used = x.atoms()
    rows = {tuple(dict(x.ring.powers(m)).get(i, 0) for i in used): c for m, c in x.terms.items()}
    ring = sp.ring([f"x{i}" for i in used], sp.ZZ)[0]
    return [
        (Polynomial(x.ring, {sum(map(monomial_of, used, row)): int(c) for row, c in f.items()}), n)
        for f, n in ring.from_dict(rows).factor_list()[1]
    ]
