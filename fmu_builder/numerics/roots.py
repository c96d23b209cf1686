"""The root of F(z) = 0 that is nearest a guess, where equations may be redundant or too few."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .rank import null_space, smallest_solution

TOLERANCE = 1e-11
"""Of a residual, relative to the terms that make it up."""
_NEGLIGIBLE = 1e-12
_LONGEST_TURN = 0.5
"""In rad, for one step: a longer one could jump past the nearest root."""
_FAR = 0.7
"""In rad. If a root is further off than this, a nearer one is looked for."""


class Root(NamedTuple):
    z: np.ndarray
    excess: np.ndarray
    """Each residual over its tolerance."""

    @property
    def found(self) -> bool:
        return bool(np.all(np.abs(self.excess) <= 1))


@dataclass(frozen=True)
class RootProblem:
    """Residuals are divided by `row_scales`, and unknowns by `scales`. The rest are masks on z."""

    function: Callable[[np.ndarray], np.ndarray]
    jacobian: Callable[[np.ndarray], np.ndarray]
    row_scales: np.ndarray
    scales: np.ndarray
    linear: np.ndarray
    """Such as forces: they take whatever values fit, at no cost in distance."""
    uncounted: np.ndarray
    """They follow from the others, and so do not count in the distance either."""
    angles: np.ndarray
    restless: np.ndarray
    """They are moved for a new try."""

    def nearest(self, guess: np.ndarray) -> Root:
        """The nearest root that a seeded search finds, or else the attempt from the guess."""
        best = self.local(guess, guess)
        near = np.abs(best.z - guess)[self.angles].max(initial=0.0) <= _FAR
        if (best.found and near) or not self.restless.any():
            return best
        random = np.random.default_rng(0)
        tries = int(np.clip(400 // len(guess), 2, 24))
        for spread in np.geomspace(0.2, 3.0, tries):
            reach = min(spread, self._distance(best.z, guess)) if best.found else spread
            shake = self.restless * self.scales * random.uniform(-reach, reach, len(guess))
            other = self.local(guess + shake, guess)
            if other.found and (
                not best.found
                or self._distance(other.z, guess) < self._distance(best.z, guess) - 1e-6
            ):
                best = other
        return best

    def local(self, start: np.ndarray, guess: np.ndarray) -> Root:
        """The root reached from `start`, moved as near to `guess` as the equations leave free."""
        with np.errstate(all="ignore"):
            root, matrix = self._descend(np.array(start, dtype=float))
            if not root.found:
                return root
            for index in np.flatnonzero(self.angles & (np.abs(root.z - guess) > np.pi + 1e-9)):
                turned = root.z.copy()
                turned[index] -= 2 * np.pi * np.round((turned[index] - guess[index]) / (2 * np.pi))
                root = self._if_root(turned, matrix, root)
            root = self._slide(root, matrix, guess)
            # Rounding should not move an indifferent coordinate, or leave 1e-17 for a zero.
            clean = np.where(np.abs(root.z) < 1e-15 * self.scales, 0.0, root.z)
            clean = np.where(np.abs(clean - guess) < 1e-15 * self.scales, guess, clean)
            return root if np.array_equal(clean, root.z) else self._if_root(clean, matrix, root)

    def _descend(self, z: np.ndarray) -> tuple[Root, np.ndarray]:
        """Gauss–Newton in a trust region, until rounding stops it. Also gives the last Jacobian."""
        residual, radius, slow = self._residual(z), 0.5, 0
        matrix = np.zeros((len(residual), len(z)))
        for iteration in range(100):
            size = np.linalg.norm(residual)
            if not 0 < size < np.inf and iteration:
                break
            matrix = np.nan_to_num(self.jacobian(z) * self.scales / self.row_scales[:, None])
            if not 0 < size < np.inf:
                break
            done = self._root(z, residual, matrix).found
            # The linear unknowns go first, as the Jacobian's other columns depend on them.
            only_linear = iteration == 0 and self.linear.any() and not done
            for _ in range(1 if done or only_linear else 20):
                step = self._step(matrix, residual, 0.0 if only_linear else radius)
                trial = self._residual(z + step * self.scales)
                length = float(np.linalg.norm(step[~self.linear]))
                if np.linalg.norm(trial) < size:
                    z, residual = z + step * self.scales, trial
                    radius = max(radius, 2 * length)
                    break
                radius = radius if only_linear else length / 4
            gain = 1 - np.linalg.norm(residual) / size
            slow = slow + 1 if gain < 1e-3 and length < radius / 2 else 0
            if (done and (length < 1e-9 or gain < 0.5)) or slow > 2 or radius < 1e-14:
                break
        return self._root(z, residual, matrix), matrix

    def _step(self, matrix: np.ndarray, residual: np.ndarray, radius: float) -> np.ndarray:
        step = np.zeros(len(self.scales))
        own, rest = matrix[:, ~self.linear], matrix[:, self.linear]
        if radius and own.size:
            both = np.column_stack([own, residual])
            both -= rest @ smallest_solution(rest, both, _NEGLIGIBLE)
            step[~self.linear] = _bounded_solution(both[:, :-1], -both[:, -1], radius)
            step *= _LONGEST_TURN / np.abs(step[self.angles]).max(initial=_LONGEST_TURN)
        step[self.linear] = -smallest_solution(rest, residual + matrix @ step, _NEGLIGIBLE)
        return step

    def _slide(self, root: Root, matrix: np.ndarray, guess: np.ndarray) -> Root:
        counted = ~(self.linear | self.uncounted)
        for _ in range(30):
            wanted = ((guess - root.z) / self.scales)[counted]
            if not wanted.any():
                break
            free = null_space(matrix, _NEGLIGIBLE)
            step = free @ smallest_solution(free[counted], wanted, 1e-6)
            if np.abs(step[counted]).max() < 1e-13:
                break
            step *= _LONGEST_TURN / np.abs(step[self.angles]).max(initial=_LONGEST_TURN)
            moved, matrix = self._descend(root.z + step * self.scales)
            if not moved.found or self._distance(moved.z, guess) >= self._distance(root.z, guess):
                break
            root = moved
        return root

    def _residual(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(self.function(z) / self.row_scales)

    def _root(self, z: np.ndarray, residual: np.ndarray, matrix: np.ndarray) -> Root:
        terms = 1 + np.abs(matrix) @ np.abs(z / self.scales)
        return Root(z, residual / (TOLERANCE * terms))

    def _if_root(self, z: np.ndarray, matrix: np.ndarray, otherwise: Root) -> Root:
        root = self._root(z, self._residual(z), matrix)
        return root if root.found else otherwise

    def _distance(self, z: np.ndarray, guess: np.ndarray) -> float:
        return float(np.linalg.norm(((z - guess) / self.scales)[~(self.linear | self.uncounted)]))


def _bounded_solution(matrix: np.ndarray, right: np.ndarray, radius: float) -> np.ndarray:
    """The least-squares solution no longer than about `radius` (Levenberg–Marquardt)."""
    left, values, rows = np.linalg.svd(matrix, full_matrices=False)
    kept = values > _NEGLIGIBLE
    values, pull = values[kept], values[kept] * (left[:, kept].T @ right)
    damping = 0.0
    for _ in range(30):
        parts = pull / (values**2 + damping)
        length = np.linalg.norm(parts)
        if length <= 1.05 * radius:
            break
        damping += (length / radius - 1) * length**2 / np.sum(parts**2 / (values**2 + damping))
    return np.asarray(rows[kept].T @ parts)
