"""Boolean matrices that say what can depend on what."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from fmu_builder.fmi.variables import Role, Slot


def pattern(expression: ca.SX, symbols: ca.SX) -> np.ndarray:
    """Whether each entry of a column reads each symbol."""
    result = np.zeros((expression.numel(), symbols.numel()), dtype=bool)
    if result.size:
        rows, columns = ca.jacobian_sparsity(ca.densify(expression), symbols).get_triplet()
        result[rows, columns] = True
    return result


def chained(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """The pattern of a product. It goes through floats, which multiply far faster."""
    return outer.astype(np.float32) @ inner.astype(np.float32) > 0


def reached(steps: np.ndarray) -> np.ndarray:
    """Whether j can be reached from i in any number of steps, or none."""
    result = steps | np.eye(len(steps), dtype=bool)
    while not np.array_equal(further := chained(result, result), result):
        result = further
    return result


def linked(steps: np.ndarray) -> np.ndarray:
    """As `reached`, with every step allowed both ways."""
    return reached(steps | steps.T)


def slots(sizes: Mapping[Role, int]) -> list[Slot]:
    return [Slot(role, entry) for role, size in sizes.items() for entry in range(size)]
