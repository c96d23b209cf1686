"""Constraints. Each states its equations in terms of variables and frame quantities."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from fmu_components.cartesian import Point, UnitVector
from fmu_components.component import Component, Quantity
from fmu_components.errors import ModelError
from fmu_components.frames import Frame, checked_frame
from fmu_components.joint import Joint
from fmu_components.placement import Shift, Y
from fmu_components.values import Scalar, Vector, scalar, squared_length, vanishes


@dataclass(frozen=True)
class Condition:
    """`expression` = 0. With rates in it, it is nonholonomic."""

    expression: sp.Expr
    unit: str = ""


class Restraint(Component):
    """The base of all constraints."""

    def conditions(self, model: Any) -> list[Condition]:
        raise NotImplementedError


class SingleRestraint(Restraint):
    """A constraint of one equation φ = 0."""

    @cached_property
    def multiplier(self) -> sp.Symbol:
        """λ: the constraint applies the generalized force λ ∂φ/∂q. It can be an output."""
        return Quantity.of(self, "multiplier")


class Constraint(SingleRestraint):
    """Holds `expression` at zero. It may use time; if it uses rates it must be linear in them."""

    def __init__(self, name: str, expression: Scalar) -> None:
        super().__init__(name)
        if isinstance(expression, sp.Equality):
            expression = expression.lhs - expression.rhs
        self.expression = scalar(expression, f"The expression of {self!r}")

    def conditions(self, model: Any) -> list[Condition]:
        return [Condition(self.expression)]


class Distance(SingleRestraint):
    """A massless rod between two origins: φ = (|p_b − p_a|² − length²) / (2 length).

    Its multiplier is the compression in N. Between two Points, the length defaults to their
    declared distance.
    """

    def __init__(self, name: str, a: Frame, b: Frame, length: Scalar = None) -> None:
        super().__init__(name)
        self.a, self.b = checked_frame(a, "first end", self), checked_frame(b, "second end", self)
        if length is None:
            if not (isinstance(a, Point) and isinstance(b, Point)):
                raise ModelError(f"{self!r} does not join two Points, so give it a length.")
            length = sp.sqrt(squared_length(sp.Matrix(b.declared) - sp.Matrix(a.declared)))
        self.length = self.positive(length, "length")

    def conditions(self, model: Any) -> list[Condition]:
        excess = squared_length(self.b.position - self.a.position) - self.length**2
        return [Condition(excess / (2 * self.length), "m")]


class OnLine(Restraint):
    """Keeps `point` on the line through `origin`: (p − p_origin) × direction = 0.

    `direction` is a second point on the line, a UnitVector, or components in `origin`'s axes.
    """

    def __init__(
        self, name: str, point: Frame, origin: Frame, direction: Frame | UnitVector | Vector
    ) -> None:
        super().__init__(name)
        self.point = checked_frame(point, "point", self)
        self.origin = checked_frame(origin, "origin", self)
        self.along: Any
        if isinstance(direction, Frame):
            self.along, self._unit = direction.position - origin.position, "m2"
        elif isinstance(direction, UnitVector):
            self.along, self._unit = sp.Matrix(direction.components), "m"
        else:
            axis = self.direction(direction, "direction")
            self.along, self._unit = _direction_in(origin, axis), "m"

    def conditions(self, model: Any) -> list[Condition]:
        offset = self.point.position - self.origin.position
        return [Condition(entry, self._unit) for entry in _cross(offset, self.along)]


class Gear(SingleRestraint):
    """Couples two coordinates: b = ratio·a + offset. Each is a joint or one of its positions.

    Its multiplier is the effort on b.
    """

    def __init__(
        self, name: str, a: Joint | Scalar, b: Joint | Scalar, ratio: Scalar = 1, offset: Scalar = 0
    ) -> None:
        super().__init__(name)
        self.a, self.b = (
            scalar(end.q if isinstance(end, Joint) else end, f"A coordinate of {self!r}")
            for end in (a, b)
        )
        self.ratio = scalar(ratio, f"The ratio of {self!r}")
        self.offset = scalar(offset, f"The offset of {self!r}")

    def conditions(self, model: Any) -> list[Condition]:
        return [Condition(self.b - self.ratio * self.a - self.offset)]


class RollingWheel(Restraint):
    """A knife-edge wheel that touches a plane and does not slip on it.

    The wheel is centred on the frame `wheel`, with its axle along `axis` in that frame. The plane
    passes through the origin of `surface` (the ground, unless given). Its `normal`, in the
    surface's axes, points toward the wheel; on ground that is not turned, it defaults to the
    opposite of gravity.
    """

    def __init__(
        self,
        name: str,
        wheel: Frame,
        radius: Scalar,
        axis: Vector = Y,
        normal: Vector | None = None,
        surface: Frame | None = None,
    ) -> None:
        super().__init__(name)
        self.wheel = checked_frame(wheel, "wheel", self)
        self.radius = self.positive(radius, "radius")
        self.axis = self.direction(axis, "axis")
        self.normal = None if normal is None else self.direction(normal, "normal")
        self.surface = None if surface is None else checked_frame(surface, "surface", self)

    def conditions(self, model: Any) -> list[Condition]:
        surface = self.surface or model.ground
        level = all(isinstance(move, Shift) for move in surface.placement.moves)
        if self.normal is not None:
            up = _direction_in(surface, self.normal)
        elif surface.body is model.ground and level and not all(map(vanishes, model.gravity)):
            up = -_normalized(model.gravity)
        else:
            raise ModelError(f"{self!r} cannot tell which way is up. Give it a normal.")
        axle = _direction_in(self.wheel, self.axis)
        lean = _dot(up, axle)
        spoke, size = axle * lean - up, self.radius * (1 - lean**2) ** -sp.S.Half
        contact = _array(self.wheel.position) + spoke * size - _array(surface.position)
        slip = _array(self.wheel.velocity) + _cross(self.wheel.angular_velocity, spoke) * size
        if surface.body is not model.ground:
            slip -= _array(surface.velocity) + _cross(surface.angular_velocity, contact)
        forward = _cross(axle, up)
        return [
            Condition(_dot(up, contact), "m"),
            Condition(_dot(forward, slip), "m/s"),
            Condition(_dot(_cross(up, forward), slip), "m/s"),
        ]


# Arrays of expressions, as SymPy's matrix products would take most of a bicycle's assembly.
def _array(components: Vector) -> np.ndarray:
    return np.array(list(components), dtype=object)


def _dot(a: Any, b: Any) -> sp.Expr:
    """Zeros are skipped: before multiplying by one, SymPy sets out to prove the other finite."""
    return sp.Add(*(x * y for x, y in zip(a, b, strict=True) if x and y))


def _cross(a: Any, b: Any) -> np.ndarray:
    (x, y, z), (u, v, w) = a, b
    return _array([_dot((y, -z), (w, v)), _dot((z, -x), (u, w)), _dot((x, -y), (v, u))])


def _normalized(components: tuple[sp.Expr, ...]) -> np.ndarray:
    nonzero = [entry for entry in components if not vanishes(entry)]
    if len(nonzero) == 1 and nonzero[0].is_number:
        return _array(map(sp.sign, components))
    return _array(components) / sp.sqrt(squared_length(components))


def _direction_in(frame: Frame, components: tuple[sp.Expr, ...]) -> np.ndarray:
    """In ground axes."""
    direction = _normalized(components)
    return _array(_dot(row, direction) for row in frame.rotation.tolist())
