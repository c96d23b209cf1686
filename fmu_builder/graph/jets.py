"""Scalars that carry their first two time derivatives."""

from collections.abc import Hashable, Sequence
from typing import Any

from fmu_builder.graph.terms import Term, Value, apply, total

Partials = dict[Hashable, Value]


class Jet:
    """A quantity x with x' = rate and x'' = Σ partials[k]·a_k + bias.

    The a_k are accelerations. The same partials give the virtual change δx = Σ partials[k]·δ_k.
    """

    __slots__ = ("bias", "partials", "rate", "value")
    __array_ufunc__ = None

    def __init__(self, value: Value, rate: Value, bias: Value, partials: Partials) -> None:
        self.value, self.rate, self.bias, self.partials = value, rate, bias, partials

    def __add__(self, other: Any) -> "Jet":
        if type(other) is not Jet:
            return Jet(self.value + other, self.rate, self.bias, self.partials)
        return Jet(
            self.value + other.value,
            self.rate + other.rate,
            self.bias + other.bias,
            combined([(1.0, self.partials), (1.0, other.partials)]),
        )

    def __mul__(self, other: Any) -> Any:
        if type(other) is not Jet:
            if type(other) is not Term and other in (0, 1):
                return self if other else 0.0
            partials = combined([(other, self.partials)])
            return Jet(self.value * other, self.rate * other, self.bias * other, partials)
        return Jet(
            self.value * other.value,
            self.rate * other.value + self.value * other.rate,
            self.bias * other.value + self.value * other.bias + self.rate * other.rate * 2.0,
            combined([(other.value, self.partials), (self.value, other.partials)]),
        )

    def __neg__(self) -> "Jet":
        return self * -1.0  # type: ignore[no-any-return]

    def __sub__(self, other: Any) -> "Jet":
        return self + -other

    def __rsub__(self, other: Any) -> "Jet":
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * (1.0 / other)

    def __rtruediv__(self, other: Any) -> Any:
        inverse = 1.0 / self.value
        square = inverse * inverse
        return self.through(inverse, -square, square * inverse * 2.0) * other

    __radd__ = __add__
    __rmul__ = __mul__

    def through(self, value: Value, first: Value, second: Value) -> "Jet":
        """f(x), from the value and the first two derivatives of f at x."""
        bias = first * self.bias + second * (self.rate * self.rate)
        return Jet(value, first * self.rate, bias, combined([(first, self.partials)]))


def combined(parts: Sequence[tuple[Value, dict[Any, Value]]]) -> dict[Any, Value]:
    """Σ weight·coefficients, for sparse coefficients. Zeros are left out."""
    result: dict[Any, Value] = {}
    for weight, coefficients in parts:
        if type(weight) is Term or weight != 0:
            for key, coefficient in coefficients.items():
                product = weight * coefficient
                result[key] = result[key] + product if key in result else product
    return {key: value for key, value in result.items() if type(value) is Term or value != 0}


def as_jet(quantity: Any) -> Jet:
    return quantity if type(quantity) is Jet else Jet(quantity, 0.0, 0.0, {})


def value_of(quantity: Any) -> Value:
    return quantity.value if type(quantity) is Jet else quantity


def weighted_sum(weights: Sequence[Value], quantities: Sequence[Any]) -> Jet:
    pairs = list(zip(weights, map(as_jet, quantities), strict=True))
    return Jet(
        total(weight * jet.value for weight, jet in pairs),
        total(weight * jet.rate for weight, jet in pairs),
        total(weight * jet.bias for weight, jet in pairs),
        combined([(weight, jet.partials) for weight, jet in pairs]),
    )


def half_quadratic(matrix: Sequence[Sequence[Value]], quantities: Sequence[Any]) -> Jet:
    """½ xᵀ S x for a constant, symmetric S."""
    jets = [as_jet(quantity) for quantity in quantities]
    gradient = [total(s * x.value for s, x in zip(row, jets, strict=True)) for row in matrix]
    result = weighted_sum(gradient, jets)
    squares = total(
        total(matrix[i][j] * (1.0 if i == j else 2.0) * jets[j].rate for j in range(i + 1)) * x.rate
        for i, x in enumerate(jets)
    )
    return Jet(result.value * 0.5, result.rate, result.bias + squares, result.partials)


def square_root(quantity: Any) -> Any:
    root = apply("sqrt", value_of(quantity))
    if type(quantity) is not Jet:
        return root
    first = 0.5 / root
    return quantity.through(root, first, first / quantity.value * -0.5)
