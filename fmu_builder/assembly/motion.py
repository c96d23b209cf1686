"""How a frame moves, and how that carries over to the next frame."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from fmu_builder.assembly.ledger import Ledger
from fmu_builder.assembly.quadratic import Form, mix
from fmu_builder.assembly.spatial import (
    CYCLIC,
    IDENTITY,
    ZERO,
    Matrix,
    Pose,
    Vector,
    cross,
    dot,
    plus,
    times,
    transposed,
)
from fmu_builder.graph.jets import Jet, as_jet
from fmu_builder.graph.terms import Value, is_zero


@dataclass(frozen=True, eq=False)
class Motion:
    """A frame F: its pose in the ground, and its velocity and acceleration in its own axes.

    `angular` is its angular acceleration, and `acceleration` that of its origin, both as seen from
    the ground. Gravity is an upward acceleration of the ground, so it needs no force on any body.
    """

    ledger: Ledger
    gravity: Vector
    pose: Pose
    spin: Vector
    velocity: Vector
    angular: Sequence[Form]
    acceleration: Sequence[Form]
    hinge: "tuple[Anchor, int] | None" = None
    """If F only turns about one of its axes: the frame that it turns in, and that axis."""

    @staticmethod
    def of_ground(ledger: Ledger, gravity: Vector) -> "Motion":
        upward = [Form({}, -component) for component in gravity]
        return Motion(ledger, gravity, Pose(), ZERO, ZERO, [Form({})] * 3, upward)

    def shifted(self, offset: Vector) -> "Motion":
        """The parallel frame at the offset p, whose components may be jets.

        v⁺ = v + ω × p + p', and a⁺ = a + α × p + p'' + ω × (ω × p + 2 p').
        """
        jets = [as_jet(component) for component in offset]
        velocity, acceleration = self._follow(jets)
        for i in sorted(range(3), key=lambda i: bool(jets[i].partials)):
            acceleration[i] = self.ledger.define(acceleration[i], translation=True)
        pose = self.pose @ Pose(position=[jet.value for jet in jets])
        return replace(self, pose=pose, velocity=velocity, acceleration=acceleration, hinge=None)

    def rotated(self, rotation: Matrix, spin: Vector = ZERO) -> "Motion":
        """The frame with the same origin whose axes are the columns of R.

        Its angular velocity w relative to this one, in its own axes, is the rate of the jets in
        `spin`: ω⁺ = Rᵀω + w, α⁺ = Rᵀα + w' + Rᵀω × w, v⁺ = Rᵀv and a⁺ = Rᵀa.
        """
        jets = [as_jet(component) for component in spin]
        relative = [jet.rate for jet in jets]
        back = transposed(rotation)
        carried, velocity = times(back, self.spin), times(back, self.velocity)
        acceleration = [
            self.ledger.define(mix(*zip(row, self.acceleration, strict=True)), translation=True)
            for row in back
        ]
        angular, bias = list(self.angular), cross(carried, relative)
        # The turning axis comes last, so that its coordinate is the first to be solved for.
        for i in sorted(range(3), key=lambda i: bool(jets[i].partials)):
            parts = [*zip(back[i], self.angular, strict=True), (1.0, self.ledger.form(jets[i]))]
            angular[i] = self.ledger.define(mix(*parts, bias=bias[i]))
        self.ledger.note_rotation(back, (self.acceleration, acceleration), (self.angular, angular))
        pose = self.pose @ Pose(rotation)
        spin = plus(carried, relative)
        return Motion(self.ledger, self.gravity, pose, spin, velocity, angular, acceleration)

    def velocity_at(self, point: Sequence[Jet]) -> Vector:
        """Of a point that moves in this frame, in this frame's axes."""
        swept = cross(self.spin, [jet.value for jet in point])
        return plus(self.velocity, swept, [jet.rate for jet in point])

    def add_particle(self, mass: Value, point: Sequence[Jet]) -> None:
        velocity, acceleration = self._follow(point)
        for form in acceleration:
            self.ledger.add_inertia([form], [[mass]])
        self.add_energy(mass, [jet.value for jet in point], velocity)

    def add_energy(self, mass: Value, point: Vector, velocity: Vector) -> None:
        """Of a mass at this point with this velocity, both in this frame's axes."""
        self.ledger.kinetic.append(lambda: mass * dot(velocity, velocity) * 0.5)
        self.ledger.potential.append(
            lambda: -mass * dot(self.gravity, (self.pose @ Pose(position=point)).position)
        )

    def add_wrench(self, torque: Vector, force: Vector) -> None:
        """About the origin, in this frame's axes."""
        forms = [*self.angular, *self.acceleration]
        for form, load in zip(forms, [*torque, *force], strict=True):
            self.ledger.add_load(form, load)

    def _follow(self, point: Sequence[Jet]) -> tuple[Vector, list[Form]]:
        """The velocity and the acceleration of a point that moves in this frame."""
        place, drift = [jet.value for jet in point], [jet.rate for jet in point]
        relative = plus(cross(self.spin, place), drift)
        bias = cross(self.spin, plus(relative, drift))
        return plus(self.velocity, relative), [
            mix(
                (1.0, self.acceleration[i]),
                (place[k], self.angular[j]),
                (-place[j], self.angular[k]),
                (1.0, self.ledger.form(point[i])),
                bias=bias[i],
            )
            for i, (j, k) in enumerate(CYCLIC)
        ]


@dataclass(frozen=True, eq=False)
class Anchor:
    """A frame at a constant pose from a moving one.

    Constant poses are merged until a joint needs them, so they cost little at run time.
    """

    base: Motion
    offset: Pose = field(default_factory=Pose)

    def moved(self, pose: Pose) -> "Anchor":
        return Anchor(self.base, self.offset @ pose)

    @cached_property
    def motion(self) -> Motion:
        motion = self.base
        if not all(map(is_zero, self.offset.position)):
            motion = motion.shifted(self.offset.position)
        return motion if self.offset.rotation is IDENTITY else motion.rotated(self.offset.rotation)

    @cached_property
    def pose(self) -> Pose:
        return self.base.pose @ self.offset

    @cached_property
    def velocity(self) -> Vector:
        """In ground axes."""
        return times(self.base.pose.rotation, self._velocity_in_base)

    @property
    def own_velocity(self) -> Vector:
        """In this frame's axes."""
        return times(transposed(self.offset.rotation), self._velocity_in_base)

    @property
    def own_angular_velocity(self) -> Vector:
        """In this frame's axes."""
        return times(transposed(self.offset.rotation), self.base.spin)

    @cached_property
    def _velocity_in_base(self) -> Vector:
        return self.base.velocity_at([as_jet(component) for component in self.offset.position])

    @cached_property
    def angular_velocity(self) -> Vector:
        """In ground axes."""
        return times(self.base.pose.rotation, self.base.spin)

    def add_wrench(self, torque: Vector, force: Vector) -> None:
        """About the origin, in ground axes."""
        back = transposed(self.base.pose.rotation)
        local = times(back, force)
        self.base.add_wrench(plus(times(back, torque), cross(self.offset.position, local)), local)
