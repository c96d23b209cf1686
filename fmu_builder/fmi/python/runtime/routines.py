"""Calling the generated equations."""

import inspect
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

Point = dict[str, Any]
"""The equations' arguments by name, as lists: Python's floats are far quicker than NumPy's."""
Warn = Callable[[str], None]


class Failure(Exception):
    """Its message is for the user, and names the cause and the remedy."""


class Routine:
    """A generated function. It takes the lists that it needs, and gives lists by name."""

    def __init__(self, function: Callable[..., Mapping[str, list[Any]]]) -> None:
        self._function = function
        self.reads = tuple(inspect.signature(function).parameters)

    def __call__(self, point: Point) -> dict[str, np.ndarray]:
        results = self._function(*[point[name] for name in self.reads])
        return {name: np.array(values, dtype=float) for name, values in results.items()}

    def jacobian(self, point: Point, seeds: np.ndarray) -> dict[str, np.ndarray]:
        """Of a function that is linear in `seed`: its results for every column of `seeds`."""
        point = point | {"seed": list(seeds)}
        matrices = {}
        for name, rows in self._function(*[point[name] for name in self.reads]).items():
            matrices[name] = np.zeros((len(rows), seeds.shape[1]))
            for index, row in enumerate(rows):
                matrices[name][index] = row
        return matrices


def routines_of(equations: ModuleType) -> dict[str, Routine]:
    return {name: Routine(getattr(equations, name)) for name in equations.__all__}


def largest(values: np.ndarray) -> float:
    return float(np.abs(values).max(initial=0.0))
