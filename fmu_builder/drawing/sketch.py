"""What there is to draw of a model: parts that refer to a list of vectors in ground axes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
import sympy as sp

from fmu_builder.assembly.system import System
from fmu_components.bodies import MassiveBody
from fmu_components.cartesian import CartesianBody, Natural, Point, UnitVector
from fmu_components.component import Component, Quantity
from fmu_components.constraints import Distance, OnLine, RollingWheel
from fmu_components.flexible import FlexibleLink
from fmu_components.forces import Force, Spring
from fmu_components.frames import Body, Frame
from fmu_components.joint import Joint
from fmu_components.placement import Attitude, Shift, Slide, Station, Turn, X, Y, Z
from fmu_components.sliders import Carriage, Sleeve

SEGMENTS = 24
"""Of a flexible link. Where there are many links, each gets fewer."""


class Kind(Enum):
    """In the order of drawing. The comments name a part's points; then its directions."""

    ROAD = auto()  # origin; normal
    TETHER = auto()  # two ends of a motion that nothing guides
    RAIL = auto()  # origin, rider; axis
    SUPPORT = auto()  # place
    WALL = auto()  # place
    WHEEL = auto()  # centre; axle, the wheel's three axes. Its size is the radius.
    SPRING = auto()  # two ends
    ROD = auto()  # two ends
    BODY = auto()  # mass centre, attachments; three axes, if it has any. Its size is its reach.
    BEAM = auto()  # stations
    BLOCK = auto()  # centre; axis, three axes
    WELD = auto()  # place
    MASS = auto()  # centre
    PARTICLE = auto()  # centre
    HINGE = auto()  # centre; axis
    BALL = auto()  # centre
    ARROW = auto()  # place; direction


@dataclass(frozen=True)
class Part:
    kind: Kind
    points: Sequence[int]
    directions: Sequence[int] = ()
    size: float = 0.0
    """In m."""
    label: str = ""
    grounded: bool = False
    faint: bool = False
    """It has no mass."""


class Sketch:
    """The parts of a system, and a function for the vectors that place them."""

    def __init__(self, system: System) -> None:
        self.system, self._model = system, system.model
        self.parts: list[Part] = []
        self.points: list[int] = []
        self.directions: list[int] = []
        self.fixed: set[int] = set()
        """The points on the ground."""
        self.normals: list[int] = []
        """Directions that a planar mechanism has across its plane."""
        self.tangents: list[int] = []
        """Directions that it has in its plane."""
        self._expressions: list[Any] = []
        self._known: dict[object, int] = {}
        self._attached: dict[Body, list[int]] = defaultdict(list)
        self._defaults = {sp.Symbol(name): x for name, x in system.parameters.items()}
        self.gravity = np.array([self._number(entry) for entry in self._model.gravity])
        for component in self._model.components:
            self._add_connection(component)
        self._attach_observed()
        links = sum(isinstance(part, FlexibleLink) for part in self._model.components)
        for component in self._model.components:
            if isinstance(component, FlexibleLink):
                self._add_beam(component, max(4, min(SEGMENTS, 4 * SEGMENTS // links)))
            elif isinstance(component, MassiveBody):
                self._add_body(component)
        self._evaluate = system.evaluator(self._expressions)

    def vectors(self, values: Mapping[str, float], time: float = 0.0) -> np.ndarray:
        """One row for each point, in m, and for each direction, of length one or zero."""
        rows = self._evaluate(values, time).reshape(-1, 3)
        rows[self.directions] = unit(rows[self.directions])
        return rows

    def _add_connection(self, component: Component) -> None:
        match component:
            case Joint():
                self._add_joint(component)
            case Natural():
                self._add_natural(component)
            case Spring() | Distance():
                kind = Kind.SPRING if isinstance(component, Spring) else Kind.ROD
                self._add(kind, [self._supported(component.a), self._supported(component.b)])
            case OnLine():
                ends = [self._attach(component.origin), self._attach(component.point)]
                along = self._direction(component.along)
                self.tangents.append(along)
                self._add(Kind.RAIL, ends, [along], grounded=ends[0] in self.fixed)
            case RollingWheel():
                self._add_wheel(component)
            case Force():
                # An input at zero still shows which way it would push.
                nudged = {s: s + 1e-12 for s in map(sp.Symbol, self._model.inputs)}
                vector = [entry.xreplace(nudged) for entry in component.vector]
                direction = self._direction(vector, component.axes)
                self._add(Kind.ARROW, [self._attach(component.frame)], [direction])

    def _add_joint(self, joint: Joint) -> None:
        """From its moves alone, so that a user's joint is drawn like a built-in one."""
        if isinstance(joint, Carriage):
            rider, axes = self._attach(joint.child), self._axes(joint.child)
            self._add(Kind.BLOCK, [rider], [axes[0], *axes], label=joint.name)
            return
        if isinstance(joint, Sleeve):
            guide, axes = self._supported(joint.parent), self._axes(joint.parent)
            self._add(Kind.BLOCK, [guide], [axes[0], *axes], label=joint.name)
            return
        own = {freedom.position for freedom in joint.freedoms}
        start, end = self._attach(joint.parent), self._attach(joint.child)
        grounded = bool({start, end} & self.fixed)
        moves = joint.placement(*(freedom.position for freedom in joint.freedoms)).moves
        slides, rotations = [], []
        place, loose = start, False
        for index, move in enumerate(moves):
            if isinstance(move, Turn | Slide):
                amount = move.angle if isinstance(move, Turn) else move.distance
                if amount.free_symbols & own:
                    axis = self._joint_axis(joint, moves[:index], move.axis)
                    (self.normals if isinstance(move, Turn) else self.tangents).append(axis)
                    if isinstance(move, Turn):
                        rotations.append((Kind.HINGE, [place], [axis]))
                    else:
                        slides.append(axis)
            elif isinstance(move, Attitude):
                rotations.append((Kind.BALL, [place], []))
                self.normals += self._axes(self._model.ground)
            if isinstance(move, Shift | Slide | Station):
                place, loose = end, True
        if len(slides) == 1:
            moving = joint.parent if end in self.fixed else joint.child
            ends = [end, start] if end in self.fixed else [start, end]
            self._add(Kind.RAIL, ends, slides, grounded=grounded)
            self._add(Kind.BLOCK, ends[1:], [*slides, *self._axes(moving)], label=joint.name)
        elif loose:
            self._add(Kind.TETHER, [start, end])
        elif grounded:
            self._add(Kind.SUPPORT if rotations else Kind.WALL, [start])
        elif not rotations:
            self._add(Kind.WELD, [start])
        for index, rotation in enumerate(rotations):
            self._add(*rotation, label="" if index or len(slides) == 1 else joint.name)

    def _joint_axis(self, joint: Joint, before: Sequence[object], axis: Iterable[Any]) -> int:
        if any(isinstance(move, Attitude | Station) for move in before):
            return self._direction(axis, joint.child)
        for move in reversed(before):
            if isinstance(move, Turn):  # Rodrigues' formula
                about, vector = sp.Matrix(move.axis), sp.Matrix(axis)
                about /= sp.sqrt(about.dot(about))
                along = about * about.dot(vector)
                axis = along + sp.cos(move.angle) * (vector - along)
                axis += sp.sin(move.angle) * about.cross(vector)
        return self._direction(axis, joint.parent)

    def _add_natural(self, natural: Natural) -> None:
        axes = self._axes(self._model.ground)
        if not natural.fixed:
            self.normals += axes[2:] if natural.planar else axes
        if isinstance(natural, Point):
            place = self._point(natural)
            if natural.fixed:
                self.fixed.add(place)
                self._add(Kind.SUPPORT, [place])
            kind = Kind.PARTICLE if self._number(natural.mass) else Kind.BALL
            self._add(kind, [place], label=natural.name)

    def _add_wheel(self, wheel: RollingWheel) -> None:
        axle, surface = self._direction(wheel.axis, wheel.wheel), wheel.surface
        self.normals.append(axle)
        directions = [axle, *self._axes(wheel.wheel)]
        self._add(Kind.WHEEL, [self._attach(wheel.wheel)], directions, self._number(wheel.radius))
        surface = surface or self._model.ground
        if surface.body is self._model.ground:
            up = wheel.normal or [-entry for entry in self._model.gravity]
            normal = self._direction(up, surface if wheel.normal else None)
            road = Part(Kind.ROAD, [self._point(surface)], [normal])
            self.parts += [road] * (road not in self.parts)

    def _add_beam(self, link: FlexibleLink, segments: int) -> None:
        stations = [link.at(link.length * sp.Rational(i, segments)) for i in range(segments + 1)]
        self._add(Kind.BEAM, [self._point(station) for station in stations])
        for field in link.fields:
            self.tangents.append(self._direction({"y": Y, "z": Z}.get(field.kind, X), link))
            if field.kind == "twist":
                self.normals.append(self._direction(X, link))
        self.tangents.append(self._direction(X, link))

    def _add_body(self, body: MassiveBody) -> None:
        nodes, axes = list(self._attached[body]), []
        if isinstance(body, CartesianBody):
            nodes += [self._point(point) for point in body.points]
            for vector in body.vectors:
                self._add(Kind.HINGE, [self._point(body.points[0])], [self._unit_vector(vector)])
        mass = self._number(body.mass)
        moment = max(self._number(body.inertia[i, i]) for i in range(3))
        centre = self._point(body.at(body.com)) if mass or not nodes else nodes[0]
        if moment and not isinstance(body, CartesianBody):
            axes = self._axes(body)
        # Half the length of the uniform rod that has this mass and inertia.
        reach = (3 * max(moment, 0.0) / mass) ** 0.5 if mass else 0.0
        self._add(Kind.BODY, [centre, *nodes], axes, reach, faint=not (mass or moment))
        if mass:
            self._add(Kind.MASS if moment else Kind.PARTICLE, [centre])

    def _attach_observed(self) -> None:
        """A body reaches out to a frame that an output follows, such as a tool's tip."""
        for output in self._model.outputs.values():
            for quantity in sorted(output.value.atoms(Quantity), key=lambda q: q.dummy_index):
                if isinstance(quantity.source, Frame):
                    self._attach(quantity.source)

    def _add(self, *fields: Any, **named: Any) -> None:
        self.parts.append(Part(*fields, **named))

    def _supported(self, frame: Frame) -> int:
        place = self._attach(frame)
        if frame.body is self._model.ground:
            self._add(Kind.SUPPORT, [place])
        return place

    def _attach(self, frame: Frame) -> int:
        place, body, moves = self._point(frame), frame.body, frame.placement.moves
        if place not in self._attached[body]:
            self._attached[body].append(place)
            if isinstance(body, FlexibleLink) and moves and isinstance(moves[0], Station):
                self._add(Kind.ROD, [self._point(body.at(moves[0].x)), place], faint=True)
        return place

    def _point(self, frame: Frame) -> int:
        key = frame.body, frame.placement
        if key not in self._known:
            self._known[key] = self._new(frame.position, self.points)
            if frame.body is self._model.ground:
                self.fixed.add(self._known[key])
        return self._known[key]

    def _axes(self, frame: Frame) -> list[int]:
        return [self._direction(axis, frame) for axis in (X, Y, Z)]

    def _unit_vector(self, vector: UnitVector) -> int:
        return self._direction(vector.components)

    def _direction(self, components: Iterable[Any], axes: Frame | None = None) -> int:
        vector = tuple(map(sp.sympify, components))
        if (vector, axes) not in self._known:
            turned: Iterable[Any] = vector
            if axes is not None:
                used = [(k, x) for k, x in enumerate(vector) if x]
                turned = [sp.Add(*(row[k] if x == 1 else row[k] * x for k, x in used))
                          for row in axes.rotation.tolist()]  # fmt: skip
            self._known[vector, axes] = self._new(turned, self.directions)
        return self._known[vector, axes]

    def _new(self, vector: Iterable[Any], group: list[int]) -> int:
        group.append(len(self._expressions) // 3)
        self._expressions += list(vector)
        return group[-1]

    def _number(self, expression: sp.Expr) -> float:
        return float(expression.xreplace(self._defaults))


def unit(vectors: np.ndarray) -> np.ndarray:
    """Along the last axis. A zero stays zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1.0))
