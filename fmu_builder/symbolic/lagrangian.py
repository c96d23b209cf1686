"""Reads a user's Lagrangian into plain symbols, and refuses what is outside the supported form.

    L = L₀(z, z', t) + Σ ∫ L̂(z, z', w, ẇ, wₓ, ẇₓ, wₓₓ, …, x, t) dx

z holds the discrete coordinates, and the fields' values and slopes at the ends of their domains.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from fmu_builder.symbolic.arguments import brief, expression, sequence, size
from fmu_components.errors import ClosedFormError, listing

MOST_NODES = 100_000
MOST_SLOPE = 4


class Domain(NamedTuple):
    x: sp.Symbol
    start: sp.Expr
    stop: sp.Expr


class Jet(NamedTuple):
    """A coordinate or an input, differentiated `slope` times by x and `rate` times by t."""

    variable: sp.Expr
    slope: int = 0
    rate: int = 0
    place: sp.Expr | None = None
    """The value of x, for a field read at one point."""

    @property
    def local(self) -> bool:
        """Whether it varies along a domain."""
        return self.place is None and len(self.variable.args) == 2


class Lagrangian:
    """The parts of a Lagrangian, its forces and its geometric conditions, in symbols for jets."""

    def __init__(self, given: Any, coordinates: Any, fixed: Any, forces: Any, inputs: Any) -> None:
        given = expression(given, "The Lagrangian")
        if size([given]) > MOST_NODES:
            raise ClosedFormError(
                f"The Lagrangian has more than {MOST_NODES:,} operations and operands. Build the "
                "system from components instead, and get numbers from linearize()."
            )
        self.coordinates = sequence(coordinates)
        self.time = _time_of(self.coordinates)
        self.fields = [c for c in self.coordinates if len(c.args) == 2]
        self.inputs = self._checked_inputs(sequence(inputs))
        self._functions = {v.func: v for v in self.coordinates + self.inputs if v.args}
        self.jets: dict[sp.Symbol, Jet] = {}
        self._symbols: dict[Jet, sp.Symbol] = {}
        self.domains = self._find_domains(given)
        self.parts = self._split(self.read(given))
        """The density on each domain, and under None what is outside the integrals."""
        self.forces = self._read_forces(forces)
        """By domain like `parts`, the force conjugate to each jet."""
        self.orders = self._find_orders()
        """The highest derivative by x of each field."""
        self.fixed = [self._read_condition(condition) for condition in sequence(fixed)]
        self._check_jets()

    def symbol(self, jet: Jet) -> sp.Symbol:
        if jet not in self._symbols:
            self._symbols[jet] = sp.Dummy(real=True)
            self.jets[self._symbols[jet]] = jet
        return self._symbols[jet]

    def jets_in(self, function: sp.Expr) -> dict[sp.Symbol, Jet]:
        present = function.free_symbols
        return {symbol: jet for symbol, jet in self.jets.items() if symbol in present}

    def points(self) -> list[Jet]:
        """z: the discrete coordinates, then each field's end values that are free to vary."""
        ends = [
            Jet(field, slope, 0, place)
            for field in self.fields
            for place in self.domains[field][1:]
            for slope in range(self.orders[field])
        ]
        return [Jet(c) for c in self.coordinates if c not in self.fields] + ends

    def value(self, jet: Jet, motion: sp.Expr) -> sp.Expr:
        """The jet's value when its variable follows `motion`."""
        x = self._space(jet.variable)
        if jet.slope:
            motion = motion.diff(x, jet.slope)
        if jet.place is not None:
            motion = motion.subs(x, jet.place)
        return motion.diff(self.time, jet.rate) if jet.rate else motion

    def shown(self, jet: Jet) -> sp.Expr:
        """The jet as the user writes it."""
        return self.value(jet, jet.variable)

    def brief(self, function: sp.Expr) -> str:
        return brief(function.xreplace({s: self.shown(jet) for s, jet in self.jets.items()}))

    def read(self, function: sp.Expr) -> sp.Expr:
        """`function` with a symbol for each coordinate, input and derivative of one."""
        function = self._expanded(function)
        return function.xreplace(
            {part: self.symbol(self._at_end(jet)) for part, jet in self._find_jets(function)}
        )

    def _expanded(self, function: sp.Expr) -> sp.Expr:
        """Carry out the derivatives that were written around whole expressions."""
        return function.replace(
            lambda part: (
                isinstance(part, sp.Derivative | sp.Subs)
                and part.has(*self._functions)
                and self._jet(part) is None
            ),
            lambda part: part.doit(deep=False),
        )

    def _find_jets(self, function: sp.Basic) -> Iterator[tuple[sp.Basic, Jet]]:
        walk = sp.preorder_traversal(function)
        for part in walk:
            if (jet := self._jet(part)) is not None:
                walk.skip()
                yield part, jet

    def _jet(self, part: sp.Basic) -> Jet | None:
        if isinstance(part, sp.Symbol):
            return Jet(part) if part in self.inputs else None
        if isinstance(part, AppliedUndef) and part.func in self._functions:
            variable = self._functions[part.func]
            pairs = zip(part.args, variable.args, strict=False)
            moved = [(now, usual) for now, usual in pairs if now != usual]
            if len(part.args) != len(variable.args) or any(u == self.time for _, u in moved):
                raise ClosedFormError(f"{part} is not read at the present time, as {variable} is.")
            return Jet(variable, place=moved[0][0] if moved else None)
        if not isinstance(part, sp.Derivative | sp.Subs) or (jet := self._jet(part.expr)) is None:
            return None
        x = jet.place if jet.place is not None else self._space(jet.variable)
        if isinstance(part, sp.Subs):
            return jet._replace(place=part.point[0]) if part.variables == (x,) else None
        counts = dict(part.variable_count)
        if not set(counts) <= {x, self.time}:
            return None
        slope, rate = int(counts.get(x, 0)), int(counts.get(self.time, 0))
        return jet._replace(slope=jet.slope + slope, rate=jet.rate + rate)

    def _space(self, variable: sp.Expr) -> sp.Symbol | None:
        return next((argument for argument in variable.args if argument != self.time), None)

    def _at_end(self, jet: Jet) -> Jet:
        """The jet, with its place spelled as its domain spells it."""
        if jet.place is not None:
            for end in self.domains[jet.variable][1:]:
                if sp.expand(jet.place - end).is_zero:
                    return jet._replace(place=end)
        return jet

    def _checked_inputs(self, inputs: list[Any]) -> list[sp.Expr]:
        taken = {argument for c in self.coordinates for argument in (c, *c.args)}
        for u in inputs:
            timed = isinstance(u, AppliedUndef) and u.args == (self.time,)
            if not (timed or isinstance(u, sp.Symbol)) or u in taken:
                raise ClosedFormError(
                    f"The input {u!r} must be a symbol or a function of {self.time} that is "
                    "listed once and is not a coordinate."
                )
            taken.add(u)
        return inputs

    def _find_domains(self, given: sp.Expr) -> dict[sp.Expr, Domain]:
        found: dict[sp.Expr, set[Domain]] = {field: set() for field in self.fields}
        for integral in given.atoms(sp.Integral):
            if not integral.has(*self._functions, *self.inputs):
                continue
            inner = any(i.has(*self._functions) for i in integral.function.atoms(sp.Integral))
            if inner or len(integral.limits) > 1:
                raise ClosedFormError(
                    f"The Lagrangian nests integrals in {brief(integral)}. Exchange their order "
                    "so that one remains: foreshortening becomes −½ ∫ tension(x) w'² dx."
                )
            x, *ends = integral.limits[0]
            moving = (self.time, x, *self.inputs, sp.oo, -sp.oo)
            if len(ends) != 2 or any(end.has(*moving) for end in ends):
                raise ClosedFormError(
                    f"The limits of {brief(integral)} must be finite constants. For a span whose "
                    "length changes, scale x to run from 0 to 1, or use a Sleeve."
                )
            if (ends[1] - ends[0]).is_nonpositive:
                raise ClosedFormError(f"The limits of {brief(integral)} must rise. Swap them.")
            for _, jet in self._find_jets(self._expanded(integral.function)):
                if jet.local and self._space(jet.variable) == x:
                    found[jet.variable].add(Domain(x, *ends))
        for field, domains in found.items():
            if len(domains) != 1:
                raise ClosedFormError(
                    f"The field {field} is integrated over {len(domains)} ranges of "
                    f"{self._space(field)}, and must be over exactly one. Write its energy as "
                    "sympy.Integral(density, (x, start, stop)), with one field for each span."
                )
        return {field: domains.pop() for field, domains in found.items()}

    def _split(self, whole: sp.Expr) -> dict[Domain | None, sp.Expr]:
        integrals = {i: sp.Dummy() for i in sp.ordered(whole.atoms(sp.Integral)) if self.jets_in(i)}
        whole = whole.xreplace(integrals)
        outside = whole.xreplace(dict.fromkeys(integrals.values(), sp.S.Zero))
        parts: dict[Domain | None, sp.Expr] = {None: outside}
        self._check_scope(outside, None)
        for integral, stand_in in integrals.items():
            factor = whole.diff(stand_in)
            if factor.has(*integrals.values()):
                raise ClosedFormError(
                    f"The Lagrangian is not linear in {self.brief(integral)}. It must be a sum of "
                    "integrals and of terms without any. Give a stretch a field of its own."
                )
            domain = Domain(*integral.limits[0])
            self._check_scope(factor, None)
            self._check_scope(integral.function, domain)
            parts[domain] = parts.get(domain, 0) + factor * integral.function
        return parts

    def _check_scope(self, function: sp.Expr, domain: Domain | None) -> None:
        stray = [
            self.shown(jet)
            for jet in self.jets_in(function).values()
            if jet.local and self.domains[jet.variable] != domain
        ]
        spaces = {other.x for other in self.domains.values()} - {domain and domain.x}
        if stray := stray or sorted(spaces & function.free_symbols, key=str):
            raise ClosedFormError(
                f"{stray[0]} appears outside the integral over its own domain. Put it under that "
                "integral, or read it at an end with .subs(x, end)."
            )

    def _read_forces(self, forces: Any) -> dict[Domain | None, dict[Jet, sp.Expr]]:
        if not isinstance(forces, Mapping):
            raise ClosedFormError("`forces` must map each coordinate or end value to its force.")
        found: dict[Domain | None, dict[Jet, sp.Expr]] = {domain: {} for domain in self.parts}
        for target, force in forces.items():
            jet = self.jets.get(self.read(expression(target, "Each key of `forces`")))
            if jet is None or jet.rate or jet.variable in self.inputs:
                raise ClosedFormError(
                    f"A force acts on {target}, which is not a coordinate, a field's slope or an "
                    f"end value. The coordinates are {listing(self.coordinates)}."
                )
            domain = self.domains[jet.variable] if jet.local else None
            force = self.read(expression(force, f"The force on {target}"))
            if any(self.jets_in(integral) for integral in force.atoms(sp.Integral)):
                raise ClosedFormError(
                    f"The force on {target} integrates a coordinate, which is not supported. "
                    "Feed the integral back around the discretized model instead."
                )
            self._check_scope(force, domain)
            found[domain][jet] = force
        return found

    def _find_orders(self) -> dict[sp.Expr, int]:
        jets = [jet for part in self.parts.values() for jet in self.jets_in(part).values()]
        return {
            field: max(jet.slope for jet in jets if jet.local and jet.variable == field)
            for field in self.fields
        }

    def _read_condition(self, given: Any) -> sp.Expr:
        if isinstance(given, sp.Eq):
            given = given.lhs - given.rhs
        condition = self.read(expression(given, "Each entry of `fixed`"))
        jets = self.jets_in(condition)
        slopes = [condition.diff(symbol) for symbol in jets]
        if (
            not jets
            or any(jet.local or jet.rate or jet.variable in self.inputs for jet in jets.values())
            or any(slope.has(self.time, *jets) for slope in slopes)
        ):
            raise ClosedFormError(
                f"The fixed expression {brief(given)} must be linear, with constant coefficients, "
                "in end values and discrete coordinates, like w.subs(x, 0) or "
                "w.diff(x).subs(x, 0) - theta. Build other constraints into the coordinates."
            )
        return condition

    def _check_jets(self) -> None:
        points = self.points()
        for jet in self.jets.values():
            shown, order = self.shown(jet), self.orders.get(jet.variable, 0)
            if jet.rate > (0 if jet.variable in self.inputs else 1):
                raise ClosedFormError(
                    f"{shown} is outside the supported form, which has the coordinates, their "
                    "first derivatives by time, and the inputs. Integrate it by parts."
                )
            if jet.local and jet.slope > min(order, MOST_SLOPE):
                raise ClosedFormError(
                    f"{shown} is a derivative of too high an order. The Lagrangian may go up to "
                    f"order {MOST_SLOPE}, and the forces as far as the Lagrangian does."
                )
            if jet.place is not None and jet._replace(rate=0) not in points:
                ends = [self.shown(end) for end in points if end.variable == jet.variable]
                raise ClosedFormError(
                    f"{shown} is not one of the end values of {jet.variable}, which are "
                    f"{listing(ends) or 'none'}. To act inside a span, split it into two fields "
                    "and join them with `fixed`."
                )
        used = {jet.variable for p in self.parts.values() for jet in self.jets_in(p).values()}
        used |= {jet.variable for c in self.fixed for jet in self.jets_in(c).values()}
        for coordinate in self.coordinates:
            if coordinate not in used:
                raise ClosedFormError(
                    f"The Lagrangian does not contain {coordinate}. Remove it from the "
                    "coordinates, or check that both use the same symbols."
                )


def _time_of(coordinates: list[Any]) -> sp.Symbol:
    """The argument that every coordinate has; of a field's two, the last."""
    for c in coordinates:
        if not (
            isinstance(c, AppliedUndef)
            and len(set(c.args)) == len(c.args) in (1, 2)
            and all(argument.is_Symbol for argument in c.args)
        ):
            raise ClosedFormError(
                f"The coordinate {brief(repr(c))} must be a function of time, like "
                'Function("q")(t), or a field on a line, like Function("w")(x, t).'
            )
    if not coordinates or len({c.name for c in coordinates}) < len(coordinates):
        raise ClosedFormError("List at least one coordinate, and give each a name of its own.")
    if len({c.args[-1] for c in coordinates}) > 1:
        raise ClosedFormError(
            f"The coordinates {listing(coordinates)} must all have time as their last argument."
        )
    return coordinates[0].args[-1]
