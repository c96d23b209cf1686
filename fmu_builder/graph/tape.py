"""A graph flattened into a list of operations, each of which reads earlier ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca

_NAMES = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
_COMMUTATIVE = {"add", "mul"}

Step = tuple[Any, ...]
"""("input", argument, entry), ("const", value), or (name, operand, ...), where the name is
CasADi's in lower case ("add", "sin", "if_else_zero") and each operand is an earlier step."""


@dataclass(frozen=True)
class Tape:
    steps: list[Step]
    results: list[list[int]]
    """For each result, the step behind each of its nonzeros, column by column."""


def record(arguments: Sequence[ca.SX], results: Sequence[ca.SX]) -> Tape:
    """Flatten the results, with every repeated operation shared."""
    function = ca.Function("tape", list(arguments), list(results), {"live_variables": False})
    operation, reading = function.instruction_id, function.instruction_input
    known: dict[Step, int] = {}
    steps: list[Step] = []
    registers: list[int] = []  # Without live variables, each operation writes the next one.
    ends = [[0] * result.nnz() for result in results]
    for k in range(function.n_instructions()):
        name = _NAMES[operation(k)]
        step: Step
        if name == "output":
            result, entry = function.instruction_output(k)
            ends[result][entry] = registers[reading(k)[0]]
            continue
        if name == "input":
            step = (name, *reading(k))
        elif name == "const":
            step = (name, function.instruction_constant(k))
        else:
            step = (name, *map(registers.__getitem__, reading(k)))
        # The step keeps its operands' order, so that work that was written alike stays alike.
        key = (name, step[2], step[1]) if name in _COMMUTATIVE and step[2] < step[1] else step
        registers.append(index := known.setdefault(key, len(steps)))
        if index == len(steps):
            steps.append(step)
    assert len(registers) == function.sz_w(), "CasADi has reused a register."
    return Tape(steps, ends)
