"""A time-varying linear model as piecewise polynomials of time: what its FMU evaluates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import ArrayLike

from fmu_builder.linear.model import Linear
from fmu_builder.progress import announce
from fmu_components.errors import LinearizationError

DEGREE = 8
MOST_NUMBERS = 20_000_000
MOST_PIECES = 20_000
_SHORTEST = 1e-9
"""As a share of the span. Halving stops here, which is how a jump is located."""
_NOISE = 1e-7
"""An error below this that halving does not reduce is rounding in the function itself."""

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

    @staticmethod
    def sizes(samples: Sequence["Sample"], scales: np.ndarray) -> "Sample":
        """Each entry's largest value, but at least a hundredth of what its row typically holds."""
        most = Sample(*(np.abs(field).max(axis=0) for field in zip(*samples, strict=True)))
        # The floors keep an entry that is only rounding from being measured against itself.
        moving = 0.01 * np.maximum((most.A * scales).max(axis=1, initial=0), scales)
        pushed = 0.01 * (most.B / scales[:, None]).max(axis=0, initial=1e-4)
        seen = 0.01 * (most.C * scales).max(axis=1, initial=0.01)
        floors = Sample(
            A=moving[:, None] / scales,
            B=pushed * scales[:, None],
            C=seen[:, None] / scales,
            D=0.01 * most.D.max(axis=1, keepdims=True, initial=0.01),
            states=0.01 * scales,
            inputs=0.01 * most.inputs.max(initial=0.01),
            outputs=seen,
            rates=moving,
            residual=np.maximum(moving, most.rates),
        )
        return Sample(*map(np.maximum, most, floors))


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
    """The error allowed between the nodes, as a share of each column's size."""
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

    def columns(self, times: np.ndarray) -> np.ndarray:
        """One row for each of these times, which lie within the table."""
        pieces = np.clip(np.searchsorted(self.times, times, "right"), 1, len(self.times) - 1) - 1
        s = 2 * (times - self.times[pieces]) / np.diff(self.times)[pieces] - 1
        return np.einsum("tk,tkj->tj", polynomial.polyvander(s, DEGREE), self.coefficients[pieces])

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
        columns = self.columns(np.array([time]))[0] + gained
        shapes = list(self.shapes.values())
        parts = np.split(columns, np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
        return Sample(*(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)))


def tabulated(
    linear: Linear,
    sample: Callable[[float], Sample],
    scales: np.ndarray,
    breakpoints: Sequence[float],
    knots: ArrayLike,
    tolerance: float,
) -> LinearTable:
    """The table of `sample`, named like `linear`. `scales` holds a typical size for each state."""
    first, span = breakpoints[0], breakpoints[-1] - breakpoints[0]
    survey = np.union1d(
        first + span * (np.arange(32) + 0.5) / 32, np.convolve(breakpoints, [0.5, 0.5], "valid")
    )
    sizes = Sample.sizes([sample(time) for time in survey], scales)
    # Starting from several pieces, a short move within a long span is not overlooked.
    start = np.union1d(breakpoints, np.linspace(first, breakpoints[-1], 5))
    start = start[np.diff(start, append=np.inf) > _SHORTEST * span]
    times, pieces = fit(
        lambda time: sample(time).flat(), start.tolist(), tolerance, sizes.flat(), knots
    )
    names = linear.states, linear.inputs, linear.outputs
    table = LinearTable(linear.name, *names, linear.units, times, pieces, tolerance)
    # A piece of the shortest length holds a jump, so compare the pieces on either side of it.
    whole = np.flatnonzero(np.diff(times) > 4 * _SHORTEST * span)
    n, m, p = map(len, names)
    states = pieces[whole][:, :, (n + p) * (n + m) :][:, :, :n].swapaxes(0, 1)
    jumps = np.abs(polynomial.polyval(-1, states)[1:] - polynomial.polyval(1, states)[:-1])
    broken = np.argwhere(jumps > max(1e-4, 10 * tolerance) * sizes.states)
    if broken.size:
        raise LinearizationError(
            f"The reference's {linear.states[broken[0, 1]]!r} jumps at t = "
            f"{times[whole[broken[0, 0] + 1]]:g} s, which takes an impulse that a linear model "
            "cannot hold. Make the positions and rates continuous."
        )
    return table


def fit(
    function: Callable[[float], np.ndarray],
    breakpoints: Sequence[float],
    tolerance: float,
    sizes: np.ndarray | float = 1.0,
    knots: ArrayLike = (),
) -> tuple[np.ndarray, np.ndarray]:
    """Times and coefficients, halving each piece until its error is below tolerance · sizes.

    A piece that holds some of the `knots`, where the function is less smooth, is cut at one.
    """
    first, span = breakpoints[0], breakpoints[-1] - breakpoints[0]
    waiting = [(start, stop, np.inf) for start, stop in pairwise(breakpoints)][::-1]
    times, pieces, knots = [first], [], np.asarray(knots)
    while waiting:
        start, stop, before = waiting.pop()
        middle, half = (start + stop) / 2, (stop - start) / 2
        values = np.array([function(middle + half * s) for s in _NODES])
        piece = np.linalg.solve(polynomial.polyvander(_NODES, DEGREE), values)
        piece[1:, np.ptp(values, axis=0) == 0] = 0
        misses = [polynomial.polyval(s, piece) - function(middle + half * s) for s in _CHECKS]
        error = (np.abs(misses) / np.maximum(sizes, np.abs(values).max(axis=0))).max(initial=0)
        is_noise = before / 2 < error < _NOISE
        if error > tolerance and half > _SHORTEST * span and not is_noise:
            inside = knots[np.abs(knots - middle) < 0.999 * half]
            cut = inside[len(inside) // 2] if inside.size else middle
            waiting += [(cut, stop, error), (start, cut, error)]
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
