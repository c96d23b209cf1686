"""Frames: the places where joints, forces and outputs attach.

Notation, here and in assembly: W is the ground, p_WF the position of frame F's origin in W,
and R_WF the rotation that maps F's axes to W's.
"""

from functools import cached_property

import sympy as sp

from fmu_components.component import Component, Quantity
from fmu_components.errors import ModelError
from fmu_components.placement import Placement
from fmu_components.values import Vector, scalars, vector


class Frame:
    """An origin and axes, fixed to a body."""

    def __init__(self, body: "Body", placement: Placement) -> None:
        self.body = body
        self.placement = placement
        """From the body's origin to this frame."""
        self.name: str = body.name

    def __repr__(self) -> str:
        return f"a frame on {self.body!r}"

    def at(self, position: Vector = (0, 0, 0), rpy: Vector = (0, 0, 0)) -> "Frame":
        """The frame at `position` in this one, with its axes turned by Rz·Ry·Rx."""
        offset = Placement.shift(vector(position, f"The position of a frame on {self.body!r}"))
        turned = Placement.rpy(scalars(rpy, f"The rpy of a frame on {self.body!r}", 3))
        return Frame(self.body, self.placement @ offset @ turned)

    @cached_property
    def position(self) -> sp.ImmutableMatrix:
        """p_WF, in m."""
        return Quantity.matrix(self, "position")

    @cached_property
    def velocity(self) -> sp.ImmutableMatrix:
        """Of the origin, in m/s and ground axes."""
        return Quantity.matrix(self, "velocity")

    @cached_property
    def angular_velocity(self) -> sp.ImmutableMatrix:
        """In rad/s and ground axes."""
        return Quantity.matrix(self, "angular_velocity")

    @cached_property
    def acceleration(self) -> sp.ImmutableMatrix:
        """Of the origin, in m/s² and ground axes. For outputs only."""
        return Quantity.matrix(self, "acceleration")

    @cached_property
    def angular_acceleration(self) -> sp.ImmutableMatrix:
        """In rad/s² and ground axes. For outputs only."""
        return Quantity.matrix(self, "angular_acceleration")

    @cached_property
    def rotation(self) -> sp.ImmutableMatrix:
        """R_WF: its columns are the frame's axes, in ground axes."""
        return Quantity.matrix(self, "rotation", columns=3)


class Body(Component, Frame):
    """A component that is its own origin frame."""

    def __init__(self, name: str) -> None:
        Component.__init__(self, name)
        Frame.__init__(self, self, Placement())


class Ground(Body):
    """The inertial frame."""

    def __init__(self) -> None:
        super().__init__("ground")

    def __repr__(self) -> str:
        return "the ground"


def checked_frame(frame: object, role: str, owner: Component) -> Frame:
    if not isinstance(frame, Frame):
        raise ModelError(
            f"The {role} of {owner!r} is {frame!r}. "
            "Give a body, model.ground, or a frame such as body.at((1, 0, 0))."
        )
    return frame
