"""Sparse linear and quadratic forms in a ledger's entries, and how to eliminate an entry."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

from fmu_builder.graph.jets import combined
from fmu_builder.graph.terms import Value, is_zero, total

_CORNERS = ((0, 0), (0, 1), (1, 0), (1, 1))

Sparse = dict[int, Value]


@dataclass(eq=False)
class Slot:
    """A coordinate's acceleration."""

    acceleration: Value
    known: bool
    """Prescribed, and so not solved for."""


class Form(NamedTuple):
    """Σ terms[i]·(entry i of the ledger) + bias."""

    terms: Sparse
    bias: Value = 0.0

    def at(self, values: Sequence[Value]) -> Value:
        # The bias is known first, so a processor can add it while it waits for the values.
        return sum((weight * values[i] for i, weight in self.terms.items()), self.bias)


def mix(*parts: tuple[Value, Form], bias: Value = 0.0) -> Form:
    """Σ weight·form + bias."""
    terms = combined([(weight, form.terms) for weight, form in parts])
    return Form(terms, total(weight * form.bias for weight, form in parts) + bias)


class Plane(NamedTuple):
    """Two entries in terms of two earlier ones: new = Q (signs · old) + their biases."""

    new: Sequence[int]
    old: Sequence[int]
    signs: Sequence[float]


class PlaneRotation(NamedTuple):
    """An orthogonal 2×2 matrix Q, and the planes that it turns."""

    matrix: Sequence[Sequence[Value]]
    determinant: Value
    planes: list[Plane]


class Quadratic:
    """½ xᵀ H x + gᵀ x, whose minimum is the motion (Gauss's principle). rows[i][j] has j <= i."""

    def __init__(self, linear: Sparse) -> None:
        self.rows: dict[int, Sparse] = defaultdict(dict)
        self.linear = linear
        self._changed: set[int] = set()

    def add(self, i: int, j: int, value: Value) -> None:
        if not is_zero(value):
            if i < j:
                i, j = j, i
            row = self.rows[i]
            row[j] = row[j] + value if j in row else value
            self._changed.add(i)

    def substitute(self, index: int, form: Form) -> None:
        """Put the form in place of the last variable."""
        row = self.rows.pop(index, {})
        diagonal = row.pop(index, 0.0)
        spread(self.linear, row, form.bias)
        spread(self.linear, form.terms, self.linear.pop(index, 0.0) + diagonal * form.bias)
        for k, weight in form.terms.items():
            own = row.get(k, 0.0)
            whole = own + diagonal * weight
            self.add(k, k, weight * (own + whole))
            for j, other in form.terms.items():
                if j < k:
                    self.add(k, j, other * whole + row.get(j, 0.0) * weight)
            for j, coupling in row.items():
                if j not in form.terms:
                    self.add(k, j, coupling * weight)

    def turn(self, rotation: PlaneRotation, biases: Sparse) -> None:
        """Carry the 2×2 blocks among the turned variables over to the earlier ones: Qᵀ B Q.

        The trace and the skew part of a block are kept, which leaves under half the operations
        that substituting one variable at a time would take.
        """
        (q11, q12), (q21, q22) = rotation.matrix
        straight, mixed, back, crossed = q11 * q11, q11 * q21, q11 * q12, q11 * q22
        for left, right in combinations_with_replacement(rotation.planes, 2):
            block = {(i, j): self._take(left.new[i], right.new[j]) for i, j in _CORNERS}
            if left is right:
                block[1, 0] = block[0, 1]
            for (i, j), value in block.items():
                self.linear[left.new[i]] += value * biases[right.new[j]]
                if left is not right:
                    self.linear[right.new[j]] += value * biases[left.new[i]]
            b11, b12, b21, b22 = block.values()
            excess, skew = b11 - b22, -rotation.determinant
            if left is right:
                moved = straight * excess + mixed * 2.0 * b12
                corners = [b22 + moved, back * excess + (crossed * 2.0 + skew) * b12, 0.0]
            else:
                both = b12 + b21
                moved, shear = straight * excess + mixed * both, back * excess + crossed * both
                corners = [b22 + moved, shear + skew * b21, shear + skew * b12]
            for (i, j), value in zip(_CORNERS, [*corners, b11 - moved], strict=True):
                self.add(left.old[i], right.old[j], value * (left.signs[i] * right.signs[j]))

    def minimize(self, index: int) -> Form:
        """Remove the last variable, and return its best value in terms of the others."""
        row = self.rows.pop(index)
        factor = -1.0 / row.pop(index)
        best = Form(combined([(factor, row)]), self.linear.pop(index, 0.0) * factor)
        spread(self.linear, row, best.bias)
        for i, ratio in best.terms.items():
            for j, coupling in row.items():
                if j <= i:
                    self.add(i, j, ratio * coupling)
        return best

    def take_changes(self) -> list[Value]:
        """What now stands in the rows that have changed since the last call."""
        changed, self._changed = sorted(self._changed), set()
        return [
            value
            for index in changed
            if index in self.rows
            for value in (*self.rows[index].values(), self.linear.get(index, 0.0))
        ]

    def _take(self, i: int, j: int) -> Value:
        return self.rows[max(i, j)].pop(min(i, j), 0.0)


def spread(target: Sparse, terms: Sparse, amount: Value) -> None:
    if not is_zero(amount):
        for index, weight in terms.items():
            target[index] += weight * amount
