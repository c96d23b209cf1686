"""Evaluating graphs from Python, in CasADi's interpreter. No compiler is needed."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

_DIRECTIONS = 4
"""For each pass of a Jacobian. They share the work on values."""


class Interpreted:
    """A function from arrays to one dense array. It can be pickled, and shared by threads."""

    def __init__(self, arguments: Sequence[ca.SX], result: ca.SX) -> None:
        self._function = ca.Function("interpreted", list(arguments), [ca.densify(result)])
        self._size = result.numel()
        self._looped: dict[int, ca.Function] = {}

    def __call__(self, *arguments: ArrayLike) -> np.ndarray:
        """A matrix comes back flat, column by column."""
        return _evaluate(self._function, arguments, self._size)

    def many(self, *tables: np.ndarray) -> np.ndarray:
        """One row of results for each row of all the arguments. CasADi does the looping."""
        count = len(tables[0])
        if count not in self._looped:
            self._looped[count] = self._function.map(count)
        return _evaluate(self._looped[count], tables, count * self._size).reshape(count, self._size)

    def each(self, shared: Sequence[ArrayLike], last: np.ndarray) -> np.ndarray:
        """One row of results for each row of the last argument."""
        results = np.zeros((len(last), self._size))
        buffer, evaluate = self._function.buffer()
        arrays = [np.ascontiguousarray(argument, dtype=float).ravel() for argument in shared]
        for index, array in enumerate(arrays):
            buffer.set_arg(index, array.data)
        for row, result in zip(np.ascontiguousarray(last), results, strict=True):
            buffer.set_arg(len(arrays), row.data)
            buffer.set_res(0, result.data)
            evaluate()
        return results


def _evaluate(function: ca.Function, arguments: Sequence[ArrayLike], size: int) -> np.ndarray:
    arrays = [np.ascontiguousarray(argument, dtype=float).ravel() for argument in arguments]
    result = np.zeros(size)
    buffer, evaluate = function.buffer()
    for index, array in enumerate(arrays):
        buffer.set_arg(index, array.data)
    buffer.set_res(0, result.data)
    evaluate()
    return result


class Derivative:
    """Columns of the Jacobian of `result` with respect to the first argument.

    It loops a directional derivative: an unrolled Jacobian grows with the square of the model.
    """

    def __init__(self, arguments: Sequence[ca.SX], result: ca.SX) -> None:
        self._shape = result.numel(), arguments[0].numel()
        seeds = ca.SX.sym("seed", self._shape[1], _DIRECTIONS)
        tangents = ca.jtimes(result, arguments[0], seeds) if all(self._shape) else ca.SX(0, 1)
        self._tangents = Interpreted([*arguments, ca.vec(seeds)], tangents)

    def __call__(self, columns: Sequence[int] | np.ndarray, *arguments: ArrayLike) -> np.ndarray:
        (rows, size), count = self._shape, len(columns)
        if not (rows and count):
            return np.zeros((rows, count))
        passes = -(-count // _DIRECTIONS)
        seeds = np.zeros((passes * _DIRECTIONS, size))
        seeds[np.arange(count), columns] = 1.0
        return self._tangents.each(arguments, seeds.reshape(passes, -1)).reshape(-1, rows)[:count].T
