"""A linear model in Co-Simulation: constant, discrete, or varying along a reference motion."""

import math
from collections.abc import Mapping
from functools import lru_cache, partial

import numpy as np
from scipy.linalg import expm, matrix_balance

from .integrator import Integrator, Stride
from .model import LinearModel, Schedule
from .plant import Piece, Plant, piece_after, relinearized, require_covered
from .records import Record
from .routines import Failure, Routine, Warn, largest

_NEVER, _EARLY, _LATE = range(3)
"""When the importer last wrote a value: before initialization ended, or after."""
_MOST_SAMPLES = 1_000_000
"""In one step."""


class Progress(Record):
    """All that changes."""

    stride: Stride
    time: float
    values: np.ndarray
    """The parameters, the start values and the inputs, as the importer wrote them."""
    written: np.ndarray
    numbers: np.ndarray
    """The plant's."""
    solved_for: np.ndarray
    """The parameters that the plant belongs to."""
    start: np.ndarray
    """The states at the first step."""
    deviation: np.ndarray
    sampled: np.ndarray
    """δu at the last sampling instant."""
    first_sample: float = 0.0
    samples: int = 0
    sampling: bool = True
    """The time is a sampling instant, so the inputs still reach the outputs."""
    initialized: bool = False
    moved: bool = False


class Linear:
    """Held values, start values and inputs that the importer leaves alone follow the point."""

    def __init__(
        self, model: LinearModel, routines: Mapping[str, Routine], stride: Stride, warn: Warn
    ) -> None:
        self._model, self._routines, self._warn = model, routines, warn
        count, n, m = len(model.parameters), model.states, model.inputs
        self._places = {
            "parameter": slice(0, count),
            "start": slice(count, count + n),
            "input": slice(count + n, count + n + m),
        }
        point = np.zeros(n + m) if model.deviations else Plant(model, model.numbers).point[: n + m]
        self._exported = np.concatenate([model.parameters, point])
        self.restore(
            Progress(
                stride,
                model.time,
                values=self._exported.copy(),
                written=np.full(len(self._exported), _NEVER),
                numbers=model.numbers.copy(),
                solved_for=model.parameters,
                start=np.zeros(n),
                deviation=np.zeros(n),
                sampled=np.zeros(m),
            )
        )

    def restore(self, memory: Progress) -> None:
        self.memory = memory
        self._plant = Plant(self._model, memory.numbers)
        # The rounding of the time makes a few lengths out of one communication step.
        self._transition = lru_cache(8)(partial(_transition, self._plant))

    def set_time(self, time: float) -> None:
        self.memory.time = time

    def initialize(self) -> None:
        self.memory.first_sample, self.memory.initialized = self.memory.time, True
        self._prepare()

    def set(self, array: str, index: int, value: float) -> None:
        s, place = self.memory, self._places[array].start + index
        s.values[place] = value
        s.written[place] = _LATE if array == "input" and s.initialized else _EARLY

    def get(self, array: str) -> np.ndarray:
        s, model = self.memory, self._model
        if array == "parameter":
            return self._parameters()
        try:
            self._prepare()
        except Failure:  # These two can be read back even while there is no operating point.
            if array in self._places:
                return s.values[self._places[array]]
            raise
        plant, du = self._plant, self._input_deviation()
        if array == "output":
            reference = (
                0 if model.deviations else plant.outputs + plant.output_rates * self._drift()
            )
            held = du if s.sampling else s.sampled
            return np.asarray(reference + plant.C @ s.deviation + plant.D @ held)
        if array == "derivative":
            rates = plant.residual if model.deviations else plant.rates
            return np.asarray(rates + plant.A @ s.deviation + plant.B @ du)
        if array == "input":
            return self._chosen("input", 0 if model.deviations else plant.inputs)
        if array in ("state", "local"):
            return self._reference() + s.deviation if s.moved else s.start
        return {"start": s.start, "point": plant.point, "matrix": plant.matrices}[array]

    def step(self, stop: float) -> None:
        s, model = self.memory, self._model
        if stop <= s.time:
            return
        self._prepare()
        s.moved = True
        if model.sample_time:
            self._step_sampled(stop)
        elif model.schedule:
            self._step_varying(model.schedule, stop)
        else:
            known = np.concatenate([s.deviation, self._input_deviation()])
            s.deviation = self._transition(stop - s.time) @ known
        s.time = stop
        if not np.isfinite(s.deviation).all():
            raise Failure(
                f"The states overflow by t = {stop:g} s: the linear model is unstable, or an "
                "input is far too large."
            )

    # The reference

    def _chosen(self, array: str, reference: np.ndarray | float) -> np.ndarray:
        """Some importers write every value, changed or not. From them, a default is no choice."""
        s, places = self.memory, self._places[array]
        follows = s.written[places] == _NEVER
        if _NEVER not in s.written[: self._places["input"].start]:
            follows |= (s.written[places] == _EARLY) & (s.values == self._exported)[places]
        return np.where(follows, reference, s.values[places])

    def _parameters(self) -> np.ndarray:
        model, values = self._model, self.memory.values[self._places["parameter"]]
        defaults = model.parameters.copy()
        own = len(defaults) - (model.recipe.held if model.recipe else 0)
        if own < len(defaults) and not np.array_equal(values[:own], defaults[:own]):
            defaults[own:] = self._routines["held_values"]({"s": values.tolist()})["held"]
        return self._chosen("parameter", defaults)

    def _prepare(self) -> None:
        s, model = self.memory, self._model
        if model.schedule:
            require_covered(model.schedule, s.time)
            piece_after(model.schedule, s.time).fill(model.schedule, s.time, self._plant)
        if model.recipe and not np.array_equal(settings := self._parameters(), s.solved_for):
            before = self._reference()
            s.numbers = (
                model.numbers.copy()
                if np.array_equal(settings, model.parameters)
                else relinearized(model, model.recipe, self._routines, settings, self._warn)
            )
            s.solved_for = settings
            self.restore(s)
            s.deviation = s.deviation + (before - self._reference())
        if not s.moved:
            s.start = self._chosen("start", self._reference())
            s.deviation = s.start - self._reference()

    def _drift(self) -> float:
        """How long a steady motion has carried the operating point along."""
        s, model = self.memory, self._model
        if model.schedule:
            return 0.0
        return (self._instant(0) if model.sample_time and s.initialized else s.time) - model.time

    def _reference(self) -> np.ndarray:
        if self._model.deviations:
            return np.zeros(self._model.states)
        return np.asarray(self._plant.states + self._plant.rates * self._drift())

    def _input_deviation(self) -> np.ndarray:
        reference = 0 if self._model.deviations else self._plant.inputs
        return np.asarray(self._chosen("input", reference) - reference)

    # Steps

    def _instant(self, ahead: int) -> float:
        """The last sampling instant, or one that many ahead of it."""
        return self.memory.first_sample + (self.memory.samples + ahead) * self._model.sample_time

    def _step_sampled(self, stop: float) -> None:
        s, plant, du = self.memory, self._plant, self._input_deviation()
        slack = 1e-6 * self._model.sample_time + 8 * math.ulp(stop)
        if stop + slack > self._instant(_MOST_SAMPLES):
            raise Failure(
                f"The step to t = {stop:g} s holds more than {_MOST_SAMPLES} samples. Take "
                "shorter steps."
            )
        while stop >= self._instant(1) - slack:
            s.deviation = plant.A @ s.deviation + plant.B @ (du if s.sampling else s.sampled)
            s.samples, s.sampling = s.samples + 1, True
        if s.sampling and stop > self._instant(0) + slack:
            s.sampled, s.sampling = du, False

    def _step_varying(self, table: Schedule, stop: float) -> None:
        """No step crosses the end of a piece, where the matrices may jump."""
        s, plant = self.memory, self._plant
        require_covered(table, stop)

        def rate(piece: Piece, time: float, deviation: np.ndarray) -> np.ndarray:
            piece.fill(table, time, plant)
            pushed = plant.residual + plant.B @ self._input_deviation()
            return np.asarray(pushed + plant.A @ deviation)

        while s.time < stop:
            piece = piece_after(table, s.time)
            end = piece.stop if s.time < piece.stop < stop else stop
            # Deviations are small by nature, so the tolerance stays relative down to 1e-3.
            nominals = np.full(len(s.deviation), 1e-3 + largest(s.deviation))
            integrator = Integrator(partial(rate, piece), nominals, s.stride)
            for solver in integrator.steps(s.time, s.deviation, end):
                s.time, s.deviation = float(solver.t), solver.y


def _transition(plant: Plant, step: float) -> np.ndarray:
    """The matrix that takes (δx, δu) to δx a step later, exactly, while δu is held."""
    n, m = plant.B.shape
    if not n:
        return np.zeros((0, m))
    whole = np.block([[plant.A, plant.B], [np.zeros((m, n + m))]])
    balanced, (scales, _) = matrix_balance(whole * step, permute=False, separate=True)
    return np.asarray((scales[:, None] * expm(balanced) / scales)[:n])
