"""Where each material point of a cantilever span is.

A span has equal cells: its elements, or one cell of modes. s runs from the clamp to the free end,
ξ = s/length, and η is the same within a cell. A sleeve changes a span's length, and with it the ξ
of a material point; so ξ may be a jet, and derivatives are taken at a fixed material point.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import sympy as sp

from fmu_builder.assembly import shapes
from fmu_builder.assembly.ledger import Ledger
from fmu_builder.assembly.scope import Scope
from fmu_builder.graph.jets import Jet, as_jet, half_quadratic, value_of, weighted_sum
from fmu_builder.graph.terms import Value, apply, total, where
from fmu_components.flexible import Field, FlexibleLink

BENDING = ("y", "z")
SMOOTHED = sp.Rational(1, 5)
"""Within this fraction of an element from a node, a moving frame's slope is smoothed."""


class Span:
    def __init__(
        self,
        link: FlexibleLink,
        length: Jet | Value,
        coordinates: dict[str, Sequence[Jet]],
        scope: Scope,
        ledger: Ledger,
    ) -> None:
        self.link, self.length, self.coordinates = link, length, coordinates
        self.scope, self._ledger = scope, ledger
        self.fields = [field for field in link.fields if field.kind in coordinates]
        self.cells = (link.elements or 1) if self.fields else 1
        self.cell_length = length * scope.constant(sp.Rational(1, self.cells))
        self.per_cell_length = 1.0 / self.cell_length if self.fields else 0.0
        self.bases = {field.kind: self._basis(field) for field in self.fields}
        self.local = {field.kind: self._local(field) for field in self.fields}
        """For each field and cell, what multiplies each shape."""

    def is_static(self, kind: str) -> bool:
        return kind == "twist" and self.link.polar_inertia is None

    @cached_property
    def drawn_in(self) -> list[Jet | Value]:
        """The foreshortening at the start of each cell."""
        totals: list[Jet | Value] = [0.0]
        for cell in range(self.cells - 1):
            step = self.point(cell, 1.0).own_foreshortening()
            totals.append(self._ledger.checkpoint(as_jet(totals[-1] + step)))
        return totals

    def point(self, cell: int, eta: Jet | Value) -> "MaterialPoint":
        return MaterialPoint(self, {cell: 1.0}, eta)

    def locate(self, xi: sp.Expr | Jet | Value) -> "MaterialPoint":
        """The point at ξ. Unless ξ is a SymPy number, its cell is chosen at run time."""
        if isinstance(xi, sp.Expr):
            cell = min(max(int(xi * self.cells + 1e-9), 0), self.cells - 1)
            return self.point(cell, self.scope.constant(xi * self.cells - cell))
        scaled = xi * float(self.cells)
        past = [1.0, *(apply("le", float(n), value_of(scaled)) for n in range(1, self.cells)), 0.0]
        weights = {cell: past[cell] - past[cell + 1] for cell in range(self.cells)}
        return MaterialPoint(self, weights, scaled - total(past[1:]))

    def _basis(self, field: Field) -> shapes.Basis:
        if self.is_static(field.kind):
            return shapes.Polynomials(shapes.LINEAR, self.scope.constant)
        if self.link.modes is None:
            return shapes.Polynomials(shapes.HERMITE, self.scope.constant)
        if field.kind not in BENDING:
            return shapes.RodModes(self.link.modes)
        return shapes.BendingModes(self.link.modes, *self._tip_load())

    def _tip_load(self) -> tuple[float, float]:
        """What the modes are shaped for, relative to the link, at the declared parameters."""
        link, default = self.link, self.scope.default
        if link.shaped_for is None:
            return 0.0, 0.0
        mass, inertia = (default(load, link) for load in link.shaped_for)
        length = default(link.length, link)
        own = length * sum(
            weight * default(link.mass_per_length.subs(link.x, eta * link.length), link)
            for eta, weight in shapes.gauss_rule(8)
        )
        own = max(own, 1e-300)  # Beside a link without mass, any load is heavy.
        return mass / own, inertia / own / length**2

    def _local(self, field: Field) -> list[list[Any]]:
        own = list(self.coordinates[field.kind])
        if self.is_static(field.kind):
            share = [sp.Rational(node, self.cells) for node in range(self.cells + 1)]
            nodal = [own[0] * self.scope.constant(fraction) for fraction in share]
            return [nodal[cell : cell + 2] for cell in range(self.cells)]
        if self.link.modes is not None:
            return [own]
        nodal = [0.0] * (2 * self.cells + 2 - len(own)) + own
        nodal[1::2] = [slope * self.cell_length for slope in nodal[1::2]]
        return [nodal[2 * cell : 2 * cell + 4] for cell in range(self.cells)]


class MaterialPoint:
    """A point of a span. `weights` is 1 for the cell that it is in, and 0 for the others."""

    def __init__(self, span: Span, weights: dict[int, Value], eta: Jet | Value) -> None:
        self._span, self._weights, self._eta = span, weights, eta
        self._change = Jet(0.0, eta.rate, eta.bias, eta.partials) if isinstance(eta, Jet) else 0.0
        self._local = {
            kind: [self._chosen(column) for column in zip(*cells, strict=True)]
            for kind, cells in (
                (kind, [cells[cell] for cell in weights]) for kind, cells in span.local.items()
            )
        }
        self._frozen: dict[tuple[str, int], Jet] = {}

    def field(self, kind: str, order: int = 0) -> Any:
        """The order-th derivative of a field along s. A field that is left out is zero."""
        if kind not in self._local:
            return 0.0
        result = self._following(*(self._at_fixed_eta(kind, order + k) for k in self._orders))
        for _ in range(order):
            result = result * self._span.per_cell_length
        return result

    def axial(self) -> Any:
        """The displacement along s: stretch less foreshortening."""
        if not (self._span.link.foreshortening and self._local.keys() & BENDING):
            return self.field("stretch")
        before = self._chosen([self._span.drawn_in[cell] for cell in self._weights])
        return self.field("stretch") - (before + self.own_foreshortening())

    def own_foreshortening(self) -> Any:
        """½ ∫ w'² ds from the start of the cell."""
        result: Any = 0.0
        for kind in BENDING:
            if kind in self._local:
                basis = cast(shapes.BendingBasis, self._span.bases[kind])
                terms = [half_quadratic(basis.overlaps(value_of(self._eta)), self._local[kind])]
                if isinstance(self._change, Jet):
                    slope, bend = self._at_fixed_eta(kind, 1), self._at_fixed_eta(kind, 2)
                    terms += [slope * slope * 0.5, slope * bend]
                result = result + self._following(*terms)
        return result * self._span.per_cell_length

    def smooth_slope(self, kind: str) -> Any:
        """The slope, with the kinks at the nodes rounded off for a frame that passes them.

        Curvature jumps by J at a node, and so would the frame's angular velocity, with a jump in
        energy. Adding −½ J |d| (1 − (d/δ)²)³ within δ of the node removes that. It changes
        nothing at a node or beyond δ, and elsewhere less than the elements' own error.
        """
        span, slope = self._span, self.field(kind, 1)
        if kind not in self._local or span.cells == 1 or not isinstance(self._eta, Jet):
            return slope
        start, end = (span.bases[kind].values(eta, 2) for eta in (0.0, 1.0))
        cells = span.local[kind]
        inner = [
            weighted_sum(start, cells[node]) - weighted_sum(end, cells[node - 1])
            for node in range(1, span.cells)
        ]
        band = span.scope.constant(SMOOTHED)
        for jumps, distance in (([0.0, *inner], self._eta), ([*inner, 0.0], 1.0 - self._eta)):
            window = 1.0 - distance * distance / (band * band)
            near = where(apply("lt", distance.value, band), -0.5, 0.0)
            bump = distance * window * window * window * near
            slope = slope + self._chosen(jumps) * bump * span.per_cell_length
        return slope

    @property
    def _orders(self) -> range:
        return range(3 if isinstance(self._change, Jet) else 1)

    def _following(self, value: Jet, first: Any = 0.0, second: Any = 0.0) -> Jet:
        """A Taylor series in the change of η: exact for the two derivatives that a jet holds."""
        return value + self._change * (first + self._change * second * 0.5)

    def _at_fixed_eta(self, kind: str, order: int) -> Jet:
        if (kind, order) not in self._frozen:
            values = self._span.bases[kind].values(value_of(self._eta), order)
            self._frozen[kind, order] = weighted_sum(values, self._local[kind])
        return self._frozen[kind, order]

    def _chosen(self, options: Sequence[Any]) -> Any:
        if len(self._weights) == 1:
            return options[0]
        return weighted_sum(list(self._weights.values()), options)
