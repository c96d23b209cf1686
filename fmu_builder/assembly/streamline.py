"""Rewrites a joint's steps so that they cost less at run time, with the same overall placement.

The frame that turns with a hinge may sit anywhere along the axis, at any angle about it. Choosing
well, as Denavit and Hartenberg do, leaves one plane rotation and a shift in a plane between two
hinges, in place of a general rotation and shift. That saves a quarter of the operations.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fmu_builder.assembly.spatial import (
    CYCLIC,
    IDENTITY,
    Matrix,
    Pose,
    minus,
    rotation_about,
    scaled,
)
from fmu_builder.assembly.steps import Settling, Step, Turning
from fmu_builder.graph.terms import Value, is_zero

_ROUNDING = 1e-15
_SHUNNED = 0.25
"""A shift along the hinge's own axis is kept where it can be, so that joints share their code."""


def streamlined(
    steps: Sequence[Step], onward: Sequence[Step], is_short: Callable[[Value], bool]
) -> list[Step]:
    """For steps with one hinge among constant poses. `onward` leads to the next joint."""
    before, hinge, rest = _first_hinge(steps)
    if hinge is None or any(not isinstance(step, Pose) for step in rest):
        return list(steps)
    after = _first_hinge(rest)[0]
    axis, (j, k) = hinge.axis, CYCLIC[hinge.axis]
    angle = hinge.angle
    if _is_skew(before.rotation):
        rotation: np.ndarray = np.array(before.rotation)
        plane = _plane_rotation(rotation[:, axis], axis)
        if plane is not None:
            remainder = plane.T @ rotation
            angle = angle + math.atan2(remainder[k, j], remainder[j, j])
            before = Pose(plane.tolist(), before.position)
    ahead, following, _ = _first_hinge([after, *onward])
    if following is not None and _is_skew(ahead.rotation):
        direction: np.ndarray = np.array(ahead.rotation)[:, following.axis]
        if np.abs(direction).min() > _ROUNDING:
            spin = math.atan2(direction[k], direction[j])
            angle = angle + spin
            after = Pose(rotation_about(axis, math.cos(spin), -math.sin(spin))) @ after
    if _are_numbers(before.rotation) and not any(map(is_zero, before.position)):
        direction = np.array(before.rotation)[:, axis]
        steepest = int(np.argmax(np.abs(direction) * np.where(np.arange(3) == axis, _SHUNNED, 1)))
        along = before.position[steepest] / float(direction[steepest])
        if is_short(along):  # Further off, lever arms would cost digits.
            position = list(minus(before.position, scaled(along, direction.tolist())))
            position[steepest] = 0.0
            before = Pose(before.rotation, position)
            after = Pose(position=scaled(along, IDENTITY[axis])) @ after
    if _are_numbers(before.rotation) and np.count_nonzero(before.rotation) == 9:
        # Only one child can have its parent's frame turned for it. Two plane rotations come next.
        first: np.ndarray = np.array(rotation_about(*_toward(np.array(before.rotation)[:, axis])))
        rest = [Pose((first.T @ before.rotation).tolist()), Turning(axis, angle), after]
        return [Pose(first.tolist(), before.position), Settling(), *streamlined(rest, [], is_short)]
    return [before, Turning(axis, angle), after]


def _first_hinge(steps: Sequence[Step]) -> tuple[Pose, Turning | None, Sequence[Step]]:
    """The leading poses in one, the hinge if that comes next, and the steps after that."""
    pose = Pose()
    for index, step in enumerate(steps):
        if not isinstance(step, Pose):
            return pose, step if isinstance(step, Turning) else None, steps[index + 1 :]
        pose = pose @ step
    return pose, None, []


def _plane_rotation(direction: np.ndarray, axis: int) -> np.ndarray | None:
    """A rotation that keeps one coordinate axis, with `direction` for its column `axis`."""
    flat = int(np.argmin(np.abs(direction)))
    if abs(direction[flat]) > _ROUNDING:
        return None
    direction = np.where(np.abs(direction) > _ROUNDING, direction, 0.0)
    j, k = CYCLIC[axis]
    rotation = np.zeros((3, 3))
    rotation[:, axis], rotation[flat, j] = direction / np.linalg.norm(direction), 1.0
    rotation[:, k] = np.cross(rotation[:, axis], rotation[:, j])
    return rotation


def _toward(direction: np.ndarray) -> tuple[int, float, float]:
    """The axis, cosine and sine of the turn about z that brings x under the direction."""
    angle = math.atan2(direction[1], direction[0])
    return 2, math.cos(angle), math.sin(angle)


def _are_numbers(rows: Matrix) -> bool:
    return all(isinstance(entry, float) for row in rows for entry in row)


def _is_skew(rotation: Matrix) -> bool:
    """A numeric rotation that does more than swap axes."""
    return _are_numbers(rotation) and int(np.count_nonzero(rotation)) > 3
