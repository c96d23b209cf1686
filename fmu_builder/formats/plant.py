"""What the writers need to know of a linear model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

STATE_SPACE = ("A", "B", "C", "D")
SECOND_ORDER = ("mass", "damping", "stiffness", "forcing")


@dataclass(frozen=True)
class Plant:
    """A linear model as plain data. The fields mean what they do in `Linear`."""

    name: str
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    matrices: dict[str, np.ndarray]
    """Those of STATE_SPACE, of SECOND_ORDER, or of both."""
    point: Mapping[str, float]
    time: float
    parameters: dict[str, float]
    units: dict[str, str]
    drift: dict[str, float]
    sample_time: float | None

    def labels(self, matrix: str) -> tuple[list[str], list[str]]:
        """The names of a matrix's rows and of its columns."""
        if matrix in SECOND_ORDER:
            positions = self.states[: len(self.states) // 2]
            return positions, self.inputs if matrix == "forcing" else positions
        return (
            self.states if matrix in ("A", "B") else self.outputs,
            self.states if matrix in ("A", "C") else self.inputs,
        )

    def values(self, names: list[str]) -> np.ndarray:
        return np.array([self.point[name] for name in names], dtype=float)

    def drifts(self, names: list[str]) -> np.ndarray:
        return np.array([self.drift.get(name, 0.0) for name in names], dtype=float)
