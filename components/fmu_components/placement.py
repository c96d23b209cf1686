"""Where one frame stands in another, as a sequence of elementary moves."""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from fmu_components.errors import ModelError
from fmu_components.values import Scalar, Vector, scalar, scalars, vanishes, vector

X, Y, Z = (1, 0, 0), (0, 1, 0), (0, 0, 1)


@dataclass(frozen=True)
class Shift:
    offset: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Slide:
    axis: tuple[sp.Expr, ...]
    distance: sp.Expr


@dataclass(frozen=True)
class Turn:
    axis: tuple[sp.Expr, ...]
    angle: sp.Expr


@dataclass(frozen=True)
class Attitude:
    """Any rotation, named by these three variables as a rotation vector."""

    variables: tuple[sp.Symbol, ...]


@dataclass(frozen=True)
class Station:
    """From a flexible link's undeformed root to its cross-section at the distance x."""

    link: Any
    x: sp.Expr


Move = Shift | Slide | Turn | Attitude | Station


@dataclass(frozen=True)
class Placement:
    """A chain of moves, each in the axes that the one before it left. `a @ b` is a, then b.

    Velocities, accelerations and forces all follow from it.
    """

    moves: tuple[Move, ...] = ()

    def __matmul__(self, other: "Placement") -> "Placement":
        return Placement(self.moves + other.moves)

    @staticmethod
    def shift(offset: Vector) -> "Placement":
        """A translation by three components, in m."""
        components = vector(offset, "A position")
        return Placement((Shift(components),) if not all(map(vanishes, components)) else ())

    @staticmethod
    def slide(axis: Vector, distance: Scalar) -> "Placement":
        """A translation by `distance` m along a constant axis of any length."""
        return Placement((Slide(_axis(axis), scalar(distance, "A distance")),))

    @staticmethod
    def turn(axis: Vector, angle: Scalar) -> "Placement":
        """A right-handed rotation by `angle` rad about a constant axis of any length."""
        checked = scalar(angle, "An angle")
        return Placement(() if vanishes(checked) else (Turn(_axis(axis), checked),))

    @staticmethod
    def rpy(angles: Vector) -> "Placement":
        """The rotation Rz(yaw) Ry(pitch) Rx(roll), from (roll, pitch, yaw)."""
        roll, pitch, yaw = scalars(angles, "rpy", 3)
        return Placement.turn(Z, yaw) @ Placement.turn(Y, pitch) @ Placement.turn(X, roll)


def _axis(axis: Vector) -> tuple[sp.Expr, ...]:
    components = vector(axis, "An axis")
    if all(map(vanishes, components)):
        raise ModelError("An axis of a Placement is zero. Give a direction of any nonzero length.")
    return components
