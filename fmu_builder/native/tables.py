"""Expressions as tables for the runtime's interpreter, which runtime/tape.h describes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import casadi as ca

from fmu_builder.native.program import Program, flatten
from fmu_builder.native.text import c_array, c_number, runtime_sources
from fmu_components.errors import ModelError


@dataclass(frozen=True)
class Table:
    """The contents of a C `Tape`."""

    argument_count: int
    constants: list[float]
    steps: list[int]
    results: list[int]

    def source(self, name: str) -> str:
        """C that defines `const Tape name`. It needs math.h and tape.h."""
        counts = self.argument_count, len(self.constants), len(self.steps) // 3, len(self.results)
        return (
            c_array("double", f"{name}_constants", map(c_number, self.constants))
            + c_array("int", f"{name}_steps", self.steps)
            + c_array("int", f"{name}_results", self.results)
            + f"const Tape {name} = {{\n    {', '.join(map(str, counts))}, "
            + f"{name}_constants, {name}_steps, {name}_results\n}};\n"
        )


def tape_source(name: str, arguments: Sequence[ca.SX], results: Sequence[ca.SX]) -> str:
    """C that defines `const Tape name`. It needs math.h and tape.h.

    The tape's arguments are these, end to end, and so are its results. A matrix comes out whole,
    zeros too, and row by row, as runtime/dense.h takes it.
    """
    column = ca.vertcat(ca.SX(0, 1), *(ca.vec(ca.densify(ca.SX(result)).T) for result in results))
    return tabulate(flatten(arguments, [column])[0]).source(name)


def tabulate(program: Program) -> Table:
    steps, constants, operations = program.steps, program.leaves("const"), program.operations()
    registers = {index: steps[index][1] for index in program.leaves("input")}
    for register, index in enumerate(constants + operations, program.argument_count):
        registers[index] = register
    rows: list[int] = []
    for index in operations:
        step = steps[index]
        rows += operation_number(step[0]), registers[step[1]], registers[step[-1]]
    return Table(
        program.argument_count,
        [steps[index][1] for index in constants],
        rows,
        [registers[index] for index in program.results],
    )


@cache
def operation_number(name: str) -> int:
    listed = re.findall(r"enum \{(.*?)\}", runtime_sources("tape")["tape.h"], re.DOTALL)[0]
    names = re.findall(r"tape_(\w+)", listed.lower())
    name = "pow" if name == "constpow" else name
    if name not in names:
        raise ModelError(
            f"The function {name!r} cannot be compiled. Write it with elementary functions."
        )
    return names.index(name)
