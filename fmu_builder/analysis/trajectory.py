"""The linear model along a reference motion, after Khang et al. (2019)."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fmu_builder.analysis import floquet
from fmu_builder.analysis.inverse import carried, driven
from fmu_builder.analysis.lasting import (
    SURVEY,
    lasting_states,
    require_no_dead_centre,
    warn_of_jumps,
)
from fmu_builder.analysis.linearization import Linearization
from fmu_builder.analysis.partition import Partition, choose_partition
from fmu_builder.analysis.periods import advance_in, checked_period, checked_span, likely_period
from fmu_builder.analysis.recorded import RecordedMotion
from fmu_builder.analysis.reference import PlannedMotion
from fmu_builder.analysis.table import LinearTable, Sample, tabulated
from fmu_builder.analysis.trajectory_forms import (
    NO_SECOND_ORDER,
    TrajectoryForms,
    reduction_of_force,
)
from fmu_builder.assembly.numeric import State
from fmu_builder.assembly.system import System, as_system
from fmu_builder.linear.matrices import checked_matrix
from fmu_builder.linear.model import Linear, Unavailable
from fmu_builder.linear.point import OperatingPoint
from fmu_components.errors import ClosedFormError, LinearizationError, listing, unknown_name, warn
from fmu_components.model import Model, input_names
from fmu_components.values import number


def linearize_along(
    model: Model | System,
    reference: Any,
    *,
    span: tuple[float, float] | None = None,
    period: float | None = None,
    solve_for: Iterable[Any] | str = (),
    states: Sequence[Any] | None = None,
    parameters: Mapping[Any, Any] | None = None,
) -> "TimeVaryingLinear":
    """The linear model for deviations from a motion, which need not be a solution.

    `reference` maps position and input names to expressions of `model.time`, or is the result of
    `simulate`. Flexible coordinates that it leaves out are zero, and those around a loop are
    solved for. Inputs that it leaves out keep their declared values, except that those in
    `solve_for` ("all": every one) take their feed-forward values.

    `span=(start, stop)` or `period`, in seconds, says what an FMU should cover.
    """
    system = as_system(model, parameters)
    span = None if span is None else checked_span(span)
    motion: PlannedMotion | RecordedMotion
    if hasattr(reference, "time") and not isinstance(reference, OperatingPoint):
        motion = RecordedMotion(system, reference)
        span = span or (float(motion.times[0]), float(motion.times[-1]))
    else:
        motion = PlannedMotion(system, reference, order=2, start=span[0] if span else 0.0)
    period = None if period is None else checked_period(period)
    return TimeVaryingLinear(motion, span, period, solve_for, states)


class TimeVaryingLinear:
    """For the deviations y of the independent positions, and δx = (y, y'):

    M_L y'' + D_L y' + K_L y = h_L + F δu        δx' = A δx + B δu + (0, M_L⁻¹ h_L)
    """

    def __init__(
        self,
        motion: PlannedMotion | RecordedMotion,
        span: tuple[float, float] | None,
        period: float | None,
        solve_for: Iterable[Any] | str,
        states: Sequence[Any] | None,
    ) -> None:
        self._motion, self._wanted = motion, states
        self.system, self.name = motion.system, motion.system.name
        self.span, self.period = span, period
        self.inputs = [signal.name for signal in self.system.numeric.inputs]
        self._start = span[0] if span else 0.0
        self._solved = self._checked_inputs(solve_for)
        self._linearization = lru_cache(maxsize=8)(self._linearize)
        if isinstance(motion, PlannedMotion) and motion.open_symbols:
            return
        self._linearization(self._start)
        if period is not None:
            self._advance(self._origin(None, period), period)

    def __repr__(self) -> str:
        return f"<TimeVaryingLinear of {self.name!r}, with the inputs {self.inputs}>"

    @property
    def states(self) -> list[str]:
        return self.at(self._start).states

    @property
    def outputs(self) -> list[str]:
        return self.at(self._start).outputs

    def at(self, time: float) -> Linear:
        """The matrices frozen at one instant. Their eigenvalues do not decide stability.

        Its point is no equilibrium, so absolute values from it mean nothing beyond that instant.
        """
        linearization = self._linearization(number(time, "The time"))
        state, system = linearization.state, self.system
        values = system.numeric.named(state)
        point = OperatingPoint(values, state.time, dict(system.parameters), (), tuple(self._solved))
        linear = linearization.linear(self.name, point)
        if system.equations.has_attitude:
            return replace(linear, second_order=Unavailable(NO_SECOND_ORDER))
        return linear

    def A(self, time: float) -> np.ndarray:
        return self.at(time).A

    def B(self, time: float) -> np.ndarray:
        return self.at(time).B

    def M_L(self, time: float) -> np.ndarray:
        return self.at(time).mass

    def D_L(self, time: float) -> np.ndarray:
        return self.at(time).damping

    def K_L(self, time: float) -> np.ndarray:
        """It includes ∂M/∂q times the reference's accelerations."""
        return self.at(time).stiffness

    def h_L(self, time: float) -> np.ndarray:
        """The generalized force that the reference leaves unbalanced: zero for a solution."""
        linearization = self._linearization(number(time, "The time"))
        force, count = _unbalanced(linearization), linearization.partition.rates.kept
        return reduction_of_force(linearization.reduction, force, count)

    def feedforward(self, time: ArrayLike) -> dict[str, Any]:
        """Inverse dynamics: the inputs that drive the rigid motion, at one time or at several.

        They are those in `solve_for`, or else all. Elastic coordinates stay unbalanced.
        """
        numeric, names = self.system.numeric, self.feedforward_inputs
        if not names:
            raise LinearizationError(f"{self.name!r} has no force or torque input. Declare one.")
        rows, worst = [], 0.0
        for instant in np.ravel(time):
            state = self._reference(number(instant, "The time"))
            state, share = driven(numeric, state, self._partition(state).rates, names)
            rows.append([state.x[numeric.places[name]] for name in names])
            worst = max(worst, share)
        if worst > 1e-6:
            warn(
                f"The inputs {listing(names)} cannot drive this motion of {self.name!r}: "
                f"{worst:.1%} of the force stays unbalanced. These values are a least-squares fit."
            )
        columns = np.reshape(np.transpose(rows), (len(names), *np.shape(time)))
        return dict(zip(names, columns if np.ndim(time) else columns.tolist(), strict=True))

    @property
    def feedforward_inputs(self) -> list[str]:
        return self._solved or self._efforts

    def floquet(
        self,
        period: float | None = None,
        gain: ArrayLike | Callable[[float], ArrayLike] | None = None,
        *,
        start: float | None = None,
    ) -> np.ndarray:
        """The multipliers of δx' = (A − B gain) δx over one period, largest first.

        `gain` has a row for each input and a column for each state, and may be a function of
        time. The period begins at `start`: by default the span's, or a simulation's last period.
        """
        if period is None and self.period is None:
            raise LinearizationError("Give floquet() the period of the motion, in seconds.")
        period = checked_period(self.period if period is None else period)
        start = self._origin(start, period)
        n, m = len(self.states), len(self.inputs)

        def feedback(time: float) -> np.ndarray:
            given = gain(time) if callable(gain) else np.zeros((m, n)) if gain is None else gain
            return checked_matrix("gain", given, m, n)

        for time in start + period * np.array([0.13, 0.47, 0.71]):
            now, later = feedback(time), feedback(time + period)
            if not np.allclose(now, later, rtol=1e-6, atol=1e-9 * np.abs(now).max(initial=0)):
                raise LinearizationError(
                    f"The gain does not repeat after {period:g} s. Make it so."
                )
        self._advance(start, period, ("A", "B", "rates"))
        table = self._table(start, start + period, 1e-6 if self._is_recorded else 1e-9)

        def closed_loop(times: np.ndarray) -> np.ndarray:
            columns = table.columns(times)
            A = columns[:, : n * n].reshape(len(times), n, n)
            B = columns[:, n * n : n * (n + m)].reshape(len(times), n, m)
            return A - B @ (
                np.array([*map(feedback, times)]) if callable(gain) else feedback(start)
            )

        return floquet.multipliers(closed_loop, table.times)

    def tabulate(
        self,
        span: tuple[float, float] | None = None,
        period: float | None = None,
        tolerance: float | None = None,
    ) -> LinearTable:
        """Piecewise polynomials of the matrices and the reference, which is what an FMU holds.

        `tolerance` is relative to each entry's size: by default 1e-8, and 1e-6 along a simulation.
        """
        usual = 1e-6 if self._is_recorded else 1e-8
        tolerance = usual if tolerance is None else number(tolerance, "The tolerance")
        if not 1e-11 <= tolerance <= 0.1:
            raise LinearizationError(f"The tolerance is {tolerance:g}. Keep it from 1e-11 to 0.1.")
        if span is None and period is None:
            span, period = (self.span, None) if self.period is None else (None, self.period)
        span = None if span is None else checked_span(span)
        if span is not None and period is None:
            return self._table(*span, tolerance)
        if period is None:
            period = self._own_period()
        period = checked_period(period)
        start = self._origin(span and span[0], period)
        advance = self._advance(start, period)
        return replace(
            self._table(start, start + period, tolerance), period=period, advance=advance
        )

    def closed_form(self) -> TrajectoryForms:
        """The matrices, h_L and the feed-forward inputs in SymPy, as functions of `model.time`."""
        return self._forms

    @cached_property
    def _forms(self) -> TrajectoryForms:
        motion, system = self._motion, self.system
        if isinstance(motion, RecordedMotion):
            raise ClosedFormError(
                "A simulated reference has numbers only: use at(t). For a closed form, give the "
                "reference as expressions, such as sympy.Function('q')(model.time)."
            )
        if not motion.open_symbols:
            linearization = self._linearization(self._start)
            partition, outputs = linearization.partition, linearization.outputs
        else:
            states = self._wanted or lasting_states(system, [system.start], motion.solved)
            partition = choose_partition(system.manifold, system.start, states)
            outputs = list(range(len(system.numeric.outputs)))
            if any(s.kept < len(s.independent) for s in (partition.positions, partition.rates)):
                raise ClosedFormError(
                    "States can be dropped only along a reference in numbers. List them all."
                )
        return TrajectoryForms(motion, partition, outputs, self._solved, self.feedforward_inputs)

    @property
    def _is_recorded(self) -> bool:
        return isinstance(self._motion, RecordedMotion)

    @cached_property
    def _efforts(self) -> list[str]:
        """The inputs that move no constraint."""
        signals = self.system.numeric.inputs
        moving = {name for s in signals if s.derivative_of for name in (s.name, s.derivative_of)}
        return [name for name in self.inputs if name not in moving]

    def _checked_inputs(self, solve_for: Iterable[Any] | str) -> list[str]:
        given = self._motion.laws if isinstance(self._motion, PlannedMotion) else self.inputs
        names = input_names(solve_for)
        if names == "all":
            return [name for name in self._efforts if name not in given]
        for name in names:
            if name not in self._efforts:
                raise unknown_name("force or torque input", name, self._efforts)
            if name in given:
                raise LinearizationError(
                    f"The input {name!r} is both in the reference and in `solve_for`. Remove one."
                )
        return list(dict.fromkeys(names))

    def _reference(self, time: float) -> State:
        if isinstance(self._motion, RecordedMotion):
            return self._motion.state(time)
        numeric = self.system.numeric
        multipliers = np.zeros(len(numeric.constraint_rows))
        x = np.concatenate([*self._motion.state(time), multipliers, self._motion.inputs(time)])
        return numeric.settled(State(time, x, self.system.parameter_values, np.zeros(0)))

    def _linearize(self, time: float) -> Linearization:
        numeric, state = self.system.numeric, self._reference(time)
        for message, fatal in numeric.broken_limits(state):
            if fatal:
                raise LinearizationError(f"At t = {time:g} s on the reference: {message}")
            warn(f"On the reference: {message}")
        partition = self._partition(state)
        if self._solved:
            state = driven(numeric, state, partition.rates, self._solved)[0]
        state = carried(numeric, state, partition.rates)
        return Linearization(
            self.system.manifold, state, partition, bool(self.system.model.outputs)
        )

    def _partition(self, state: State) -> Partition:
        try:
            return choose_partition(self.system.manifold, state, self._state_names)
        except LinearizationError as error:
            raise LinearizationError(f"At t = {state.time:g} s: {error}") from None

    @cached_property
    def _state_names(self) -> Sequence[Any] | None:
        if not self.system.numeric.constraint_rows:
            return self._wanted
        times = np.linspace(*self.span, SURVEY) if self.span else [self._start]
        survey = [self._reference(time) for time in times]
        if self._wanted is not None:
            return self._wanted
        solved = self._motion.solved if isinstance(self._motion, PlannedMotion) else None
        return lasting_states(self.system, survey, solved)

    def _sample(self, time: float) -> Sample:
        linearization, numeric = self._linearization(time), self.system.numeric
        if linearization.massless:
            raise LinearizationError(f"At t = {time:g} s there is no A. {linearization.massless}")
        reduction, state, seen = linearization.reduction, linearization.state, linearization.outputs
        positions, rates = linearization.partition.positions, linearization.partition.rates
        stack, kept = numeric.stack(state), reduction.kept
        excess = np.linalg.solve(reduction.mass, _unbalanced(linearization))
        if self._is_recorded:
            excess[:] = 0.0
        v, a = (state.x[part[rates.independent]] for part in (numeric.columns.v, numeric.columns.a))
        moving, observed = reduction.first_order[kept], reduction.observed[seen]
        return Sample(
            moving[:, kept],
            moving[:, reduction.u],
            observed[:, kept],
            observed[:, reduction.u],
            np.concatenate([state.x[positions.independent], v])[kept],
            state.x[numeric.columns.u],
            (stack[numeric.rows.outputs] + reduction.outputs[:, reduction.w_rate] @ excess)[seen],
            np.concatenate([stack[numeric.rows.q_rate][positions.independent], a + excess])[kept],
            np.concatenate([np.zeros(len(reduction.s)), excess])[kept],
        )

    def _scales(self) -> np.ndarray:
        numeric = self.system.numeric
        return np.tile(numeric.scales, 2)[[numeric.places[name] for name in self.states]]

    def _table(self, start: float, stop: float, tolerance: float) -> LinearTable:
        motion, linear = self._motion, self.at(start)
        if self.system.numeric.constraint_rows or self.system.numeric.switches:
            survey = [self._reference(time) for time in np.linspace(start, stop, SURVEY)]
            require_no_dead_centre(self.system, survey, self._linearization(start).partition)
            warn_of_jumps(self.system, survey, self._reference)
        switches = motion.breakpoints if isinstance(motion, PlannedMotion) else []
        breakpoints = [start, *(time for time in switches if start < time < stop), stop]
        knots = motion.times if isinstance(motion, RecordedMotion) else ()
        return tabulated(linear, self._sample, self._scales(), breakpoints, knots, tolerance)

    def _origin(self, start: float | None, period: float) -> float:
        if start is not None:
            return number(start, "The start of the period")
        if self._is_recorded and self.span:
            return self.span[1] - period
        return self._start

    def _own_period(self) -> float:
        assert isinstance(self._motion, PlannedMotion)
        self._linearization(self._start)
        period = likely_period(self._motion)
        try:
            self._advance(self._start, period)
        except LinearizationError:
            raise LinearizationError(
                f"The motion of {self.name!r} has no evident period, so say which times to cover: "
                "pass span=(start, stop) or period= to linearize_along."
            ) from None
        return period

    def _advance(
        self, start: float, period: float, repeating: Sequence[str] = Sample._fields
    ) -> np.ndarray:
        return advance_in(period, start, self._sample, self._scales(), repeating, self._is_recorded)


def _unbalanced(linearization: Linearization) -> np.ndarray:
    numeric = linearization.numeric
    residual = numeric.stack(linearization.state)[numeric.rows.residual]
    return np.asarray(0.0 - residual[linearization.partition.rates.independent])
