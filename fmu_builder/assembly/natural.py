"""Bodies in natural coordinates: constant mass matrices and quadratic constraints."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from fmu_builder.assembly.equations import Limit
from fmu_builder.assembly.motion import Anchor, Motion
from fmu_builder.assembly.quadratic import Form, mix
from fmu_builder.assembly.scope import Scope, Variable
from fmu_builder.assembly.spatial import (
    CYCLIC,
    IDENTITY,
    ZERO,
    Matrix,
    Pose,
    Vector,
    cross,
    dot,
    minus,
    scaled,
    times,
    transposed,
)
from fmu_builder.graph.jets import as_jet, square_root, value_of
from fmu_builder.graph.terms import Value, node, total
from fmu_components.bodies import MassiveBody
from fmu_components.cartesian import CartesianBody, Natural, Point, UnitVector
from fmu_components.component import Freedom
from fmu_components.errors import ModelError
from fmu_components.frames import Body

_DEPENDENT = 1e-7
"""Directions whose sine is below this are parallel."""


def mass_properties(body: MassiveBody, scope: Scope) -> tuple[Value, Vector, Matrix]:
    inertia = [[scope.fixed(entry, body) for entry in row] for row in body.inertia.tolist()]
    return scope.fixed(body.mass, body), [scope.fixed(c, body) for c in body.com], inertia


class NaturalCoordinates:
    def __init__(self, scope: Scope, ground: Motion) -> None:
        self._scope, self._ground, self._ledger = scope, ground, ground.ledger
        self.conditions: list[tuple[str, str, Value]] = []
        """The owner, unit and residual of each constraint."""
        self.lines: dict[Body, tuple[Vector, Vector]] = {}
        """The origin and direction of each body that has no spin about its own axis."""
        self.hidden: list[tuple[Variable, Value, Value]] = []
        """Internal coordinates of a Cartesian body, with the position and rate that they follow."""

    def add_vector(self, vector: UnitVector) -> None:
        if not vector.fixed:
            own = self._jets(vector)
            self._hold(vector.name, "", own, own, 1.0)

    def add_point(self, point: Point) -> Anchor:
        motion = self._ground.shifted(self._jets(point))
        motion.add_particle(self._scope.fixed(point.mass, point), [as_jet(0.0)] * 3)
        return Anchor(motion)

    def add_converted(self, body: MassiveBody) -> tuple[Anchor, list[Variable]]:
        """A rigid body as its origin and three axes: twelve coordinates and six constraints."""
        variables = self._declare(body, "origin", "m")
        for axis in "xyz":
            variables += self._declare(body, f"{axis}_axis", "")
        origin, *axes = ([v.jet for v in variables[k : k + 3]] for k in range(0, 12, 3))
        for i in range(3):
            for j in range(i + 1):
                self._hold(body.name, "", axes[i], axes[j], IDENTITY[i][j])
        self._forbid_mirror_image(body, axes)
        self._add_mass(body, origin, axes)
        return self._anchor(origin, axes), variables

    def add_body(self, body: CartesianBody) -> Anchor | None:
        """None for a line in space, which has no frame."""
        scope, origin = self._scope, self._jets(body.points[0])
        members = [*body.points[1:], *body.vectors]
        directions, declared, numeric = [], [], []
        for member in members:
            from_origin = isinstance(member, Point)
            shape = minus(member.declared, body.points[0].declared if from_origin else (0, 0, 0))
            directions.append(minus(self._jets(member), origin if from_origin else ZERO))
            declared.append([scope.fixed(entry, member) for entry in shape])
            numeric.append([scope.default(entry, member) for entry in shape])
        basis = _independent(numeric, 1 if body.planar else 3)
        if basis[:1] != [0]:
            raise ModelError(f"The first two points of {body!r} coincide. Move them apart.")

        def unit(*indices: int) -> str:
            return ("", "m", "m2")[sum(isinstance(members[i], Point) for i in indices)]

        for i in basis:
            for j in basis:
                if j < i or (j == i and isinstance(members[i], Point)):
                    product = dot(declared[i], declared[j])
                    self._hold(body.name, unit(i, j), directions[i], directions[j], product)
        rest, axes = self._axes(body, [(declared[i], directions[i]) for i in basis])
        for i in sorted(set(range(len(members))) - set(basis)):
            carried = times(transposed(axes), times(rest, declared[i]))
            for gap in minus(directions[i], carried):
                self.conditions.append((body.name, unit(i), value_of(gap)))
        if len(axes) == 1:
            self._check_line(body)
            self.lines[body] = origin, axes[0]
        elif not body.planar:
            self._forbid_mirror_image(body, axes)
        self._add_mass(body, origin, axes)
        return self._anchor(origin, axes) if len(axes) == 3 else None

    def point_on_line(self, body: Body, distance: Value) -> Anchor:
        origin, direction = self.lines[body]
        return Anchor(self._ground.shifted(minus(origin, scaled(-distance, direction))))

    def _axes(
        self, body: CartesianBody, basis: list[tuple[Vector, Vector]]
    ) -> tuple[list[Vector], list[Vector]]:
        """The body's axes as declared, and as linear functions of its coordinates."""
        rest: list[Vector] = []
        axes: list[Vector] = []
        for declared, present in basis:
            for fixed, moving in zip(rest, axes, strict=True):
                share = dot(fixed, declared)
                declared = minus(declared, scaled(share, fixed))
                present = minus(present, scaled(share, moving))
            normal = cross(*rest) if len(rest) == 2 else None
            size = dot(normal, declared) if normal else square_root(dot(declared, declared))
            rest.append(scaled(1.0 / size, declared))
            axes.append(scaled(1.0 / size, present))
        if body.planar:
            for frame in (rest, axes):
                frame += [cross(IDENTITY[2], frame[0]), IDENTITY[2]]
        elif len(axes) == 2:
            # A third vector keeps the mass matrix constant, as a cross product would not.
            variables = self._declare(body, "z_axis", "")
            rest.append(cross(*rest))
            axes.append([variable.jet for variable in variables])
            for variable, jet in zip(variables, map(as_jet, cross(*axes[:2])), strict=True):
                self.hidden.append((variable, jet.value, jet.rate))
            for axis, product in zip(axes, IDENTITY[2], strict=True):
                self._hold(body.name, "", axis, axes[2], product)
        return rest, axes

    def _forbid_mirror_image(self, body: Body, axes: Sequence[Vector]) -> None:
        """Lengths and angles alone allow it."""
        x, y, z = ([value_of(component) for component in axis] for axis in axes)
        message = (
            f"{body!r} is turned into its mirror image. Give start values or guesses for all its "
            "points and vectors."
        )
        self._scope.limits.append(Limit(node(dot(cross(x, y), z)), message, handedness=True))

    def _check_line(self, body: CartesianBody) -> None:
        message = (
            f"{body!r} is only a line in space, so its mass must lie along that line: com = "
            "(x, 0, 0) and inertia = (0, I, I). Otherwise give it a UnitVector off the line."
        )
        moment = body.inertia[1, 1]
        for excess in (*body.com[1:], *(body.inertia - sp.diag(0, moment, moment))):
            if not sp.simplify(excess).is_zero:
                raise ModelError(message)

    def _add_mass(self, body: MassiveBody, origin: Vector, axes: Sequence[Vector]) -> None:
        """T = ½ m |ṗ_G|² + ½ Σ S_ij ė_i·ė_j, with the second moments S = tr(I)/2 − I."""
        ledger = self._ledger
        mass, com, inertia = mass_properties(body, self._scope)
        half_trace = total(inertia[i][i] for i in range(3)) * 0.5
        count = range(len(axes))
        moments = [[half_trace * IDENTITY[i][j] - inertia[i][j] for j in count] for i in count]
        arm = times(transposed(axes), com[: len(axes)])
        self._ground.add_particle(mass, [as_jet(a + b) for a, b in zip(origin, arm, strict=True)])
        for components in transposed(axes):
            rates = [as_jet(component).rate for component in components]
            ledger.add_inertia([ledger.form(component) for component in components], moments)
            ledger.kinetic.append(lambda r=rates: dot(r, times(moments, r)) * 0.5)  # type: ignore[misc]

    def _anchor(self, origin: Vector, axes: Sequence[Vector]) -> Anchor:
        """The frame with these axes: ω_x = e_z·ė_y, and so on around."""
        ledger, centre = self._ledger, self._ground.shifted(origin)
        jets = [[as_jet(component) for component in axis] for axis in axes]
        back = [[jet.value for jet in axis] for axis in jets]
        rates = [[jet.rate for jet in axis] for axis in jets]
        spin = [dot(back[k], rates[j]) for j, k in CYCLIC]
        velocity = times(back, centre.velocity)

        def project(axis: Vector, forms: Sequence[Form], bias: Value) -> Form:
            return ledger.define(mix(*zip(axis, forms, strict=True), bias=bias))

        angular = [
            project(back[k], [ledger.form(jet) for jet in jets[j]], dot(rates[k], rates[j]))
            for j, k in CYCLIC
        ]
        acceleration = [project(axis, centre.acceleration, 0.0) for axis in back]
        pose = Pose(transposed(back), centre.pose.position)
        return Anchor(Motion(ledger, centre.gravity, pose, spin, velocity, angular, acceleration))

    def _jets(self, member: Natural) -> Vector:
        return [self._scope.jet(component, member) for component in member.components]

    def _declare(self, body: Body, part: str, unit: str) -> list[Variable]:
        names = [(body.variable(f"{part}.{a}"), body.variable(f"{part}.v{a}")) for a in "xyz"]
        return [
            self._scope.declare(Freedom(*pair, unit), body.name, internal=True) for pair in names
        ]

    def _hold(self, owner: str, unit: str, a: Vector, b: Vector, product: Any) -> None:
        """a·b = product, halved where a is b so that its gradient is a."""
        excess = dot([value_of(x) for x in a], [value_of(x) for x in b]) - product
        self.conditions.append((owner, unit, excess * (0.5 if a is b else 1.0)))


def _independent(directions: list[list[float]], most: int) -> list[int]:
    """The first directions that are independent, in order."""
    chosen: list[int] = []
    axes: list[np.ndarray] = []
    for index, direction in enumerate(map(np.array, directions)):
        rest = direction - sum(axis * (axis @ direction) for axis in axes)
        if len(chosen) < most and np.linalg.norm(rest) > _DEPENDENT * np.linalg.norm(direction):
            chosen.append(index)
            axes.append(rest / np.linalg.norm(rest))
    return chosen
