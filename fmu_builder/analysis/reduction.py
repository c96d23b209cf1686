"""Linearization on the constraints, by the implicit function theorem.

It holds at any state, in equilibrium or not. The same code runs on floats and on the polynomials
of a closed form, so it only adds, multiplies and calls `solve`.

With the independent positions s and rates w, everything is a matrix on X = (δs, δw, δu, δw').
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fmu_builder.analysis.partition import Partition
from fmu_builder.assembly.numeric import Numeric, State

_PARTS = ("u", "q", "v", "a")

Solve = Callable[[np.ndarray, np.ndarray], np.ndarray]
Block = Callable[[str, str], np.ndarray]
"""The derivative of a part of the stack, such as "residual", by a part of x, such as "q"."""


def numeric_blocks(numeric: Numeric, state: State) -> Block:
    jacobian = numeric.jacobian(state, np.arange(numeric.size))
    return lambda rows, columns: jacobian[numeric.slices[rows], numeric.slices[columns]]


@dataclass
class Reduction:
    block: Block
    partition: Partition
    inputs: int
    solve: Solve = np.linalg.solve
    dtype: type = float

    def __post_init__(self) -> None:
        positions, rates = self.partition.positions, self.partition.rates
        sizes = [len(positions.independent), len(rates.independent), self.inputs]
        ends = np.cumsum([0, *sizes, sizes[1]])
        self.s, self.w, self.u, self.w_rate = (np.arange(*ends[i : i + 2]) for i in range(4))
        self.width = int(ends[-1])
        self._count = len(positions.independent) + len(positions.dependent)
        self._changes: dict[str, np.ndarray] = {"u": self._selection(self.inputs, None, self.u)}

    def change(self, part: str) -> np.ndarray:
        """δq, δv or δa. Each follows from its level of the constraints, and the levels before."""
        if part not in self._changes:
            split, own, equations = {
                "q": (self.partition.positions, self.s, "position_constraints"),
                "v": (self.partition.rates, self.w, "velocity_constraints"),
                "a": (self.partition.rates, self.w_rate, "acceleration_constraints"),
            }[part]
            change = self._selection(self._count, split.independent, own)
            if split.dependent:
                known = self._chain(equations, _PARTS[: _PARTS.index(part)])
                matrix = self.block(equations, part)[split.rows]
                known = known[split.rows] + matrix @ change
                change[split.dependent] = -self.solve(matrix[:, split.dependent], known)
            self._changes[part] = change
        return self._changes[part]

    @cached_property
    def tangent(self) -> np.ndarray:
        """T: the rates that each independent rate brings."""
        rates = self.partition.rates
        tangent = self._selection(self._count, rates.independent, self.w)[:, self.w]
        if rates.dependent:
            matrix = self.block("velocity_constraints", "v")[rates.rows]
            tangent[rates.dependent] = -self.solve(
                matrix[:, rates.dependent], matrix[:, rates.independent]
            )
        return tangent

    @cached_property
    def kinematics(self) -> np.ndarray:
        """δs'."""
        return self._chain("q_rate")[self.partition.positions.independent]

    @cached_property
    def dynamics(self) -> np.ndarray:
        """Tᵀ δ(M a + c − f − Gᵀλ), which is zero. T removes δλ; λ δG stays."""
        return self._projected(self._unbalanced)

    def dynamics_by(self, columns: np.ndarray) -> np.ndarray:
        """These columns of `dynamics`, without the work on the others."""
        parts = [part for part in _PARTS if self.change(part)[:, columns].any()]
        return self._projected(self._chain("residual", parts or ["u"], columns))

    @cached_property
    def outputs(self) -> np.ndarray:
        """δy."""
        rates, direct = self.partition.rates, self._chain("outputs")
        through = self.block("outputs", "multipliers")[:, rates.rows]
        if not through.any():
            return direct
        carrying = self.block("velocity_constraints", "v")[np.ix_(rates.rows, rates.dependent)]
        return np.asarray(
            direct + through @ self.solve(carrying.T, self._unbalanced[rates.dependent])
        )

    @cached_property
    def mass(self) -> np.ndarray:
        """Tᵀ M T."""
        full, rates = self.block("residual", "a"), self.partition.rates
        if not rates.dependent:
            return full[np.ix_(rates.independent, rates.independent)]
        return np.asarray(self.tangent.T @ (full @ self.tangent))

    @cached_property
    def first_order(self) -> np.ndarray:
        """(A B) over all independent coordinates. It needs a regular mass matrix."""
        known = self.width - len(self.w_rate)
        accelerations = -self.solve(self.mass, self.dynamics[:, :known])
        return np.vstack([self.kinematics[:, :known], accelerations])

    @cached_property
    def observed(self) -> np.ndarray:
        """(C D) over all independent coordinates."""
        known, felt = self.width - len(self.w_rate), self.outputs[:, self.w_rate]
        if not felt.any():
            return self.outputs[:, :known]
        return np.asarray(self.outputs[:, :known] + felt @ self.first_order[self.w])

    @cached_property
    def kept(self) -> np.ndarray:
        """The states, as columns of X."""
        return np.concatenate(
            [self.s[: self.partition.positions.kept], self.w[: self.partition.rates.kept]]
        )

    @cached_property
    def dropped(self) -> np.ndarray:
        positions, rates = self.partition.positions, self.partition.rates
        return np.concatenate([self.s[positions.kept :], self.w[rates.kept :]])

    @cached_property
    def kept_dynamics(self) -> np.ndarray:
        """The rows of the kept rates, with the dropped rates' accelerations eliminated."""
        count = self.partition.rates.kept
        own, other = self.dynamics[:count], self.dynamics[count:]
        coupling = own[:, self.w_rate[count:]]
        if not coupling.any():
            return own
        return np.asarray(own - coupling @ self.solve(other[:, self.w_rate[count:]], other))

    @property
    def kept_rows(self) -> np.ndarray:
        """The kinematics and the dynamics of the states."""
        return np.vstack([self.kinematics[: self.partition.positions.kept], self.kept_dynamics])

    def second_order(self) -> tuple[np.ndarray, ...]:
        """M, C, K and F for the kept positions, which must pair with the kept rates.

        δs' = P δs + Q δw, where Q is 1 and P is 0 except for an attitude. Then δw = Q⁻¹ (δs' −
        P δs), and Q⁻ᵀ makes the rows conjugate to δs.
        """
        count = self.partition.positions.kept
        s, w, w_rate = self.s[:count], self.w[:count], self.w_rate[:count]
        rows, rates = self.kept_dynamics, self.kinematics[:count]
        mass, damping, stiffness, forcing = (
            rows[:, w_rate],
            rows[:, w],
            rows[:, s],
            -rows[:, self.u],
        )
        identity = self._selection(count, None, w)[:, w]
        if not ((rates[:, w] - identity).any() or rates[:, s].any()):
            return mass, damping, stiffness, forcing
        inverse, drift = self.solve(rates[:, w], identity), rates[:, s]
        mass, damping = mass @ inverse, damping @ inverse
        matrices = mass, damping - mass @ drift, stiffness - damping @ drift, forcing
        return tuple(inverse.T @ matrix for matrix in matrices)

    @cached_property
    def _unbalanced(self) -> np.ndarray:
        return self._chain("residual")

    def _projected(self, forces: np.ndarray) -> np.ndarray:
        rates = self.partition.rates
        return np.asarray(self.tangent.T @ forces if rates.dependent else forces[rates.independent])

    def _chain(
        self, equations: str, parts: Sequence[str] = _PARTS, columns: np.ndarray | None = None
    ) -> np.ndarray:
        """The change in these equations, through the changes in these parts of x."""
        columns = np.arange(self.width) if columns is None else columns
        blocks = [(self.block(equations, part), part) for part in parts]
        result: np.ndarray = np.zeros((len(blocks[0][0]), len(columns)), dtype=self.dtype)
        for block, part in blocks:
            if not block.any():
                continue
            change = self.change(part)[:, columns]
            if self.dtype is float:
                result += block @ change
                continue
            for k, column in zip(*np.nonzero(change), strict=True):  # Mostly a selection.
                result[:, column] += block[:, k] * change[k, column]
        return result

    def _selection(self, count: int, rows: list[int] | None, columns: np.ndarray) -> np.ndarray:
        matrix: np.ndarray = np.zeros((count, self.width), dtype=self.dtype)
        matrix[np.arange(count) if rows is None else rows, columns] = 1
        return matrix
