"""A run's inputs, cut into pieces on which all of them are smooth."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import sympy as sp

from fmu_builder.assembly.equations import Signal
from fmu_builder.graph.lowering import Lowering
from fmu_builder.graph.terms import Term, Value, apply, node
from fmu_builder.simulation.jumps import find_jumps, sample
from fmu_components.errors import ModelError, SimulationError, suggestion, unknown_name, warn
from fmu_components.values import TIME, scalar

_FORMS = "Give a number, a SymPy expression of model.time, or a pair (times, values)."


@dataclass(frozen=True)
class Schedule:
    """On piece k the inputs are values[k] + slopes[k] (t − starts[k]) + formulas(t)."""

    signals: Sequence[Signal]
    starts: np.ndarray
    lasts: np.ndarray
    """The last instant at which the formulas still have each piece's form."""
    values: np.ndarray
    slopes: np.ndarray
    clock: ca.SX
    formulas: ca.SX

    def at(self, times: np.ndarray, pieces: np.ndarray | None = None) -> np.ndarray:
        """A row of inputs for each time. At a jump it is the new value, unless `pieces` says."""
        k = np.searchsorted(self.starts, times, side="right") - 1 if pieces is None else pieces
        lines = self.values[k] + self.slopes[k] * (times - self.starts[k])[:, None]
        return lines + sample(self.clock, self.formulas, np.minimum(times, self.lasts[k]))


class _Table(NamedTuple):
    times: np.ndarray
    values: np.ndarray

    def lines(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value and slope just after each start. Beyond its ends, a table holds its value."""
        following = np.searchsorted(self.times, starts, side="right")
        left, right = np.maximum(following - 1, 0), np.minimum(following, len(self.times) - 1)
        spans = np.where(left == right, 1.0, self.times[right] - self.times[left])
        slopes = (self.values[right] - self.values[left]) / spans
        return self.values[left] + slopes * (starts - self.times[left]), slopes


class _Periodic(Lowering):
    """An input may also use floor, ceiling and Mod, as staircases and sawtooth waves do."""

    def __call__(self, expression: Any) -> Value:
        if isinstance(expression, sp.Mod):
            value, period = map(self, expression.args)
            return value - period * apply("floor", value / period)
        if isinstance(expression, sp.floor | sp.ceiling):
            name = "floor" if isinstance(expression, sp.floor) else "ceil"
            return apply(name, self(expression.args[0]))
        return super().__call__(expression)


def make_schedule(
    signals: Sequence[Signal],
    given: Mapping[str, Any],
    parameters: Mapping[str, float],
    begin: float,
    times: np.ndarray,
) -> Schedule:
    """Inputs that are not given keep their signal's value, and declared rates follow theirs."""
    _check_names(signals, given)
    clock = ca.SX.sym("time")
    forms = {
        signal.name: _form(signal.name, given.get(signal.name, signal.value), clock, parameters)
        for signal in signals
        if signal.derivative_of is None
    }
    for name, form in forms.items():
        if isinstance(form, _Table) and begin < times[-1] < form.times[0] < form.times[-1]:
            warn(
                f"The table of the input {name!r} begins at {form.times[0]:g} s, after the run "
                "ends, so only its first value is used. Check its times."
            )
    roots = [_root(signal, signals) for signal in signals]
    formulas = ca.SX.zeros(len(signals), 1)
    for index, (name, order) in enumerate(roots):
        if isinstance(forms[name], ca.SX):
            formulas[index] = forms[name]
            for _ in range(order):
                formulas[index] = ca.densify(ca.jacobian(formulas[index], clock))

    probes = np.union1d(np.linspace(begin, times[-1], 20_001), times)
    before, after = find_jumps(clock, formulas, probes)
    knots = [form.times for form in forms.values() if isinstance(form, _Table)]
    starts = np.unique(np.concatenate([[begin], after, *knots]))
    starts = starts[(starts >= begin) & (starts <= times[-1])]
    lasts = np.append(before, math.inf)[np.searchsorted(after, starts, side="right")]

    values, slopes = np.zeros((2, len(starts), len(signals)))
    for index, (name, order) in enumerate(roots):
        form = forms[name]
        if isinstance(form, _Table):
            values[:, index], slopes[:, index] = (*form.lines(starts), 0, 0, 0)[order : order + 2]
    schedule = Schedule(signals, starts, np.maximum(lasts, starts), values, slopes, clock, formulas)
    if not formulas.is_constant():
        _require_finite(schedule, probes, signals)
    return schedule


def _check_names(signals: Sequence[Signal], given: Mapping[str, Any]) -> None:
    known = {signal.name: signal for signal in signals}
    for name in given:
        if name not in known:
            raise unknown_name("input", name, known)
        if known[name].derivative_of is not None:
            raise SimulationError(
                f"The input {name!r} is the rate of {known[name].derivative_of!r}, and is worked "
                f"out from it. Give {_root(known[name], signals)[0]!r} alone."
            )


def _root(signal: Signal, signals: Sequence[Signal]) -> tuple[str, int]:
    """The input that this one is a derivative of, and the order."""
    if signal.derivative_of is None:
        return signal.name, 0
    name, order = _root(next(s for s in signals if s.name == signal.derivative_of), signals)
    return name, order + 1


def _form(name: str, value: Any, clock: ca.SX, parameters: Mapping[str, float]) -> ca.SX | _Table:
    if isinstance(value, tuple | list) or getattr(value, "ndim", 0) > 0:
        return _table(name, value)
    if not isinstance(value, sp.Basic | int | float | np.number | np.ndarray):
        raise SimulationError(f"The input {name!r} is of type {type(value).__name__}. {_FORMS}")

    def meaning(symbol: sp.Symbol) -> Value:
        if symbol.name == TIME.name:
            return Term(clock)
        if symbol.name in parameters:
            return float(parameters[symbol.name])
        raise ModelError(
            f"It uses {symbol.name!r}, but may use only model.time and parameters. "
            f"{suggestion(symbol.name, [TIME.name, *parameters])} For feedback, write the law "
            "into the model."
        )

    try:
        expression = scalar(value, "It")
        return node(_Periodic(meaning)(expression))
    except (ModelError, TypeError) as error:
        raise SimulationError(f"The input {name!r} cannot be used. {error}") from None


def _table(name: str, pair: Any) -> _Table:
    try:
        times, values = (np.asarray(part, dtype=float) for part in pair)
    except (TypeError, ValueError):
        raise SimulationError(f"The input {name!r} is no pair of arrays. {_FORMS}") from None
    if times.ndim != 1 or times.shape != values.shape or not times.size:
        raise SimulationError(
            f"The input {name!r} has times of shape {times.shape} and values of shape "
            f"{values.shape}. Give two flat arrays of one length."
        )
    if not (np.isfinite(times).all() and np.isfinite(values).all()):
        raise SimulationError(f"The input {name!r} holds NaN or infinity. Remove those rows.")
    backward = np.flatnonzero(np.diff(times) < 0)
    if backward.size:
        raise SimulationError(
            f"The times of the input {name!r} go back after {times[backward[0]]:g} s. Sort them."
        )
    return _Table(times, values)


def _require_finite(schedule: Schedule, probes: np.ndarray, signals: Sequence[Signal]) -> None:
    rows, columns = np.nonzero(~np.isfinite(schedule.at(probes)))
    if rows.size:
        raise SimulationError(
            f"The input {signals[columns[0]].name!r} is not finite at t = {probes[rows[0]]:g} s. "
            "Correct its expression."
        )
