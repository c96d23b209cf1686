"""SymPy's sums and products, put together from parts that need no simplifying.

Its constructors search for like terms and query assumptions, which takes twenty times as long as
sorting the parts. The results here are the very ones that they would give.
"""

from collections.abc import Iterable
from functools import cache
from operator import itemgetter
from typing import Any

import sympy as sp
from sympy.core.basic import ordering_of_classes

Part = tuple[tuple[Any, ...], sp.Expr]
"""A key that sorts as `sympy.Basic.compare` does, and the expression."""

_by_key, _expression = itemgetter(0), itemgetter(1)


def is_inert(atom: sp.Expr) -> bool:
    """Whether SymPy leaves its powers and products alone, unlike those of exp x, √x or |x|."""
    return bool(atom.is_Symbol or atom is sp.pi or type(atom) in (sp.sin, sp.cos))


def part(expression: sp.Expr) -> Part:
    return _key(expression), expression


def power(base: Part, exponent: int) -> Part:
    """Of an inert atom."""
    return base if exponent == 1 else part(sp.Pow(base[1], exponent, evaluate=False))


def product(number: Part, factors: Iterable[Part]) -> Part:
    """Of a number that is not zero, and factors with different bases."""
    parts = sorted(factors, key=_by_key)
    return _joined(sp.Mul, parts if parts and number[1] is sp.S.One else [number, *parts])


def total(number: Part | None, terms: Iterable[Part]) -> Part:
    """Of a number, if any, and unlike terms none of which is a number or a sum."""
    parts = sorted(terms, key=_by_key)
    return _joined(sp.Add, parts if number is None else [number, *parts])


def _joined(operation: Any, parts: list[Part]) -> Part:
    if len(parts) <= 1:
        return parts[0] if parts else part(operation.identity)
    key = _rank(operation.__name__), len(parts), *map(_by_key, parts)
    return key, operation._from_args([*map(_expression, parts)], True)


def _key(item: Any) -> Any:
    if not isinstance(item, sp.Basic):
        return item
    content = item._hashable_content()
    return _rank(type(item).__name__), len(content), *map(_key, content)


@cache
def _rank(kind: str) -> tuple[int, str]:
    listed = ordering_of_classes
    return listed.index(kind) if kind in listed else len(listed), kind
