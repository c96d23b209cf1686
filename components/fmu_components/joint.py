"""The base of all joints."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import sympy as sp

from fmu_components.component import Component, Freedom, Quantity
from fmu_components.errors import ModelError
from fmu_components.frames import Frame, checked_frame
from fmu_components.placement import Placement
from fmu_components.values import Scalar, is_sequence, scalar


class Joint(Component):
    """Connects two frames. A subclass gives the child's `placement` and nothing else.

    `units` holds "rad" or "m" for each coordinate. One coordinate is named `q`, with the rate
    `v`; several are `q1`, `q2`, … and `v1`, `v2`, …. Each keyword takes one value for all
    coordinates, or one for each.

    Along each coordinate the child receives effort − stiffness·(q − rest) − damping·v, and the
    parent the opposite. `q` and `v` are start values; in a loop, those left out are solved for,
    nearest `q_guess` and with the smallest rates. `motion` prescribes q as a function of time.
    """

    def __init__(
        self,
        name: str,
        parent: Frame,
        child: Frame,
        *,
        units: Sequence[str] = ("rad",),
        q: Scalar = None,
        v: Scalar = None,
        q_guess: Scalar = None,
        effort: Scalar = 0,
        stiffness: Scalar = 0,
        damping: Scalar = 0,
        rest: Scalar = 0,
        motion: Scalar = None,
        **unknown: Any,
    ) -> None:
        super().__init__(name)
        if unknown:
            raise ModelError(
                f"{self!r} has no keyword {next(iter(unknown))!r}. A joint takes q, v, q_guess, "
                "effort, stiffness, damping, rest and motion."
            )
        self.parent = checked_frame(parent, "parent", self)
        self.child = checked_frame(child, "child", self)
        self._count = len(units)
        self.effort = self._each(effort, "effort", missing=0)
        self.stiffness = self._each(stiffness, "stiffness", missing=0)
        self.damping = self._each(damping, "damping", missing=0)
        self.rest = self._each(rest, "rest position", missing=0)
        columns = zip(
            self.variable_names(self._count),
            units,
            self._each(q, "start position"),
            self._each(v, "start rate"),
            self._each(q_guess, "q_guess", missing=0),
            self._each(motion, "motion"),
            strict=True,
        )
        freedoms = [
            Freedom(
                self.variable(position),
                self.variable(rate),
                unit,
                position_start=guess if start is None else start,
                rate_start=sp.S.Zero if speed is None else speed,
                position_given=start is not None,
                rate_given=speed is not None,
                motion=law,
            )
            for (position, rate), unit, start, speed, guess, law in columns
        ]
        self.q: Any = tuple(freedom.position for freedom in freedoms)
        self.v: Any = tuple(freedom.rate for freedom in freedoms)
        self.expose(freedoms)

    def placement(self, *q: sp.Symbol) -> Placement:
        """Where the child frame stands in the parent frame, given the coordinates."""
        raise ModelError(
            f"{self!r} does not say how it moves. Give its class a method "
            "placement(self, q) that returns a Placement."
        )

    def variable_names(self, count: int) -> list[tuple[str, str]]:
        """The suffixes of each position and its rate."""
        return [("q", "v")] if count == 1 else [(f"q{i}", f"v{i}") for i in range(1, count + 1)]

    @cached_property
    def reaction_force(self) -> sp.ImmutableMatrix:
        """The force of the parent on the child, efforts included, in N and ground axes."""
        return Quantity.matrix(self, "reaction_force")

    @cached_property
    def reaction_torque(self) -> sp.ImmutableMatrix:
        """The torque that goes with it, about the child frame's origin, in N·m."""
        return Quantity.matrix(self, "reaction_torque")

    @cached_property
    def driving_effort(self) -> Any:
        """What must be added to `effort` to follow `motion`: one for each coordinate."""
        if all(freedom.motion is None for freedom in self.freedoms):
            raise ModelError(f"{self!r} has no motion, so no effort drives it. Give it a motion.")
        return self._quantities("driving_effort")

    @cached_property
    def acceleration(self) -> Any:
        """The derivative of `v`. For outputs only."""
        return self._quantities("acceleration")

    def _quantities(self, aspect: str) -> Any:
        symbols = tuple(Quantity.of(self, aspect, index) for index in range(self._count))
        return symbols[0] if self._count == 1 else symbols

    def _each(self, value: Scalar, what: str, missing: Scalar = None) -> tuple[Any, ...]:
        subject = f"The {what} of {self!r}"
        entries = list(value) if is_sequence(value) else [value] * self._count
        if len(entries) != self._count:
            raise ModelError(
                f"{subject} has {len(entries)} entries. Give one for each of its "
                f"{self._count} coordinates."
            )
        entries = [missing if entry is None else entry for entry in entries]
        return tuple(None if entry is None else scalar(entry, subject) for entry in entries)
