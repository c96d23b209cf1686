"""Expressions as tables for the runtime's interpreter, which runtime/tape.h describes."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import casadi as ca

from fmu_builder.graph.tape import Step
from fmu_builder.native.adjoint import Terms, adjoint_of
from fmu_builder.native.program import LEAVES, Program, flatten
from fmu_builder.native.text import c_array, c_number, runtime_sources
from fmu_components.errors import ModelError

Run = tuple[str, list[int]]
"""Steps of one operation that can be done in a row."""


@dataclass(frozen=True)
class Table:
    """The fields of a C `Tape`, in its order."""

    counts: dict[str, int]
    constants: list[float]
    indices: dict[str, list[int]]

    def source(self, name: str) -> str:
        """C that defines `const Tape name`. It needs math.h and tape.h."""
        fields: dict[str, object] = dict(self.counts)
        fields |= {field: f"{name}_{field}" for field in ("constants", *self.indices)}
        return (
            c_array("double", f"{name}_constants", map(c_number, self.constants))
            + "".join(c_array("int", f"{name}_{k}", items) for k, items in self.indices.items())
            + f"const Tape {name} = {{\n"
            + "".join(f"    .{field} = {value},\n" for field, value in fields.items())
            + "};\n"
        )


def tape_source(
    name: str, arguments: Sequence[ca.SX], results: Sequence[ca.SX], varying: range | None = None
) -> str:
    """C that defines `const Tape name`. It needs math.h and tape.h.

    The tape's arguments are these, end to end, and so are its results. A matrix comes out whole,
    zeros too, and row by row, as runtime/dense.h takes it. The tape has derivatives by the
    arguments in `varying`, which by default are all.
    """
    column = ca.vertcat(ca.SX(0, 1), *(ca.vec(ca.densify(ca.SX(result)).T) for result in results))
    (program,) = flatten(arguments, [column])
    varying = range(program.argument_count) if varying is None else varying
    return tabulate(program, varying).source(name)


def tabulate(program: Program, varying: range = range(0)) -> Table:
    steps, sums = program.steps, []
    if varying:
        adjoint = adjoint_of(program, varying)
        steps, sums = adjoint.steps, adjoint.sums
    weights = [weight for terms in sums for weight in terms.values()]
    done: set[int] = set()
    value_runs = _runs(steps, program.operations(done))
    runs = value_runs + _runs(steps, Program(0, steps, weights).operations(done))
    operations = [index for _, run in runs for index in run]
    read = {operand for index in operations for operand in steps[index][1:]}
    leaves = [k for k in sorted(read.union(weights, program.results)) if steps[k][0] in LEAVES]
    constants = [index for index in leaves if steps[index][0] == "const"]

    registers = {index: steps[index][1] for index in leaves}
    for register, index in enumerate(constants + operations, program.argument_count):
        registers[index] = register
    stream, slot_count = _sum_stream(sums, len(program.results), len(varying), registers)
    counts = {
        "argument_count": program.argument_count,
        "constant_count": len(constants),
        "step_count": len(operations),
        "result_count": len(program.results),
        "value_run_count": len(value_runs),
        "run_count": len(runs),
        "first_varying": varying.start,
        "varying_count": len(varying),
        "slot_count": slot_count,
        "sums_length": len(stream),
    }
    indices = {
        "runs": [entry for name, run in runs for entry in (operation_number(name), len(run))],
        "operands": [registers[steps[index][side]] for index in operations for side in (1, -1)],
        "results": [registers[index] for index in program.results],
        "sums": stream,
    }
    return Table(counts, [steps[index][1] for index in constants], indices)


def _runs(steps: Sequence[Step], operations: list[int]) -> list[Run]:
    """An order with long runs, because choosing the operation costs more than doing it."""
    users: dict[int, list[int]] = {index: [] for index in operations}
    waiting = dict.fromkeys(operations, 0)
    ready: dict[str, list[int]] = defaultdict(list)
    for index in operations:
        for operand in steps[index][1:]:
            if operand in users:
                users[operand].append(index)
                waiting[index] += 1
        if not waiting[index]:
            ready[steps[index][0]].append(index)
    runs = []
    while ready:
        name = max(ready, key=lambda name: len(ready[name]))
        for index in ready[name]:  # The list grows as its own steps make others ready.
            for user in users[index]:
                waiting[user] -= 1
                if not waiting[user]:
                    ready[steps[user][0]].append(user)
        runs.append((name, ready.pop(name)))
    return runs


def _sum_stream(
    sums: list[Terms], seeds: int, arguments: int, registers: dict[int, int]
) -> tuple[list[int], int]:
    """The sums as the C reads them, and the number of slots. Slots are reused, to stay in cache."""
    last_use = {source: number for number, terms in enumerate(sums) for source in terms}
    slots, count = list(range(seeds)), seeds + arguments
    spare: list[int] = []
    stream: list[int] = []
    for number, terms in enumerate(sums):
        spare += [
            slots[source] for source in terms if source >= seeds and last_use[source] == number
        ]
        if number >= len(sums) - arguments:
            slots.append(seeds + number - (len(sums) - arguments))
        elif spare:
            slots.append(spare.pop())
        else:
            slots.append(count)
            count += 1
        stream += slots[-1], len(terms)
        for source, weight in terms.items():
            stream += slots[source], registers[weight]
    return stream, count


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
