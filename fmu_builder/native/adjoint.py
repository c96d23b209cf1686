"""Reverse-mode differentiation of a program, reduced to weighted sums.

The adjoint of a value is the sum, over its uses, of a partial derivative times the adjoint of
the use. The partial derivatives become further steps of the program. A value with a single use
needs no sum of its own, which does away with most additions and many products.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import casadi as ca

from fmu_builder.graph.tape import Step, Tape, record
from fmu_builder.native.program import Program

Terms = dict[int, int]
"""For each adjoint in a sum, the step that is its weight."""


@dataclass(frozen=True)
class Adjoint:
    """Adjoints are numbered: first one for each result, which is its seed, then one a sum."""

    steps: list[Step]
    """The program's steps, followed by those that the weights need."""
    sums: list[Terms]
    """The last ones are the adjoints of the varying arguments, in order."""


def adjoint_of(program: Program, varying: range) -> Adjoint:
    operations = program.operations()
    graph = _Graph(program.steps, operations)
    steps = graph.steps
    arguments = {steps[k][1]: k for k in program.leaves("input") if steps[k][1] in varying}
    active = set(arguments.values())
    for index in operations:
        if not active.isdisjoint(steps[index][1:]):
            active.add(index)

    pending: dict[int, Terms] = defaultdict(dict)
    for seed, index in enumerate(program.results):
        pending[index][seed] = graph.one
    sums: list[Terms] = []
    for index in reversed(operations):
        if index not in active or index not in pending:
            continue
        terms = pending.pop(index)
        if len(terms) > 1:
            sums.append(terms)
            terms = {len(program.results) + len(sums) - 1: graph.one}
        ((source, weight),) = terms.items()
        for side, operand in enumerate(steps[index][1:]):
            share = graph.share(index, side, weight) if operand in active else None
            if share is not None:
                earlier = pending[operand].get(source)
                pending[operand][source] = (
                    share if earlier is None else graph.step("add", earlier, share)
                )
    sums += [pending.get(arguments.get(place, -1), {}) for place in varying]
    return Adjoint(steps, sums)


class _Graph:
    """Adds steps to a copy of a program's."""

    def __init__(self, steps: Sequence[Step], operations: list[int]) -> None:
        self.steps = list(steps)
        # A sine is the derivative of a cosine that the program usually has as well.
        self._added = {
            self.steps[index]: index
            for index in operations
            if self.steps[index][0] in ("sin", "cos")
        }
        self.one, self.minus_one = self.step("const", 1.0), self.step("const", -1.0)

    def step(self, *step: object) -> int:
        if step not in self._added:
            self._added[step] = len(self.steps)
            self.steps.append(step)
        return self._added[step]

    def share(self, index: int, side: int, weight: int) -> int | None:
        """The weight times the derivative of a step by one of its operands; None if that is 0."""
        name, *operands = self.steps[index]
        if name == "add" or (name == "sub" and side == 0):
            return weight
        if name in ("sub", "neg"):
            return self._times(weight, self.minus_one)
        if name == "mul":
            return self._times(weight, operands[1 - side])
        rule = _derivative(name, len(operands), side)
        if not rule.results[0]:
            return None
        places: list[int] = []
        for kind, *values in rule.steps:
            if kind == "input":
                places.append(operands[values[1]])
            elif kind == "const":
                places.append(self.step(kind, *values))
            else:
                places.append(self.step(kind, *(places[value] for value in values)))
        return self._times(weight, places[rule.results[0][0]])

    def _times(self, a: int, b: int) -> int:
        if self.one in (a, b):
            return a + b - self.one
        if self.steps[a][0] == self.steps[b][0] == "const":
            return self.step("const", self.steps[a][1] * self.steps[b][1])
        return self.step("weigh", min(a, b), max(a, b))


@cache
def _derivative(name: str, count: int, side: int) -> Tape:
    """CasADi's own rule for one operation."""
    operands = ca.SX.sym("operand", count)
    apply = ca.SX.unary if count == 1 else ca.SX.binary
    value = apply(getattr(ca, f"OP_{name.upper()}"), *ca.vertsplit(operands))
    return record([operands], [ca.sparsify(ca.jacobian(value, operands)[side])])
