"""A flexible link's spans, and the frames of its cross-sections."""

from functools import cached_property
from typing import Any

import sympy as sp

from fmu_builder.assembly.ledger import Ledger
from fmu_builder.assembly.scope import Scope
from fmu_builder.assembly.span import BENDING, MaterialPoint, Span
from fmu_builder.assembly.spatial import Vector
from fmu_builder.graph.jets import value_of
from fmu_builder.graph.terms import Value, apply, total
from fmu_components.errors import ModelError
from fmu_components.flexible import FlexibleLink
from fmu_components.sliders import SHORTEST_SPAN

STEEPEST = 0.3
"""In rad. At this slope the terms that the theory leaves out are a few percent."""
_SLACK = 1e-9


class Beam:
    def __init__(self, link: FlexibleLink, scope: Scope, ledger: Ledger) -> None:
        self.link, self.scope = link, scope
        self.length = scope.fixed(link.length, link)
        jets = iter([scope.positions[freedom.position].jet for freedom in link.freedoms])

        def span(length: Any, flexible: bool = True) -> Span:
            fields = link.fields if flexible else ()
            own: Any = {field.kind: [next(jets) for _ in field.units] for field in fields}
            return Span(link, length, own, scope, ledger)

        if link.sleeve is None:
            self.spans = {1.0: span(self.length)}
            """By the direction along x in which each points."""
        else:
            front = scope.positions[link.sleeve.q].jet
            self.spans = {1.0: span(front), -1.0: span(self.length - front, link.sleeve.rear)}
            self._limit_sleeve(front.value)
        self._limit_slope()

    def section(self, x: sp.Expr) -> "CrossSection":
        link = self.link
        if link.sleeve is None:
            return CrossSection(self, x, [(1.0, 1.0, self._locate(1.0, x / link.length))])
        guide = link.length - link.sleeve.q
        ratios = {1.0: 1 - (link.length - x) / link.sleeve.q, -1.0: 1 - x / guide}
        if ratios[1.0] == 1 or x == 0:
            side = -1.0 if x == 0 else 1.0
            return CrossSection(self, x, [(side, 1.0, self._locate(side, sp.S.One))])
        ahead = apply("le", 0.0, value_of(self.scope.jet(x - guide, link)))
        return CrossSection(self, x, [
            (side, weight, self.spans[side].locate(self.scope.jet(ratios[side], link) * weight))
            for side, weight in ((1.0, ahead), (-1.0, 1.0 - ahead))
            if self.spans[side].fields
        ])  # fmt: skip

    def attach(self, x: sp.Expr, user: object) -> None:
        """State what must hold for something that carries load to stand at x."""
        link, place = self.link, value_of(self.scope.jet(x, user))
        inside = not (x.is_zero or (link.length - x).is_zero)
        if inside and self.spans[1.0].is_static("twist") and "twist" in self.spans[1.0].local:
            raise ModelError(
                f"{user} attaches between the ends of {link!r}, whose twist has only the static "
                "shape under a tip torque. Give the link a polar_inertia."
            )
        if x.free_symbols - self.scope.parameters.keys():
            for margin, end in ((place, "root"), (self.length - place, "tip")):
                self.scope.limit(
                    margin + _SLACK * self.length,
                    f"{user} ran off the {end} of {link!r}. Keep its q between 0 and the length.",
                )
        if inside and link.sleeve is not None:
            gap = place - (self.length - value_of(self.spans[1.0].length))
            self.scope.limit(
                apply("fabs", gap) - float(SHORTEST_SPAN) / 2 * self.length,
                f"{user} on {link!r} ran into the guide of {link.sleeve!r}. Keep the two apart.",
            )

    def _locate(self, side: float, ratio: sp.Expr) -> MaterialPoint:
        ratio = ratio if ratio.is_number else sp.cancel(ratio)
        return self.spans[side].locate(
            ratio if ratio.is_number else self.scope.jet(ratio, self.link)
        )

    def _limit_sleeve(self, front: Value) -> None:
        sleeve, shortest = self.link.sleeve, float(SHORTEST_SPAN) * self.length
        start = f"{self.link!r} ran out of {sleeve!r}:"
        self.scope.limit(
            front - shortest,
            f"{start} less than a hundredth of its length is left in front. Keep q above that.",
        )
        if sleeve.rear:
            self.scope.limit(
                self.length - front - shortest,
                f"{start} less than a hundredth of its length is left behind. "
                "Keep q below that, or pass rear=False to extend it fully.",
            )
        else:
            margin = self.length * (1 + _SLACK) - front
            self.scope.limit(margin, f"{start} q is more than its length. Keep q within it.")

    def _limit_slope(self) -> None:
        steepest: Value = 0.0
        for span in self.spans.values():
            count = max(span.cells, 4) if span.fields else 0
            for node in range(1, count + 1):
                point = span.locate(sp.Rational(node, count))
                slopes = [value_of(point.field(kind, 1)) for kind in BENDING]
                steepest = apply("fmax", steepest, total(slope * slope for slope in slopes))
        self.scope.limit(
            STEEPEST**2 - steepest,
            f"The slope of {self.link!r} is over {STEEPEST} rad, beyond what its theory covers, so "
            "results lose accuracy. Split it into shorter links, welded end to end.",
            fatal=False,
        )


class CrossSection:
    """The section at x, in the link's root axes.

    Each part is (direction of its span, 1 if the section is in that span and else 0, its point).
    """

    def __init__(
        self, beam: Beam, x: sp.Expr, parts: list[tuple[float, Value, MaterialPoint]]
    ) -> None:
        self._beam, self._x, self._parts = beam, x, parts

    @cached_property
    def deflection(self) -> Vector:
        axial = total(point.axial() * (side * weight) for side, weight, point in self._parts)
        return [axial, self._field("y"), self._field("z")]

    @property
    def position(self) -> Vector:
        along, y, z = self.deflection
        return [self._beam.scope.jet(self._x, self._beam.link) + along, y, z]

    @property
    def angles(self) -> Vector:
        """About z, then y, then x. The last term makes bending about a skew axis twist-free."""
        y, z = (
            total(point.smooth_slope(kind) * (side * weight) for side, weight, point in self._parts)
            for kind in BENDING
        )
        return [y, -z, self._field("twist") - y * z * 0.5]

    @property
    def twist(self) -> Vector:
        return [self._field("twist")]

    @property
    def slope(self) -> Vector:
        strain = total(point.field("stretch", 1) * weight for _, weight, point in self._parts)
        return [strain, self._field("y", 1), self._field("z", 1)]

    @property
    def curvature(self) -> Vector:
        return [self._field("twist", 1), self._field("y", 2), self._field("z", 2)]

    @property
    def bending_moment(self) -> Vector:
        link, scope = self._beam.link, self._beam.scope
        stiffness = {
            f.kind: scope.fixed(f.stiffness.subs(link.x, self._x), link) for f in link.fields
        }
        kinds = ("twist", *BENDING)
        return [c * stiffness.get(kind, 0.0) for kind, c in zip(kinds, self.curvature, strict=True)]

    def _field(self, kind: str, order: int = 0) -> Any:
        return total(
            point.field(kind, order) * (side**order * weight) for side, weight, point in self._parts
        )
