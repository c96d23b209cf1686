"""Places every body of a model in the ledger, and answers for its frames."""

from collections.abc import Collection
from functools import cache, partial
from itertools import chain

import sympy as sp

from fmu_builder.assembly import attitude
from fmu_builder.assembly.beam import Beam
from fmu_builder.assembly.beam_forces import add_beam
from fmu_builder.assembly.ledger import Ledger
from fmu_builder.assembly.motion import Anchor, Motion
from fmu_builder.assembly.natural import NaturalCoordinates, mass_properties
from fmu_builder.assembly.rigid import RigidMasses
from fmu_builder.assembly.scope import REACTIONS, Scope, Variable
from fmu_builder.assembly.sizing import Sizes
from fmu_builder.assembly.spatial import Vector, cross, scaled, transposed
from fmu_builder.assembly.steps import (
    Shifting,
    Step,
    Tumbling,
    Turning,
    backward,
    shift,
    turn,
    unit_axis,
    walk,
)
from fmu_builder.assembly.streamline import streamlined
from fmu_builder.assembly.topology import Branch, Topology, check_added
from fmu_builder.graph.jets import value_of
from fmu_builder.graph.terms import Term, Value, symbol, total
from fmu_components.bodies import RigidBody
from fmu_components.cartesian import CartesianBody, Point, UnitVector
from fmu_components.component import Freedom, Quantity
from fmu_components.errors import ModelError
from fmu_components.flexible import FlexibleLink, Section
from fmu_components.frames import Body, Frame
from fmu_components.joint import Joint
from fmu_components.model import Model
from fmu_components.placement import Attitude, Move, Placement, Shift, Slide, Station, Turn
from fmu_components.sliders import Sleeve


class Mechanism:
    def __init__(self, model: Model, cartesian: bool, quaternions: bool, exact: bool) -> None:
        self.model, self.topology = model, Topology(model)
        self.scope = scope = Scope(model, exact)
        scope.quantity = self._quantity
        self.ledger = Ledger()
        for component in model.components:
            for freedom in component.freedoms:
                scope.declare(freedom, component.name)
        self.sizes = Sizes(scope, self.topology)
        self._added = {model.ground, *model.components}
        self._placements = {joint: _placement(joint) for joint in self.topology.joints}
        self.attitudes = {
            move: self._store(move, quaternions)
            for placement in self._placements.values()
            for move in placement.moves
            if isinstance(move, Attitude)
        }
        """The symbols of each attitude's quaternion, or None if it is a rotation vector."""
        self.probes = self._probes()
        self.reactions: dict[Quantity, Term] = {}
        """Stand-ins for the reactions, which are known only once all the forces are."""
        gravity = [scope.fixed(entry, "the gravity") for entry in model.gravity]
        self._ground = Motion.of_ground(self.ledger, gravity)
        self.natural = NaturalCoordinates(scope, self._ground)
        self.converted: list[tuple[Variable, Value, Value]] = []
        """Coordinates made by conversion, each with its position and rate from the joints'."""
        self._beams = {
            c: Beam(c, scope, self.ledger) for c in model.components if isinstance(c, FlexibleLink)
        }
        self._section = cache(lambda link, x: self._beams[link].section(x))
        self._across, self._to_frame = cache(self._steps_across), cache(self._frame_steps)
        self._bodies: dict[Body, Anchor] = {model.ground: Anchor(self._ground)}
        self._frames: dict[Frame, Anchor] = {}
        self._place_natural()
        self._place_tree(with_mass=not cartesian, streamline=not exact)
        self.closing = self.topology.joints if cartesian else self.topology.closing
        if cartesian:
            self._convert()

    def anchor(self, frame: Frame, user: object, oriented: bool = True) -> Anchor:
        """Where `oriented` is false, only the frame's origin matters."""
        check_added(frame.body, user, self._added)
        if frame.body in self.natural.lines:
            return self._on_line(frame, user, oriented)
        if frame not in self._frames:
            steps = self._to_frame(frame)
            self._frames[frame] = walk(self._bodies[frame.body], steps)
        return self._frames[frame]

    def through(self, joint: Joint) -> Anchor:
        """Where the joint, from its parent, puts its child frame."""
        return walk(self.anchor(joint.parent, joint), self._joint_steps(joint))

    def attach(self, placement: Placement, user: object) -> None:
        for move in placement.moves:
            if isinstance(move, Station):
                self._beams[move.link].attach(move.x, user)

    def _place_natural(self) -> None:
        for component in self.model.components:
            if isinstance(component, UnitVector):
                self.natural.add_vector(component)
            elif isinstance(component, Point):
                self._bodies[component] = self.natural.add_point(component)
            elif isinstance(component, CartesianBody):
                anchor = self.natural.add_body(component)
                if anchor is not None:
                    self._bodies[component] = anchor

    def _place_tree(self, with_mass: bool, streamline: bool) -> None:
        """To `streamline` saves operations, and rounds nothing that is not rounded already."""
        for joint, placement in self._placements.items():
            for attached in (joint.parent.placement, placement, joint.child.placement):
                self.attach(attached, joint)
        branches = self.topology.branches
        onward = {branch.near.body: branch for branch in reversed(branches.values())}
        masses = RigidMasses(self._ground)
        for body, branch in branches.items():
            near, steps = self.anchor(branch.near, branch.joint), self._across(branch)
            if isinstance(body, RigidBody) and streamline:
                ahead: list[Step] = []
                if (child := onward.get(body)) and isinstance(child.far.body, RigidBody):
                    ahead = self._to_frame(child.near) + self._across(child)
                steps = streamlined([near.offset, *steps], ahead, partial(self._is_short, body))
                near = Anchor(near.base)

            anchor = walk(near, steps)
            if isinstance(body, FlexibleLink):
                anchor = Anchor(anchor.motion)
                add_beam(self._beams[body], anchor.base)
            elif with_mass and isinstance(body, RigidBody):
                masses.add(anchor, *mass_properties(body, self.scope))
            self._bodies[body] = anchor
        masses.enter(regroup=streamline)

    def _is_short(self, body: Body, distance: Value) -> bool:
        return abs(self.scope.declared(distance)) <= 10 * self.sizes.carried[body].reach

    def _convert(self) -> None:
        if self._beams:
            raise ModelError(
                f"{next(iter(self._beams))!r} is not rigid, so the model cannot be converted to "
                'Cartesian coordinates. Use coordinates="joint".'
            )
        self._frames.clear()
        for body in self.topology.branches:
            assert isinstance(body, RigidBody)
            old = self._bodies[body]
            self._bodies[body], variables = self.natural.add_converted(body)
            self.converted += zip(variables, *_natural_state(old), strict=True)

    def _steps_across(self, branch: Branch) -> list[Step]:
        """From the joint's near frame to the origin of its far body."""
        steps = self._joint_steps(branch.joint)
        far = self._to_frame(branch.far)
        return (steps if branch.forward else backward(steps)) + backward(far)

    def _joint_steps(self, joint: Joint) -> list[Step]:
        steps = self._steps(self._placements[joint], joint)
        if joint in self.probes:
            jets = [variable.jet for variable in self.probes[joint]]
            probe: list[Step] = [
                Shifting(jets[:3]),
                *(Turning(axis, jets[3 + axis]) for axis in range(3)),
            ]
            # A sleeve acts at its guide, and not at the link's root.
            steps = [*probe, *steps] if isinstance(joint, Sleeve) else [*steps, *probe]
        return steps

    def _frame_steps(self, frame: Frame) -> list[Step]:
        for move in frame.placement.moves:
            for expression in _expressions(move):
                self.scope.fixed(expression, frame)  # Only joints move.
        return self._steps(frame.placement, frame)

    def _steps(self, placement: Placement, what: object) -> list[Step]:
        return [step for move in placement.moves for step in self._lower(move, what)]

    def _lower(self, move: Move, what: object) -> list[Step]:
        scope = self.scope
        match move:
            case Shift(offset):
                return [shift([scope.jet(entry, what) for entry in offset])]
            case Slide(axis, distance):
                return [shift(scaled(scope.jet(distance, what), unit_axis(axis, scope, what)))]
            case Turn(axis, angle):
                return turn(axis, angle, scope, what)
            case Attitude(names):
                variables, stored = [scope.positions[name] for name in names], self.attitudes[move]
                vector = [variable.position for variable in variables]
                quaternion = stored or attitude.quaternion_of(vector, scope)
                rotation = attitude.rotation_of(quaternion, unit=stored is None or scope.exact)
                return [Tumbling(rotation, [variable.jet for variable in variables])]
            case Station(link, x):
                if x.is_zero and link.sleeve is None:
                    return []
                section = self._section(link, x)
                turns = [Turning(2 - k, angle) for k, angle in enumerate(section.angles)]
                return [shift(section.position), *turns]

    def _store(self, move: Attitude, quaternions: bool) -> list[Term] | None:
        if not quaternions:
            return None
        owner = self.scope.positions[move.variables[0]].owner
        stored = [symbol(f"{owner}.quaternion.{part}") for part in "wxyz"]
        vector = attitude.vector_of(stored, self.scope)
        for name, value in zip(move.variables, vector, strict=True):
            self.scope.positions[name].position = value
        return stored

    def _probes(self) -> dict[Joint, list[Variable]]:
        """Six locked coordinates behind a joint: the efforts that lock them are its reaction."""
        asked = {
            quantity.source
            for output in self.model.outputs.values()
            for quantity in output.value.atoms(Quantity)
            if quantity.aspect in ("reaction_force", "reaction_torque")
        }
        locked = Freedom(sp.Symbol("probe"), sp.Symbol("probe rate"), "", motion=sp.S.Zero)
        return {
            joint: [self.scope.declare(locked, joint.name, internal=True) for _ in range(6)]
            for joint in self.topology.joints
            if joint in asked
        }

    def _on_line(self, frame: Frame, user: object, oriented: bool) -> Anchor:
        moves = frame.placement.moves
        shifts = [move.offset for move in moves if isinstance(move, Shift)]
        if oriented or len(shifts) < len(moves) or any(y != 0 or z != 0 for _, y, z in shifts):
            raise ModelError(
                f"{user} needs the axes of {frame.body!r}, which is only a line in space. "
                "Give the body a UnitVector or a third point off the line."
            )
        distance = total(self.scope.fixed(offset[0], frame) for offset in shifts)
        return self.natural.point_on_line(frame.body, distance)

    def _quantity(self, quantity: Quantity) -> Value:
        source, kind, user = quantity.source, quantity.aspect, "An expression"
        if isinstance(source, Model):
            parts = self.ledger.kinetic if kind == "kinetic_energy" else self.ledger.potential
            return total(part() for part in parts)
        if isinstance(source, Section):
            check_added(source.link, user, self._added)
            self.scope.fixed(source.x, source.name)
            return value_of(getattr(self._section(source.link, source.x), kind)[quantity.entry])
        if kind in REACTIONS:
            check_added(source.body if isinstance(source, Frame) else source, user, self._added)
            return self.reactions.setdefault(quantity, symbol(quantity.name))
        anchor = self.anchor(source, user, oriented=kind in ("rotation", "angular_velocity"))
        if kind == "rotation":
            return anchor.pose.rotation[quantity.entry // 3][quantity.entry % 3]
        values = anchor.pose.position if kind == "position" else getattr(anchor, kind)
        return values[quantity.entry]


def _placement(joint: Joint) -> Placement:
    own = [freedom.position for freedom in joint.freedoms]
    placement = joint.placement(*own)
    if not isinstance(placement, Placement):
        raise ModelError(
            f"The placement of {joint!r} is {placement!r}. Return a Placement, such as "
            "Placement.turn(axis, q) @ Placement.slide(axis, pitch * q)."
        )
    return placement


def _expressions(move: Move) -> Collection[sp.Expr]:
    match move:
        case Shift(offset):
            return offset
        case Slide(_, amount) | Turn(_, amount) | Station(_, amount):
            return [amount]
    return []


def _natural_state(anchor: Anchor) -> tuple[Vector, Vector]:
    """The origin and the three axes of a frame, and their rates."""
    pose = anchor.pose
    axes = transposed(pose.rotation)
    turning = [cross(anchor.angular_velocity, axis) for axis in axes]
    return list(chain(pose.position, *axes)), list(chain(anchor.velocity, *turning))
