"""The consistent start, for whatever parameters and start values have been set."""

from collections.abc import Mapping

import numpy as np

from .dynamics import LONGEST_MOVE, violation, worst_row
from .model import Mechanism
from .routines import Failure, Point, Routine, Warn, largest

_STAGES = 8
"""From the defaults to the values that were set. Small changes keep the branch."""
_MOST_SETBACKS = 4
_LEAST_DAMPING = 1e-13
_CLOSED = 1e-10
_EXACT = 1e-14
_NUDGE = 0.02
"""In scales."""


def with_parameters(routines: Mapping[str, Routine], parameters: np.ndarray) -> Point:
    """The part of a point that depends on the parameters alone."""
    point = {"p": parameters.tolist()}
    return point | {"c": routines["constants"](point)["c"].tolist()}


class Start:
    """Start values that are held stay. The others come as near to their guesses as they can."""

    def __init__(
        self,
        model: Mechanism,
        routines: Mapping[str, Routine],
        parameters: np.ndarray,
        starts: np.ndarray,
        held: np.ndarray,
    ) -> None:
        self._model, self._routines, self._parameters = model, routines, parameters
        self._held = held
        self._scales = np.tile(model.nominals[model.positions :], 2)
        self._is_rate = np.arange(len(starts)) >= len(starts) // 2
        before, self._base = (
            routines["defaults"](with_parameters(routines, values))["start"]
            for values in (model.parameters, parameters)
        )
        # A start that was not set keeps its offset from the model's expression for it.
        self._goal = np.where(self._held, starts, starts + (self._base - before))
        self._values = self._goal.copy()

    def state(self, point: Point) -> np.ndarray:
        x = self._place(point)["state"]
        if not np.isfinite(x).all():
            name = self._model.state_names[np.argmin(np.isfinite(x))]
            raise Failure(f"The start of '{name}' is not finite with these parameters.")
        return x

    def make_consistent(self, point: Point, warn: Warn) -> None:
        model = self._model
        for rates in (False, True):
            if self._gap(point, rates)[0] <= _CLOSED:
                continue
            if self._attempt(point, rates, self._held | model.given):
                self._slide(point, rates, (self._is_rate == rates) & ~(self._held | model.given))
                continue
            if not self._attempt(point, rates, self._held):
                raise Failure(self._refusal(point, rates))
            moved = np.abs(self._values - self._goal) > _CLOSED * self._scales
            for index in np.flatnonzero(moved & model.given & (self._is_rate == rates)):
                warn(
                    f"'{model.start_names[index]}' starts at {self._values[index]:.9g} instead of "
                    f"{self._goal[index]:.9g}, which the constraints do not allow with these "
                    "parameters and start values."
                )

    def _refusal(self, point: Point, rates: bool) -> str:
        """A dead centre is in the way if the constraints can be met from just beside it."""
        name, amount = worst_row(self._model, self._gap(point, rates)[1], rates)
        nudges = _NUDGE * self._scales * (1 + np.arange(len(self._scales)) % 3)
        self._values += nudges * (~self._is_rate & (rates | ~self._held))
        if self._close(point, rates, (self._is_rate == rates) & ~self._held):
            return (
                f"At the start, {name} is at a dead centre, where these start values do not "
                "determine the others. Start another joint instead, such as the crank."
            )
        return (
            f"At the start, {name} cannot be met: it is off by {amount}. Change the parameters or "
            "the start values."
        )

    def _place(self, point: Point) -> dict[str, np.ndarray]:
        return self._routines["placing"](point | {"start": self._values.tolist()})

    def _gap(self, point: Point, rates: bool) -> tuple[float, np.ndarray]:
        """The violation of φ or ψ, and the residuals themselves."""
        model, placed = self._model, self._place(point)
        residuals = placed["psi" if rates else "phi"]
        speed = largest((placed["state"] / model.nominals)[model.positions :]) if rates else 1
        return violation(model, residuals) / max(1, speed), residuals

    def _attempt(self, point: Point, rates: bool, fixed: np.ndarray) -> bool:
        model, values, goal = self._model, self._values, self._goal
        half = self._is_rate == rates
        free = half & ~fixed
        if rates:
            values[half] = np.where(free & ~model.given, self._base, goal)[half]
            return self._close(point, rates, free)
        share = (goal - model.starts) / _STAGES
        values[half] = model.starts[half]
        for left in reversed(range(_STAGES)):
            blend = self._parameters + left / _STAGES * (model.parameters - self._parameters)
            values[half] = np.where(free, values + share, goal - left * share)[half]
            closed = self._close(point | with_parameters(self._routines, blend), rates, free)
        return closed

    def _close(self, point: Point, rates: bool, free: np.ndarray) -> bool:
        """Damped Gauss–Newton steps on the free starts, each as short as can be."""
        gap, residuals = self._gap(point, rates)
        row_scales = self._model.row_scales[: len(residuals)]
        for _ in range(100):
            if not (_EXACT < gap < np.inf and free.any()):
                break
            left, values, right = self._factors(point, rates, free)
            # Damping that fades with the gap keeps the steps short where rows are redundant.
            damping = _LEAST_DAMPING + (0 if rates else 0.1 * gap * gap)
            step = -(residuals / row_scales) @ left * values / (values**2 + damping) @ right
            size = largest(step)
            if size < _EXACT + _CLOSED * gap:  # Rounding must not choose a dead centre's branch.
                break
            fraction = 1 if rates else LONGEST_MOVE / max(size, LONGEST_MOVE)
            self._values[free] += fraction * step * self._scales[free]
            gap, residuals = self._gap(point, rates)
        return gap <= _CLOSED

    def _slide(self, point: Point, rates: bool, free: np.ndarray) -> None:
        """Spends any freedom that is left on coming nearest to the guesses.

        The length of each step comes from the secant of the last.
        """
        if not free.any():
            return
        pull, scales = self._pull(point, rates, free), self._scales[free]
        factor, reach, setbacks = 1.0, np.inf if rates else LONGEST_MOVE, 0
        for _ in range(100):
            square, size, before = pull @ pull, largest(pull), self._values[free]
            if size <= _CLOSED or setbacks == _MOST_SETBACKS:
                break
            factor = min(factor, reach / size)
            self._values[free] += factor * pull * scales
            closed = self._close(point, rates, free)
            if not closed or pull @ ((self._values[free] - before) / scales) < factor * square / 2:
                self._values[free], reach, setbacks = before, factor * size / 4, setbacks + 1
                continue
            last, pull = pull, self._pull(point, rates, free)
            factor *= square / max(square - last @ pull, square / 4)

    def _pull(self, point: Point, rates: bool, free: np.ndarray) -> np.ndarray:
        """The way from the free starts to the guesses, less what the constraints forbid."""
        way = ((self._base - self._values) / self._scales)[free]
        _, values, right = self._factors(point, rates, free)
        return np.asarray(way - (right @ way * values**2 / (values**2 + _LEAST_DAMPING)) @ right)

    def _factors(self, point: Point, rates: bool, free: np.ndarray) -> tuple[np.ndarray, ...]:
        """The singular value decomposition of the scaled Jacobian of φ or ψ by the free starts."""
        here, seeds = point | {"start": self._values.tolist()}, np.diag(self._scales)[:, free]
        matrix = self._routines["placing_tangent"].jacobian(here, seeds)["psi" if rates else "phi"]
        scaled = matrix / self._model.row_scales[: len(matrix), None]
        return tuple(np.linalg.svd(np.nan_to_num(scaled), full_matrices=False))
