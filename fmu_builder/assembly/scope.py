"""The symbols of one assembly, and what each of the model's symbols means in the graph."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Flag, auto
from operator import attrgetter
from typing import Any

import casadi as ca
import sympy as sp

from fmu_builder.assembly.equations import Limit, Signal, Switch
from fmu_builder.assembly.quadratic import Slot
from fmu_builder.graph.jets import Jet, weighted_sum
from fmu_builder.graph.lowering import Lowering
from fmu_builder.graph.numbers import exactly, recognised
from fmu_builder.graph.terms import Term, Value, apply, column, entries, node, symbol
from fmu_components.component import Freedom, Quantity
from fmu_components.errors import ModelError, suggestion
from fmu_components.model import Model
from fmu_components.values import TIME, name_of

REACTIONS = (
    "reaction_force",
    "reaction_torque",
    "driving_effort",
    "multiplier",
    "acceleration",
    "angular_acceleration",
)
"""What is known only once the equations of motion are solved."""


class Uses(Flag):
    """What an expression may use besides parameters."""

    NOTHING = 0
    TIME = auto()
    STATE = auto()
    """Inputs, positions, rates and frame quantities."""
    REACTIONS = auto()


@dataclass(eq=False)
class Variable:
    """A position, its rate and its acceleration. Prescribed ones are replaced at the very end."""

    freedom: Freedom
    owner: str
    internal: bool = False
    position: Value = field(init=False)
    rate: Term = field(init=False)
    slot: Slot = field(init=False)

    def __post_init__(self) -> None:
        self.position = symbol(self.freedom.position.name)
        self.rate = symbol(self.freedom.rate.name)
        acceleration = symbol(f"der({self.freedom.rate.name})")
        self.slot = Slot(acceleration, known=self.freedom.motion is not None)

    @property
    def jet(self) -> Jet:
        return Jet(self.position, self.rate, 0.0, {self.slot: 1.0})


class Scope:
    def __init__(self, model: Model, exact: bool) -> None:
        self.model, self._exact = model, exact
        self.is_exact = True
        """So far: no number has been rounded, nor has anything been built in a way that may."""
        self.time = symbol("time")
        self.parameters = {sp.Symbol(name): symbol(name) for name in model.parameters}
        self.inputs = {sp.Symbol(name): symbol(name) for name in model.inputs}
        self.input_signals = [Signal(n, d.unit, d.value) for n, d in model.inputs.items()]
        self.variables: list[Variable] = []
        self.positions: dict[sp.Symbol, Variable] = {}
        self.rates: dict[sp.Symbol, Variable] = {}
        self.switches: list[Switch] = []
        self.modes: list[Term] = []
        self.limits: list[Limit] = []
        self.constants: dict[sp.Expr, Term] = {}
        self.has_decimals = False
        self.quantity: Callable[[Quantity], Value]
        self._modes: dict[tuple[sp.Expr, bool | None], Term] = {}
        self._eventful = Lowering(self._symbol, self.constant, self._mode)
        self._direct = Lowering(self._symbol, self.constant)

    @property
    def exact(self) -> bool:
        """Whether numbers must be kept from rounding. Whoever is told no is taken to round."""
        self.is_exact = self._exact
        return self._exact

    def declare(self, freedom: Freedom, owner: str, internal: bool = False) -> Variable:
        variable = Variable(freedom, owner, internal)
        self.variables.append(variable)
        if not internal:
            self.positions[freedom.position] = self.rates[freedom.rate] = variable
        return variable

    def constant(self, number: Any) -> Value:
        """In an exact graph a number such as 1/3 is a symbol, so that it is never rounded."""
        if number.is_Integer or not self.exact:
            return _real(number)
        exact = exactly(number)
        self.has_decimals |= not exact.is_Integer and number.has(sp.Float)
        if exact.has(sp.Float) or exact.is_Integer:
            return _real(exact)
        if exact not in self.constants:
            self.constants[exact] = symbol(f"constant {len(self.constants)}")
        return self.constants[exact]

    def fixed(self, expression: sp.Expr, what: object) -> Value:
        """An expression of parameters."""
        return self.value(expression, what, Uses.NOTHING)

    def value(
        self,
        expression: sp.Expr,
        what: object,
        uses: Uses = Uses.TIME | Uses.STATE,
        events: bool = True,
    ) -> Value:
        """With `events`, each condition that can change during a run becomes a switch."""
        if expression.is_Number:
            return self.constant(expression)
        self.check(expression, what, uses)
        try:
            return (self._eventful if events else self._direct)(expression)
        except ModelError as error:
            raise ModelError(f"In {what}: {error}") from None
        except RecursionError:
            raise ModelError(f"An expression in {what} nests too deeply. Simplify it.") from None

    def jet(self, expression: sp.Expr, what: object) -> Jet | Value:
        """An expression of parameters and positions, with its time derivatives."""
        if expression.is_Number:
            return self.constant(expression)
        if expression in self.positions:
            return self.positions[expression].jet
        names = sorted(expression.free_symbols & self.positions.keys(), key=name_of)
        moving = [self.positions[name] for name in names]
        self.check(expression, what, Uses.NOTHING, also=names)
        value = self._direct(expression)
        if not moving:
            return value
        positions, rates = column(v.position for v in moving), column(v.rate for v in moving)
        gradient = ca.gradient(node(value), positions)
        chain = weighted_sum(entries(gradient), [variable.jet for variable in moving])
        (bias,) = entries(ca.jtimes(ca.dot(gradient, rates), positions, rates))
        return Jet(value, chain.rate, bias, chain.partials)

    def bound(self, expression: sp.Expr, what: object, name: sp.Symbol, value: Value) -> Value:
        """An expression of parameters and of one more symbol, which has this value."""
        self.check(expression, what, Uses.NOTHING, also=[name])
        return Lowering(lambda s: value if s == name else self._symbol(s), self.constant)(
            expression
        )

    def default(self, expression: sp.Expr, what: object) -> float:
        """The value of an expression of parameters at their declared values."""
        if expression.is_Number:
            return _real(expression)
        factor, rest = expression.as_coeff_Mul()
        if rest in self.parameters:
            return _real(factor) * float(self.model.parameters[rest.name].value)
        self.check(expression, what, Uses.NOTHING)
        value = expression.xreplace(
            {s: sp.Float(self.default(s, what)) for s in expression.free_symbols}
        )
        if not (value.is_Float or (value.is_real and value.is_finite)):
            raise ModelError(f"{expression} in {what} is {value}. Change its parameters' values.")
        return float(value)

    def declared(self, value: Value) -> float:
        """As `default`, for a value in the graph."""
        if not isinstance(value, Term):
            return float(value)
        used = ca.symvar(value.node)
        numbers = [ca.SX(self.model.parameters[name.name()].value) for name in used]
        return float(ca.evalf(ca.substitute([value.node], used, numbers)[0]))

    def cosine_and_sine(self, angle: sp.Expr, what: object) -> tuple[Value, Value]:
        """Of a constant angle, and exact for a quarter turn that was given as a float."""
        if angle.is_Float:
            angle = recognised(float(angle)) if self.exact or _is_quarter(angle) else angle
        if angle.is_number and not angle.is_Float:
            return self.constant(sp.cos(angle)), self.constant(sp.sin(angle))
        value = self.fixed(angle, what)
        return apply("cos", value), apply("sin", value)

    def limit(self, margin: Value, message: str, fatal: bool = True) -> None:
        if isinstance(margin, Term) or margin < 0:
            self.limits.append(Limit(node(margin), message, fatal))

    def check(
        self, expression: sp.Expr, what: object, uses: Uses, also: Iterable[sp.Symbol] = ()
    ) -> None:
        """Refuse a symbol that the model does not have, or that does not belong here."""
        others = [name for name in expression.free_symbols if name not in self.parameters]
        for name in sorted(set(others).difference(also), key=attrgetter("name")):
            needs = self._needs(name, what)
            if needs & uses != needs:
                allowed = {
                    Uses.NOTHING: "Only numbers and parameters can stand there.",
                    Uses.TIME: "A motion can use only model.time and parameters; "
                    "to follow anything else, use a Constraint.",
                }.get(uses, "A reaction or an acceleration can stand only in a declared output.")
                raise ModelError(f"{name.name!r} cannot be used in {what}. {allowed}")

    def _needs(self, name: sp.Symbol, what: object) -> Uses:
        if name == TIME:
            return Uses.TIME
        if isinstance(name, Quantity):
            return Uses.REACTIONS if name.aspect in REACTIONS else Uses.STATE
        if name in self.inputs or name in self.positions or name in self.rates:
            return Uses.STATE
        known = [
            s.name for s in (TIME, *self.parameters, *self.inputs, *self.positions, *self.rates)
        ]
        hint = "It has other assumptions." if name.name in known else suggestion(name.name, known)
        raise ModelError(
            f"The symbol {name.name!r} in {what} is unknown. {hint} "
            "Use the symbols that model.parameter, model.input and the components give."
        )

    def _symbol(self, name: sp.Symbol) -> Value:
        if isinstance(name, Quantity):
            return self.quantity(name)
        if name in self.positions:
            return self.positions[name].position
        if name in self.rates:
            return self.rates[name].rate
        return self.time if name == TIME else self.parameters.get(name) or self.inputs[name]

    def _mode(self, difference: sp.Expr, strict: bool) -> Value | None:
        changing = difference.free_symbols - self.parameters.keys()
        if not changing:
            return None
        slope = difference.diff(TIME) if changing == {TIME} else TIME
        sense = 0.0 if slope.has(TIME) else self.default(slope, "a condition")
        if sense:
            instant = sp.expand(-difference.subs(TIME, 0) / slope)
            after = self._switch(TIME - instant, None, f"time >= {instant}", instant)
            return after if sense > 0 else apply("not", after)
        if not strict:  # x >= 0 is the opposite of −x > 0: both share one switch.
            return apply("not", self._mode(-difference, True))
        return self._switch(difference, True, f"{difference} > 0")

    def _switch(
        self, indicator: sp.Expr, strict: bool | None, text: str, instant: sp.Expr | None = None
    ) -> Term:
        if (indicator, strict) not in self._modes:
            lowered = node(self._eventful(indicator))
            when = None if instant is None else node(self._direct(instant))
            self.switches.append(Switch(text, lowered, bool(strict), when))
            self.modes.append(symbol(f"mode {len(self.modes)}"))
            self._modes[indicator, strict] = self.modes[-1]
        return self._modes[indicator, strict]


def _is_quarter(angle: sp.Float) -> bool:
    quarters = float(angle) / (math.pi / 2)
    return abs(quarters - round(quarters)) < 1e-15


def _real(number: Any) -> float:
    try:
        # For a ratio, SymPy's own conversion takes ten times as long.
        return float(number.p / number.q if number.is_Rational else number)
    except (TypeError, OverflowError):
        raise ModelError(f"{number} is not a real number. Correct it.") from None
