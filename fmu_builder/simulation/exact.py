"""Runs a linear model by exact discretization."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from math import factorial

import numpy as np
from scipy.linalg import expm

from fmu_builder.assembly.equations import Signal
from fmu_builder.linear.model import Linear
from fmu_builder.progress import announce
from fmu_builder.simulation.result import Result
from fmu_builder.simulation.schedule import Schedule
from fmu_components.errors import SimulationError, warn

MOST_STEPS = 5_000_000
_DEGREE = 5
"""Over a step, an input that is a formula is replaced by a polynomial of this degree."""
_FEWEST_STEPS = 100


def input_signals(linear: Linear, given: Collection[str]) -> list[Signal]:
    """The inputs at the point. The rate of a given input follows it, unless that is given too."""
    system = getattr(linear.origin, "system", None)
    parents = {s.name: s.derivative_of for s in system.equations.inputs} if system else {}
    driven, signals = set(given), []
    for name in linear.inputs:
        parent = parents.get(name) if name not in given and parents.get(name) in driven else None
        driven.update([name] if parent else [])
        signals.append(Signal(name, value=linear.point[name], derivative_of=parent))
        stem = name.removesuffix("_rate")
        if not system and stem in given and name not in given:
            warn(
                f"The input {name!r} stays at {linear.point[name]:g}. If it is the rate of "
                f"{stem!r}, give it too: this linear model no longer knows its mechanism."
            )
    return signals


def run_linear(
    linear: Linear,
    times: np.ndarray,
    schedule: Schedule,
    start: Mapping[str, float],
    tolerance: float,
) -> Result:
    """Inputs, states and outputs are absolute: the point, plus its drift, plus the deviation."""
    begin = schedule.starts[:1]
    nominal = _nominal(linear, linear.states, begin)[0]
    first = np.array([start.get(n, x) for n, x in zip(linear.states, nominal, strict=True)])
    with np.errstate(over="ignore", invalid="ignore"):
        if linear.sample_time is None:
            instants = times
            states = _continuous(linear, first - nominal, times, schedule, tolerance)
        else:
            instants, states = _discrete(linear, first - nominal, times, schedule)
        inputs = schedule.at(instants) - _nominal(linear, linear.inputs, instants)
        outputs = states @ linear.C.T + inputs @ linear.D.T
    finite = np.isfinite(states).all(axis=1) & np.isfinite(outputs).all(axis=1)
    if not finite.all():
        raise SimulationError(
            f"By t = {times[~finite][0]:g} s the linear model's response is too large to hold in "
            "a number: it is unstable. Simulate a shorter span."
        )
    columns = dict(zip(linear.inputs, schedule.at(times).T, strict=True))
    for names, deviations in (linear.outputs, outputs), (linear.states, states):
        for name, values in zip(
            names, (deviations + _nominal(linear, names, instants)).T, strict=True
        ):
            columns.setdefault(name, values)
    return Result(
        linear.name,
        times,
        columns,
        units=linear.units,
        inputs=linear.inputs,
        outputs=linear.outputs,
    )


def _nominal(linear: Linear, names: list[str], times: np.ndarray) -> np.ndarray:
    drift = [linear.drift.get(name, 0.0) for name in names]
    return np.outer(times - linear.point.time, drift) + [linear.point[name] for name in names]


def _discrete(
    linear: Linear, state: np.ndarray, times: np.ndarray, schedule: Schedule
) -> tuple[np.ndarray, np.ndarray]:
    """The last sample at or before each time, and its states."""
    begin, period = schedule.starts[0], linear.sample_time or 0.0
    _require_few((times[-1] - begin) / period)
    numbers = np.floor((times - begin) / period + 1e-9).astype(int)
    # A sample that rounding puts just before a jump is meant to be on it.
    samples = begin + period * np.arange(numbers[-1] + 1)
    nearest = np.searchsorted(schedule.starts, samples + 1e-9 * period, side="right") - 1
    samples = np.maximum(samples, schedule.starts[nearest])
    pushes = (schedule.at(samples) - _nominal(linear, linear.inputs, samples)) @ linear.B.T
    states = np.empty((len(samples), len(state)))
    for k, push in enumerate(pushes):
        states[k] = state
        state = linear.A @ state + push
    return samples[numbers], states[numbers]


def _continuous(
    linear: Linear, state: np.ndarray, times: np.ndarray, schedule: Schedule, tolerance: float
) -> np.ndarray:
    grid = np.union1d(times, schedule.starts)
    degree = 1 if schedule.formulas.is_constant() else _DEGREE
    if degree > 1:
        grid = _refined(grid, schedule, tolerance)
    terms = _polynomials(grid, schedule, degree)
    terms[:, 0] -= _nominal(linear, linear.inputs, grid[:1])

    jumps = _jumps(linear, schedule)
    pieces = np.searchsorted(schedule.starts, grid)
    landings = np.isin(grid, schedule.starts)

    n, m = linear.B.shape
    generator = np.eye(n + m * (degree + 1), k=m)

    @lru_cache(maxsize=64)
    def transition(step: float) -> np.ndarray:
        """From the state and the inputs' derivatives in the step's own time, to the next state."""
        generator[:n] = 0
        generator[:n, : n + m] = step * np.hstack([linear.A, linear.B])
        return expm(generator)[:n]

    states = np.empty((len(grid), n))
    states[0] = state
    # Steps that differ by rounding alone share one matrix.
    last, blur = np.inf, 4 * np.spacing(np.abs(grid).max())
    for k, step in enumerate(np.diff(grid)):
        last = last if abs(step - last) <= blur else step
        states[k + 1] = transition(last) @ np.concatenate([states[k], terms[k].ravel()])
        if landings[k + 1]:
            states[k + 1] += jumps[pieces[k + 1]]
        if k % 20_000 == 19_999:
            announce("Simulating", k / len(grid))
    return states[np.searchsorted(grid, times)]


def _jumps(linear: Linear, schedule: Schedule) -> np.ndarray:
    """The states' jump at the start of each piece: where an input jumps, its rate is an impulse."""
    gains = np.zeros_like(linear.B, dtype=float)
    for index, signal in reversed(list(enumerate(schedule.signals))):
        if signal.derivative_of is not None:
            parent = linear.inputs.index(signal.derivative_of)
            gains[:, parent] = linear.B[:, index] + linear.A @ gains[:, index]
    earlier = np.maximum(np.arange(len(schedule.starts)) - 1, 0)
    return (schedule.at(schedule.starts) - schedule.at(schedule.starts, earlier)) @ gains.T


def _inside(grid: np.ndarray, schedule: Schedule, fractions: np.ndarray) -> np.ndarray:
    """The inputs at these fractions of each step: steps by fractions by inputs."""
    instants = grid[:-1, None] + np.outer(np.diff(grid), fractions)
    pieces = np.searchsorted(schedule.starts, grid[:-1], side="right") - 1
    values = schedule.at(instants.ravel(), np.repeat(pieces, len(fractions)))
    return values.reshape(*instants.shape, values.shape[1])


def _taylor(fractions: np.ndarray, degree: int) -> np.ndarray:
    return np.array([fractions**k / factorial(k) for k in range(degree + 1)]).T


def _nodes(degree: int) -> np.ndarray:
    return (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2


def _polynomials(grid: np.ndarray, schedule: Schedule, degree: int) -> np.ndarray:
    """For each step, the inputs' derivatives at its start, with its length as the unit of time."""
    nodes = _nodes(degree)
    return np.linalg.inv(_taylor(nodes, degree)) @ _inside(grid, schedule, nodes)


def _refined(grid: np.ndarray, schedule: Schedule, tolerance: float) -> np.ndarray:
    """Halves steps until the polynomials are within the tolerance of each input's range."""
    checks = _nodes(2 * _DEGREE)[1::2]
    span = grid[-1] - grid[0]
    while len(grid) > 1:
        actual = _inside(grid, schedule, checks)
        fitted = _taylor(checks, _DEGREE) @ _polynomials(grid, schedule, _DEGREE)
        allowed = tolerance * np.ptp(actual, axis=(0, 1)) + 1e-12 * np.abs(actual).max(axis=(0, 1))
        steps = np.diff(grid)
        rough = (np.abs(fitted - actual) > allowed).any(axis=(1, 2)) | (
            steps > span / _FEWEST_STEPS
        )
        rough &= steps > 1e-12 * np.abs(grid).max()
        if not rough.any():
            break
        grid = np.union1d(grid, (grid[:-1] + steps / 2)[rough])
        _require_few(len(grid))
    return grid


def _require_few(steps: float) -> None:
    if steps > MOST_STEPS:
        raise SimulationError(
            f"This run needs more than {MOST_STEPS:,} steps of the linear model. "
            "Simulate a shorter span."
        )
