"""The consistent start, for whatever parameters and start values have been set."""

from collections.abc import Mapping

import numpy as np

from .dynamics import LONGEST_MOVE, violation, worst_row
from .model import Mechanism
from .routines import Failure, Point, Routine, Warn, largest

_STAGES = 8
"""From the defaults to the values that were set. Small changes keep the branch."""
_CLOSED = 1e-10
_EXACT = 1e-14


def with_parameters(routines: Mapping[str, Routine], parameters: np.ndarray) -> Point:
    """The part of a point that depends on the parameters alone."""
    point = {"p": parameters.tolist()}
    return point | {"c": routines["constants"](point)["c"].tolist()}


class Start:
    """Start values that are held stay. The others move as little as the constraints allow."""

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
                continue
            if not self._attempt(point, rates, self._held):
                name, amount = worst_row(model, self._gap(point, rates)[1], rates)
                raise Failure(
                    f"At the start, {name} cannot be met: it is off by {amount}. Change the "
                    "parameters or the start values."
                )
            moved = np.abs(self._values - self._goal) > _CLOSED * self._scales
            for index in np.flatnonzero(moved & model.given & (self._is_rate == rates)):
                warn(
                    f"'{model.start_names[index]}' starts at {self._values[index]:.9g} instead of "
                    f"{self._goal[index]:.9g}, which the constraints do not allow with these "
                    "parameters and start values."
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
        seeds, row_scales = np.diag(self._scales)[:, free], self._model.row_scales[: len(residuals)]
        for _ in range(100):
            if not (_EXACT < gap < np.inf and free.any()):
                break
            here = point | {"start": self._values.tolist()}
            matrix = self._routines["placing_tangent"].jacobian(here, seeds)
            scaled = matrix["psi" if rates else "phi"] / row_scales[:, None]
            left, values, right = np.linalg.svd(np.nan_to_num(scaled), full_matrices=False)
            # Damping that fades with the gap keeps the steps short where rows are redundant.
            damping = 1e-13 + (0 if rates else 0.1 * gap * gap)
            step = -(residuals / row_scales) @ left * values / (values**2 + damping) @ right
            size = largest(step)
            self._values += seeds @ step * (1 if rates else LONGEST_MOVE / max(size, LONGEST_MOVE))
            gap, residuals = self._gap(point, rates)
            if size < _EXACT:
                break
        return gap <= _CLOSED
