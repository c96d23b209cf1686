"""A flexible link's inertia, strain energy and damping, by quadrature along each span.

The rules are exact for uniform elements, and good to about 1e-10 for modes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from fmu_builder.assembly import shapes
from fmu_builder.assembly.beam import Beam
from fmu_builder.assembly.lumps import lumps
from fmu_builder.assembly.motion import Motion
from fmu_builder.assembly.quadratic import Form, mix
from fmu_builder.assembly.span import BENDING, MaterialPoint, Span
from fmu_builder.assembly.spatial import ZERO, cross, dot
from fmu_builder.graph.jets import Jet, as_jet, half_quadratic, value_of
from fmu_builder.graph.terms import Value, apply, total
from fmu_components.errors import ModelError
from fmu_components.flexible import Field

Rule = list[tuple[Value, Value]]


def add_beam(beam: Beam, root: Motion) -> None:
    for side, span in beam.spans.items():
        forces = _SpanForces(beam, span, side, root)
        forces.add_inertia()
        for field in span.fields:
            forces.add_stiffness(field)
            if not (beam.link.damping.is_zero or span.is_static(field.kind)):
                forces.add_damping(field)


class _SpanForces:
    def __init__(self, beam: Beam, span: Span, side: float, root: Motion) -> None:
        self.beam, self.span, self.side, self.root = beam, span, side, root
        self.link, self.scope, self.ledger = beam.link, beam.scope, root.ledger
        self.sections = [self.link.mass_per_length, *(f.stiffness for f in self.link.fields)]
        if self.link.polar_inertia is not None:
            self.sections.append(self.link.polar_inertia)
        self.steps = self._steps()

    def add_inertia(self) -> None:
        span, link = self.span, self.link
        for cell in range(span.cells):
            rule = self._rule(cell)
            if not self._add_lumps(cell, rule):
                for x, width, point in self._points(cell, rule):
                    position = [x + point.axial() * self.side, point.field("y"), point.field("z")]
                    mass = self._section(link.mass_per_length, x) * width
                    self.root.add_particle(mass, [as_jet(entry) for entry in position])
            if link.polar_inertia is not None:
                for x, width, point in self._points(cell, rule):
                    inertia = self._section(link.polar_inertia, x) * width
                    self._add_polar_inertia(inertia, as_jet(point.field("twist")))

    def add_stiffness(self, field: Field) -> None:
        """U = ½ ∫ EI w''² ds, or ½ ∫ GJ θ'² ds, or ½ ∫ EA u'² ds. The force is −∂U/∂q."""
        span, order = self.span, 2 if field.kind in BENDING else 1
        varies = field.stiffness.has(self.link.x)
        if varies and span.is_static(field.kind):
            raise ModelError(f"The GJ of {self.link!r} varies, so give it a polar_inertia too.")
        scale: Any = 1.0 if varies else self.scope.fixed(field.stiffness, self.link)
        for _ in range(2 * order - 1):
            scale = scale * span.per_cell_length
        for cell, local in enumerate(span.local[field.kind]):
            rule = self._rule(cell)
            places = [self._place(cell, eta) for eta, _ in rule]
            factors = [self._section(field.stiffness, x) if varies else 1.0 for x, _ in places]
            energy = half_quadratic(self._gram(field, order, rule, factors), local)
            if varies and isinstance(span.length, Jet):
                # As the span grows, each ξ moves to a section nearer the guide.
                gradient, length = field.stiffness.diff(self.link.x), span.length
                factors = [self._section(gradient, x) * (d / length.value) for x, d in places]
                growth = Jet(0.0, length.rate, length.bias, length.partials) * -self.side
                energy = energy + growth * half_quadratic(
                    self._gram(field, order, rule, factors), local
                )
            self._add_potential(as_jet(energy * scale))

    def add_damping(self, field: Field) -> None:
        """C = 2ζ M Φ Ω Φᵀ M, with the modes Φ and frequencies Ω of the bare, clamped span."""
        span, link, order = self.span, self.link, 2 if field.kind in BENDING else 1
        density: Any = link.polar_inertia if field.kind == "twist" else link.mass_per_length
        if density.is_zero:
            raise ModelError(
                f"{link!r} has no mass, so it has no modes to damp. Remove its damping."
            )
        mass, mean_density = self._normalized(field, density, 0)
        stiffness, mean_stiffness = self._normalized(field, field.stiffness, order)
        lower = np.linalg.cholesky(mass)
        squares, modes = np.linalg.eigh(np.linalg.solve(lower, np.linalg.solve(lower, stiffness).T))
        matrix = (lower @ modes * np.sqrt(np.abs(squares))) @ (lower @ modes).T
        matrix[np.abs(matrix) < 1e-9 * np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))] = 0
        factor = self.scope.fixed(2 * link.damping, link) * apply(
            "sqrt", mean_density * mean_stiffness
        )
        if order == 2:
            factor = factor * value_of(span.per_cell_length)
        jets = list(span.coordinates[field.kind])
        if link.modes is None:  # The shapes multiply each slope by the cell's length.
            first = (len(jets) + 1) % 2
            jets[first::2] = [jet * value_of(span.cell_length) for jet in jets[first::2]]
        rates = [jet.rate for jet in jets]
        for jet, row in zip(jets, matrix.tolist(), strict=True):
            self.ledger.add_load(self.ledger.form(jet), -factor * dot(row, rates))

    def _normalized(self, field: Field, section: sp.Expr, order: int) -> tuple[np.ndarray, Value]:
        """Σ ∫ (section/mean) N⁽ᵏ⁾ N⁽ᵏ⁾ᵀ dη at the declared parameters, and the mean.

        A sleeve's spans keep changing, so they count as uniform, with the whole link's mean.
        """
        link, span = self.link, self.span
        rule = shapes.gauss_rule(self._point_count())
        size = len(span.local[field.kind][0])
        whole = np.zeros((size + 2 * span.cells - 2,) * 2)
        mean, mean_default = sp.S.Zero, 0.0
        for cell in range(span.cells):
            factors = [1.0] * len(rule)
            if section.has(link.x):
                samples = [
                    section.subs(link.x, (cell + eta) / span.cells * link.length) for eta, _ in rule
                ]
                mean += sp.Add(
                    *(s * w / span.cells for s, (_, w) in zip(samples, rule, strict=True))
                )
                if link.sleeve is None:
                    factors = [self.scope.default(sample, link) for sample in samples]
            mean_default += dot(factors, [weight for _, weight in rule]) / span.cells
            block = slice(2 * cell, 2 * cell + size)
            whole[block, block] += np.array(self._gram(field, order, rule, factors))
        free = len(span.coordinates[field.kind])
        value = self.scope.fixed(mean if section.has(link.x) else section, link)
        return whole[-free:, -free:] / mean_default, value

    def _add_lumps(self, cell: int, rule: Rule) -> bool:
        """The cell's inertia at less cost. False if the spread of its mass is not in numbers."""
        density, nodes = self.link.mass_per_length, [eta for eta, _ in rule]
        if self.link.sleeve is not None or self.scope.exact:
            return False
        factor, profile = density.as_independent(self.link.x, as_Add=False)
        masses = [w * self._section(profile, self._place(cell, eta)[0]) for eta, w in rule]
        if not (all(isinstance(n, float) and n >= 0 for n in nodes + masses) and any(masses)):
            return False
        mass = self.scope.fixed(factor, self.link) * self.span.cell_length * sum(masses)
        turning = replace(self.root, gravity=ZERO, velocity=ZERO, acceleration=[Form({})] * 3)
        centre, *vectors = lumps(self.span, cell, nodes, masses)
        self.root.add_particle(mass, centre)
        for vector in vectors:
            turning.add_particle(mass, vector)
        return True

    def _points(self, cell: int, rule: Rule) -> Iterator[tuple[Value, Value, MaterialPoint]]:
        """For each node: its distance from the link's root, its width, and its material."""
        span = self.span
        for eta, weight in rule:
            x, to_end = self._place(cell, eta)
            moving = eta
            if isinstance(span.length, Jet) and span.fields:
                # A material point keeps its distance to the free end.
                drift = span.per_cell_length * -to_end
                moving = Jet(eta, drift.rate, drift.bias, drift.partials)
            yield x, weight * value_of(span.cell_length), span.point(cell, moving)

    def _add_polar_inertia(self, inertia: Value, twist: Jet) -> None:
        root, spin = self.root, self.root.spin[0] + twist.rate
        self.ledger.add_inertia(
            [mix((1.0, root.angular[0]), (1.0, self.ledger.form(twist)))], [[inertia]]
        )
        root.add_wrench(cross([inertia * spin, 0.0, 0.0], root.spin), ZERO)
        self.ledger.kinetic.append(lambda: inertia * spin * spin * 0.5)

    def _add_potential(self, energy: Jet) -> None:
        self.ledger.add_load(self.ledger.form(energy), -1.0)
        self.ledger.potential.append(lambda: energy.value)

    def _gram(
        self, field: Field, order: int, rule: Rule, factors: list[Value]
    ) -> list[list[Value]]:
        """∫ factor N⁽ᵏ⁾ N⁽ᵏ⁾ᵀ dη."""
        weights = [weight * factor for (_, weight), factor in zip(rule, factors, strict=True)]
        basis = self.span.bases[field.kind]
        samples = list(zip(*(basis.values(eta, order) for eta, _ in rule), strict=True))
        return [[_integral(weights, a, b) for b in samples] for a in samples]

    def _place(self, cell: int, eta: Value) -> tuple[Value, Value]:
        """The distances from the link's root and to the span's free end."""
        to_end = (float(self.span.cells - cell) - eta) * value_of(self.span.cell_length)
        return self.beam.length - to_end if self.side > 0 else to_end, to_end

    def _section(self, section: sp.Expr, x: Value) -> Value:
        if section.has(self.link.x):
            return self.scope.bound(section, self.link, self.link.x, x)
        return self.scope.fixed(section, self.link)

    def _point_count(self) -> int:
        link = self.link
        varies = any(section.has(link.x) for section in self.sections)
        if not self.span.fields:
            return 2 + 6 * varies
        if link.modes is None:
            return (6 if link.foreshortening else 4) + 2 * varies
        return 2 * link.modes + 7 + 6 * varies + 12 * self.scope.exact

    def _rule(self, cell: int) -> Rule:
        """Nodes and weights in a cell, which is split wherever a section steps."""
        count, scope = self._point_count(), self.scope
        rule: Rule = list(shapes.gauss_rule(count))
        varying = [section for section in self.sections if section.has(self.link.x)]
        if (
            scope.exact
            and self.link.modes is None
            and all(section.is_polynomial(self.link.x) for section in varying)
        ):
            rule = [(scope.constant(x), scope.constant(w)) for x, w in shapes.rational_rule(count)]
        inner = [eta - cell for place, eta in self.steps if 1e-9 < place - cell < 1 - 1e-9]
        return [
            (start + (end - start) * eta, (end - start) * weight)
            for start, end in pairwise([0.0, *inner, 1.0])
            for eta, weight in rule
        ]

    def _steps(self) -> list[tuple[float, Value]]:
        """Where sections step, in cells from the root: as declared, and for any parameters."""
        link, scope, found = self.link, self.scope, {}
        for section in self.sections:
            pieces = section.rewrite(sp.Piecewise) if section.has(sp.Heaviside) else section
            for relation in pieces.atoms(sp.Rel):
                difference = relation.lhs - relation.rhs
                slope = difference.diff(link.x)
                if slope.is_zero:
                    continue
                if link.sleeve is not None or slope.has(link.x):
                    raise ModelError(
                        f"A section of {link!r} steps where {relation}. That needs a condition "
                        "that is linear in x, and no Sleeve; use a smooth function instead."
                    )
                place = sp.cancel(
                    -difference.subs(link.x, 0) / slope / link.length * self.span.cells
                )
                found[place] = scope.default(place, link), scope.fixed(place, link)
        steps = sorted(found.values(), key=lambda step: step[0])
        moved = (
            f"These parameters move a step in the section of {link!r} past a node or another "
            "step. Declare the model with the new values instead."
        )
        for default, place in steps:
            scope.limit(place - (np.floor(default + 1e-9) - 1e-9), moved)
            scope.limit(np.ceil(default - 1e-9) + 1e-9 - place, moved)
        for (_, first), (_, second) in pairwise(steps):
            scope.limit(second - first + 1e-9, moved)
        return steps


def _integral(weights: list[Value], a: Sequence[Value], b: Sequence[Value]) -> Value:
    """Of a·b. Where the shapes are orthogonal it is zero, not the rule's error."""
    parts = [weight * (x * y) for weight, x, y in zip(weights, a, b, strict=True)]
    result = total(parts)
    cancels = isinstance(result, float) and abs(result) < 1e-9 * sum(map(abs, parts))
    return 0.0 if cancels else result
