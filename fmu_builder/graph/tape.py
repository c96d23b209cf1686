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
    known: dict[Step, int] = {}
    steps: list[Step] = []
    registers: dict[int, int] = {}
    ends = [[0] * result.nnz() for result in results]
    for k in range(function.n_instructions()):
        name = _NAMES[function.instruction_id(k)]
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        step: Step
        if name == "output":
            ends[writes[0]][writes[1]] = registers[reads[0]]
            continue
        if name == "input":
            step = (name, *reads)
        elif name == "const":
            step = (name, function.instruction_constant(k))
        else:
            step = (name, *(registers[register] for register in reads))
        # The step keeps its operands' order, so that work that was written alike stays alike.
        key = (name, step[2], step[1]) if name in _COMMUTATIVE and step[2] < step[1] else step
        registers[writes[0]] = index = known.setdefault(key, len(steps))
        if index == len(steps):
            steps.append(step)
    return Tape(steps, ends)
