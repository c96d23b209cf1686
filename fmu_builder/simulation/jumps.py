"""Where expressions of time change form, so that a solver can stop there."""

import casadi as ca
import numpy as np

from fmu_components.errors import SimulationError

_STEPWISE = (ca.OP_LT, ca.OP_LE, ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL)
_MOST_BETWEEN_PROBES = 50


def sample(clock: ca.SX, expressions: ca.SX, times: np.ndarray) -> np.ndarray:
    """A row of values for each time."""
    values = np.empty((len(times), expressions.numel()))
    if expressions.is_constant() or not values.size:
        values[:] = ca.DM(expressions).full().ravel() if values.size else 0
        return values
    function = ca.Function("sample", [clock], [ca.densify(expressions)]).map(len(times))
    buffer, evaluate = function.buffer()
    arguments = np.ascontiguousarray(times, dtype=float)
    buffer.set_arg(0, arguments.data)
    buffer.set_res(0, values.data)
    evaluate()
    return values


def find_jumps(
    clock: ca.SX, expressions: ca.SX, probes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The instants just before and just after each change of a condition, in order.

    A condition that changes and changes back between two probes is missed.
    """
    brackets = [np.empty((2, 0))]
    for part in _stepwise_parts(expressions):
        left, right = probes[:-1], probes[1:]
        for _ in range(_MOST_BETWEEN_PROBES):
            differs = _values(clock, part, left) != _values(clock, part, right)
            if not differs.any():
                break
            brackets.append(_bisect(clock, part, left[differs], right[differs]))
            left, right = brackets[-1][1], right[differs]
        else:
            raise SimulationError(
                f"An input switches too often near t = {left[0]:g} s. Ask for more closely "
                "spaced times, or simulate a shorter span."
            )
    before, after = np.concatenate(brackets, axis=1)
    order = np.lexsort((before, after))
    return before[order], after[order]


def _values(clock: ca.SX, part: ca.SX, times: np.ndarray) -> np.ndarray:
    return np.nan_to_num(sample(clock, part, times)[:, 0])


def _bisect(clock: ca.SX, part: ca.SX, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    old = _values(clock, part, left)
    for _ in range(60):
        middle = left + (right - left) / 2
        same = _values(clock, part, middle) == old
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    return np.array([left, right])


def _stepwise_parts(expressions: ca.SX) -> list[ca.SX]:
    parts = []
    seen: set[int] = set()
    pending = [expressions[index] for index in range(expressions.numel())]
    while pending:
        part = pending.pop()
        if part.element_hash() in seen or part.is_leaf():
            continue
        seen.add(part.element_hash())
        pending += [part.dep(index) for index in range(part.n_dep())]
        if part.op() in _STEPWISE:
            parts.append(part)
    return parts
