"""A mechanism in Co-Simulation: its values, its events and its steps."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.integrate import OdeSolver

from .dynamics import Dynamics, project
from .integrator import Integrator, Stride
from .model import Mechanism
from .records import Record
from .routines import Failure, Point, Routine, Warn
from .start import Start, with_parameters

_SAMPLES = 8
"""How often in a step the switches are looked at."""
_QUICK_INTERVAL = 1e-8
_MOST_QUICK_EVENTS = 100
"""So many events, each within the interval (in seconds) of the last, are chatter."""


class Motion(Record):
    """All that changes."""

    stride: Stride
    parameters: np.ndarray
    starts: np.ndarray
    inputs: np.ndarray
    """As they were set."""
    present_inputs: np.ndarray
    """One that has another as its rate has moved on since."""
    x: np.ndarray
    modes: list[float]
    warned: list[int]
    known_ranks: list[int]
    written: np.ndarray
    """For each parameter, and then each start value."""
    time: float = 0.0
    last_event: float = -math.inf
    quick_events: int = 0
    initialized: bool = False
    moved: bool = False
    start_due: bool = True
    parameters_changed: bool = True
    inputs_changed: bool = False


class Nonlinear:
    def __init__(
        self, model: Mechanism, routines: Mapping[str, Routine], stride: Stride, warn: Warn
    ) -> None:
        self._model, self._routines, self._warn = model, routines, warn
        self._inputs_move = bool(model.input_rates.any())
        defaults = model.parameters, model.starts, model.inputs, model.inputs
        parameters, starts, inputs, present = map(np.array, defaults)
        x, modes = np.zeros(len(model.nominals)), [0.0] * len(model.switches)
        written = np.zeros(len(parameters) + len(starts), dtype=bool)
        self.restore(
            Motion(stride, parameters, starts, inputs, present, x, modes, [], [0, 0], written)
        )

    def restore(self, memory: Motion) -> None:
        self.memory = memory
        self._constants = with_parameters(self._routines, memory.parameters)

    def set_time(self, time: float) -> None:
        self.memory.time, self.memory.start_due = time, True

    def initialize(self) -> None:
        point = self._present()
        self._solve(point)
        self._check_limits(point, on_parameters=False)
        self.memory.initialized = True

    def set(self, array: str, index: int, value: float) -> None:
        """Until the first step, a parameter or a start value restarts the model."""
        s = self.memory
        if array == "input":
            s.inputs[index] = value
        elif not s.moved:
            s.written[index + (len(s.parameters) if array == "start" else 0)] = True
            s.start_due = True
        values = {"parameter": s.parameters, "start": s.starts, "input": s.present_inputs}[array]
        if values[index] == value:
            return
        values[index] = value
        s.parameters_changed |= array == "parameter"
        s.inputs_changed |= array == "input"
        s.start_due |= not s.initialized

    def get(self, array: str) -> np.ndarray:
        s = self.memory
        if array in ("parameter", "start", "input"):
            return {"parameter": s.parameters, "start": s.starts, "input": s.inputs}[array]
        point = self._present()
        if array == "state":
            return s.x
        if array == "derivative":
            return self._solve(point).rate
        return self._run("outputs" if array == "output" else "variables", point)

    def step(self, stop: float) -> None:
        """After a failure, the time and the states are the last good ones."""
        s = self.memory
        self._prepare()
        if s.inputs_changed:
            self._handle_events()
        integrator = Integrator(self._rate, self._model.nominals, s.stride)
        while s.time < stop:
            instant = self._next_instant()
            for solver in integrator.steps(s.time, s.x, min(stop, instant)):
                event = self._find_event(solver)
                time, x = event or (float(solver.t), solver.y)
                point = self._point(time, x)
                x, integrator.noise = project(self._model, self._routines, point, s.known_ranks)
                self._check_limits(self._point(time, x), on_parameters=False)
                s.present_inputs = self._inputs_at(time)
                s.time, s.x, s.moved, solver.y = time, x, True, x
                if event:
                    break
            if s.time >= instant or event:
                self._handle_events()

    # Evaluation

    def _inputs_at(self, time: float) -> np.ndarray:
        inputs = self.memory.present_inputs
        if not self._inputs_move:
            return inputs
        ahead = (time - self.memory.time) * self._model.input_rates
        return np.asarray(inputs + ahead @ (inputs + ahead @ inputs / 2))

    def _point(self, time: float, x: np.ndarray) -> Point:
        states, split = x.tolist(), self._model.positions
        return self._constants | {
            "t": [time],
            "q": states[:split],
            "v": states[split:],
            "u": self._inputs_at(time).tolist(),
            "modes": list(self.memory.modes),
            "kicks": [0.0] * self._model.kicks,
        }

    def _present(self) -> Point:
        self._prepare()
        point = self._point(self.memory.time, self.memory.x)
        if self.memory.inputs_changed:  # A switch flips at once, but only a step makes that last.
            self._settle(point)
        return point

    def _solve(self, point: Point) -> Dynamics:
        return Dynamics(self._model, self._routines["dynamics"], point, self.memory.known_ranks)

    def _rate(self, time: float, x: np.ndarray) -> np.ndarray:
        return self._solve(self._point(time, x)).rate

    def _run(self, name: str, point: Point) -> np.ndarray:
        routine = self._routines[name]
        if "a" in routine.reads or "multipliers" in routine.reads:
            solved = self._solve(point)
            a, multipliers = solved.accelerations.tolist(), solved.multipliers().tolist()
            point = point | {"a": a, "multipliers": multipliers}
        return routine(point)[name]

    # The start

    def _prepare(self) -> None:
        s = self.memory
        if s.parameters_changed:
            self._constants = with_parameters(self._routines, s.parameters)
            self._check_limits(self._constants, on_parameters=True)
            s.stride.jacobian = None
        if s.start_due:
            self._start()
        elif s.parameters_changed:
            self._handle_events()
        s.start_due = s.parameters_changed = False

    def _held(self) -> np.ndarray:
        """Some importers write every value, changed or not. From them, a default is no choice."""
        s, model = self.memory, self._model
        parameters, starts = np.split(s.written, [len(s.parameters)])
        selective = not (parameters.all() and (starts | model.internal).all())
        return np.asarray((s.starts != model.starts) | (starts & selective))

    def _start(self) -> None:
        s, model = self.memory, self._model
        s.known_ranks, s.modes = [0, 0], [0.0] * len(model.switches)
        start = Start(model, self._routines, s.parameters, s.starts, self._held())
        for attempt in range(len(model.switches) + 2):
            if attempt:
                start.make_consistent(self._point(s.time, s.x), self._warn)
            s.x = start.state(self._point(s.time, s.x))
            point = self._point(s.time, s.x)
            self._settle(point)
            if attempt and s.modes == point["modes"]:
                break
            s.modes = point["modes"]
        # This only learns the ranks, so that a start that was given stays exactly as it is.
        project(model, self._routines, point, s.known_ranks)
        s.inputs_changed = False

    # Switches and limits

    def _due(self, point: Point, timed: bool = True) -> int | None:
        """The first switch whose mode is wrong. Time events count only if `timed`."""
        if not self._model.switches:
            return None
        conditions = self._run("conditions", point).tolist()
        for index, (switch, value) in enumerate(zip(self._model.switches, conditions, strict=True)):
            if switch.timed and not timed:
                continue
            margin = point["t"][0] - value if switch.timed else value
            holds = margin > 0 if switch.strict and not switch.timed else margin >= 0
            if holds != bool(point["modes"][index]):
                return index
        return None

    def _settle(self, point: Point) -> None:
        """Flip the point's modes one at a time, because a condition may read those before it."""
        flips = 0
        while (index := self._due(point)) is not None:
            flips += 1
            if flips > 4 * len(self._model.switches):
                raise self._chatter(index)
            point["modes"][index] = 1 - point["modes"][index]

    def _chatter(self, index: int) -> Failure:
        return Failure(
            f"At t = {self.memory.time:.9g} s, the condition "
            f"{self._model.switches[index].description} switches on and off without end. Make "
            "the expression continuous there: for dry friction, use tanh(v / v0)."
        )

    def _next_instant(self) -> float:
        s, switches = self.memory, self._model.switches
        waiting = [k for k, switch in enumerate(switches) if switch.timed and not s.modes[k]]
        if not waiting:
            return math.inf
        instants = self._run("conditions", self._point(s.time, s.x))[waiting]
        return float(instants[instants > s.time].min(initial=math.inf))

    def _find_event(self, solver: OdeSolver) -> tuple[float, np.ndarray] | None:
        """The time and the state just after the first state event in the solver's last step."""
        if all(switch.timed for switch in self._model.switches):
            return None
        state = solver.dense_output()

        def is_due(time: float) -> bool:
            return self._due(self._point(time, state(time)), timed=False) is not None

        before, *samples = np.linspace(solver.t_old, solver.t, _SAMPLES + 1).tolist()
        for after in samples:
            if is_due(after):
                while after - before > 4 * math.ulp(max(abs(after), abs(before), 1e-3)):
                    middle = (before + after) / 2
                    before, after = (before, middle) if is_due(middle) else (middle, after)
                return after, state(after)
            before = after
        return None

    def _handle_events(self) -> None:
        s, model = self.memory, self._model
        while True:
            point = self._point(s.time, s.x)
            before = self._run("kicked_rates", point)
            self._settle(point)
            flipped = np.flatnonzero(np.not_equal(s.modes, point["modes"]))
            if flipped.size:
                self._count_event(int(flipped[0]))
                self._kick(point, self._run("kicked_rates", point) - before)
            s.x = project(model, self._routines, point, s.known_ranks)[0]
            s.modes, s.inputs_changed = point["modes"], False
            if not (flipped.size and model.kicks):  # A jump of the rates may flip more switches.
                return

    def _kick(self, point: Point, jumps: np.ndarray) -> None:
        """Where a prescribed rate jumps, the other rates jump so as to keep their momentum."""
        if jumps.any():
            kicked = self._solve(point | {"kicks": jumps.tolist()}).accelerations
            point["v"] = (kicked - self._solve(point).accelerations + point["v"]).tolist()

    def _count_event(self, index: int) -> None:
        s = self.memory
        quick = s.time - s.last_event < _QUICK_INTERVAL + 400 * math.ulp(s.time)
        s.quick_events = s.quick_events + 1 if quick else 0
        s.last_event, s.stride.jacobian = s.time, None
        if s.quick_events >= _MOST_QUICK_EVENTS:
            raise self._chatter(index)

    def _check_limits(self, point: Point, on_parameters: bool) -> None:
        limits = [x for x in enumerate(self._model.limits) if x[1].on_parameters == on_parameters]
        if not limits:
            return
        margins = self._run("parameter_margins" if on_parameters else "margins", point)
        for (index, limit), margin in zip(limits, margins, strict=True):
            if margin >= 0 or index in self.memory.warned:
                continue
            message = ("" if on_parameters else f"At t = {point['t'][0]:.9g} s: ") + limit.message
            if limit.fatal:
                raise Failure(message)
            self.memory.warned.append(index)
            self._warn(message)
