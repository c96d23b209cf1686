"""The inertia of rigid bodies, gathered on as few terms as give the same equations.

Bodies that move together count as one. And the part of a body that is symmetric about its hinge
moves just as if it were fixed to the parent, so it is handed over: the mass, its moment along the
axis, and one moment of inertia across it. What is left are its base parameters.
"""

from typing import NamedTuple

from fmu_builder.assembly.motion import Anchor, Motion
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
    plus,
    scaled,
    skew,
    times,
)
from fmu_builder.graph.jets import as_jet
from fmu_builder.graph.terms import Value


class Inertia(NamedTuple):
    """About a frame's origin, in its axes: m in kg, h = m c in kg·m, and I in kg·m²."""

    mass: Value = 0.0
    moment: Vector = ZERO
    tensor: Matrix = (ZERO, ZERO, ZERO)

    def joined(self, other: "Inertia") -> "Inertia":
        tensor = [plus(*rows) for rows in zip(self.tensor, other.tensor, strict=True)]
        return Inertia(self.mass + other.mass, plus(self.moment, other.moment), tensor)

    def placed(self, pose: Pose) -> "Inertia":
        """In a frame where this one has the pose (R, p).

        With g = R h and h⁺ = g + m p, the tensor is R I Rᵀ + ((g + h⁺)·p) 1 − g pᵀ − p h⁺ᵀ.
        """
        R, p = pose
        g = times(R, self.moment)
        h = plus(g, scaled(self.mass, p))
        along = [(g[n] + h[n]) * p[n] for n in range(3)]
        columns = [times(self.tensor, row) for row in R]
        tensor: list[list[Value]] = [[0.0] * 3 for _ in range(3)]
        for i, (j, k) in enumerate(CYCLIC):
            tensor[i][i] = dot(R[i], columns[i]) + (along[j] + along[k])
            tensor[j][k] = tensor[k][j] = dot(R[j], columns[k]) - (g[j] * p[k] + p[j] * h[k])
        return Inertia(self.mass, h, tensor)

    def split(self, axis: int) -> tuple["Inertia", "Inertia"]:
        """A part that no turn about the axis changes, and the rest."""
        j, k = CYCLIC[axis]
        across, rest = [list(ZERO) for _ in range(3)], [list(row) for row in self.tensor]
        across[j][j] = across[k][k] = self.tensor[k][k]
        rest[j][j], rest[k][k] = self.tensor[j][j] - self.tensor[k][k], 0.0
        along = scaled(self.moment[axis], IDENTITY[axis])
        return Inertia(self.mass, along, across), Inertia(0.0, minus(self.moment, along), rest)


class RigidMasses:
    def __init__(self, ground: Motion) -> None:
        self._carried = {ground: Inertia()}

    def add(self, anchor: Anchor, mass: Value, com: Vector, inertia: Matrix) -> None:
        """A body with this inertia about its mass centre. Parents come before their children."""
        base, pose = anchor.base, anchor.offset @ Pose(position=com)
        self._join(base, Inertia(mass, ZERO, inertia).placed(pose))
        velocity = base.velocity_at([as_jet(component) for component in pose.position])
        base.add_energy(mass, pose.position, velocity)

        def spinning() -> Value:
            spin = anchor.own_angular_velocity
            return dot(spin, times(inertia, spin)) * 0.5

        base.ledger.kinetic.append(spinning)

    def enter(self, regroup: bool) -> None:
        """Put all the bodies in the ledger."""
        for base in reversed(self._carried if regroup else {}):
            if base.hinge and base.hinge[0].base in self._carried:
                parent, axis = base.hinge
                shared, self._carried[base] = self._carried[base].split(axis)
                self._join(parent.base, shared.placed(parent.offset))
        for base, inertia in self._carried.items():
            _enter(base, inertia)

    def _join(self, base: Motion, inertia: Inertia) -> None:
        self._carried[base] = inertia.joined(self._carried.get(base, Inertia()))


def _enter(base: Motion, inertia: Inertia) -> None:
    """The inertia torque I α + h × a + ω × I ω, and the force m a + α × h + ω × (ω × h)."""
    mass, moment, tensor = inertia
    coupling, spin = skew(moment), base.spin
    rows = [[*tensor[i], *coupling[i]] for i in range(3)]
    rows += [[*scaled(-1.0, coupling[i]), *scaled(mass, IDENTITY[i])] for i in range(3)]
    base.ledger.add_inertia([*base.angular, *base.acceleration], rows)
    base.add_wrench(cross(times(tensor, spin), spin), cross(cross(spin, moment), spin))
