"""A model's mass as weighted vectors, from which every acceleration energy follows.

½ ∫ |dᵏr/dtᵏ|² dm = ½ Σ weight · |dᵏ(vector)/dtᵏ|²
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp

from fmu_builder.assembly.system import System
from fmu_components.bodies import MassiveBody, RigidBody
from fmu_components.cartesian import Point
from fmu_components.errors import ModelError
from fmu_components.flexible import FlexibleLink
from fmu_components.frames import Frame


class Masses(NamedTuple):
    """Vectors in ground axes, the columns of V, that contribute ½ tr(V⁽ᵏ⁾ weights V⁽ᵏ⁾ᵀ)."""

    vectors: sp.Matrix
    weights: sp.Matrix
    frame: Frame | None
    """The axes in which the vectors are simplest, if not the ground's."""


def masses_of(system: System) -> list[Masses]:
    found: list[Masses] = []
    for component in system.model.components:
        if isinstance(component, FlexibleLink):
            found += _link(component, system)
        elif isinstance(component, MassiveBody):
            found += _body(component)
        elif isinstance(component, Point):
            found.append(Masses(component.position, sp.Matrix([component.mass]), None))
    return [masses for masses in found if any(not weight.is_zero for weight in masses.weights)]


def _body(body: MassiveBody) -> list[Masses]:
    """The mass centre with the mass, and the axes with the second moments ∫ρρᵀ dm = tr(I)/2 − I."""
    moments = body.inertia.trace() * sp.eye(3) / 2 - body.inertia
    used = [i for i in range(3) if any(not entry.is_zero for entry in moments[i, :])]
    if isinstance(body, RigidBody):
        frame, axes = body, body.rotation
    else:  # A line in space has only its x axis, and so no rotation matrix.
        frame, ends = None, [body.at(sp.eye(3)[:, i]).position for i in range(3)]
        axes = sp.Matrix.hstack(*(end - body.position for end in ends))
    return [
        Masses(body.at(body.com).position, sp.Matrix([body.mass]), frame),
        Masses(axes[:, used], moments[used, used], frame),
    ]


def _link(link: FlexibleLink, system: System) -> list[Masses]:
    if link.sleeve is not None:
        raise ModelError(
            f"{link!r} slides through {link.sleeve!r}. Its curvature jumps at the guide, and so "
            "does the acceleration of each point that passes, so it has no acceleration energies."
        )
    found = []
    for x, width in _stations(link, system):
        mass = link.mass_per_length.subs(link.x, x) * width
        found.append(Masses(link.at(x).position, sp.Matrix([mass]), link))
        if link.polar_inertia is not None:
            # As in the equations of motion, a section has inertia about the link's axis alone.
            cos, sin = sp.cos(link.twist(x)), sp.sin(link.twist(x))
            axes = link.rotation * sp.Matrix([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
            half = link.polar_inertia.subs(link.x, x) * width / 2
            found.append(Masses(axes, sp.diag(-half, half, half), link))
    return found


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
    count = (6 if link.modes is None else 2 * link.modes + 12) + 6 * sections.has(link.x)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return [
        (
            (start + (stop - start) * (node + 1) / 2) * link.length,
            (stop - start) * weight / 2 * link.length,
        )
        for start, stop in pairwise(ordered)
        for node, weight in zip(nodes.tolist(), weights.tolist(), strict=True)
    ]
