"""The usual gain schedule, many points at a time: a tree held still, with an effort on each joint.

There is then nothing to search for. With r = M a + c − f, the efforts solve r = 0, which is
linear in them, and (K C M −F) is ∂r/∂(q, v, a, u). A pose that is at all doubtful is left to the
general solver, which can say what is wrong with it.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from fmu_builder.analysis.steady import SteadySolver
from fmu_builder.assembly.equations import Equations
from fmu_builder.assembly.numeric import State, stacked
from fmu_builder.formats.plant import SECOND_ORDER, STATE_SPACE
from fmu_builder.graph.interpreted import Interpreted

MOST_COORDINATES = 40
"""Beyond this, unrolling the Jacobian costs more than it saves."""
WORST_CONDITION = 1e9


class Batch(NamedTuple):
    """Solved points, with a row for each in every array."""

    points: np.ndarray
    x: np.ndarray
    arrays: dict[str, np.ndarray]
    """By the names that they have in a `Sweep`."""


def is_posed(equations: Equations, solver: SteadySolver) -> bool:
    """Whether the model and the request are of this kind."""
    numeric, count = solver.numeric, len(equations.coordinates)
    if numeric.constraint_rows or numeric.switches or numeric.uses_time or not solver.direct.all():
        return False
    return bool(
        0 < len(solver.solved) == count <= MOST_COORDINATES
        and np.isin(numeric.columns.q, solver.held_columns).all()
        and not any(signal.derivative_of for signal in numeric.inputs)
        and ca.is_equal(equations.q_rate, equations.v)
        and not ca.depends_on(ca.jacobian(equations.residual, equations.u), equations.u)
    )


class Poses:
    """For a model and a request that `is_posed` accepts. It can be pickled."""

    def __init__(self, equations: Equations, solver: SteadySolver) -> None:
        numeric = self._numeric = solver.numeric
        self._held = solver.held_columns
        self._solved = [numeric.places[name] for name in solver.solved]
        x, stack = stacked(equations)
        forces, outputs, variables = (
            stack[getattr(numeric.rows, part).tolist(), 0]
            for part in ("residual", "outputs", "variables")
        )
        still = ca.vertcat(equations.v, equations.a)

        def at_rest(*parts: ca.SX) -> Interpreted:
            """The entries of the parts, each row by row."""
            entries = ca.vcat([ca.vec(ca.SX(part).T) for part in parts])
            entries = ca.substitute(entries, still, ca.SX.zeros(still.numel()))
            return Interpreted([equations.t, x, equations.p], entries)

        self._balance = at_rest(ca.horzcat(ca.jacobian(forces, x[self._solved]), forces))
        self._slopes = at_rest(ca.jacobian(ca.vertcat(forces, outputs), x))
        names = [s.name for s in (*numeric.variables, *numeric.inputs, *numeric.outputs)]
        distinct = {name: row for row, name in enumerate(names)}  # Outputs may be variables.
        self._values = at_rest(ca.vertcat(variables, equations.u, outputs)[list(distinct.values())])
        self._margins = at_rest(0, *(limit.margin for limit in equations.limits))

    def solve(self, guess: State, block: range, p: np.ndarray, held: np.ndarray) -> Batch:
        """The points that are not in doubt, given a row of parameters and held values for each."""
        numeric, points = self._numeric, len(block)
        n, columns = len(numeric.scales), numeric.columns
        x = np.zeros((points, numeric.size))
        x[:, columns.u] = guess.x[columns.u]
        x[:, self._held] = held

        def evaluate(function: Interpreted) -> np.ndarray:
            return function.many(np.full(points, guess.time), x, p)

        balance = evaluate(self._balance).reshape(points, n, n + 1)
        sure = ~x[:, columns.v].any(axis=1) & np.isfinite(balance).all(axis=(1, 2))
        sure[sure] = self._is_effective(balance[sure, :, :n])
        efforts = np.linalg.solve(balance[sure, :, :n], balance[sure, :, n:])[..., 0]
        x[np.ix_(sure, self._solved)] -= efforts

        values, slopes = evaluate(self._values), evaluate(self._slopes)
        sure &= np.isfinite(values).all(axis=1) & np.isfinite(slopes).all(axis=1)
        sure &= (evaluate(self._margins) >= 0).all(axis=1)
        slopes = slopes.reshape(points, -1, numeric.size)
        sure[sure] = self._is_massive(slopes[sure, :n, numeric.slices["a"]])
        arrays = self._matrices(*np.split(slopes[sure], [n], axis=1))
        arrays |= {"point": values[sure] + 0.0, "drift": np.zeros_like(values[sure])}
        return Batch(np.array(block)[sure], x[sure], arrays)

    def _matrices(self, forces: np.ndarray, outputs: np.ndarray) -> dict[str, np.ndarray]:
        """From the derivatives of the residuals and of the outputs by x."""
        columns, slices, n = self._numeric.columns, self._numeric.slices, forces.shape[1]
        K, C, M, pull = (forces[..., slices[part]] for part in "qvau")
        known = np.concatenate([columns.q, columns.v, columns.u])
        moving = np.zeros((len(forces), 2 * n, len(known)))
        moving[:, :n, n : 2 * n] = np.eye(n)
        moving[:, n:] -= np.linalg.solve(M, forces[..., known])
        seen = outputs[..., known] + outputs[..., slices["a"]] @ moving[:, n:]
        first = [m[..., part] for m in (moving, seen) for part in (np.s_[: 2 * n], np.s_[2 * n :])]
        second = [M + 0.0, C + 0.0, K + 0.0, 0.0 - pull]
        return dict(zip(STATE_SPACE + SECOND_ORDER, first + second, strict=True))

    def _is_massive(self, mass: np.ndarray) -> np.ndarray:
        scales = self._numeric.scales
        moments = np.linalg.eigvalsh(mass * np.outer(scales, scales))
        negligible = 10 * self._numeric.negligible_inertias.max()
        floor = np.maximum(moments[:, -1] / WORST_CONDITION, negligible)
        return np.asarray(moments[:, 0] > floor)

    @staticmethod
    def _is_effective(levers: np.ndarray) -> np.ndarray:
        """An effort whose lever is only rounding, such as cos(π/2), holds nothing."""
        if len(levers) > 1 and (levers == levers[0]).all():  # As for efforts in the joints.
            return np.repeat(Poses._is_effective(levers[:1]), len(levers))
        is_felt = np.abs(levers).max(axis=1).min(axis=1) > 1 / WORST_CONDITION
        return np.asarray(is_felt & (np.linalg.cond(levers) < WORST_CONDITION))
