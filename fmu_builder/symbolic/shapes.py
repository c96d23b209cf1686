"""Piecewise polynomials on a line, for both Ritz's method and finite elements."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Legendre
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Shapes:
    """Equal elements that share `continuity` derivatives at each node: 2 is value and slope.

    The amplitudes run from start to stop: those of a node, then those inside the next element.
    The inner shapes are integrated Legendre polynomials, whose strain energies are orthogonal, so
    a high degree stays well conditioned.
    """

    start: float
    stop: float
    continuity: int
    elements: int
    degree: int

    @property
    def count(self) -> int:
        return self.elements * self._stride + self.continuity

    def end_index(self, at_stop: bool, slope: int) -> int:
        """The amplitude that is the value, or the slope, at an end."""
        return slope + (self.elements * self._stride if at_stop else 0)

    def matrix(self, x: ArrayLike, slope: int = 0) -> np.ndarray:
        """For each x a row, which takes the amplitudes to the derivative of that order."""
        along = (np.atleast_1d(x) - self.start) / (2 * self._half)
        element = np.clip(np.floor(along).astype(int), 0, self.elements - 1)
        s = 2 * (along - element) - 1
        rows = np.zeros((len(s), self.count))
        for index, shape in enumerate(self._shapes):
            values = shape.deriv(slope)(s) / self._half**slope
            rows[np.arange(len(s)), element * self._stride + index] = values
        return rows

    @property
    def _stride(self) -> int:
        return self.degree + 1 - self.continuity

    @property
    def _half(self) -> float:
        return (self.stop - self.start) / self.elements / 2

    @cached_property
    def _shapes(self) -> list[Legendre]:
        r = self.continuity
        ends = [
            [Legendre.basis(n).deriv(slope)(end) / self._half**slope for n in range(2 * r)]
            for end in (-1, 1)
            for slope in range(r)
        ]
        hermite = [Legendre(column) for column in np.linalg.inv(ends).T]
        inner = [
            Legendre.basis(n - r).integ(r, lbnd=-1) * n**r for n in range(2 * r, self.degree + 1)
        ]
        return hermite[:r] + inner + hermite[r:]


def quadrature(start: float, stop: float, panels: int, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and weights of Gauss's rule on equal panels."""
    s, weights = np.polynomial.legendre.leggauss(nodes)
    half = (stop - start) / panels / 2
    middles = start + half * (2 * np.arange(panels) + 1)
    return (middles[:, None] + half * s).ravel(), np.tile(half * weights, panels)
