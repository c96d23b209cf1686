"""Joints that slide along a flexible link. `Joint` explains their keywords."""

from typing import Any

import sympy as sp

from fmu_components.errors import ModelError
from fmu_components.flexible import FlexibleLink
from fmu_components.frames import Frame
from fmu_components.joint import Joint
from fmu_components.placement import Placement, Station, X

SHORTEST_SPAN = sp.Rational(1, 100)
"""Of the link's length. A span's frequencies grow with the inverse square of its length."""


class Carriage(Joint):
    """The child rides along the bent link. q is its distance from the link's root, in m."""

    def __init__(self, name: str, link: FlexibleLink, child: Frame, **options: Any) -> None:
        self.name = name
        self.link = _checked_link(link, self)
        super().__init__(name, Frame(link, Placement()), child, units=("m",), **options)

    def placement(self, *q: sp.Symbol) -> Placement:
        return Placement((Station(self.link, q[0]),))


class Sleeve(Joint):
    """The link slides along x through a guide at `parent`. q is the length in front, in m.

    The spans in front of and behind the guide vibrate, each with the link's elements or modes.
    With `rear=False` the part behind is rigid, and q may reach the full length. A vibrating span
    must stay longer than a hundredth of the link. q starts at half the length unless given.
    """

    def __init__(
        self, name: str, parent: Frame, link: FlexibleLink, rear: bool = True, **options: Any
    ) -> None:
        self.name = name
        self.link = _checked_link(link, self)
        if link.sleeve is not None:
            raise ModelError(
                f"{link!r} already slides through {link.sleeve!r}, so it cannot take {self!r}. "
                "Use a Carriage for a second support."
            )
        if link.shaped_for is not None:
            raise ModelError(
                f"The spans of {link!r} change their length in {self!r}, so their modes cannot be "
                "shaped for one load. Remove its shaped_for, or use elements."
            )
        options.setdefault("q_guess", link.length / 2)
        super().__init__(name, parent, Frame(link, Placement()), units=("m",), **options)
        self.rear = bool(rear)
        link.sleeve = self
        link.divide(spans=2 if self.rear else 1)
        # The link as a frame is its rear end, which now bends away from the undeformed root.
        link.placement = link.at(0).placement

    def placement(self, *q: sp.Symbol) -> Placement:
        return Placement.slide(X, q[0] - self.link.length)


def _checked_link(link: object, joint: Joint) -> FlexibleLink:
    if not isinstance(link, FlexibleLink):
        raise ModelError(
            f"The link of {joint!r} is {link!r}. Give a FlexibleLink, or use a Prismatic joint."
        )
    return link
