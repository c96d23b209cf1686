"""How large a mechanism and its parts are, so that lengths, angles and forces can be compared."""

import math
from collections import defaultdict
from statistics import median_high
from typing import NamedTuple

import sympy as sp

from fmu_builder.assembly.scope import Scope
from fmu_builder.assembly.topology import Topology
from fmu_components.cartesian import CartesianBody
from fmu_components.component import Component
from fmu_components.constraints import Distance, RollingWheel
from fmu_components.flexible import FlexibleLink
from fmu_components.frames import Body, Frame
from fmu_components.placement import Shift


class Bulk(NamedTuple):
    mass: float
    """In kg."""
    reach: float
    """The longest single offset in it, in m."""


class Sizes:
    """At the declared parameters."""

    def __init__(self, scope: Scope, topology: Topology) -> None:
        self._scope, self._closing = scope, topology.closing
        self._lengths: dict[Component, list[float]] = defaultdict(list)
        for part in scope.model.components:
            self._measure(part)
        lengths = [length for found in self._lengths.values() for length in found]
        # Rounding noise, as CAD exports have it, is no length.
        shortest = 1e-4 * max(lengths, default=0.0)
        self.length = median_high([x for x in lengths if x > shortest] or [1.0])
        """The median of the model's lengths and offsets, in m; 1 if it has none."""
        self.whole = Bulk(sum(map(self._mass, scope.model.components)), self.length)
        self.gravity = math.hypot(*(scope.default(g, "the gravity") for g in scope.model.gravity))
        self.carried: dict[Component, Bulk] = {}
        """All that a joint of the tree or a link moves."""
        beyond: dict[Body, Bulk] = defaultdict(lambda: Bulk(0.0, 0.0))
        for body, branch in reversed(topology.branches.items()):
            reach = max([beyond[body].reach, *self._lengths[body]])
            bulk = Bulk(beyond[body].mass + self._mass(body), reach)
            self.carried[body] = self.carried[branch.joint] = bulk
            slides = any(freedom.unit == "m" for freedom in branch.joint.freedoms)
            near = beyond[branch.near.body]
            reach = max(near.reach, reach, self.length * slides)
            beyond[branch.near.body] = Bulk(near.mass + bulk.mass, reach)

    def by_position(self, tied: list[set[sp.Symbol]]) -> dict[sp.Symbol, Bulk]:
        """All that each coordinate moves, also through constraints that tie it to others."""
        own = dict.fromkeys(self._closing, Bulk(0.0, 0.0)) | self.carried
        bulks = {f.position: bulk for part, bulk in own.items() for f in part.freedoms}
        groups: list[set[sp.Symbol]] = []
        for group in tied:
            joined = group.union(*(other for other in groups if other & group))
            groups = [other for other in groups if not other & group] + [joined]
        for group in filter(None, groups):
            members = [bulks.get(position, self.whole) for position in group]
            bulks |= dict.fromkeys(group, Bulk(*map(max, zip(*members, strict=True))))
        return bulks

    def scale(self, unit: str) -> float:
        """A typical size of a coordinate."""
        return {"m": self.length, "rad/m": 1 / self.length}.get(unit, 1.0)

    def _measure(self, part: Component) -> None:
        offsets: list[tuple[Component, tuple[sp.Expr, ...]]] = [(part, getattr(part, "com", ()))]
        for frame in (value for value in vars(part).values() if isinstance(value, Frame)):
            offsets += [
                (frame.body, m.offset) for m in frame.placement.moves if isinstance(m, Shift)
            ]
        if isinstance(part, FlexibleLink | Distance):
            offsets.append((part, (part.length,)))
        elif isinstance(part, RollingWheel):
            offsets.append((part, (part.radius,)))
        elif isinstance(part, CartesianBody):
            first = sp.Matrix(part.points[0].declared)
            offsets += [(part, tuple(sp.Matrix(point.declared) - first)) for point in part.points]
        for owner, offset in offsets:
            self._lengths[owner].append(math.hypot(*(self._scope.default(x, part) for x in offset)))

    def _mass(self, part: Component) -> float:
        mass = getattr(part, "mass", sp.S.Zero)
        if isinstance(part, FlexibleLink):
            mass = (part.mass_per_length * part.length).subs(part.x, part.length / 2)
        return self._scope.default(mass, part)
