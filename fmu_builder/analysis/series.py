"""Derivatives of a graph by time, to any order.

Leibniz's rule is applied to each operation, so the graph grows with the square of the order.
Differentiating the whole graph again and again would make it grow exponentially.
"""

from functools import cache
from math import comb

import casadi as ca

from fmu_builder.graph.tape import Step, Tape, record
from fmu_builder.graph.terms import Value, apply, column, entries, is_zero, total
from fmu_components.errors import ClosedFormError

MOST_OPERATIONS = 5_000_000


def jets_of(q: ca.SX, order: int) -> ca.SX:
    """Symbols whose column k stands for the k-th derivative of q."""
    return ca.horzcat(q, ca.SX.sym("derivative", q.numel(), order))


def time_derivatives(value: ca.SX, t: ca.SX, jets: ca.SX, order: int) -> list[ca.SX]:
    """The value and its derivatives up to `order`. Symbols besides t and `jets` are constant."""
    value = ca.densify(value)
    if not value.numel():
        return [value] * (order + 1)
    padded = ca.horzcat(jets, ca.SX.zeros(jets.size1(), order))
    moving = ca.vertcat(
        ca.horzcat(t, 1, ca.SX.zeros(1, order))[:, : order + 1],
        *(padded[:, k : k + order + 1] for k in range(jets.size2())),
    )
    known = {symbol.element_hash() for symbol in ca.vertsplit(moving[:, 0])}
    fixed = ca.vertcat(ca.SX(0, 1), *(s for s in ca.symvar(value) if s.element_hash() not in known))
    symbols = ca.vertcat(moving, ca.horzcat(fixed, ca.SX.zeros(fixed.numel(), order)))
    tape = record([symbols[:, 0]], [value])
    if len(tape.steps) * order**2 / 2 > MOST_OPERATIONS:
        raise ClosedFormError(
            f"{order} derivatives of this model take over {MOST_OPERATIONS:,} operations. "
            "Lower the order."
        )
    series = _Series(tape.steps, [entries(symbols[:, k]) for k in range(order + 1)])
    found = []
    for k in range(order + 1):
        # In the tape's order, so that recursion stays shallow.
        values = [series.derivative(index, k) for index in range(len(tape.steps))]
        found.append(ca.reshape(column(values[index] for index in tape.results[0]), value.shape))
    return found


class _Series:
    """A tape that grows by the partial derivatives of its steps, as these are needed."""

    def __init__(self, steps: list[Step], inputs: list[list[Value]]) -> None:
        self._steps, self._inputs = list(steps), inputs
        self._places = {step: index for index, step in enumerate(steps)}
        self._known: dict[tuple[int, int], Value] = {}

    def derivative(self, index: int, order: int) -> Value:
        if (index, order) not in self._known:
            self._known[index, order] = self._work_out(index, order)
        return self._known[index, order]

    def _work_out(self, index: int, k: int) -> Value:
        name, *operands = self._steps[index]
        if name == "input":
            return self._inputs[k][operands[1]]
        if name == "const":
            return 0.0 if k else operands[0]
        if k == 0 or name in ("add", "sub", "neg"):
            return apply(name, *(self.derivative(operand, k) for operand in operands))
        if name == "if_else_zero":
            return apply(name, self.derivative(operands[0], 0), self.derivative(operands[1], k))
        if name == "mul":
            return self._leibniz(operands[0], operands[1], k, shift=0)
        # y' = Σ ∂y/∂x x', differentiated k − 1 more times.
        partials = zip(self._partials(name, operands), operands, strict=True)
        return total(
            self._leibniz(partial, operand, k - 1, shift=1) for partial, operand in partials
        )

    def _leibniz(self, left: int, right: int, k: int, shift: int) -> Value:
        factors = [(j, self.derivative(right, k - j + shift)) for j in range(k + 1)]
        return total(
            self.derivative(left, j) * factor * float(comb(k, j))
            for j, factor in factors
            if not is_zero(factor)
        )

    def _partials(self, name: str, operands: list[int]) -> list[int]:
        template = _template(name, len(operands))
        places: list[int] = []
        for kind, *reads in template.steps:
            if kind == "input":
                places.append(operands[reads[1]])
                continue
            step = (kind, *reads) if kind == "const" else (kind, *(places[read] for read in reads))
            if step not in self._places:
                self._places[step] = len(self._steps)
                self._steps.append(step)
            places.append(self._places[step])
        return [places[index] for index in template.results[0]]


@cache
def _template(name: str, count: int) -> Tape:
    """An operation's partial derivatives, in terms of its operands."""
    x = ca.SX.sym("x", count)
    return record([x], [ca.densify(ca.jacobian(column([apply(name, *entries(x))]), x))])
