"""How far the linear model holds: it and the nonlinear one get the same, growing disturbance."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from fmu_builder.linear.modes import Mode
from fmu_builder.report.deadline import Deadline, OutOfTime
from fmu_builder.report.surroundings import Surroundings
from fmu_components.errors import ModelError, SimulationError

ALLOWED = 0.05
"""The gap, as a share of the linear response's peak, up to which the linear model holds."""
GROWTH = 3.0
"""A comparison ends when an unstable mode has grown by e to this power."""
LONGEST = 100.0
"""In seconds."""
SAMPLES = 401
MOST_STEPS = 3
_LADDER = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
_BELOW = (3e-4, 3e-5, 3e-6)
_ACTIVITY = "Comparing the linear and the nonlinear response"


@dataclass(frozen=True)
class Disturbance:
    """A change in the states at the start, and a step in the inputs."""

    title: str
    states: np.ndarray
    steps: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Trial:
    """One amplitude, in whichever of its two directions is worse."""

    amplitude: float
    gap: float
    """Infinite if the nonlinear model could not be run."""
    worst: int = 0
    """The signal with that gap."""
    curves: np.ndarray | None = None
    """The nonlinear deviations, divided by the signed amplitude: (times, signals)."""
    note: str = ""


def leading_mode(modes: Sequence[Mode]) -> int | None:
    """What a disturbance shows most: the fastest growth, else the slowest swing or decay."""
    flexible = [index for index, mode in enumerate(modes) if not mode.rigid]
    growing = [index for index in flexible if modes[index].unstable]
    if growing:
        return max(growing, key=lambda index: modes[index].eigenvalue.real)
    return min(flexible, key=lambda index: modes[index].eigenvalue.imag == 0, default=None)


def duration(near: Surroundings, modes: Sequence[Mode], growth: float = GROWTH) -> float:
    """Three periods of the leading mode, or less if it has died out or grown by then."""
    index, limits = leading_mode(modes), [0.999 * near.time_to_next_event(), LONGEST]
    if index is None:
        return min(2.0, *limits)
    pole = modes[index].eigenvalue
    limits += [3 * math.tau / pole.imag] if pole.imag else []
    limits += [(growth if pole.real > 0 else 5) / abs(pole.real)] if pole.real else []
    return min(limits)


def disturbances(near: Surroundings, modes: Sequence[Mode]) -> list[Disturbance]:
    linear, index = near.linear, leading_mode(modes)
    found = []
    if index is not None:
        shape = np.array(list(modes[index].shape.values())).real
        found.append(Disturbance(f"Released in mode {index + 1}", shape))
    # An input that a constraint differentiates cannot step.
    smooth = {
        n for s in near.system.numeric.inputs if s.derivative_of for n in (s.name, s.derivative_of)
    }
    for name, column in zip(linear.inputs, linear.B.T, strict=True):
        if name not in smooth and column.any():
            found.append(Disturbance(f"A step in {name}", np.zeros(len(column)), {name: 1.0}))
    if not found:
        found.append(Disturbance("Given a push", near.scales * ~near.is_position))
    return found[: MOST_STEPS + (index is not None)]


class Comparison:
    """The trials of one disturbance. An amplitude of 1 moves `lead` by its typical size."""

    def __init__(self, near: Surroundings, disturbance: Disturbance, seconds: float) -> None:
        self.near, self.title, linear = near, disturbance.title, near.linear
        self.times = np.linspace(0, seconds, SAMPLES)
        inputs = np.array([disturbance.steps.get(name, 0.0) for name in linear.inputs])
        states = _linear_motion(linear.A, linear.B @ inputs, disturbance.states, self.times)
        peaks = np.abs(states).max(axis=0) / near.scales
        self.lead = self._choose_lead(peaks)
        size = peaks[self.lead] or 1.0
        self.states = disturbance.states / size
        self.steps = {name: step / size for name, step in disturbance.steps.items()}
        states, inputs, peaks = states / size, inputs / size, peaks / size

        widest = int(np.argmax(peaks * (near.is_position == near.is_position[self.lead])))
        self.widest = widest, float(peaks[widest] * near.scales[widest])
        """The state that moves furthest, which need not be `lead`, and its peak."""

        outputs = states @ linear.C.T + linear.D @ inputs
        typical = near.scales * [peaks[near.is_position == kind].max() for kind in near.is_position]
        floors = 1e-7 * (np.abs(linear.C) @ typical + np.abs(linear.D) @ np.abs(inputs)) + 1e-11
        self.signals, self.predicted = linear.outputs, outputs
        self.sizes = _shared_peaks(self.signals, linear.units, outputs, floors)
        self.silent = [
            n for n, size in zip(self.signals, self.sizes, strict=True) if size == np.inf
        ]
        """The outputs in which the linear model predicts no response, and which are not judged."""
        if len(self.silent) == len(self.signals):
            self.signals, self.predicted = linear.states, states
            self.sizes = _shared_peaks(self.signals, linear.units, states, 1e-7 * typical)
        self.trials: list[Trial] = []
        self.cut_short = False

    def run(self, deadline: Deadline) -> None:
        """Finds where the gap passes ALLOWED, and then goes on until it is plain to see."""
        try:
            with deadline.enforced(_ACTIVITY):
                self._find_limit(deadline)
        except OutOfTime:
            if not self.trials:
                raise
            self.cut_short = True
        # Far from the point a run may crawl, as a falling bicycle's does, and it is only for show.
        brief = deadline.share(0.15)
        with suppress(OutOfTime), brief.enforced(_ACTIVITY):
            for amplitude in _LADDER:
                if amplitude > self.trials[-1].amplitude and self.trials[-1].gap < 6 * ALLOWED:
                    self._try(amplitude, brief)

    def _find_limit(self, deadline: Deadline) -> None:
        self._undisturbed  # noqa: B018  (its failure is not that of an amplitude)
        for amplitude in _LADDER:
            if self.broken is None:
                self._try(amplitude, deadline)
        for amplitude in _BELOW:
            if self.held is None:
                self._try(amplitude, deadline)
        for _ in range(3):
            if self.held and self.broken:
                middle = math.sqrt(self.held.amplitude * self.broken.amplitude)
                self._try(float(f"{middle:.2g}"), deadline)

    @property
    def broken(self) -> Trial | None:
        """The smallest trial whose gap is too large."""
        return next((trial for trial in self.trials if trial.gap > ALLOWED), None)

    @property
    def held(self) -> Trial | None:
        """The largest trial below that."""
        limit = self.broken.amplitude if self.broken else math.inf
        return next((trial for trial in reversed(self.trials) if trial.amplitude < limit), None)

    @property
    def wanders(self) -> bool:
        """Whether, undisturbed, a signal leaves the straight line of the point and its drift."""
        linear = self.near.linear
        drift = [linear.drift.get(name, 0.0) for name in self.signals]
        nominal = np.outer(self.times, drift) + [linear.point[name] for name in self.signals]
        return bool((np.abs(self._undisturbed - nominal) / self.sizes).max() > 1e-3)

    def _choose_lead(self, peaks: np.ndarray) -> int:
        """The position that moves most, of those that forces depend on if they move at all."""
        near = self.near
        among = near.is_position if (peaks * near.is_position).any() else ~near.is_position
        pull = np.abs(near.linear.A * near.scales / near.scales[:, None])[~near.is_position]
        felt = peaks * among * (pull.max(axis=0, initial=0.0) > 1e-9)
        return int(np.argmax(felt if felt.max() > 1e-3 * (peaks * among).max() else peaks * among))

    @cached_property
    def _undisturbed(self) -> np.ndarray:
        return self._nonlinear(0.0, 1e-10)[0]

    def _nonlinear(self, amplitude: float, tolerance: float) -> tuple[np.ndarray, str]:
        steps = {name: amplitude * step for name, step in self.steps.items()}
        result, note = self.near.released(amplitude * self.states, steps, self.times, tolerance)
        return np.column_stack([result[name] for name in self.signals]), note

    def _try(self, amplitude: float, deadline: Deadline) -> None:
        both = []
        for signed in (amplitude, -amplitude):
            deadline.check()
            try:
                values, note = self._nonlinear(signed, max(1e-7 * amplitude, 1e-11))
            except (SimulationError, ModelError) as error:
                both.append(Trial(amplitude, math.inf, note=str(error)))
                break
            curves = (values - self._undisturbed) / signed
            gaps = np.abs(curves - self.predicted).max(axis=0) / self.sizes
            both.append(Trial(amplitude, float(gaps.max()), int(np.argmax(gaps)), curves, note))
        worse = max(both, key=lambda trial: trial.gap)
        self.trials = sorted([*self.trials, worse], key=lambda trial: trial.amplitude)


def _linear_motion(
    A: np.ndarray, push: np.ndarray, start: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Of x' = A x + push, at evenly spaced times."""
    step = expm(np.block([[A, push[:, None]], [np.zeros((1, len(A) + 1))]]) * times[1])
    states = [np.append(start, 1.0)]
    for _ in times[1:]:
        states.append(step @ states[-1])
    return np.array(states)[:, :-1]


def _shared_peaks(
    names: list[str], units: dict[str, str], values: np.ndarray, floors: np.ndarray
) -> np.ndarray:
    """For each signal, the largest peak among those of its unit. Infinite if none responds."""
    peaks = np.abs(values).max(axis=0)
    groups = [units.get(name) or (name,) for name in names]
    largest: dict[object, float] = {}
    for key, peak, floor in zip(groups, peaks, floors, strict=True):
        if peak > floor:
            largest[key] = max(largest.get(key, 0.0), peak)
    return np.array([largest.get(key, np.inf) for key in groups])
