"""`simulate`: checks a request, and hands it to the compiled engine or to the linear stepper."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fmu_builder.assembly.system import System, as_system
from fmu_builder.linear.model import Linear
from fmu_builder.linear.point import OperatingPoint
from fmu_builder.simulation.compiled import METHODS, Solver, run_compiled, start_places
from fmu_builder.simulation.exact import input_signals, run_linear
from fmu_builder.simulation.result import Result
from fmu_builder.simulation.schedule import Schedule, make_schedule
from fmu_components.errors import ModelError, SimulationError, listing, unknown_name, warn
from fmu_components.model import Model
from fmu_components.values import number

DEFAULT_TIMES = 1001
MOST_VALUES = 250_000_000
"""In one result. That is 2 GB."""


def simulate(
    model: Model | System | Linear,
    stop_time: float,
    inputs: Mapping[Any, Any] | None = None,
    times: ArrayLike | None = None,
    tolerance: float = 1e-6,
    *,
    parameters: Mapping[Any, float] | None = None,
    start: Mapping[Any, float] | None = None,
    start_time: float | None = None,
    method: str = "auto",
    fixed_step: float | None = None,
) -> Result:
    """The motion up to `stop_time`, in seconds, computed by the code that goes into the FMU.

    Args:
        inputs: By name: a number, a SymPy expression of `model.time`, or `(times, values)`. A
            table is interpolated linearly and held beyond its ends; a repeated time is a jump.
        times: When to record. The default is 1,001 evenly spaced instants.
        tolerance: The error allowed in one step, relative to each coordinate's typical size.
        parameters: Values in place of the declared ones.
        start: Positions and rates by name; with constraints, the others follow. An
            `OperatingPoint` also gives the start time, and the inputs that `inputs` leaves out.
        start_time: The default is 0, or the time of the operating point.
        method: "explicit", "implicit", or "auto" to switch as the stiffness asks.
        fixed_step: Steps of at most this many seconds, with no error control.
    """
    point = start if isinstance(start, OperatingPoint) else None
    if start_time is None:
        origin = model.point if point is None and isinstance(model, Linear) else point
        start_time = 0.0 if origin is None else origin.time
    begin, end = _number(start_time, "start_time"), _number(stop_time, "stop_time")
    instants = _instants(times, begin, end)
    solver = _solver(tolerance, method, fixed_step)
    given = _by_name(inputs, "inputs")
    first = {n: _number(v, f"The start of {n!r}") for n, v in _by_name(start, "start").items()}

    if isinstance(model, Linear):
        if parameters:
            raise SimulationError(
                "A linear model's parameters are fixed. Pass them to linearize() instead."
            )
        signals = input_signals(model, given)
        states, values = model.states, model.point.parameters
        width = len(signals) + len(states) + len(model.outputs)
    else:
        model = as_system(model, parameters)
        model.require_mass()
        equations, values = model.stored, model.parameters
        signals = list(equations.inputs)
        states = list(start_places(equations))
        width = len(signals) + len(equations.output_signals) + len(equations.variable_signals)
    if width * len(instants) > MOST_VALUES:
        raise SimulationError(
            f"{width} variables at {len(instants):,} times are more than the {MOST_VALUES:,} "
            "values that a result may hold. Ask for fewer times."
        )
    if point is not None:
        _compare_parameters(point, values, _by_name(parameters, "parameters"))
        first = _states_of(point, states)
        free = [s.name for s in signals if s.derivative_of is None and s.name in point]
        given = {name: point[name] for name in free} | given
    for name in first:
        if name not in states:
            raise unknown_name("start value for", name, states)

    schedule = make_schedule(signals, given, values, begin, instants)
    if isinstance(model, Linear):
        return run_linear(model, instants, schedule, first, solver.tolerance)
    _warn_of_position_jumps(schedule)
    return run_compiled(model, instants, schedule, first, solver)


def _warn_of_position_jumps(schedule: Schedule) -> None:
    """An input with a declared acceleration places the mechanism, so it should be continuous."""
    rates = {signal.derivative_of: signal.name for signal in schedule.signals}
    placing = [i for i, s in enumerate(schedule.signals) if rates.get(s.name, "") in rates]
    if not placing:
        return
    instants = schedule.starts[1:]
    after, before = schedule.at(instants), schedule.at(instants, np.arange(len(instants)))
    for index in placing:
        jumps = ~np.isclose(after[:, index], before[:, index], rtol=1e-9, atol=1e-12)
        if jumps.any():
            warn(
                f"The input {schedule.signals[index].name!r} jumps at {instants[jumps][0]:g} s, "
                "and a constraint follows it. Dampers get no impulse: use a steep ramp."
            )


def _number(value: Any, what: str) -> float:
    try:
        return number(value, what)
    except ModelError as error:
        raise SimulationError(str(error)) from None


def _by_name(values: Any, what: str) -> dict[str, Any]:
    if values is not None and not isinstance(values, Mapping):
        raise SimulationError(f"{what} is of type {type(values).__name__}. Give a dict by name.")
    return {str(name): value for name, value in (values or {}).items()}


def _instants(times: ArrayLike | None, begin: float, end: float) -> np.ndarray:
    if end < begin:
        raise SimulationError(f"stop_time is {end:g} s, before the start at {begin:g} s.")
    if times is None:
        return np.linspace(begin, end, DEFAULT_TIMES if end > begin else 1)
    try:
        instants = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        instants = np.empty(0)
    if instants.ndim != 1 or not instants.size or not np.isfinite(instants).all():
        raise SimulationError("times must be a flat list of finite numbers, with at least one.")
    if (np.diff(instants) < 0).any():
        raise SimulationError("times must not decrease. Sort them.")
    if instants[0] < begin or instants[-1] > end + 1e-9 * (end - begin):
        raise SimulationError(
            f"times run from {instants[0]:g} to {instants[-1]:g} s, but the simulation runs from "
            f"{begin:g} to {end:g} s. Change times or stop_time."
        )
    return instants


def _solver(tolerance: float, method: str, fixed_step: float | None) -> Solver:
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    tolerance = _number(tolerance, "tolerance")
    if not 0 < tolerance < 1:
        raise SimulationError(f"tolerance is {tolerance:g}. Give one between 0 and 1, like 1e-6.")
    step = None if fixed_step is None else _number(fixed_step, "fixed_step")
    if step is not None and step <= 0:
        raise SimulationError(f"fixed_step is {step:g}. Give a positive time, or None.")
    return Solver(tolerance, method, step)


def _states_of(point: OperatingPoint, states: list[str]) -> dict[str, float]:
    missing = [name for name in states if name not in point]
    if missing:
        raise SimulationError(
            f"The operating point has no value for {listing(missing)}. Use a point of this model, "
            "or give start as a dict."
        )
    return {name: point[name] for name in states}


def _compare_parameters(
    point: OperatingPoint, values: Mapping[str, float], chosen: Mapping[str, Any]
) -> None:
    different = [
        name
        for name, value in point.parameters.items()
        if name not in chosen and not math.isclose(values.get(name, value), value)
    ]
    if different:
        warn(
            f"The operating point was found with other values of {listing(different)} than this "
            "run uses. Pass parameters=point.parameters to use the point's."
        )
