"""The root of F(z) = 0 that is nearest a guess, where equations may be redundant or too few."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .rank import null_space, smallest_solution, svd

TOLERANCE = 1e-11
"""Of a residual, relative to the terms that make it up."""
_NEGLIGIBLE = 1e-12
_LONGEST_TURN = 0.5
"""In rad, for one step: a longer one could jump past the nearest root."""
_FAR = 0.7
"""In scales. If a root is further off than this, a nearer one is looked for."""
_FALSE = 1e6
"""In scales: how much further off a false root counts."""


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
    """They do not count in the distance either, but move in bounded steps."""
    angles: np.ndarray
    restless: np.ndarray
    """They are moved for a new try."""
    neighbours: Sequence[tuple[int, int]] = ()
    """Pairs (i, j) with j < i, by rising i. In distances, z[i] counts by its offset from z[j]."""
    is_false: Callable[[np.ndarray], bool] = lambda z: False
    """A root of which this holds is taken only if no other is found."""

    def nearest(
        self, guess: np.ndarray, start: np.ndarray | None = None, push: np.ndarray | None = None
    ) -> Root:
        """The nearest root that a seeded search finds, or else the first attempt, from `start`.

        `push` is the direction to try next, and wins a tie: a level chain should sag, not arch.
        """
        best = self.local(guess if start is None else start, guess)
        watched = self.restless & ~self.uncounted
        if best.found and np.any((best.z * guess < 0)[watched & ~self.angles]):
            # A long step may have crossed a pole, as of a magnet's pull, and missed a root.
            longest = self._distance(best.z, guess) / 20
            best = self._nearer(best, self.local(guess, guess, longest), guess)
        near = np.abs(self._offsets(best.z, guess))[watched].max(initial=0) <= _FAR
        if best.found and near and not self.is_false(best.z):
            return best
        if not self.restless.any():
            return best
        random = np.random.default_rng(0)
        tries = int(np.clip(400 // len(guess), 2, 24))
        for attempt, spread in enumerate(np.geomspace(0.2, 3.0, tries)):
            reach = min(spread, self._distance(best.z, guess)) if best.found else spread
            shake, margin = random.uniform(-reach, reach, len(guess)), 1e-6
            if attempt == 0 and push is not None and push.any():
                shake, margin = np.where(self.uncounted, shake, self._sag(push * reach)), -1e-6
            shake[self.uncounted] = np.abs(shake[self.uncounted])  # Of ±u, the positive one.
            other = self.local(guess + self.restless * self.scales * shake, guess)
            best = self._nearer(best, other, guess, margin)
        for reach in (1.0, 10.0, 100.0, 1000.0):
            if push is not None and not best.found:  # A body in free flight may have far to fall.
                fallen = guess + reach * push * self.scales * (watched & ~self.angles)
                best = self._nearer(best, self.local(fallen, guess), guess)
        return best

    def local(self, start: np.ndarray, guess: np.ndarray, longest: float = np.inf) -> Root:
        """The root reached from `start`, moved as near to `guess` as the equations leave free."""
        with np.errstate(all="ignore"):
            root, matrix = self._descend(np.array(start, dtype=float), longest)
            if not root.found:
                return root
            for index in np.flatnonzero(self.angles & (np.abs(root.z - guess) > np.pi + 1e-9)):
                turned = root.z.copy()
                turned[index] -= 2 * np.pi * np.round((turned[index] - guess[index]) / (2 * np.pi))
                root = self._if_root(turned, matrix, root)
            root = self._slide(root, matrix, guess)
            # A multiple root, as of a cubic spring, is approached only slowly.
            snapped = np.where(
                (np.abs(root.z) < 1e-5 * self.scales) & (guess != root.z), 0.0, root.z
            )
            if np.any(snapped != root.z) and not self._residual(snapped).any():
                root = Root(snapped, np.zeros_like(root.excess))
            # Rounding should not move an indifferent coordinate, or leave 1e-17 for a zero.
            clean = np.where(np.abs(root.z) < 1e-15 * self.scales, 0.0, root.z)
            clean = np.where(np.abs(clean - guess) < 1e-15 * self.scales, guess, clean)
            return root if np.array_equal(clean, root.z) else self._if_root(clean, matrix, root)

    def _sag(self, offsets: np.ndarray) -> np.ndarray:
        """A move that tilts every link of a chain. Its turns add up, and must not curl it over."""
        move: np.ndarray = offsets / max(1.0, np.abs(offsets[self.angles & self.restless]).sum())
        for own, other in self.neighbours:
            move[own] += move[other]
        return move

    def _descend(self, z: np.ndarray, longest: float = np.inf) -> tuple[Root, np.ndarray]:
        """Gauss–Newton in a trust region, until rounding stops it. Also gives the last Jacobian."""
        residual, radius, slow = self._residual(z), min(0.5, longest), 0
        matrix = np.zeros((len(residual), len(z)))
        for iteration in range(100):
            usable = 0 < np.linalg.norm(residual) < np.inf
            if usable or not iteration:
                matrix = np.nan_to_num(self.jacobian(z) * self.scales / self.row_scales[:, None])
            if not usable:
                break
            tangent, done = _Tangent(matrix, self.linear), self._root(z, residual, matrix).found
            # The linear unknowns go first, as the Jacobian's other columns depend on them.
            only_linear = iteration == 0 and self.linear.any() and not done
            for _ in range(1 if done or only_linear else 20):
                step = tangent.step(residual, 0.0 if only_linear else radius, self.angles)
                trial = self._residual(z + step * self.scales)
                length = float(np.linalg.norm(step[~self.linear]))
                gain = tangent.gain(residual, step, trial)
                if gain > 0:
                    z, residual = z + step * self.scales, trial
                    radius = min(max(radius, 2 * length), longest)
                    break
                radius = radius if only_linear else length / 4
            slow = slow + 1 if not gain > 1e-3 and length < radius / 2 else 0
            if (done and (length < 1e-9 or not gain > 0.5)) or slow > 2 or radius < 1e-14:
                break
        return self._root(z, residual, matrix), matrix

    def _slide(self, root: Root, matrix: np.ndarray, guess: np.ndarray) -> Root:
        """Along the roots toward the guess. Each step's length comes from the last one's secant."""
        counted, factor, last = ~(self.linear | self.uncounted), 1.0, None
        for _ in range(30):
            wanted = ((guess - root.z) / self.scales)[counted]
            if not wanted.any():
                break
            free = null_space(matrix, _NEGLIGIBLE)
            step = free @ smallest_solution(free[counted], wanted, 1e-6)
            pull, distance = step[counted], np.linalg.norm(wanted)
            if np.abs(pull).max() < 1e-13 + 1e-11 * distance:
                break
            if last is not None:
                factor /= max(1 - last @ pull / (last @ last), 0.25)
            factor *= _LONGEST_TURN / np.abs(factor * step[self.angles]).max(initial=_LONGEST_TURN)
            moved, there = self._descend(root.z + factor * step * self.scales)
            left = np.linalg.norm(((guess - moved.z) / self.scales)[counted])
            if moved.found and left <= distance * (1 + 1e-14):
                root, matrix, last = moved, there, pull
            elif moved.found and factor > 0.1:
                factor, last = factor / 4, None
            else:
                break
        return root

    def _residual(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(self.function(z) / self.row_scales)

    def _root(self, z: np.ndarray, residual: np.ndarray, matrix: np.ndarray) -> Root:
        terms = 1 + np.abs(matrix) @ np.abs(z / self.scales)
        return Root(z, residual / (TOLERANCE * terms))

    def _if_root(self, z: np.ndarray, matrix: np.ndarray, otherwise: Root) -> Root:
        root = self._root(z, self._residual(z), matrix)
        return root if root.found else otherwise

    def _nearer(self, best: Root, other: Root, guess: np.ndarray, margin: float = 1e-6) -> Root:
        gain = self._distance(best.z, guess) - self._distance(other.z, guess)
        return other if other.found and (not best.found or gain > margin) else best

    def _distance(self, z: np.ndarray, guess: np.ndarray) -> float:
        offsets = self._offsets(z, guess)[~(self.linear | self.uncounted)]
        return float(np.linalg.norm(offsets)) + _FALSE * self.is_false(z)

    def _offsets(self, z: np.ndarray, guess: np.ndarray) -> np.ndarray:
        offsets: np.ndarray = (z - guess) / self.scales
        for own, other in reversed(self.neighbours):
            offsets[own] -= offsets[other]
        return offsets


class _Tangent:
    """One Jacobian, factored with the linear unknowns projected out."""

    def __init__(self, matrix: np.ndarray, linear: np.ndarray) -> None:
        self._matrix, self._linear = matrix, linear
        self._reach, self._gains, self._forces = _truncated_svd(matrix[:, linear])
        own = matrix[:, ~linear]
        self._left, self._values, self._right = _truncated_svd(
            own - self._reach @ (self._reach.T @ own)
        )

    def step(self, residual: np.ndarray, radius: float, angles: np.ndarray) -> np.ndarray:
        """The least-squares step no longer than about `radius` (Levenberg–Marquardt)."""
        step = np.zeros(len(self._linear))
        squares, pull, damping = self._values**2, self._values**2 * self._newton(residual), 0.0
        for _ in range(30 if radius else 0):
            parts = pull / (squares + damping)
            step[~self._linear], length = self._right @ parts, np.linalg.norm(parts)
            if length <= 1.05 * radius:
                break
            damping += (length / radius - 1) * length**2 / np.sum(parts**2 / (squares + damping))
        step *= _LONGEST_TURN / np.abs(step[angles]).max(initial=_LONGEST_TURN)
        left = self._reach.T @ (residual + self._matrix @ step)
        step[self._linear] = -self._forces @ (left / self._gains)
        return step

    def gain(self, residual: np.ndarray, step: np.ndarray, trial: np.ndarray) -> float:
        """The share by which a step shrank the residual, or else the Newton step that is left.

        The second is Deuflhard's test. A stiff structure needs it: a good step along a soft mode
        raises the residual in the stiff ones.
        """
        before, promised, after = (
            np.linalg.norm(self._newton(r))
            for r in (residual, residual + self._matrix @ step, trial)
        )
        natural = (
            1 - after / before if before - after > (before - promised) / 2 > 1e-3 * before else 0
        )
        return float(np.maximum(1 - np.linalg.norm(trial) / np.linalg.norm(residual), natural))

    def _newton(self, residual: np.ndarray) -> np.ndarray:
        free = residual - self._reach @ (self._reach.T @ residual)
        return np.asarray(-(self._left.T @ free) / self._values)


def _truncated_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    left, values, rows = svd(matrix)
    kept = values > _NEGLIGIBLE
    return left[:, kept], values[kept], rows[kept].T
