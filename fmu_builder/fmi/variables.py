"""What an FMU shows to an importer, whichever FMI version and runtime it is packaged for."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from fmu_builder.fmi.names import fmi_name
from fmu_builder.fmi.settings import METHODS, Settings
from fmu_components.errors import ExportError, listing


class Role(IntEnum):
    """Which of the model's arrays a variable lives in. runtime/variables.h has the same list."""

    TIME = 0
    SETTING = 1
    """The solver's tolerance, fixed step and method."""
    PARAMETER = 2
    START = 3
    INPUT = 4
    STATE = 5
    DERIVATIVE = 6
    OUTPUT = 7
    LOCAL = 8
    """A nonlinear model's positions and rates, or a discrete linear model's states."""
    INDICATOR = 9
    POINT = 10
    MATRIX = 11


class Slot(NamedTuple):
    role: Role
    entry: int


TIME = Slot(Role.TIME, 0)
_CAUSALITIES = {
    Role.TIME: "independent",
    Role.SETTING: "parameter",
    Role.PARAMETER: "parameter",
    Role.START: "parameter",
    Role.INPUT: "input",
    Role.OUTPUT: "output",
}


@dataclass(frozen=True)
class Variable:
    """A real scalar."""

    name: str
    """As the importer sees it, with any quotes."""
    slot: Slot
    unit: str = ""
    description: str = ""
    start: float | None = None
    """For those that the importer sets."""
    is_output: bool = False
    """A state that is an output too."""
    pace: str = "continuous"
    """Or "discrete" or "fixed", for those that are calculated."""
    needs: frozenset[Slot] = frozenset()
    """What it is calculated from: the time, parameters, start values, inputs and states. A state
    names what it starts from."""

    @property
    def causality(self) -> str:
        if self.slot.role is Role.POINT and self.pace == "fixed":
            return "calculatedParameter"
        return "output" if self.is_output else _CAUSALITIES.get(self.slot.role, "local")

    @property
    def variability(self) -> str:
        return "fixed" if self.causality == "parameter" else self.pace


@dataclass(frozen=True, eq=False)
class Description:
    name: str
    identifier: str
    """The name of the binaries."""
    summary: str
    variables: tuple[Variable, ...]
    sizes: Mapping[Role, int]
    """The length of each role's array. Not every entry has a variable."""
    settings: Settings
    start_time: float = 0.0
    stop_time: float | None = None
    step: float | None = None
    """The communication step to suggest."""
    notes: list[str] = field(default_factory=list)
    """Paragraphs for the documentation page."""
    rate_inputs: Mapping[str, str] = field(default_factory=dict)
    """For each input whose time derivative is an input too, the name of that one."""

    def __post_init__(self) -> None:
        counts = Counter(variable.name for variable in self.variables)
        repeated = [name for name, count in counts.items() if count > 1]
        if repeated:
            raise ExportError(
                f"The FMU of {self.name!r} would have two variables named {listing(repeated)}. "
                "Rename yours: an input and an output cannot share a name, and the FMU itself "
                "uses time, NAME_start, solver.NAME, op.NAME and matrices.NAME."
            )

    @cached_property
    def first(self) -> list[int]:
        """The value reference at which each role begins, and then the one after the last."""
        references = [0]
        for role in Role:
            size = {Role.TIME: 1, Role.SETTING: 3}.get(role, self.sizes.get(role, 0))
            references.append(references[-1] + size)
        return references

    def reference(self, slot: Slot) -> int:
        return self.first[slot.role] + slot.entry

    def of_role(self, role: Role) -> list[Variable]:
        """In the order of the role's array."""
        found = [variable for variable in self.variables if variable.slot.role is role]
        return sorted(found, key=lambda variable: variable.slot)

    @cached_property
    def outputs(self) -> list[Variable]:
        return [variable for variable in self.variables if variable.causality == "output"]

    @cached_property
    def initial_unknowns(self) -> list[Variable]:
        return [
            variable
            for variable in self.variables
            if variable.causality in ("output", "calculatedParameter")
            or variable.slot.role in (Role.STATE, Role.DERIVATIVE)
        ]

    def dependencies(self, variable: Variable) -> set[Slot]:
        """What a variable depends on directly while the FMU runs."""
        if variable.slot.role is Role.STATE:
            return {variable.slot}
        return {slot for slot in variable.needs if slot.role not in (Role.PARAMETER, Role.START)}

    def initial_dependencies(self, variable: Variable) -> set[Slot]:
        starts = (self._starts.get(slot, (slot,)) for slot in variable.needs)
        return set().union(*starts)

    @cached_property
    def _starts(self) -> dict[Slot, frozenset[Slot]]:
        return {state.slot: state.needs for state in self.of_role(Role.STATE)}


def outputs_first(variables: Iterable[Variable], outputs: Sequence[str]) -> list[Variable]:
    """The outputs in the model's order, states or not, since importers number their ports so."""
    places = {fmi_name(name): place for place, name in enumerate(outputs)}
    return sorted(variables, key=lambda variable: places.get(variable.name, len(outputs)))


def time_variable() -> Variable:
    return Variable("time", TIME, "s", "Simulation time")


def solver_variables(settings: Settings) -> list[Variable]:
    """In the order of Role.SETTING."""
    methods = ", ".join(f"{number}: {name}" for number, name in enumerate(METHODS))
    table = [
        ("tolerance", "", "Co-Simulation's error tolerance. Once changed, it beats the importer's"),
        ("fixed_step", "s", "Co-Simulation's fixed step, or 0 for error control"),
        ("method", "", f"Co-Simulation's integrator. {methods}"),
    ]
    return [
        Variable(f"solver.{name}", Slot(Role.SETTING, index), unit, text, settings.numbers[index])
        for index, (name, unit, text) in enumerate(table)
    ]


def start_variable(name: str, index: int, unit: str, value: float) -> Variable:
    slot = Slot(Role.START, index)
    return Variable(fmi_name(f"{name}_start"), slot, unit, f"Start value of {name}", value)


def derivative_variable(state: Variable, needs: Iterable[Slot]) -> Variable:
    slot = Slot(Role.DERIVATIVE, state.slot.entry)
    return Variable(f"der({state.name})", slot, _per_second(state.unit), needs=frozenset(needs))


def _per_second(unit: str) -> str:
    if re.fullmatch(r"[^/]+/s", unit):
        return unit + "2"
    return unit and f"{unit}/s"
