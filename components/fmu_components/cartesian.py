"""Natural coordinates: points and unit vectors in ground axes, and the bodies that they span."""

from collections.abc import Sequence

import sympy as sp

from fmu_components.bodies import MassiveBody
from fmu_components.component import Component, Freedom
from fmu_components.errors import ModelError
from fmu_components.frames import Body
from fmu_components.values import Scalar, Vector, is_sequence, scalars, squared_length


class Natural(Component):
    """Two or three Cartesian coordinates: `NAME.x`, `NAME.y`, … with rates `NAME.vx`, …."""

    def declare(
        self, values: tuple[sp.Expr, ...], velocity: Vector | None, fixed: bool, unit: str
    ) -> None:
        self.planar = len(values) == 2
        self.fixed = bool(fixed)
        self.declared = (*values, sp.S.Zero)[:3]
        """The components as the model gives them. They also set the shape of bodies."""
        if fixed and velocity is not None:
            raise ModelError(f"{self!r} is fixed and has a velocity. Remove one of the two.")
        rates = scalars(
            [0] * len(values) if velocity is None else velocity,
            f"The velocity of {self!r}",
            len(values),
        )
        for axis, value in zip("xyz", self.declared, strict=True):
            setattr(self, axis, value)
            setattr(self, f"v{axis}", sp.S.Zero)
        if not fixed:
            given = velocity is not None
            self.expose([
                Freedom(self.variable(a), self.variable(f"v{a}"), unit, q, v, rate_given=given)
                for a, q, v in zip("xyz", values, rates, strict=False)
            ])  # fmt: skip

    @property
    def components(self) -> tuple[sp.Expr, ...]:
        """The three present components: variables, or constants where it cannot move."""
        return tuple(getattr(self, axis) for axis in "xyz")


class Point(Body, Natural):
    """A point with a mass in kg. As a frame, its axes stay parallel to the ground's.

    Two components mean the xy plane. `position` and `velocity` are start values; the position
    moves as little as constraints require.
    """

    def __init__(
        self,
        name: str,
        position: Vector,
        mass: Scalar = 0,
        fixed: bool = False,
        *,
        velocity: Vector | None = None,
    ) -> None:
        super().__init__(name)
        self.mass = self.not_negative(mass, "mass")
        self.declare(scalars(position, f"The position of {self!r}", 2, 3), velocity, fixed, "m")


class UnitVector(Natural):
    """A direction. Bodies that share it and a point are hinged about it."""

    def __init__(self, name: str, direction: Vector, fixed: bool = False) -> None:
        super().__init__(name)
        given = scalars(direction, f"The direction of {self!r}", 2, 3)
        length = sp.sqrt(squared_length(self.direction(given, "direction")))
        self.declare(tuple(entry / length for entry in given), None, fixed, "")


class CartesianBody(MassiveBody):
    """A rigid body that keeps its points and vectors as they stand to each other when declared.

    Its frame starts at the first point. x points toward the second point (with one point, along
    the first vector), and y toward the next point or vector that is off that line. In the plane,
    z is the ground's, `com` has two entries and `inertia` one. Otherwise they are as for
    `RigidBody`. Bodies that share a point are pinned there.
    """

    def __init__(
        self,
        name: str,
        points: Sequence[Point],
        vectors: Sequence[UnitVector] = (),
        mass: Scalar = 0,
        com: Vector = (0, 0, 0),
        inertia: Scalar = None,
    ) -> None:
        self.name = name
        self.points = _all_of(points, Point, self)
        self.vectors = _all_of(vectors, UnitVector, self)
        members = [*self.points, *self.vectors]
        if not self.points or len(set(members)) < max(len(members), 2):
            raise ModelError(
                f"{self!r} needs a point and at least one more point or vector, each listed once. "
                "For a particle, give a Point a mass."
            )
        self.planar = all(member.planar for member in members)
        if self.planar and inertia is not None and not is_sequence(inertia):
            inertia = (0, 0, inertia)
        elif self.planar and inertia is not None and len(inertia) == 1:
            inertia = (0, 0, *inertia)
        super().__init__(name, mass, com, inertia)
        self.require_physical_inertia()


def _all_of(members: Sequence[object], kind: type, body: CartesianBody) -> tuple:
    if not is_sequence(members) or not all(isinstance(member, kind) for member in members):
        raise ModelError(f"{body!r} takes a list of {kind.__name__} objects, but got {members!r}.")
    return tuple(members)
