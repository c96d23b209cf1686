"""Steps with error control: SciPy's DOP853, and its Radau while the model is stiff."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.integrate import DOP853, OdeSolver, Radau

from .records import Record
from .routines import Failure, largest

AUTOMATIC, EXPLICIT, IMPLICIT = range(3)
MOST_STEPS = 200_000
"""In one communication step."""
_REVIEW_EVERY = 16
_STIFF_REACH = 3.0
"""Step times spectral radius. DOP853 is stable up to about 6, and accurate up to about 1."""


class Stride(Record):
    """All that one communication step hands to the next, so that a saved state repeats a run."""

    tolerance: float
    method: int
    step: float = 0.0
    stiff: bool = False
    jacobian: np.ndarray | None = None
    unreviewed_steps: int = 0
    unreviewed_time: float = 0.0
    patience: int = 1
    """It doubles each time that the implicit method does not pay."""

    @property
    def implicit(self) -> bool:
        return self.stiff if self.method == AUTOMATIC else self.method == IMPLICIT


@dataclass
class Integrator:
    """For one communication step of x' = rate(t, x)."""

    rate: Callable[[float, np.ndarray], np.ndarray]
    nominals: np.ndarray
    stride: Stride
    noise: float = 0.0
    """No step is asked to be more accurate than this, in nominals."""
    _count: int = 0
    _failure: Failure | None = None

    def steps(self, time: float, x: np.ndarray, stop: float) -> Iterator[OdeSolver]:
        """The solver after each step up to `stop`. The caller may correct its `y`."""
        stride = self.stride
        while time < stop:
            implicit = stride.implicit
            solver = self._solver(time, x, stop)
            while solver.status == "running" and implicit == stride.implicit:
                self._step(solver)
                yield solver
                self._review(solver)
            time, x = solver.t, solver.y

    def _solver(self, time: float, x: np.ndarray, stop: float) -> OdeSolver:
        stride = self.stride
        options = {
            "first_step": min(stride.step, stop - time) or None,
            "rtol": max(0.1 * self._accuracy(), 3e-14),
            "atol": self._accuracy() * self.nominals,
        }
        self._failure = None
        if not (stride.implicit and x.size):
            solver = DOP853(self._trial_rate, time, x, stop, **options)
        else:
            # The first Jacobian that Radau asks for is the last one of the step before.
            kept = [] if stride.jacobian is None else [stride.jacobian]

            def jacobian(t: float, y: np.ndarray) -> np.ndarray:
                return kept.pop() if kept else self._jacobian(t, y)

            solver = Radau(self._trial_rate, time, x, stop, jac=jacobian, **options)
            solver.current_jac = False
        if not np.isfinite(solver.f).all():
            raise self._stuck(time)
        return solver

    def _accuracy(self) -> float:
        """For one step. Radau estimates the error of a method of lower order than its own."""
        return float(0.1 * self.stride.tolerance ** (0.85 if self.stride.implicit else 1.0))

    def _trial_rate(self, time: float, x: np.ndarray) -> np.ndarray:
        """A trial may stray outside the model's domain. NaN makes the solver try a shorter step."""
        try:
            return self.rate(float(time), x)
        except Failure as failure:
            self._failure = self._failure or failure
            return np.full(len(x), np.nan)

    def _jacobian(self, time: float, x: np.ndarray) -> np.ndarray:
        """By differences. It only steers Newton's method, so its error stays out of the result."""
        rate, shifts = self._trial_rate(time, x), 1e-8 * (self.nominals + np.abs(x))
        shifted = np.array([self._trial_rate(time, x + shift) for shift in np.diag(shifts)])
        self.stride.jacobian = np.nan_to_num((shifted - rate).T / shifts, posinf=0, neginf=0)
        return self.stride.jacobian

    def _step(self, solver: OdeSolver) -> None:
        self._count += 1
        if self._count > MOST_STEPS:
            raise Failure(
                f"At t = {solver.t:.9g} s, {MOST_STEPS} steps have not finished the communication "
                "step. Use shorter communication steps, or a looser tolerance."
            )
        self._failure = None
        solver.atol = max(self._accuracy(), self.noise) * self.nominals
        try:
            solver.step()
        except ValueError:  # SciPy's linear algebra refuses what is not finite.
            raise self._stuck(solver.t) from None
        if solver.status == "failed":
            raise self._stuck(solver.t)
        # A step that was cut short says little against a longer one.
        least = self.stride.step if solver.status == "finished" else 0.0
        self.stride.step = max(float(solver.h_abs), least) if solver.n else 0.0

    def _stuck(self, time: float) -> Failure:
        return self._failure or Failure(
            f"At t = {time:.9g} s, no step is short enough to meet the tolerance. The motion may "
            "grow without bound, or the mechanism may have locked."
        )

    def _review(self, solver: OdeSolver) -> None:
        """Go implicit when stability limits the steps, and back when they are no longer for it."""
        stride = self.stride
        if stride.method != AUTOMATIC or not solver.n:
            return
        stride.unreviewed_steps += 1
        stride.unreviewed_time += solver.step_size
        wait = (_REVIEW_EVERY + solver.n // 4) * (1 if stride.stiff else stride.patience)
        if stride.unreviewed_steps < wait:
            return
        known = stride.jacobian if stride.stiff else None
        radius = largest(
            np.linalg.eigvals(self._jacobian(solver.t, solver.y) if known is None else known)
        )
        stiff = radius * stride.unreviewed_time / stride.unreviewed_steps > _STIFF_REACH
        if stride.stiff:
            stride.patience = 1 if stiff else min(2 * stride.patience, 256)
        stride.stiff, stride.unreviewed_steps, stride.unreviewed_time = bool(stiff), 0, 0.0
