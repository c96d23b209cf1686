"""Tapes whose arguments are one flat array, and the pieces that can be cut from them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import casadi as ca

from fmu_builder.graph.tape import Step, record

LEAVES = ("input", "const")


@dataclass(frozen=True)
class Program:
    """Steps as in a `Tape`, except that an argument is ("input", its place in the array)."""

    argument_count: int
    steps: Sequence[Step]
    results: Sequence[int]

    def operations(self, done: set[int] | None = None) -> list[int]:
        """The operations behind the results, each after its operands.

        Those in `done` are left out, and the others are added to it. The order is depth first,
        which keeps few values waiting to be used.
        """
        order: list[int] = []
        seen = set() if done is None else done
        pending = list(self.results)[::-1]
        while pending:
            index = pending.pop()
            if index < 0:
                order.append(~index)
            elif index not in seen and self.steps[index][0] not in LEAVES:
                seen.add(index)
                pending += [~index, *self.steps[index][:0:-1]]
        return order

    def leaves(self, kind: str) -> list[int]:
        """The steps of one kind, "input" or "const", that the results depend on."""
        read = {operand for index in self.operations() for operand in self.steps[index][1:]}
        return sorted(index for index in read.union(self.results) if self.steps[index][0] == kind)


def flatten(arguments: Sequence[ca.SX], results: Sequence[ca.SX]) -> list[Program]:
    """A program for each result's nonzeros. They all share one list of steps."""
    tape = record(arguments, results)
    offsets = [0, *accumulate(argument.nnz() for argument in arguments)]
    steps = [
        ("input", offsets[step[1]] + step[2]) if step[0] == "input" else step for step in tape.steps
    ]
    return [Program(offsets[-1], steps, ends) for ends in tape.results]


def _steady(steps: Sequence[Step], fixed: range) -> list[bool]:
    """For each step, whether it depends only on the arguments in `fixed`."""
    steady: list[bool] = []
    for name, *operands in steps:
        if name in LEAVES:
            steady.append(name == "const" or operands[0] in fixed)
        else:
            steady.append(steady[operands[0]] and steady[operands[-1]])
    return steady


def share_reciprocals(programs: Sequence[Program], fixed: range) -> list[Program]:
    """Multiply in place of dividing, where the reciprocal serves again or can be hoisted."""
    old = programs[0].steps
    steady = _steady(old, fixed)
    uses = Counter(step[2] for step in old if step[0] == "div")
    steps: list[Step] = []
    places: list[int] = []
    reciprocals: dict[int, int] = {}
    for step, hoistable in zip(old, steady, strict=True):
        if step[0] == "div" and not hoistable and (uses[step[2]] > 1 or steady[step[2]]):
            if step[2] not in reciprocals:
                reciprocals[step[2]] = len(steps)
                steps.append(("inv", places[step[2]]))
            step = ("mul", places[step[1]], reciprocals[step[2]])
        elif step[0] not in LEAVES:
            step = (step[0], *(places[operand] for operand in step[1:]))
        places.append(len(steps))
        steps.append(step)
    return [Program(p.argument_count, steps, [places[k] for k in p.results]) for p in programs]


def hoist(programs: Sequence[Program], fixed: range) -> tuple[Program, list[Program]]:
    """Take out the work that depends only on the arguments in `fixed`.

    Returns the program that does this work, and the programs without it. These read its results
    as further arguments, after their own.
    """
    steps, count = list(programs[0].steps), programs[0].argument_count
    steady = _steady(steps, fixed)
    used = {index for program in programs for index in program.results}
    for step, hoistable in zip(steps, steady, strict=True):
        if not hoistable and step[0] not in LEAVES:
            used.update(step[1:])
    hoisted = [index for index in sorted(used) if steady[index] and steps[index][0] not in LEAVES]
    for place, index in enumerate(hoisted, count):
        steps[index] = ("input", place)
    rest = [Program(count + len(hoisted), steps, program.results) for program in programs]
    return Program(count, programs[0].steps, hoisted), rest
