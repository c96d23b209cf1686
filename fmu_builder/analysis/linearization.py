"""The numeric linear model at one state: its matrices, and the checks that they mean something."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from fmu_builder.analysis.partition import Partition, choose_partition
from fmu_builder.analysis.persistence import STRIDES, ahead, is_moving
from fmu_builder.analysis.reduction import Reduction, numeric_blocks
from fmu_builder.assembly.manifold import Manifold
from fmu_builder.assembly.numeric import State
from fmu_builder.linear.model import Linear, SecondOrder, StateSpace, Unavailable
from fmu_builder.linear.point import OperatingPoint
from fmu_builder.numerics.pencil import finite_eigenvalues
from fmu_components.errors import LinearizationError, listing, warn

_UNCOUPLED = 1e-10
"""A dropped state has no effect on a row if its entry is below this share of the largest."""


class Linearization:
    """It needs no SymPy. `declared_outputs` says whether an output's loss deserves a warning."""

    def __init__(
        self,
        manifold: Manifold,
        state: State,
        states: Sequence[object] | Partition | None = None,
        declared_outputs: bool = False,
    ) -> None:
        self.manifold, self.numeric, self.state = manifold, manifold.numeric, state
        self.partition = (
            states if isinstance(states, Partition) else choose_partition(manifold, state, states)
        )
        self.reduction = reduction = self._reduction(state)
        positions, rates = self.partition.positions, self.partition.rates
        coordinates = self.numeric.coordinates
        self._signals = [coordinates[i].position for i in positions.independent]
        self._signals += [coordinates[i].rate for i in rates.independent]
        self._scales = self.numeric.scales[positions.independent + rates.independent]
        if not all(np.isfinite(m).all() for m in (reduction.dynamics, reduction.outputs)):
            raise LinearizationError(
                "The model has no finite derivative at this point, as a square root or a distance "
                "has none at zero. Move the point, or smooth the expression."
            )
        scales = self.numeric.scales
        motions = reduction.tangent * scales[rates.independent] / scales[:, None]
        sized = reduction.mass * np.outer(*[scales[rates.independent]] * 2)
        self.massless = manifold.massless(sized, motions)
        """Names a motion that has no mass, if there is one."""
        self._check_dropped()
        self.outputs = self._observable(declared_outputs)
        self._check_kinks()

    def linear(self, name: str, point: OperatingPoint) -> Linear:
        numeric, reduction = self.numeric, self.reduction
        signals = (*numeric.variables, *numeric.inputs, *numeric.outputs)
        states = [self._signals[i].name for i in reduction.kept]
        outputs = [numeric.outputs[i].name for i in self.outputs]
        return Linear(
            name,
            states,
            [signal.name for signal in numeric.inputs],
            outputs,
            Unavailable(f"There is no A. {self.massless}")
            if self.massless
            else self._state_space(),
            point,
            self._second_order(),
            units={signal.name: signal.unit for signal in signals},
            drift={
                name: rate for name, rate in self._drift().items() if name in (*states, *outputs)
            },
            finite_poles=self._finite_poles() if self.massless else None,
        )

    def warn_if_changing(self, name: str) -> None:
        """In a steady motion A need not be constant, as when a heading turns."""
        if self.massless or not is_moving(self.numeric, self.state):
            return
        none_kept = np.zeros(len(self.numeric.scales), dtype=bool)
        later = ahead(self.manifold, self.state, STRIDES[1], none_kept)
        here, there = self.reduction, self._reduction(later)
        try:
            rows = there.first_order[here.kept]
        except np.linalg.LinAlgError:
            rows = np.nan * here.first_order[here.kept]
        if self._differ(here.first_order[here.kept], rows, self._scales[here.kept]).any():
            warn(
                f"The linear model of {name!r} changes along this steady motion, so A holds at "
                "this instant only. Leave the turning positions out of `states`, or use "
                "linearize_along."
            )
            return
        numeric, drift, elapsed = self.numeric, self._drift(), later.time - self.state.time
        now, then = (numeric.stack(state)[numeric.rows.outputs] for state in (self.state, later))
        moved = np.array([drift.get(signal.name, 0.0) for signal in numeric.outputs]) * elapsed
        sizes = np.abs(now) + np.abs(moved) + 1e-3 * min(1.0, numeric.length)
        changing = self._differ(here.observed, there.observed, sizes)
        changing |= np.abs(then - now - moved) > 1e-6 * sizes
        if names := [numeric.outputs[i].name for i in self.outputs if changing[i]]:
            warn(
                f"The outputs {listing(names)} of {name!r} do not change evenly along this steady "
                "motion, so the linear model gives them near this instant only. Declare outputs "
                "that are relative to the motion, or use linearize_along."
            )

    def _differ(self, here: np.ndarray, there: np.ndarray, row_scales: np.ndarray) -> np.ndarray:
        """For each row of two matrices on the independent coordinates and the inputs."""
        scales = (
            np.concatenate([self._scales, np.ones(len(self.reduction.u))]) / row_scales[:, None]
        )
        sizes = np.abs(here * scales).max(axis=1, keepdims=True, initial=0.0)
        return ~np.all(np.abs((there - here) * scales) <= 1e-6 * sizes + 1e-9, axis=1)

    def _reduction(self, state: State) -> Reduction:
        return Reduction(
            numeric_blocks(self.numeric, state), self.partition, len(self.numeric.inputs)
        )

    def _state_space(self) -> StateSpace:
        reduction = self.reduction
        moving, seen = reduction.first_order[reduction.kept], reduction.observed[self.outputs]
        parts = (m[:, columns] for m in (moving, seen) for columns in (reduction.kept, reduction.u))
        return StateSpace(*(part + 0.0 for part in parts))

    def _second_order(self) -> SecondOrder | Unavailable:
        positions, rates = self.partition.positions, self.partition.rates
        if positions.independent[: positions.kept] == rates.independent[: rates.kept]:
            try:
                return SecondOrder(*(matrix + 0.0 for matrix in self.reduction.second_order()))
            except np.linalg.LinAlgError:
                pass
        return Unavailable(
            f"The states {listing((self._signals[i].name for i in self.reduction.kept), 12)} do "
            "not pair as positions and their rates, so there is no mass, damping or stiffness "
            "matrix. Use A and B, or pass `states` that pair, in the same order."
        )

    @cached_property
    def _descriptor(self) -> tuple[np.ndarray, np.ndarray]:
        """E and A of E x' = A x, with rows for the kept states and columns for all."""
        reduction, count = self.reduction, len(self._signals)
        rates = reduction.kinematics[: self.partition.positions.kept]
        try:
            rows = reduction.kept_dynamics
        except np.linalg.LinAlgError:
            raise LinearizationError(f"{self.massless} Or keep it among the states.") from None
        left = np.zeros((len(reduction.kept), count))
        left[np.arange(len(rates)), reduction.s[: len(rates)]] = 1.0
        left[len(rates) :, reduction.w] = rows[:, reduction.w_rate]
        return left, np.vstack([rates[:, :count], -rows[:, :count]])

    def _finite_poles(self) -> np.ndarray:
        kept = self.reduction.kept
        left, right = (matrix[:, kept] * self._scales[kept] for matrix in self._descriptor)
        return finite_eigenvalues(left, right)

    def _needed(self, rows: np.ndarray, floor: np.ndarray | float = 0.0) -> np.ndarray:
        """For each row and each dropped state, whether the row depends on the state."""
        sizes = np.abs(rows[:, : len(self._scales)] * self._scales)
        largest = np.maximum(sizes.max(axis=1, initial=0.0), floor)
        return np.asarray(sizes[:, self.reduction.dropped] > _UNCOUPLED * largest[:, None])

    def _check_dropped(self) -> None:
        reduction = self.reduction
        if not reduction.dropped.size:
            return
        left, right = self._descriptor
        needed = self._needed(right, np.abs(left) @ self._scales)
        if needed.any():
            users = [self._signals[i].name for i in reduction.kept[needed.any(axis=1)]]
            missing = [self._signals[i].name for i in reduction.dropped[needed.any(axis=0)]]
            raise LinearizationError(
                f"The states {listing(missing)} cannot be dropped, as {listing(users)} depend on "
                "them. Add them to `states`."
            )

    def _observable(self, declared: bool) -> list[int]:
        reduction, outputs = self.reduction, self.numeric.outputs
        if not reduction.dropped.size:
            return list(range(len(outputs)))
        rows = reduction.outputs if self.massless else reduction.observed
        lost = self._needed(rows, 1e-3 * min(1.0, self.numeric.length)).any(axis=1)
        if declared and lost.any():
            names = listing(outputs[i].name for i in np.flatnonzero(lost))
            warn(
                f"The linear model leaves out the outputs {names}: they need states that it drops."
            )
        return [int(index) for index in np.flatnonzero(~lost)]

    def _check_kinks(self) -> None:
        """On the edge of a condition the derivative may differ from one side to the other."""
        numeric, state = self.numeric, self.state
        if not numeric.switches:
            return
        for index in np.flatnonzero(np.abs(numeric.indicators(state)) < 1e-12):
            modes = state.modes.copy()
            modes[index] = 1 - modes[index]
            other, everything = replace(state, modes=modes), np.arange(numeric.size)
            same = np.allclose(numeric.stack(other), numeric.stack(state)) and np.allclose(
                numeric.jacobian(other, everything), numeric.jacobian(state, everything)
            )
            if not same and not numeric.timed[index]:
                side = "holds" if state.modes[index] else "does not hold"
                warn(
                    f"The point is on the edge of the condition {numeric.switches[index]}. The "
                    f"linear model is that of the side where it {side}."
                )

    def _drift(self) -> dict[str, float]:
        numeric, state = self.numeric, self.state
        if not (is_moving(numeric, state) or state.x[numeric.columns.a].any()):
            return {}
        columns, rows = numeric.columns, numeric.rows
        motion = np.zeros(numeric.size)
        motion[columns.q], motion[columns.v] = numeric.stack(state)[rows.q_rate], state.x[columns.a]
        rates = numeric.rate(state, motion)
        signals = (*numeric.variables, *numeric.outputs)
        values = [*rates[rows.variables], *rates[rows.outputs]]
        return {s.name: float(x) for s, x in zip(signals, values, strict=True) if abs(x) > 1e-12}
