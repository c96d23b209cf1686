"""Three-vectors and 3×3 matrices as lists, of floats, terms or jets."""

from collections.abc import Sequence
from itertools import starmap
from operator import mul
from typing import Any, NamedTuple

from fmu_builder.graph.terms import total

Vector = Sequence[Any]
Matrix = Sequence[Sequence[Any]]

ZERO: Vector = (0.0, 0.0, 0.0)
IDENTITY: Matrix = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
CYCLIC = ((1, 2), (2, 0), (0, 1))
"""For each axis, the two that follow it."""


def plus(*vectors: Vector) -> Vector:
    return [sum(components, 0.0) for components in zip(*vectors, strict=True)]


def minus(a: Vector, b: Vector) -> Vector:
    return [x - y for x, y in zip(a, b, strict=True)]


def scaled(factor: Any, vector: Vector) -> Vector:
    return [factor * component for component in vector]


def dot(a: Vector, b: Vector) -> Any:
    return total(starmap(mul, zip(a, b, strict=True)))


def cross(a: Vector, b: Vector) -> Vector:
    return [a[j] * b[k] - a[k] * b[j] for j, k in CYCLIC]


def transposed(matrix: Matrix) -> Matrix:
    return list(zip(*matrix, strict=True))


def times(matrix: Matrix, vector: Vector) -> Vector:
    if len(vector) != 3:
        return [dot(row, vector) for row in matrix]
    x, y, z = vector  # Written out, as assembly spends much of its time here.
    return [a * x + b * y + c * z for a, b, c in matrix]


def product(a: Matrix, b: Matrix) -> Matrix:
    columns = transposed(b)
    return [times(columns, row) for row in a]


def skew(vector: Vector) -> Matrix:
    """The matrix of `vector` × ."""
    x, y, z = vector
    return [[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]]


def rotation_about(axis: int, cosine: Any, sine: Any) -> Matrix:
    rows = [list(row) for row in IDENTITY]
    j, k = CYCLIC[axis]
    rows[j][j], rows[j][k], rows[k][j], rows[k][k] = cosine, -sine, sine, cosine
    return rows


class Pose(NamedTuple):
    """R_AB and p_AB: frame B as seen from frame A."""

    rotation: Matrix = IDENTITY
    position: Vector = ZERO

    def __matmul__(self, other: "Pose") -> "Pose":
        if other.rotation is IDENTITY:
            rotation = self.rotation
        elif self.rotation is IDENTITY:
            rotation = other.rotation
        else:
            rotation = product(self.rotation, other.rotation)
        return Pose(rotation, plus(self.position, times(self.rotation, other.position)))

    def inverse(self) -> "Pose":
        back = IDENTITY if self.rotation is IDENTITY else transposed(self.rotation)
        return Pose(back, scaled(-1.0, times(back, self.position)))
