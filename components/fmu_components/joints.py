"""The built-in joints between rigid frames. `Joint` explains their keywords."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from fmu_components.errors import ModelError
from fmu_components.frames import Frame
from fmu_components.joint import Joint
from fmu_components.placement import Attitude, Placement, X, Y, Z
from fmu_components.values import Vector, is_sequence, squared_length


class Revolute(Joint):
    """A hinge: q is the child's right-handed rotation about `axis`, in rad."""

    def __init__(
        self, name: str, parent: Frame, child: Frame, axis: Vector = Z, **options: Any
    ) -> None:
        super().__init__(name, parent, child, units=("rad",), **options)
        self.axis = self.direction(axis, "axis")

    def placement(self, *q: sp.Symbol) -> Placement:
        return Placement.turn(self.axis, q[0])


class Prismatic(Joint):
    """A slider: q is the child's translation along `axis`, in m."""

    def __init__(
        self, name: str, parent: Frame, child: Frame, axis: Vector = X, **options: Any
    ) -> None:
        super().__init__(name, parent, child, units=("m",), **options)
        self.axis = self.direction(axis, "axis")

    def placement(self, *q: sp.Symbol) -> Placement:
        return Placement.slide(self.axis, q[0])


class Weld(Joint):
    """Holds two frames together."""

    def __init__(self, name: str, parent: Frame, child: Frame) -> None:
        super().__init__(name, parent, child, units=())

    def placement(self, *q: sp.Symbol) -> Placement:
        return Placement()


class Universal(Joint):
    """Turns by q1 about an axis on the parent, then by q2 about an axis on the child."""

    def __init__(
        self,
        name: str,
        parent: Frame,
        child: Frame,
        axes: Sequence[Vector] = (X, Y),
        **options: Any,
    ) -> None:
        super().__init__(name, parent, child, units=("rad", "rad"), **options)
        if not is_sequence(axes) or len(axes) != 2:
            raise ModelError(f"{self!r} needs two axes: (on the parent, on the child).")
        self.axes = tuple(self.direction(axis, "axis") for axis in axes)
        first, second = map(sp.Matrix, self.axes)
        self.require(
            squared_length(first.cross(second))
            - 1e-18 * squared_length(first) * squared_length(second),
            f"The two axes of {self!r} are parallel. Make them cross, or use a Revolute.",
        )

    def placement(self, *q: sp.Symbol) -> Placement:
        return Placement.turn(self.axes[0], q[0]) @ Placement.turn(self.axes[1], q[1])


class Cylindrical(Joint):
    """Slides by q1 along `axis`, and turns by q2 about it."""

    def __init__(
        self, name: str, parent: Frame, child: Frame, axis: Vector = Z, **options: Any
    ) -> None:
        super().__init__(name, parent, child, units=("m", "rad"), **options)
        self.axis = self.direction(axis, "axis")

    def placement(self, *q: sp.Symbol) -> Placement:
        return Placement.slide(self.axis, q[0]) @ Placement.turn(self.axis, q[1])


class Planar(Joint):
    """Slides by q1 and q2 in the plane normal to `axis`, then turns by q3 about it.

    The slides and the axis are right-handed: x and y for z, y and z for x, z and x for y.
    """

    def __init__(
        self, name: str, parent: Frame, child: Frame, axis: Vector = Z, **options: Any
    ) -> None:
        super().__init__(name, parent, child, units=("m", "m", "rad"), **options)
        self.axis = self.direction(axis, "axis")

    def placement(self, *q: sp.Symbol) -> Placement:
        sizes = [abs(entry) if entry.is_number else 1e-9 for entry in self.axis]
        nearest = max(reversed(range(3)), key=sizes.__getitem__)
        normal = sp.Matrix(self.axis)
        second = normal.cross(sp.eye(3)[:, (nearest + 1) % 3])
        return (
            Placement.slide(second.cross(normal), q[0])
            @ Placement.slide(second, q[1])
            @ Placement.turn(self.axis, q[2])
        )


_ATTITUDE_NAMES = [("rx", "wx"), ("ry", "wy"), ("rz", "wz")]


class Spherical(Joint):
    """A ball joint. (rx, ry, rz) is a rotation vector; (wx, wy, wz) and `effort` are in child axes.

    No attitude is singular, as simulations and FMUs store a quaternion.
    """

    def __init__(self, name: str, parent: Frame, child: Frame, **options: Any) -> None:
        super().__init__(name, parent, child, units=("rad",) * 3, **options)
        _refuse_prescribed_attitude(self)

    def variable_names(self, count: int) -> list[tuple[str, str]]:
        return _ATTITUDE_NAMES

    def placement(self, *q: sp.Symbol) -> Placement:
        return Placement((Attitude(q),))


class Free(Joint):
    """No constraint: (x, y, z) and (vx, vy, vz) in parent axes, then as `Spherical`."""

    def __init__(self, name: str, parent: Frame, child: Frame, **options: Any) -> None:
        super().__init__(name, parent, child, units=("m",) * 3 + ("rad",) * 3, **options)
        _refuse_prescribed_attitude(self)

    def variable_names(self, count: int) -> list[tuple[str, str]]:
        return [("x", "vx"), ("y", "vy"), ("z", "vz"), *_ATTITUDE_NAMES]

    def placement(self, *q: sp.Symbol) -> Placement:
        return Placement.shift(q[:3]) @ Placement((Attitude(q[3:]),))


def _refuse_prescribed_attitude(joint: Joint) -> None:
    if any(freedom.motion is not None for freedom in joint.freedoms[-3:]):
        raise ModelError(
            f"The attitude of {joint!r} cannot follow a motion. Use three Revolute joints."
        )
