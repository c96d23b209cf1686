"""Flexible links: Euler–Bernoulli beams that move with a floating root frame."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import sympy as sp

from fmu_components.component import Freedom, Quantity
from fmu_components.errors import ModelError
from fmu_components.frames import Body, Frame
from fmu_components.placement import Placement, Station
from fmu_components.values import Scalar, Vector, is_sequence, scalar, scalars, vector

DEFAULT_ELEMENTS = 4
MOST_ELEMENTS = 128
MOST_MODES = 24


@dataclass(frozen=True)
class Field:
    """One way to deform: "y" or "z" bending, "twist" or "stretch"."""

    kind: str
    stiffness: sp.Expr
    units: tuple[str, ...]
    """Of its coordinates in one span."""


@dataclass(frozen=True)
class Section:
    """The cross-section of a link at the distance x from its root."""

    link: "FlexibleLink"
    x: sp.Expr

    @property
    def name(self) -> str:
        return f"{self.link.name}({self.x})"


class FlexibleLink(Body):
    """A beam along the x axis of its root frame, where it is clamped.

    One `EI` (N·m²) bends it along y; a pair bends it along y and along z. `GJ` (N·m²) lets it
    twist and `EA` (N) stretch; a stiffness left out is rigid. Each section property may vary
    along the link, as a function of the distance x from the root that returns a SymPy expression.

    Shapes are cubic Hermite `elements` or clamped-free `modes`. `damping` is the ratio in every
    mode of the bare, clamped link. With `foreshortening`, a point at x draws in by ½∫w'² dx,
    which is what lets axial loads stiffen or buckle the link.

    `shaped_for` is a mass (kg), or a mass and a rotary inertia (kg·m²). The bending modes are then
    those of the link with this load at its tip, and far fewer of them are needed if it carries
    about that much. It only chooses the shapes: the load itself must be attached as a body.

    `polar_inertia` (kg·m²/m) is the sections' inertia about x. Without it, twist is the static
    shape under a torque at the tip, which has one coordinate. `q` and `v` are start values.
    """

    x = sp.Dummy("x")
    """The distance from the root, for sections that vary."""

    def __init__(
        self,
        name: str,
        length: Scalar,
        mass_per_length: Scalar,
        EI: Scalar,
        GJ: Scalar = None,
        EA: Scalar = None,
        elements: int | None = None,
        modes: int | None = None,
        damping: Scalar = 0,
        foreshortening: bool = True,
        *,
        shaped_for: Scalar = None,
        polar_inertia: Scalar = None,
        q: Vector | None = None,
        v: Vector | None = None,
    ) -> None:
        super().__init__(name)
        self.length = self.positive(length, "length")
        self.mass_per_length = self._section(mass_per_length, "mass per length", zero=True)
        self.polar_inertia = (
            None if polar_inertia is None else self._section(polar_inertia, "polar inertia")
        )
        self.damping = self.not_negative(damping, "damping ratio")
        self.foreshortening = bool(foreshortening)
        if elements is not None and modes is not None:
            raise ModelError(f"{self!r} has both elements and modes. Choose one of the two.")
        self.modes = None if modes is None else self._count(modes, "modes", MOST_MODES)
        count = DEFAULT_ELEMENTS if elements is None else elements
        self.elements = None if self.modes else self._count(count, "elements", MOST_ELEMENTS)
        self.shaped_for = None if shaped_for is None else self._tip_load(shaped_for)
        self.fields = self._fields(EI, GJ, EA)
        self.sleeve: Any = None
        """The Sleeve that it slides through, if any."""
        self._starts = (q, v)
        self.divide(spans=1)
        self.tip = self.at(self.length)

    def at(self, position: Scalar = 0, rpy: Vector = (0, 0, 0)) -> Frame:
        """The frame of the cross-section at a distance from the root, which bends with the link.

        Three components name a point (0, y, z) of the section at x.
        """
        what = f"The position of a frame on {self!r}"
        x, y, z = vector(position, what) if is_sequence(position) else (position, 0, 0)
        station = Placement((Station(self, self._station(x).x),))
        return Frame(self, station).at((0, y, z), rpy)

    def deflection(self, x: Scalar) -> sp.ImmutableMatrix:
        """How far the section at x is from its undeformed place, in m and root axes."""
        return Quantity.matrix(self._station(x), "deflection")

    def slope(self, x: Scalar) -> sp.ImmutableMatrix:
        """(axial strain, dw_y/dx, dw_z/dx) at x."""
        return Quantity.matrix(self._station(x), "slope")

    def curvature(self, x: Scalar) -> sp.ImmutableMatrix:
        """(twist per length, d²w_y/dx², d²w_z/dx²) in 1/m. A gauge at +y reads −y·[1]."""
        return Quantity.matrix(self._station(x), "curvature")

    def bending_moment(self, x: Scalar) -> sp.ImmutableMatrix:
        """Stiffness times `curvature`, in N·m: torsion, then bending along y and along z."""
        return Quantity.matrix(self._station(x), "bending_moment")

    def twist(self, x: Scalar) -> sp.Symbol:
        """The rotation of the section at x about the link's axis, in rad."""
        return Quantity.of(self._station(x), "twist")

    def divide(self, spans: int) -> None:
        """Declare the coordinates `q1`, `q2`, …: span by span, and in each span field by field."""
        units = [unit for field in self.fields for unit in field.units] * spans
        positions, rates = (self._start(values, len(units)) for values in self._starts)
        given = (values is not None for values in self._starts)
        position_given, rate_given = given
        self.expose([
            Freedom(
                self.variable(f"q{i + 1}"), self.variable(f"v{i + 1}"), unit,
                positions[i], rates[i], position_given, rate_given,
            )
            for i, unit in enumerate(units)
        ])  # fmt: skip

    def _start(self, values: Vector | None, count: int) -> tuple[sp.Expr, ...]:
        """Start values are for the first span; a sleeve's rear span starts straight."""
        if values is None:
            return (sp.S.Zero,) * count
        span = sum(len(field.units) for field in self.fields)
        return scalars(values, f"A start value of {self!r}", span) + (sp.S.Zero,) * (count - span)

    def _tip_load(self, load: Scalar) -> tuple[sp.Expr, sp.Expr]:
        if self.modes is None:
            raise ModelError(f"{self!r} has shaped_for, but no modes to shape. Give it modes.")
        pair = load if is_sequence(load) else (load, 0)
        mass, inertia = scalars(pair, f"The shaped_for of {self!r}", 2)
        return self.not_negative(mass, "shaped_for"), self.not_negative(inertia, "shaped_for")

    def _fields(self, EI: Scalar, GJ: Scalar, EA: Scalar) -> tuple[Field, ...]:
        bending = list(EI) if is_sequence(EI) else [EI, None]
        if len(bending) != 2:
            raise ModelError(
                f"The EI of {self!r} is {EI!r}. Give one value, or a pair for y and z."
            )
        fields = []
        for kind, label, stiffness in zip(
            ("y", "z", "twist", "stretch"),
            ("EI", "EI", "GJ", "EA"),
            (*bending, GJ, EA),
            strict=True,
        ):
            if stiffness is not None:
                fields.append(Field(kind, self._section(stiffness, label), self._units(kind)))
        if not fields:
            raise ModelError(f"{self!r} has no stiffness. Give it an EI, or use a RigidBody.")
        return tuple(fields)

    def _units(self, kind: str) -> tuple[str, ...]:
        value, slope = {"twist": ("rad", "rad/m"), "stretch": ("m", "")}.get(kind, ("m", "rad"))
        if kind == "twist" and self.polar_inertia is None:
            return (value,)
        if self.elements is None:
            return (value,) * (self.modes or 0)
        # Clamping holds a bending slope at the root, but not a strain.
        return ((slope,) if kind in ("twist", "stretch") else ()) + (value, slope) * self.elements

    def _section(self, value: Scalar, what: str, zero: bool = False) -> sp.Expr:
        if callable(value) and not isinstance(value, sp.Basic):
            try:
                value = value(self.x)
            except TypeError:
                raise ModelError(
                    f"The {what} of {self!r} cannot be called with a symbol. Write it with "
                    "SymPy's functions, and with sympy.Piecewise in place of `if`."
                ) from None
        section = scalar(value, f"The {what} of {self!r}")
        check = self.not_negative if zero else self.positive
        samples = [sp.Rational(2 * i + 1, 32) for i in range(16)] if section.has(self.x) else [0]
        for fraction in samples:
            check(section.subs(self.x, fraction * self.length), what)
        return section

    def _count(self, value: object, what: str, most: int) -> int:
        if (
            isinstance(value, bool)
            or not isinstance(value, Integral)
            or not 1 <= int(value) <= most
        ):
            raise ModelError(
                f"{self!r} has {what}={value!r}. Give a whole number from 1 to {most}."
            )
        return int(value)

    def _station(self, x: Scalar) -> Section:
        distance = scalar(x, f"A station of {self!r}")
        slack = 1e-9 * self.length
        message = (
            f"The station {x} is off {self!r}. Keep it between 0 and the length {self.length}."
        )
        for margin in (distance + slack, self.length - distance + slack):
            self.require(margin, message)
        return Section(self, distance)
