"""Linear equations straight from a Lagrangian, after Parish (2007)."""

import random
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from fmu_builder.linear.model import Linear
from fmu_builder.symbolic.arguments import brief, expression
from fmu_builder.symbolic.lagrangian import Domain, Jet, Lagrangian
from fmu_builder.symbolic.ritz import discretize
from fmu_builder.symbolic.tidy import tidy
from fmu_builder.symbolic.variation import Equation, Form, jet_values, strong_form, weak_form
from fmu_components.errors import (
    ClosedFormError,
    EquilibriumError,
    LinearizationError,
    unknown_name,
)


def direct_linearization(
    lagrangian: Any,
    coordinates: Any,
    about: Mapping[Any, Any] | None = None,
    *,
    fixed: Any = (),
    forces: Mapping[Any, Any] | None = None,
    inputs: Any = (),
) -> "DirectLinearization":
    """The linear equations of L = T − V about an equilibrium, from its second derivatives.

    `coordinates` lists functions of time, q(t), and fields, w(x, t). A field's energy is a
    `sympy.Integral` over its domain, and its end values are `w.subs(x, l)`, `w.diff(x).subs(x, l)`.

    `about` gives each coordinate's value at the equilibrium, and each input's (0 by default). A
    coordinate that it leaves out rests at an unknown value, which `discretize` solves for.
    `fixed` lists the expressions that are held at zero, such as the value and slope at a clamp.
    `forces` maps coordinates and end values to the generalized forces that L lacks, per length for
    a field. They may depend on the motion and on the symbols in `inputs`.
    """
    read = Lagrangian(lagrangian, coordinates, fixed, forces or {}, inputs)
    return DirectLinearization(read, _checked_values(read, about or {}))


class DirectLinearization:
    """Expressions that equal zero, in which each coordinate stands for its deviation.

    Their sign is that of d/dt ∂L/∂q̇ − ∂L/∂q − force.
    """

    def __init__(self, lagrangian: Lagrangian, given: dict[sp.Expr, sp.Expr]) -> None:
        self._lagrangian, self._given = lagrangian, given
        self.coordinates = list(lagrangian.coordinates)
        self.inputs = list(lagrangian.inputs)
        self.unknowns = _unknowns(lagrangian)
        """What stands for each coordinate's value at rest: `q_e` for q(t), `w_e(x)` for w(x, t)."""
        self.about = self.unknowns | given
        self._weak = weak_form(lagrangian, given)
        self._strong = strong_form(lagrangian, self._weak, jet_values(lagrangian, self.about))
        self._require_equilibrium()

    @cached_property
    def equations(self) -> dict[sp.Expr, sp.Expr]:
        """By coordinate, its ordinary or partial differential equation."""
        return {c: self._linear(self._strong[Jet(c)]) for c in self._independent}

    @cached_property
    def boundary_conditions(self) -> dict[sp.Expr, sp.Expr]:
        """By end value, its balance of forces, or the geometric condition that sets it."""
        lagrangian = self._lagrangian
        natural = {
            lagrangian.shown(jet): self._linear(equation)
            for jet, equation in self._strong.items()
            if jet.place is not None
        }
        shown = {symbol: lagrangian.shown(jet) for symbol, jet in lagrangian.jets.items()}
        zero = dict.fromkeys(shown, sp.S.Zero)
        geometric = {k: (c - c.xreplace(zero)).xreplace(shown) for k, c in self._geometric.items()}
        return geometric | natural

    @cached_property
    def equilibrium_conditions(self) -> dict[sp.Expr, sp.Expr]:
        """By coordinate and end value, what the `unknowns` must satisfy at all times.

        These hold for any equilibrium. Of `about`, only what moves with time is put in.
        """
        lagrangian = self._lagrangian
        moving = {c: value for c, value in self._given.items() if value.has(lagrangian.time)}
        moving |= {u: u for u in self.inputs}
        values = jet_values(lagrangian, self.unknowns | moving)
        strong = strong_form(lagrangian, weak_form(lagrangian, moving), values)
        balances = {lagrangian.shown(jet): _static(equation) for jet, equation in strong.items()}
        return balances | {key: c.xreplace(values) for key, c in self._geometric.items()}

    @property
    def mass(self) -> sp.Matrix:
        """M in M δq'' + C δq' + K δq = F δu, for a system without fields."""
        return self._matrix([Jet(c, rate=2) for c in self._independent])

    @property
    def damping(self) -> sp.Matrix:
        """C, which includes the gyroscopic terms and the rate of change of M."""
        return self._matrix([Jet(c, rate=1) for c in self._independent])

    @property
    def stiffness(self) -> sp.Matrix:
        return self._matrix([Jet(c) for c in self._independent])

    @property
    def forcing(self) -> sp.Matrix:
        return -self._matrix([Jet(u) for u in self.inputs])

    def discretize(
        self,
        parameters: Mapping[Any, Any] | None = None,
        *,
        elements: int | None = None,
        degree: int | None = None,
        guess: Mapping[Any, Any] | None = None,
        outputs: Mapping[str, Any] | None = None,
        time: float | None = None,
        name: str = "linear",
    ) -> Linear:
        """The `Linear` in which each field is a piecewise polynomial.

        `degree` alone is Ritz's method, with one polynomial for each field; that is the default,
        with degree 10. `elements` alone gives equal elements of the lowest degree: cubic for a
        beam, linear for a string. `parameters` gives a value for every symbol or function.

        Coordinates that `about` left out are solved for, starting from `guess` or else from zero.
        `outputs` maps names to expressions, which may read a field anywhere; by default they are
        the states. Coefficients that vary with time are refused unless `time` freezes them.
        """
        return discretize(
            self._lagrangian,
            self._weak,
            self._given,
            parameters=parameters or {},
            elements=elements,
            degree=degree,
            guess=_checked_values(self._lagrangian, guess or {}),
            outputs=outputs,
            time=time,
            name=name,
        )

    def __repr__(self) -> str:
        rows = [*self.equations.values(), *self.boundary_conditions.values()]
        return "\n".join(f"{row} = 0" for row in rows)

    @property
    def _independent(self) -> list[sp.Expr]:
        return [c for c in self.coordinates if Jet(c) in self._strong]

    @cached_property
    def _geometric(self) -> dict[sp.Expr, sp.Expr]:
        """For each point that is not free, the condition solved for it."""
        lagrangian = self._lagrangian
        held = [point for point in lagrangian.points() if point not in self._strong]
        if not held:
            return {}
        symbols = [lagrangian.symbol(point) for point in held]
        solutions = sp.linsolve(lagrangian.fixed, symbols)
        if not solutions:
            raise ClosedFormError("The expressions in `fixed` contradict one another. Remove one.")
        rows = zip(held, symbols, solutions.args[0], strict=True)
        return {lagrangian.shown(point): symbol - value for point, symbol, value in rows}

    def _linear(self, equation: Equation) -> sp.Expr:
        terms = []
        for domain, form in equation.items():
            for jet, value in form.items():
                if jet is None:
                    continue
                shown = self._lagrangian.shown(jet)
                if jet.local:
                    terms.append(_integral(tidy(value) * shown, domain))
                else:
                    terms.append(_integral(tidy(value), domain) * shown)
        return sp.Add(*terms)

    def _matrix(self, columns: list[Jet]) -> sp.Matrix:
        if self._lagrangian.fields:
            raise LinearizationError(
                f"The field {self._lagrangian.fields[0]} has no finite matrices. Read "
                ".equations and .boundary_conditions, or take the matrices from .discretize()."
            )
        rows = [self._strong[Jet(c)] for c in self._independent]
        entries = [
            sum(_integral(tidy(form.get(jet, sp.S.Zero)), d) for d, form in row.items())
            for row in rows
            for jet in columns
        ]
        return sp.Matrix(len(rows), len(columns), entries)

    def _require_equilibrium(self) -> None:
        """Check each condition that holds no unknown, neither ours nor one of the user's."""
        lagrangian = self._lagrangian
        known = _names(lagrangian) | {domain.x for domain in lagrangian.domains.values()}
        values = jet_values(lagrangian, self.about)
        conditions = {lagrangian.shown(jet): equation for jet, equation in self._strong.items()}
        for key, condition in self._geometric.items():
            conditions[key] = {None: {None: condition.xreplace(values), Jet(key): sp.S.One}}
        for key, equation in conditions.items():
            residual = _static(equation)
            if residual == 0 or not _leaves(residual) <= known:
                continue
            if all(_is_unbalanced(equation, seed) for seed in range(3)):
                raise EquilibriumError(
                    f"`about` is not an equilibrium: the condition for {key} leaves "
                    f"{brief(residual)}. Correct it, or leave coordinates out of `about` and "
                    "read .equilibrium_conditions."
                )


def _checked_values(lagrangian: Lagrangian, given: Mapping[Any, Any]) -> dict[sp.Expr, sp.Expr]:
    if not isinstance(given, Mapping):
        raise ClosedFormError(f"Give values as a mapping by coordinate, not as {brief(given)}.")
    variables = lagrangian.coordinates + lagrangian.inputs
    known = {v.name: v for v in variables} | {str(v): v for v in variables}
    values = dict.fromkeys(lagrangian.inputs, sp.S.Zero)
    spaces = {domain.x for domain in lagrangian.domains.values()}
    for key, entry in given.items():
        if str(key) not in known:
            raise unknown_name("coordinate or input", key, map(str, variables))
        variable = known[str(key)]
        value = values[variable] = expression(entry, f"The value of {key}")
        foreign = (spaces - set(variable.args)) & value.free_symbols
        if foreign or value.has(*(c.func for c in lagrangian.coordinates)):
            raise ClosedFormError(
                f"The value of {key}, {brief(value)}, may depend on parameters and on its own "
                "arguments only."
            )
    return values


def _leaves(value: sp.Expr) -> set[Any]:
    return value.free_symbols | {applied.func for applied in value.atoms(AppliedUndef)}


def _names(lagrangian: Lagrangian) -> set[Any]:
    """The symbols and functions that the problem is stated in."""
    forces = [force for rows in lagrangian.forces.values() for force in rows.values()]
    ends = [end for domain in lagrangian.parts if domain for end in domain]
    stated = [*lagrangian.parts.values(), *forces, *lagrangian.fixed, *ends, lagrangian.time]
    return set().union(*map(_leaves, stated))


def _unknowns(lagrangian: Lagrangian) -> dict[sp.Expr, sp.Expr]:
    taken = {v.name for v in (*_names(lagrangian), *lagrangian.coordinates, *lagrangian.inputs)}
    unknowns = {}
    for coordinate in lagrangian.coordinates:
        name = coordinate.name + "_e"
        while name in taken:
            name += "e"
        taken.add(name)
        domain = lagrangian.domains.get(coordinate)
        unknowns[coordinate] = sp.Function(name)(domain.x) if domain else sp.Symbol(name)
    return unknowns


def _integral(density: sp.Expr, domain: Domain | None) -> sp.Expr:
    if domain is None or density == 0:
        return density
    if domain.x not in density.free_symbols:
        return density * (domain.stop - domain.start)
    factor, varying = density.as_independent(domain.x, as_Add=False)
    return factor * sp.Integral(varying, tuple(domain))


def _static(equation: Equation) -> sp.Expr:
    return sp.Add(*(_integral(tidy(f.get(None, sp.S.Zero)), d) for d, f in equation.items()))


def _is_unbalanced(equation: Equation, seed: int) -> bool:
    """Whether the residual, at random values of its symbols, is more than rounding explains."""
    generator = random.Random(seed)
    whole = sp.Tuple(*(value for form in equation.values() for value in form.values()))
    whole += sp.Tuple(*(end for domain in equation if domain for end in domain))
    numbers = {}
    for symbol in sp.ordered(whole.free_symbols):
        number = generator.randint(2, 5) if symbol.is_integer else generator.uniform(0.5, 1.5)
        numbers[symbol] = sp.S(-number if symbol.is_negative else number)
    shifts = {f.func: generator.random() for f in sp.ordered(whole.atoms(AppliedUndef))}

    def number_for(value: sp.Expr, domain: Domain | None) -> complex:
        value = value.replace(
            lambda part: isinstance(part, AppliedUndef),
            lambda part: 1 + sp.sin(sum(part.args) + shifts[part.func]) / 3,
        )
        value = _integral(value.doit(integrals=False), domain).subs(numbers).evalf(12)
        return complex(value) if value.is_number and value.is_finite else complex("nan")

    def terms(form: Form) -> list[sp.Expr]:
        return [term for value in form.values() for term in sp.Add.make_args(value)]

    residual = sum(number_for(f.get(None, sp.S.Zero), d) for d, f in equation.items())
    scale = sum(abs(number_for(term, d)) for d, form in equation.items() for term in terms(form))
    return abs(residual) > 1e-9 * scale
