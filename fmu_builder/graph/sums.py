"""Long SymPy sums, built without the search for like terms that takes most of their time."""

from bisect import insort
from functools import cmp_to_key

import sympy as sp

_CANONICAL = cmp_to_key(sp.Basic.compare)


class Sums:
    """The entries of a matrix share most of their terms, so each term is ranked only once."""

    def __init__(self) -> None:
        self._ordered: list[sp.Expr] = []
        self._ranks: dict[sp.Expr, int] = {}

    def add(self, terms: list[sp.Expr]) -> sp.Expr:
        """The same as sympy.Add(*terms), for unlike terms none of which is a sum."""
        products = [term for term in terms if not term.is_Number]
        if new := [term for term in products if term not in self._ranks]:
            if len(self._ordered) > 20_000:
                self._ordered, new = [], products
            for term in new:
                insort(self._ordered, term, key=_CANONICAL)
            self._ranks = dict(zip(self._ordered, range(len(self._ordered)), strict=True))
        products.sort(key=self._ranks.__getitem__)
        return sp.Add._from_args([*(t for t in terms if t.is_Number), *products], True)
