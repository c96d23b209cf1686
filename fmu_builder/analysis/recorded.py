"""A simulated motion, between its samples too."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from fmu_builder.assembly.numeric import State
from fmu_builder.assembly.system import System
from fmu_builder.numerics.rank import null_space, smallest_solution
from fmu_components.errors import LinearizationError, listing, warn

_ROUGH = 0.02
"""The defect in the equations of motion that earns a warning, as a share of the largest rate."""


class RecordedMotion:
    """Cubics through the samples and their slopes, put back onto the constraints.

    The accelerations are the model's own at each instant, so the motion counts as a solution.
    """

    def __init__(self, system: System, result: Any) -> None:
        self.system, numeric = system, system.numeric
        if missing := [name for name in numeric.places if name not in result]:
            raise LinearizationError(
                f"The simulation result lacks {listing(missing)}. Give the result of simulating "
                f"the model {system.name!r} itself."
            )
        times = np.asarray(result.time, dtype=float)
        last = np.diff(times, append=np.inf) > 0
        self.times = times[last]
        if len(self.times) < 2:
            raise LinearizationError("The simulation result has one instant only. Record more.")
        self._samples = {name: np.asarray(result[name])[last] for name in numeric.places}
        self._inputs = [_between(self.times, self._samples[s.name]) for s in numeric.inputs]
        self._moving = np.concatenate([numeric.columns.q, numeric.columns.v])
        self._knot = cache(self._at_sample)
        system.require_mass()
        self._check_attitudes()
        self._check_defect()

    def state(self, time: float) -> State:
        first, last = self.times[[0, -1]]
        if not first - 1e-9 * (last - first) <= time <= last + 1e-9 * (last - first):
            raise LinearizationError(
                f"The simulation runs from {first:g} s to {last:g} s, and does not reach "
                f"{time:g} s. Simulate for longer."
            )
        return self._on_cubic(time)[0]

    def _on_cubic(self, time: float) -> tuple[State, np.ndarray]:
        """The state, and the cubic's own slope of q and v."""
        numeric = self.system.numeric
        index = int(np.clip(np.searchsorted(self.times, time, "right"), 1, len(self.times) - 1))
        step = self.times[index] - self.times[index - 1]
        (before, early), (after, late) = self._knot(index - 1), self._knot(index)
        s, mean = (time - self.times[index - 1]) / step, (after - before) / step
        square, cube = 3 * mean - 2 * early - late, early + late - 2 * mean
        x = np.zeros(numeric.size)
        x[self._moving] = before + step * s * (early + s * (square + s * cube))
        x[numeric.columns.u] = [signal(time) for signal in self._inputs]
        state = numeric.settled(State(time, x, self.system.parameter_values, np.zeros(0)))
        return self._accelerated(self._projected(state)), early + s * (2 * square + 3 * s * cube)

    def _at_sample(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        values = {name: column[index] for name, column in self._samples.items()}
        state = self.system.state_at(values, self.times[index])
        if (internal := self.system.numeric.mask("internal")).any():
            state = self._projected(state, internal)
        return state.x[self._moving], self._slope(self._accelerated(self._projected(state)))

    def _slope(self, state: State) -> np.ndarray:
        numeric = self.system.numeric
        return np.concatenate(
            [numeric.stack(state)[numeric.rows.q_rate], state.x[numeric.columns.a]]
        )

    def _projected(self, state: State, free: np.ndarray | bool = True) -> State:
        numeric, manifold = self.system.numeric, self.system.manifold
        levels = [(numeric.rows.position_constraints, numeric.columns.q)] * 3
        for rows, columns in [*levels, (numeric.rows.velocity_constraints, numeric.columns.v)]:
            gaps = (
                numeric.stack(state)[rows] / manifold.row_scales[: len(rows)] if rows.size else rows
            )
            if np.abs(gaps).max(initial=0) > 1e-14:
                slopes = numeric.jacobian(state, columns)[rows] * numeric.scales * free
                step = smallest_solution(
                    slopes / manifold.row_scales[: len(rows), None], gaps, 1e-4
                )
                state = state.changed(columns, state.x[columns] - step * numeric.scales)
        return state

    def _accelerated(self, state: State) -> State:
        """Forward dynamics, in the null space of the constraints. `state` has a = λ = 0."""
        numeric, manifold = self.system.numeric, self.system.manifold
        rows, columns, scales = numeric.rows, numeric.columns, numeric.scales
        stack, jacobian = numeric.stack(state), manifold.jacobian(state)
        mass = numeric.jacobian(state, columns.a)[rows.residual] * np.outer(scales, scales)
        a, motions = np.zeros(len(scales)), np.eye(len(scales))
        if jacobian.size:
            a = -smallest_solution(
                jacobian, stack[rows.acceleration_constraints] / manifold.row_scales
            )
            motions = null_space(jacobian)
        force = -motions.T @ (mass @ a + stack[rows.residual] * scales)
        a = a + motions @ np.linalg.solve(motions.T @ mass @ motions, force)
        return state.changed(columns.a, a * scales)

    def _check_attitudes(self) -> None:
        for name in self._samples:
            owner, _, part = name.rpartition(".")
            if part != "wx":
                continue
            vectors = np.array([self._samples[f"{owner}.r{axis}"] for axis in "xyz"])
            jumps = np.linalg.norm(np.diff(vectors), axis=0) > np.pi
            if jumps.any():
                raise LinearizationError(
                    f"{owner!r} passes a half turn at t = {self.times[np.argmax(jumps)]:g} s, "
                    "where its rotation vector jumps. Use a shorter simulation, or let a Revolute "
                    "carry the spin."
                )

    def _check_defect(self) -> None:
        probes = np.unique(np.linspace(0, len(self.times) - 2, 16).astype(int))
        found = [self._on_cubic(0.79 * self.times[i] + 0.21 * self.times[i + 1]) for i in probes]
        scales = np.tile(self.system.numeric.scales, 2)
        own = np.array([self._slope(state) for state, _ in found]) / scales
        defects = np.abs(own - np.array([slope for _, slope in found]) / scales)
        share = np.quantile(defects.max(axis=1, initial=0), 0.75) / (
            np.abs(own).max(initial=0) + 1e-3
        )
        if share > _ROUGH:
            warn(
                f"Between its samples the simulation result misses the equations of "
                f"{self.system.name!r} by {share:.0%}. Record it at more `times`, and pass the "
                "same parameters here as to simulate()."
            )


def _between(times: np.ndarray, values: np.ndarray) -> Callable[[float], Any]:
    """A spline if the input is smooth; straight lines, which do not ring, if it jumps."""
    spline, middles = CubicSpline(times, values), (times[1:] + times[:-1]) / 2
    bulge = np.abs(spline(middles) - (values[1:] + values[:-1]) / 2).max()
    return spline if bulge <= 0.01 * np.ptp(values) else partial(np.interp, xp=times, fp=values)
