"""The model: components, and the names of its parameters, inputs and outputs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import sympy as sp

from fmu_components.component import Component, Quantity
from fmu_components.errors import ModelError, unknown_name
from fmu_components.frames import Body, Ground
from fmu_components.joint import Joint
from fmu_components.values import TIME, Scalar, Vector, checked_name, number, scalar, vector

RESERVED = ("time", "op", "matrices")
MOST_COMPONENTS = 10_000

AnyComponent = TypeVar("AnyComponent", bound=Component)


@dataclass(frozen=True)
class Declaration:
    """A parameter or an input with its default, or an output with its expression."""

    value: Any
    unit: str


@dataclass(frozen=True)
class OperatingDefaults:
    """The defaults of `equilibrium`."""

    at: dict[str, Scalar] = field(default_factory=dict)
    guess: dict[str, Scalar] = field(default_factory=dict)
    solve_for: tuple[str, ...] | str = ()
    time: float = 0.0


class Model:
    """A mechanism. `gravity` is an acceleration in m/s², in ground axes."""

    time = TIME

    def __init__(self, name: str, gravity: Vector = (0, 0, 0)) -> None:
        self.name = checked_name(name, "Model")
        self.gravity = gravity
        self.ground = Ground()
        self.components: list[Component] = []
        self.parameters: dict[str, Declaration] = {}
        self.inputs: dict[str, Declaration] = {}
        self.outputs: dict[str, Declaration] = {}
        self.operating_defaults = OperatingDefaults()
        self._named: dict[tuple[bool, str], Component] = {}
        self._variables: dict[str, str] = {}

    def __repr__(self) -> str:
        return f"Model {self.name!r}"

    @property
    def gravity(self) -> Any:
        """Assign to it to use a parameter: `model.gravity = (0, -g, 0)`."""
        return self._gravity

    @gravity.setter
    def gravity(self, value: Vector) -> None:
        self._gravity = vector(value, f"The gravity of {self!r}")

    def add(self, component: AnyComponent) -> AnyComponent:
        """Add a body, joint, constraint or force, in any order, and return it."""
        if not isinstance(component, Component) or isinstance(component, Ground):
            raise ModelError(f"{self!r} cannot add {component!r}. Add a body, joint or force.")
        if len(self.components) >= MOST_COMPONENTS:
            raise ModelError(f"{self!r} has the most components allowed, {MOST_COMPONENTS}.")
        key = (isinstance(component, Body), component.name)
        if key in self._named:
            raise ModelError(
                f"The name of {component!r} is already that of {self._named[key]!r}. "
                "Add each component once, under a name of its own."
            )
        self._claim(variable_names(component), f"a variable of {component!r}")
        self._named[key] = component
        self.components.append(component)
        return component

    def parameter(self, name: str, value: float, unit: str = "") -> sp.Symbol:
        """A constant that stays a symbol in closed forms, and can be set in an FMU."""
        default = number(value, f"The value of the parameter {name!r}")
        self.parameters[name] = self._declare(name, "parameter", default, unit)
        return sp.Symbol(name)

    def input(self, name: str, value: float = 0, unit: str = "") -> sp.Symbol:
        """A signal from outside, which has `value` unless it is given or solved for."""
        default = number(value, f"The value of the input {name!r}")
        self.inputs[name] = self._declare(name, "input", default, unit)
        return sp.Symbol(name)

    def output(self, name: str, expression: Scalar, unit: str = "") -> sp.Expr:
        """A named expression of variables, inputs, time and frame quantities."""
        checked = scalar(expression, f"The output {name!r}")
        self.outputs[name] = self._declare(name, "output", checked, unit)
        return checked

    def operating_point(
        self,
        at: Mapping[Any, Scalar] | None = None,
        guess: Mapping[Any, Scalar] | None = None,
        solve_for: Iterable[Any] | str = (),
        time: float = 0,
    ) -> None:
        """Record the defaults of `equilibrium`. Values may be expressions of parameters."""
        self.operating_defaults = OperatingDefaults(
            by_name(at, "at"),
            by_name(guess, "guess"),
            input_names(solve_for),
            number(time, "The time"),
        )

    def body(self, name: str) -> Any:
        """The body, point or link of this name."""
        return self._find(name, "body", Body)

    def joint(self, name: str) -> Any:
        return self._find(name, "joint", Joint)

    @cached_property
    def kinetic_energy(self) -> sp.Symbol:
        """In J."""
        return Quantity.of(self, "kinetic_energy")

    @cached_property
    def potential_energy(self) -> sp.Symbol:
        """In J: of gravity (zero at the ground's origin), springs and strain."""
        return Quantity.of(self, "potential_energy")

    def _find(self, name: str, label: str, kind: type) -> Component:
        found = {c.name: c for c in self.components if isinstance(c, kind)}
        if name not in found:
            raise unknown_name(label, name, found)
        return found[name]

    def _declare(self, name: str, kind: str, value: Any, unit: str | None) -> Declaration:
        checked_name(name, kind)
        if not isinstance(unit or "", str) or not (unit or "").isprintable():
            raise ModelError(f"The unit of the {kind} {name!r} is {unit!r}. Give text, as 'kg'.")
        self._claim([name], f"{'a' if kind == 'parameter' else 'an'} {kind}")
        return Declaration(value, (unit or "").strip())

    def _claim(self, names: list[str], role: str) -> None:
        for name in names:
            if name.partition(".")[0] in RESERVED:
                raise ModelError(
                    f"{name!r} cannot name {role}: 'time', 'op' and 'matrices' are reserved. "
                    "Rename it."
                )
            if name in self._variables:
                raise ModelError(
                    f"{name!r} cannot name {role}: it is already the name of "
                    f"{self._variables[name]}. Rename one of the two."
                )
        self._variables.update(dict.fromkeys(names, role))


def variable_names(component: Component) -> list[str]:
    """Its positions and rates, and the names of their start values."""
    names = [symbol.name for f in component.freedoms for symbol in (f.position, f.rate)]
    return names + [f"{name}_start" for name in names]


def by_name(values: Mapping[Any, Scalar] | None, argument: str) -> dict[str, sp.Expr]:
    """The mapping with names for keys, which may have been symbols."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise ModelError(f"`{argument}` is {values!r}. Give a mapping of names to values.")
    return {
        str(key): scalar(value, f"The value of {str(key)!r} in `{argument}`")
        for key, value in values.items()
    }


def input_names(solve_for: Iterable[Any] | str) -> tuple[str, ...] | str:
    """The names in `solve_for`, or "all"."""
    if isinstance(solve_for, str | sp.Symbol):
        return "all" if solve_for == "all" else (str(solve_for),)
    return tuple(map(str, solve_for))
