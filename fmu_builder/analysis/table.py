"""A time-varying linear model as piecewise polynomials of time: what its FMU evaluates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from fmu_builder.progress import announce
from fmu_components.errors import LinearizationError

DEGREE = 8
MOST_NUMBERS = 20_000_000
MOST_PIECES = 20_000
_SHORTEST = 1e-9
"""As a share of the span. Halving stops here, which is how a jump is located."""

# The nodes avoid a piece's ends, where the function may jump. The checks lie between and beyond.
_NODES = chebyshev.chebpts1(DEGREE + 1)
_CHECKS = np.array([-0.9999, -0.5, 0.17, 0.77, 0.9999])


class Sample(NamedTuple):
    """The model at one instant. With δx = x − states and δu = u − inputs:

    x' = rates + A δx + B δu        δx' = residual + A δx + B δu        y = outputs + C δx + D δu
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    states: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray
    rates: np.ndarray
    """The nonlinear model's x' on the reference."""
    residual: np.ndarray
    """`rates` less the reference's own x'. It is zero where the reference is a solution."""

    def flat(self) -> np.ndarray:
        """The fields in order, each matrix row by row."""
        return np.concatenate([np.ravel(field) for field in self])


@dataclass(frozen=True, eq=False)
class LinearTable:
    """Between times[i] and times[i + 1], column j is Σₖ coefficients[i, k, j] sᵏ.

    s runs from −1 to 1 across the piece. The columns are those of `Sample.flat`.
    """

    name: str
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    units: dict[str, str]
    times: np.ndarray
    coefficients: np.ndarray
    tolerance: float
    """The largest error found between the nodes, as a share of each column's size."""
    period: float | None = None
    """If given, it is times[-1] − times[0], and the table repeats."""
    advance: np.ndarray | None = None
    """With a period, what each column gains in one: 2π for the angle of a crank, mostly 0."""

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each field of `Sample`, in the order of the columns."""
        n, m, p = len(self.states), len(self.inputs), len(self.outputs)
        sizes = [(n, n), (n, m), (p, n), (p, m), (n,), (m,), (p,), (n,), (n,)]
        return dict(zip(Sample._fields, sizes, strict=True))

    def evaluate(self, time: float) -> Sample:
        first, last = self.times[0], self.times[-1]
        gained = 0.0
        if self.period is not None:
            turns, rest = divmod(time - first, self.period)
            time = first + rest
            gained = 0.0 if self.advance is None else turns * self.advance
        elif not first <= time <= last:
            raise LinearizationError(
                f"The table of {self.name!r} covers {first:g} s to {last:g} s, not {time:g} s. "
                "Tabulate a longer span."
            )
        piece = min(int(np.searchsorted(self.times, time, "right")), len(self.times) - 1) - 1
        start, stop = self.times[piece : piece + 2]
        s = 2 * (time - start) / (stop - start) - 1
        columns = polynomial.polyval(s, self.coefficients[piece]) + gained
        shapes = list(self.shapes.values())
        parts = np.split(columns, np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
        return Sample(*(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)))


def fit(
    function: Callable[[float], np.ndarray],
    breakpoints: Sequence[float],
    tolerance: float,
    sizes: np.ndarray | float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Times and coefficients, halving each piece until its error is below tolerance · sizes."""
    first, span = breakpoints[0], breakpoints[-1] - breakpoints[0]
    waiting = list(pairwise(breakpoints))[::-1]
    times, pieces = [first], []
    while waiting:
        start, stop = waiting.pop()
        middle, half = (start + stop) / 2, (stop - start) / 2
        values = np.array([function(middle + half * s) for s in _NODES])
        piece = np.linalg.solve(polynomial.polyvander(_NODES, DEGREE), values)
        piece[1:, np.ptp(values, axis=0) == 0] = 0
        close = all(
            np.all(
                np.abs(polynomial.polyval(s, piece) - function(middle + half * s))
                <= tolerance * sizes
            )
            for s in _CHECKS
        )
        if not close and half > _SHORTEST * span:
            waiting += [(middle, stop), (start, middle)]
            continue
        times.append(stop)
        pieces.append(piece)
        announce("Tabulating the linear model", (stop - first) / span)
        if len(pieces) > MOST_PIECES or len(pieces) * piece.size > MOST_NUMBERS:
            raise LinearizationError(
                f"The table passes its limit of {MOST_PIECES:,} pieces or {MOST_NUMBERS:,} "
                f"numbers at t = {stop:g} s. Ask for a shorter span or a looser tolerance."
            )
    return np.array(times), np.array(pieces)
