"""The accelerations at one point, and the way back onto the constraints.

With constraints, M is only semi-definite, so the accelerations are solved for in the null space T
of G:  a = a₀ + T z,  with  G a₀ = −γ  and  TᵀM T z = Tᵀ(force − M a₀).
"""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import lapack

from .model import Mechanism
from .routines import Failure, Point, Routine, largest

LONGEST_MOVE = 0.3
"""In scales. A longer one might leave the branch."""
_SMALLEST = 1e-5
"""Of G's scaled singular values. A row below this would only amplify errors, so the mechanism
coasts through a singular position without it."""
_NEARBY = 1e-6
_ROUNDING = 4e-16


class Dynamics:
    """`known_ranks` are those that the holonomic rows and the others have had so far."""

    def __init__(
        self, model: Mechanism, routine: Routine, point: Point, known_ranks: list[int]
    ) -> None:
        self._model, self._time, self._terms = model, point["t"][0], routine(point)
        self.ranks, self.least_value = [0, 0], 1.0
        terms = self._terms
        if "accelerations" in terms:
            self.accelerations = terms["accelerations"]
        else:
            self._factor(known_ranks)
            self.accelerations = self.response(terms["force"], -terms["gamma"])
        self.rate = np.concatenate([terms["position_rates"], self.accelerations])
        if not np.isfinite(self.rate).all():
            raise self._unsolvable(int(np.argmin(np.isfinite(self.rate))))

    @property
    def phi(self) -> np.ndarray:
        return self._terms["phi"]

    @property
    def psi(self) -> np.ndarray:
        return self._terms["psi"]

    def multipliers(self) -> np.ndarray:
        """Where rows are redundant, those of least norm."""
        if not self._model.row_names:
            return np.zeros(0)
        return np.asarray((self._mass @ self.accelerations - self._terms["force"]) @ self._inverse)

    def response(self, force: np.ndarray | float, target: np.ndarray) -> np.ndarray:
        """The x with M x = force + Gᵀ λ and G x = target."""
        x = self._inverse @ target
        if self._basis.size:
            free = lapack.dpotrs(self._cholesky, (force - self._mass @ x) @ self._basis)[0]
            x += self._basis @ free
        return np.asarray(x)

    def _factor(self, known_ranks: list[int]) -> None:
        model = self._model
        scales = model.nominals[model.positions :]
        rows, columns = model.mass_entries
        self._mass = np.zeros((len(scales), len(scales)))
        self._mass[rows, columns] = self._mass[columns, rows] = self._terms["mass"]
        self._basis = np.diag(scales)
        self._inverse = np.zeros((len(scales), len(model.row_scales)))
        if model.row_names:
            self._split(known_ranks)
        if self._basis.size:
            self._cholesky, failed = lapack.dpotrf(self._basis.T @ self._mass @ self._basis)
            if failed:
                moving = np.argmax(np.abs(self._basis[:, failed - 1]) / scales)
                raise self._unsolvable(model.positions + int(moving))

    def _split(self, known_ranks: list[int]) -> None:
        """Find T and a right inverse of G. Holonomic rows go first: only they correct positions."""
        model, entries = self._model, self._terms["constraint"]
        rows, columns = model.constraint_entries
        if not np.isfinite(entries).all():
            raise self._unsolvable(model.positions + columns[np.argmin(np.isfinite(entries))])
        G = np.zeros(self._inverse.shape[::-1])
        G[rows, columns] = entries / model.row_scales[rows]
        # Off the constraints by d, a redundant row has a singular value of about d.
        doubt = max(_SMALLEST, 10 * violation(model, self.phi) ** 0.5)
        for kind, part in enumerate((slice(model.holonomic), slice(model.holonomic, None))):
            if not (G[part].size and self._basis.size):
                continue
            left, values, right = np.linalg.svd(G[part] @ self._basis)
            rank = self.ranks[kind] = max(
                min(known_ranks[kind], int(np.count_nonzero(values > _SMALLEST))),
                int(np.count_nonzero(values > doubt)),
            )
            self.least_value = float(values[:rank].min(initial=self.least_value))
            turned = self._basis @ right.T
            inverse = turned[:, :rank] / values[:rank] @ left[:, :rank].T
            self._inverse -= inverse @ (G[part] @ self._inverse)
            self._inverse[:, part] = inverse
            self._basis = turned[:, rank:]
        self._inverse /= model.row_scales

    def _unsolvable(self, state: int) -> Failure:
        return Failure(
            f"At t = {self._time:.9g} s, the equation of motion of "
            f"'{self._model.state_names[state]}' has no finite solution. Look for a motion that "
            "moves no mass or grows without bound, a division by zero, or a function outside its "
            "domain."
        )


def violation(model: Mechanism, residuals: np.ndarray) -> float:
    """Of φ or ψ, in the rows' scales."""
    return largest(residuals / model.row_scales[: len(residuals)])


def worst_row(model: Mechanism, residuals: np.ndarray, per_second: bool) -> tuple[str, str]:
    """Its name, and how far it is off."""
    row = int(np.argmax(np.abs(residuals) / model.row_scales[: len(residuals)]))
    unit = model.row_units[row] + "/s" * per_second
    return model.row_names[row], f"{abs(residuals[row]):.3g} {unit}".strip()


def project(
    model: Mechanism, routines: Mapping[str, Routine], point: Point, known_ranks: list[int]
) -> tuple[np.ndarray, float]:
    """The nearest state on the constraints, and the error that rounding leaves in a step there.

    Corrections are smallest in the metric of the mass, so that of the rates is an ideal impulse.
    `known_ranks` is brought up to date.
    """
    x = np.array(point["q"] + point["v"], dtype=float)
    q, v = x[: model.positions], x[model.positions :]
    _normalize(model, q)
    if not model.row_names:
        return x, 0.0
    scales = model.nominals[model.positions :]
    speed = 1 + largest(v / scales)
    noise = _ROUNDING * max(1, largest(q / model.nominals[: model.positions]))
    for _ in range(40):
        point = point | {"q": q.tolist(), "v": v.tolist()}
        dynamics = Dynamics(model, routines["dynamics"], point, known_ranks)
        gap, slip = violation(model, dynamics.phi), violation(model, dynamics.psi) / speed
        if gap < 1e-12:
            known_ranks[:] = map(max, known_ranks, dynamics.ranks)
        size = 0.0
        if gap > noise:
            target = np.concatenate([-dynamics.phi, np.zeros(len(dynamics.psi) - model.holonomic)])
            step = dynamics.response(0.0, target)
            size = largest(step / scales)
            along = point | {"v": (step * LONGEST_MOVE / max(size, LONGEST_MOVE)).tolist()}
            q += routines["kinematics"](along)["position_rates"]
            _normalize(model, q)
        if size <= _NEARBY:
            step = dynamics.response(0.0, -dynamics.psi)
            v += step
            if max(size, largest(step / scales) / speed) <= 1e-12:
                break
    # What is left now is in rows that no motion can meet.
    allowed = _NEARBY + 100 * noise
    if gap <= allowed and slip <= 10 * allowed:
        return x, 2e-17 / dynamics.least_value**2
    name, amount = worst_row(
        model, dynamics.psi if gap <= allowed else dynamics.phi, gap <= allowed
    )
    raise Failure(
        f"At t = {point['t'][0]:.9g} s, {name} cannot be kept: it is off by {amount}. The "
        "mechanism may be locked, at a dead centre, or driven past its reach."
    )


def _normalize(model: Mechanism, q: np.ndarray) -> None:
    for first in model.quaternions:
        q[first : first + 4] /= np.linalg.norm(q[first : first + 4])
