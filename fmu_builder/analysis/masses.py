"""A model's mass as weighted vectors, from which every acceleration energy follows.

A body is its mass centre, weighted by the mass, and its three axes, weighted by the second moments
∫ρρᵀ dm = tr(I)/2 − I. A flexible link is a row of particles.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import sympy as sp

from fmu_builder.assembly.equations import Equations
from fmu_builder.assembly.system import System
from fmu_components.bodies import MassiveBody, RigidBody
from fmu_components.cartesian import CartesianBody, Point
from fmu_components.component import Quantity
from fmu_components.errors import ModelError
from fmu_components.flexible import FlexibleLink
from fmu_components.frames import Frame


class Lump(NamedTuple):
    """Vectors, the columns of V, that contribute ½ tr(V⁽ᵏ⁾ weights V⁽ᵏ⁾ᵀ) to an energy."""

    rates: ca.SX
    """V' as seen from the ground, in moving axes that keep it short. It is linear in v."""
    weights: ca.SX
    spin: ca.SX
    """The angular velocity of those axes, in themselves."""

    def energy(self, derivative: ca.SX) -> ca.SX:
        return ca.dot(derivative, derivative @ self.weights) / 2


def lumps_of(system: System, equations: Equations) -> list[Lump]:
    def graph(matrix: Any) -> ca.SX:
        return ca.reshape(equations.live(equations.express(list(matrix.T))), *matrix.shape)

    def rates(vectors: Any) -> ca.SX:
        symbols, rate = ca.vertcat(equations.t, equations.q), ca.vertcat(1, equations.q_rate)
        return ca.reshape(ca.jtimes(ca.vec(graph(vectors)), symbols, rate), *vectors.shape)

    found = []
    for part in system.model.components:
        if isinstance(part, FlexibleLink):
            spin, back = graph(_own(part, "angular_velocity")), graph(part.rotation).T
            found += [Lump(back @ rates(v), graph(w), spin) for v, w in _link(part, system)]
        elif isinstance(part, RigidBody):
            spin, centre = (
                graph(_own(part, "angular_velocity")),
                _own(part.at(part.com), "velocity"),
            )
            found.append(Lump(graph(centre), graph(sp.Matrix([part.mass])), spin))
            found.append(Lump(ca.skew(spin), graph(_second_moments(part)), spin))
        elif isinstance(part, CartesianBody | Point):
            found += [Lump(rates(v), graph(w), ca.SX(3, 1)) for v, w in _natural(part)]
    return [lump for lump in found if not lump.weights.is_zero()]


def _own(frame: Frame, aspect: str) -> sp.Matrix:
    """The velocity or the angular velocity in the frame's own axes."""
    return Quantity.matrix(frame, f"own_{aspect}")


def _second_moments(body: MassiveBody) -> sp.Matrix:
    return body.inertia.trace() * sp.eye(3) / 2 - body.inertia


def _natural(body: CartesianBody | Point) -> Iterator[tuple[sp.Matrix, sp.Matrix]]:
    if isinstance(body, Point):
        yield body.position, sp.Matrix([body.mass])
        return
    yield body.at(body.com).position, sp.Matrix([body.mass])
    # A line in space has only its x axis, so read no axis that carries nothing.
    moments = _second_moments(body)
    if used := [i for i in range(3) if any(not entry.is_zero for entry in moments[i, :])]:
        axes = [body.at(sp.eye(3)[:, i]).position - body.position for i in used]
        yield sp.Matrix.hstack(*axes), moments[used, used]


def _link(link: FlexibleLink, system: System) -> Iterator[tuple[sp.Matrix, sp.Matrix]]:
    if link.sleeve is not None:
        raise ModelError(
            f"{link!r} slides through {link.sleeve!r}. Its curvature jumps at the guide, and so "
            "does the acceleration of each point that passes, so it has no acceleration energies."
        )
    for x, width in _stations(link, system):
        yield link.at(x).position, sp.Matrix([link.mass_per_length.subs(link.x, x) * width])
        if link.polar_inertia is not None:
            # As in the equations of motion, a section has inertia about the link's axis alone.
            half = link.polar_inertia.subs(link.x, x) * width / 2
            yield link.rotation * sp.rot_ccw_axis1(link.twist(x)), sp.diag(-half, half, half)


def _stations(link: FlexibleLink, system: System) -> list[tuple[sp.Expr, sp.Expr]]:
    """Gauss points and their widths, between the nodes and the steps in the section."""
    cells = link.elements or 1
    edges = {sp.Rational(node, cells) for node in range(cells + 1)}
    sections = sp.Tuple(link.mass_per_length, link.polar_inertia or 0)
    for relation in sections.rewrite(sp.Piecewise).atoms(sp.Rel):
        gap = relation.lhs - relation.rhs
        if gap.has(link.x):
            edges.add(sp.cancel(-gap.subs(link.x, 0) / gap.diff(link.x) / link.length))
    values = {sp.Symbol(name): value for name, value in system.parameters.items()}
    places = {round(float(edge.subs(values)), 12): edge for edge in edges}
    ordered = [places[place] for place in sorted(places) if 0 <= place <= 1]
    count = (6 if link.modes is None else 2 * link.modes + 19) + 6 * sections.has(link.x)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return [
        (
            (start + (stop - start) * (node + 1) / 2) * link.length,
            (stop - start) * weight / 2 * link.length,
        )
        for start, stop in pairwise(ordered)
        for node, weight in zip(nodes.tolist(), weights.tolist(), strict=True)
    ]
