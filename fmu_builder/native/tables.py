"""Expressions as tables for the runtime's interpreter, which runtime/tape.h describes."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import casadi as ca

from fmu_builder.native.adjoint import Terms, adjoint_of
from fmu_builder.native.program import LEAVES, Program, flatten
from fmu_builder.native.text import c_array, c_number, runtime_sources
from fmu_components.errors import ModelError

Kind = TypeVar("Kind")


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
    value_runs, weight_runs = (
        _runs({index: (steps[index][0], steps[index][1:]) for index in part.operations(done)})
        for part in (program, Program(0, steps, weights))
    )
    runs = value_runs + weight_runs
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


def _runs(tasks: Mapping[int, tuple[Kind, Iterable[int]]]) -> list[tuple[Kind, list[int]]]:
    """Orders tasks, given the kind of each and what it waits for, into long runs of one kind.

    Choosing what to do next would otherwise cost the processor more than doing it.
    """
    users: dict[int, list[int]] = {index: [] for index in tasks}
    waiting = dict.fromkeys(tasks, 0)
    ready: dict[Kind, list[int]] = defaultdict(list)
    for index, (kind, needs) in tasks.items():
        for need in needs:
            if need in users:
                users[need].append(index)
                waiting[index] += 1
        if not waiting[index]:
            ready[kind].append(index)
    runs = []
    while ready:
        kind = max(ready, key=lambda kind: len(ready[kind]))
        for index in ready[kind]:  # The list grows as its own tasks make others ready.
            for user in users[index]:
                waiting[user] -= 1
                if not waiting[user]:
                    ready[tasks[user][0]].append(user)
        runs.append((kind, ready.pop(kind)))
    return runs


def _sum_stream(
    sums: list[Terms], seeds: int, arguments: int, registers: dict[int, int]
) -> tuple[list[int], int]:
    """The sums as the C reads them, and the number of slots. Slots are reused, to stay in cache."""
    tasks = {number: (len(terms), terms) for number, terms in enumerate(sums, seeds)}
    order = [number for _, run in _runs(tasks) for number in run]
    last_use = {source: number for number in order for source in tasks[number][1]}
    lasting = [*range(seeds), *range(seeds + len(sums) - arguments, seeds + len(sums))]
    slots = {number: slot for slot, number in enumerate(lasting)}
    count = len(slots)
    spare: list[int] = []
    stream: list[int] = []
    for number in order:
        terms = tasks[number][1]
        spare += [slots[k] for k in terms if k >= seeds and last_use[k] == number]
        if number not in slots:
            slots[number] = spare.pop() if spare else count
            count = max(count, slots[number] + 1)
        stream += slots[number], len(terms)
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
