"""A Placement in the graph: steps, each of which can be walked either way."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from fmu_builder.assembly.motion import Anchor
from fmu_builder.assembly.scope import Scope
from fmu_builder.assembly.spatial import (
    IDENTITY,
    Matrix,
    Pose,
    Vector,
    rotation_about,
    scaled,
    transposed,
)
from fmu_builder.graph.jets import Jet, value_of
from fmu_builder.graph.numbers import exactly
from fmu_builder.graph.terms import apply
from fmu_components.values import squared_length, vanishes


@dataclass(frozen=True)
class Shifting:
    offset: Vector

    def inverse(self) -> "Shifting":
        return Shifting(scaled(-1.0, self.offset))

    def walk(self, anchor: Anchor) -> Anchor:
        return Anchor(anchor.motion.shifted(self.offset))


@dataclass(frozen=True)
class Turning:
    """About the x, y or z axis."""

    axis: int
    angle: Any

    def inverse(self) -> "Turning":
        return Turning(self.axis, -self.angle)

    def walk(self, anchor: Anchor) -> Anchor:
        angle = value_of(self.angle)
        rotation = rotation_about(self.axis, apply("cos", angle), apply("sin", angle))
        if isinstance(self.angle, Jet):
            turned = anchor.motion.rotated(rotation, scaled(self.angle, IDENTITY[self.axis]))
            return Anchor(replace(turned, hinge=(anchor, self.axis)))
        return anchor if angle == 0 else anchor.moved(Pose(rotation))


@dataclass(frozen=True)
class Tumbling:
    """A free rotation. The rates of `spin` are its angular velocity in the child's axes."""

    rotation: Matrix
    spin: Vector
    backward: bool = False

    def inverse(self) -> "Tumbling":
        return Tumbling(self.rotation, self.spin, not self.backward)

    def walk(self, anchor: Anchor) -> Anchor:
        if not self.backward:
            return Anchor(anchor.motion.rotated(self.rotation, self.spin))
        stopped = anchor.motion.rotated(IDENTITY, scaled(-1.0, self.spin))
        return Anchor(stopped.rotated(transposed(self.rotation)))


class Settling:
    """No move, but the constant poses before it are not merged with those after it."""

    def inverse(self) -> "Settling":
        return self

    def walk(self, anchor: Anchor) -> Anchor:
        return Anchor(anchor.motion)


Step = Pose | Shifting | Turning | Tumbling | Settling


def walk(anchor: Anchor, steps: Iterable[Step]) -> Anchor:
    for step in steps:
        anchor = anchor.moved(step) if isinstance(step, Pose) else step.walk(anchor)
    return anchor


def backward(steps: Sequence[Step]) -> list[Step]:
    return [step.inverse() for step in reversed(steps)]


def shift(offset: Vector) -> Step:
    moves = any(isinstance(component, Jet) for component in offset)
    return Shifting(offset) if moves else Pose(position=offset)


def unit_axis(axis: Sequence[sp.Expr], scope: Scope, what: object) -> Vector:
    if sum(not vanishes(entry) for entry in axis) == 1 and all(entry.is_number for entry in axis):
        return [0.0 if vanishes(x) else math.copysign(1.0, scope.default(x, what)) for x in axis]
    exact = [exactly(entry) for entry in axis] if scope.exact else axis
    inverse = 1.0 / scope.fixed(sp.sqrt(squared_length(exact)), what)
    return [scope.fixed(entry, what) * inverse for entry in exact]


def turn(axis: Sequence[sp.Expr], angle: sp.Expr, scope: Scope, what: object) -> list[Step]:
    """A turn about any axis is one about z, between two constant rotations."""
    direction = unit_axis(axis, scope, what)
    nonzero = [i for i, entry in enumerate(direction) if entry != 0]
    if len(nonzero) == 1 and isinstance(direction[nonzero[0]], float):
        index, sign, frame = nonzero[0], direction[nonzero[0]], Pose()
    else:
        index, sign = 2, 1.0
        frame = Pose(_frame_around(direction, -1.0 if scope.default(axis[2], what) < 0 else 1.0))
    jet = scope.jet(angle, what)
    if isinstance(jet, Jet):
        return [frame, Turning(index, jet * sign), frame.inverse()]
    cosine, sine = scope.cosine_and_sine(angle, what)
    return [frame @ Pose(rotation_about(index, cosine, sine * sign)) @ frame.inverse()]


def _frame_around(axis: Vector, pole: float) -> Matrix:
    """A rotation whose third column is the unit axis. It is singular only at z = −pole."""
    x, y, z = axis
    k = -1.0 / (z + pole)
    return [
        [1.0 + x * x * k * pole, x * y * k, x],
        [x * y * k * pole, y * y * k + pole, y],
        [x * -pole, -y, z],
    ]
