"""A motion that the user gives as expressions of time, completed by the model's constraints."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from fmu_builder.analysis.series import jets_of, time_derivatives
from fmu_builder.assembly.equations import Equations
from fmu_builder.assembly.system import System
from fmu_builder.graph.numbers import exactly
from fmu_builder.numerics.rank import pivot_columns
from fmu_components.component import Quantity
from fmu_components.errors import (
    LinearizationError,
    listing,
    suggestion,
    unknown_name,
    warn,
)
from fmu_components.model import by_name
from fmu_components.values import TIME

SLACK = 1e-6
"""How far a motion may break a constraint, as a share of the mechanism's size."""
_STRIDE = 0.1
"""The longest step along a branch of a loop's solutions, as a share of a coordinate's scale."""
_MOST_STEPS = 100_000


def rates_from(equations: Equations, slopes: ca.SX) -> ca.SX:
    """v, given q'."""
    return (
        ca.solve(ca.jacobian(equations.q_rate, equations.v), slopes) if slopes.numel() else slopes
    )


class PlannedMotion:
    """The positions and their derivatives up to `order`, and the inputs, at any time.

    Of the positions that are left out, flexible ones are zero, those that constraints determine
    stay on the branch of the start values, and the others keep their start values.
    """

    def __init__(self, system: System, given: Any, order: int, start: float = 0.0) -> None:
        if not isinstance(given, Mapping):
            raise LinearizationError(
                f"The motion is {given!r}. Give a mapping of position names to expressions of "
                "model.time."
            )
        self.system, self.order, self.start = system, order, start
        self.names = system.positions
        self.laws = by_name(given, "reference")
        for name, law in self.laws.items():
            self._check_law(name, law)
        self.elastic = system.numeric.mask("elastic")
        self.given = np.array([name in self.laws for name in self.names], dtype=bool)
        self._omitted = np.flatnonzero(~self.given & ~self.elastic)
        self.input_laws: dict[str, sp.Expr] = {}
        """Those that are given, and the rates that follow from them."""
        for signal in system.equations.inputs:
            if signal.name in self.laws:
                self.input_laws[signal.name] = self.laws[signal.name]
            elif signal.derivative_of in self.input_laws:
                self.input_laws[signal.name] = self.input_laws[signal.derivative_of].diff(TIME)
        self._visited: list[float] = []
        self._found: list[np.ndarray] = []

    @cached_property
    def open_symbols(self) -> list[sp.Expr]:
        """What the expressions hold that has no number."""
        whole = sp.Tuple(*self.laws.values())
        known = {TIME, *map(sp.Symbol, self.system.parameters)}
        return sorted(whole.free_symbols - known | whole.atoms(AppliedUndef), key=str)

    @cached_property
    def breakpoints(self) -> list[float]:
        """The times at which the expressions or the model switch, as far as they are explicit."""
        equations = self.system.equations
        instants = ca.vcat([s.time for s in equations.switches if s.time is not None])
        times = ca.Function("instants", [equations.p], [ca.SX(instants)])
        found = set(times(self.system.parameter_values).elements())
        for law in self.laws.values():
            gaps = [relation.lhs - relation.rhs for relation in law.atoms(sp.Rel)]
            gaps += [part.args[0] for part in law.atoms(sp.Abs, sp.sign, sp.Heaviside)]
            gaps += [part.args[0] - part.args[1] for part in law.atoms(sp.Max, sp.Min)]
            for gap in map(self.with_numbers, gaps):
                if (slope := gap.diff(TIME)).is_number and slope != 0:
                    found.add(float(-gap.subs(TIME, 0) / slope))
        return sorted(found)

    def with_numbers(self, law: sp.Expr) -> sp.Expr:
        values = {sp.Symbol(name): sp.S(value) for name, value in self.system.parameters.items()}
        return law.xreplace(values)

    @cached_property
    def solved(self) -> np.ndarray:
        """The indices of the positions that the constraints determine."""
        omitted, equations = self._omitted, self.system.equations
        if not (omitted.size and equations.holonomic):
            return omitted[:0]
        allowed = np.isin(range(len(self.names)), omitted)
        return np.sort(self.system.manifold.dependent(self._slopes, allowed)).astype(int)

    @property
    def solving_rows(self) -> list[int]:
        """Constraint rows that are enough to determine them."""
        return pivot_columns(self._slopes[:, self.solved].T)

    @cached_property
    def _slopes(self) -> np.ndarray:
        state = self.system.start.changed(self.system.numeric.columns.q, self._first)
        jacobian = self.system.manifold.jacobian(replace(state, time=self.start))
        return jacobian[: self.system.equations.holonomic]

    @cached_property
    def resting(self) -> dict[str, sp.Expr]:
        """The values of the positions that are neither given nor solved for."""
        values = {name: sp.S.Zero for name, e in zip(self.names, self.elastic, strict=True) if e}
        idle = [i for i in self._omitted if i not in self.solved]
        numbers = self._first if self.solved.size else self._start_positions
        values |= {self.names[i]: exactly(sp.Float(numbers[i])) for i in idle}
        if idle:
            warn(
                f"The motion leaves out {listing(self.names[i] for i in idle)}, so each rests at "
                "its start value. Give it an expression or a number to say so."
            )
        return {name: value for name, value in values.items() if name not in self.laws}

    def positions(self, time: float) -> np.ndarray:
        """Column k holds the k-th derivative of q."""
        if not self.solved.size:
            return self._completed(self._resting_positions, time)
        if not self._visited:
            self._visited, self._found = [self.start], [self._completed(self._first, self.start)]
        place = bisect_left(self._visited, time)
        nearest = min(
            (i for i in (place - 1, place) if 0 <= i < len(self._visited)),
            key=lambda i: abs(self._visited[i] - time),
        )
        now, jets = self._visited[nearest], self._found[nearest]
        scales = self.system.equations.scales
        for _ in range(_MOST_STEPS):
            if now == time:
                return jets
            step = time - now
            rate, bend = (np.abs(jets[:, k] / scales).max() + 1e-300 for k in (1, 2))
            longest = min(_STRIDE / rate, np.sqrt(_STRIDE / bend))
            # Next to a dead point the rates grow without bound, and the steps would never end.
            step = np.sign(step) * min(abs(step), max(longest, 1e-7 * abs(step)))
            while self._stride(jets[:, 0], now + step) > 2 * _STRIDE and abs(step) > 1e-12:
                step /= 2
            guess = jets[:, 0] + step * jets[:, 1] + step**2 / 2 * jets[:, 2]
            now = time if step == time - now else now + step
            jets = self._completed(guess, now)
            place = bisect_left(self._visited, now)
            self._visited.insert(place, now)
            self._found.insert(place, jets)
        raise LinearizationError(
            f"Following the motion to t = {time:g} s takes over {_MOST_STEPS:,} steps. "
            "Begin the span nearer to that time."
        )

    def inputs(self, time: float) -> np.ndarray:
        return self._finite(self._laws(time, self.system.parameter_values)[1], time).ravel()

    def state(self, time: float) -> tuple[np.ndarray, ...]:
        """q, v and a."""
        jets = self.positions(time)
        rates = self._rates(jets[:, :3], self.system.parameter_values)
        return jets[:, 0], *self._finite(rates, time).T

    def _check_law(self, name: str, law: sp.Expr) -> None:
        equations = self.system.equations
        positions = [c.position.name for c in equations.coordinates if not c.internal]
        inputs = [signal.name for signal in equations.inputs if signal.derivative_of is None]
        variables = [signal.name for signal in (*equations.variable_signals, *equations.inputs)]
        if name not in variables:
            raise unknown_name("position or input", name, positions + inputs)
        if name not in positions + inputs:
            raise LinearizationError(
                f"{name!r} is a rate or is prescribed, so it follows from the rest. Name free "
                f"positions and inputs only. {suggestion(name, positions + inputs)}"
            )
        for symbol in law.free_symbols - {TIME}:
            other_time = symbol.name in ("t", "time") and symbol.name not in self.system.parameters
            if other_time or symbol.name in variables or isinstance(symbol, Quantity):
                raise LinearizationError(
                    f"The motion of {name!r} uses {symbol.name!r}. Write it in terms of "
                    "model.time and parameters."
                )

    @cached_property
    def _input_values(self) -> ca.SX:
        equations = self.system.equations
        values: dict[str, ca.SX] = {}
        for signal in equations.inputs:
            if signal.derivative_of is None:
                values[signal.name] = self._lowered(self.laws.get(signal.name, signal.value))
            else:
                values[signal.name] = ca.jtimes(values[signal.derivative_of], equations.t, ca.SX(1))
        return ca.densify(ca.vertcat(ca.SX(0, 1), *values.values()))

    def _lowered(self, law: Any) -> ca.SX:
        if self.open_symbols:
            raise LinearizationError(
                f"The motion holds {listing(self.open_symbols)}, which has no value, so there is "
                "only a closed form. For numbers, use model.time and the model's parameters."
            )
        return self.system.equations.express([law])

    @cached_property
    def _laws(self) -> ca.Function:
        equations = self.system.equations
        given = ca.vertcat(ca.SX(0, 1), *(self._lowered(self.laws.get(n, 0)) for n in self.names))
        jets = time_derivatives(given, equations.t, ca.SX(0, 0), self.order)
        results = [ca.horzcat(*jets), self._input_values]
        return ca.Function("laws", [equations.t, equations.p], results)

    def _driven(self, value: ca.SX) -> ca.SX:
        equations = self.system.equations
        return ca.substitute(equations.live(value), equations.u, self._input_values)

    @cached_property
    def _rates(self) -> ca.Function:
        """v and a from q, q' and q''. They differ from q' and q'' for an attitude."""
        equations = self.system.equations
        jets = jets_of(equations.q, 2)
        rates = rates_from(equations, jets[:, 1])
        both = ca.horzcat(*time_derivatives(rates, equations.t, jets, 1))
        return ca.Function("rates", [jets, equations.p], [both])

    @cached_property
    def _constraints(self) -> ca.Function:
        """φ and its derivatives, then each other row of G v + b and its first derivative."""
        equations = self.system.equations
        t, jets = equations.t, jets_of(equations.q, self.order)
        gaps = time_derivatives(self._driven(equations.position_constraints), t, jets, self.order)
        slips = self._driven(equations.velocity_constraints[equations.holonomic :, :])
        slips = ca.substitute(slips, equations.v, self._rates(jets[:, :3], equations.p)[:, 0])
        slips = time_derivatives(slips, t, jets, 1)
        rows = ca.vertcat(ca.horzcat(*gaps), ca.SX(slips[0].numel(), self.order + 1))
        rows[equations.holonomic :, 1:3] = ca.horzcat(*slips)
        return ca.Function("constraints", [jets, t, equations.p], [rows])

    @cached_property
    def _closure(self) -> ca.Function:
        equations = self.system.equations
        gaps = self._driven(equations.position_constraints)
        results = [gaps, ca.jacobian(gaps, equations.q)]
        return ca.Function("closure", [equations.q, equations.t, equations.p], results)

    def _gaps(self, q: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """φ and its Jacobian, without units."""
        equations = self.system.equations
        gaps, slopes = self._closure(q, time, self.system.parameter_values)
        sizes = self.system.row_scales[: equations.holonomic, None]
        return (gaps.full() / sizes).ravel(), slopes.full() * equations.scales / sizes

    def _closed(self, q: np.ndarray, time: float, free: np.ndarray) -> np.ndarray:
        q = q.copy()
        for _ in range(30):
            gaps, slopes = self._gaps(q, time)
            step = np.linalg.lstsq(slopes[:, free], self._finite(gaps, time), rcond=1e-10)[0]
            length = np.abs(step).max()
            q[free] -= step * self.system.equations.scales[free] / max(1.0, length / 0.3)
            if length < 1e-9:
                break
        return q

    @property
    def _start_positions(self) -> np.ndarray:
        return self.system.start.x[: len(self.names)]

    @cached_property
    def _resting_positions(self) -> np.ndarray:
        return np.array([float(self.resting.get(name, 0)) for name in self.names])

    @cached_property
    def _first(self) -> np.ndarray:
        """The positions at the start, reached in small steps so that loops keep their branch."""
        q, known = self._start_positions.copy(), self.given | self.elastic
        if self.open_symbols or not self._omitted.size:
            return q
        way = self._planned(self.start)[known, 0] - q[known]
        length = np.abs(way / self.system.equations.scales[known]).max(initial=0)
        steps = int(min(length / _STRIDE, 2000)) + 1
        for step in range(1, steps + 1):
            q[known] += way / steps
            q = self._closed(q, self.start * step / steps, self._omitted)
        if np.abs(self._gaps(q, self.start)[0]).max(initial=0) > SLACK and (
            complaint := self.system.manifold.dead_centre(self.system.start, ~known)
        ):
            raise LinearizationError(complaint)
        return q

    def _planned(self, time: float) -> np.ndarray:
        return self._finite(self._laws(time, self.system.parameter_values)[0], time)

    def _stride(self, q: np.ndarray, time: float) -> float:
        change = (self._planned(time)[:, 0] - q) / self.system.equations.scales
        return float(np.abs(change[self.given]).max(initial=0))

    def _completed(self, guess: np.ndarray, time: float) -> np.ndarray:
        equations, solved = self.system.equations, self.solved
        jets = self._planned(time)
        jets[~self.given, 0] = self._resting_positions[~self.given]
        if not equations.rows:
            return jets

        def rows() -> np.ndarray:
            values = self._constraints(jets, time, self.system.parameter_values)
            return self._finite(values, time) / self.system.row_scales[:, None]

        if solved.size:
            jets[solved, 0] = guess[solved]
            jets[:, 0] = self._closed(jets[:, 0], time, solved)
            inverse = np.linalg.pinv(self._gaps(jets[:, 0], time)[1][:, solved], rcond=1e-10)
            for k in range(1, self.order + 1):
                change = inverse @ rows()[: equations.holonomic, k]
                jets[solved, k] -= change * equations.scales[solved]
        rate, bend = (np.abs(jets[:, k] / equations.scales).max(initial=0) for k in (1, 2))
        errors = np.abs(rows()[:, :3]) / [1, 1 + rate, 1 + rate**2 + bend]
        for level, column in zip(("positions", "rates", "accelerations"), errors.T, strict=True):
            if column.max() > SLACK:
                raise LinearizationError(
                    f"At t = {time:g} s the motion's {level} break the constraint of "
                    f"{equations.rows[np.argmax(column)].owner!r}. Keep within the mechanism's "
                    "reach, and give only independent positions: those around a loop are solved "
                    "for. Where a constraint is on rates, give every position that it involves."
                )
        return jets

    def _finite(self, values: Any, time: float) -> np.ndarray:
        array = np.array(values, dtype=float)
        if not np.isfinite(array).all():
            raise LinearizationError(
                f"The motion or one of its derivatives is undefined at t = {time:g} s. "
                "Make it smooth there, or keep to other times."
            )
        return array
