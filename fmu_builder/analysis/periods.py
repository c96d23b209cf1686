"""Spans and periods of a reference motion."""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from math import lcm, pi
from typing import Any

import numpy as np
import sympy as sp

from fmu_builder.analysis.reference import PlannedMotion
from fmu_builder.analysis.table import Sample
from fmu_components.errors import LinearizationError
from fmu_components.values import TIME, number, scalars


def checked_span(span: Any) -> tuple[float, float]:
    start, stop = (number(end, "Each end of `span`") for end in scalars(span, "`span`", 2))
    if stop <= start:
        raise LinearizationError(f"`span` is {span!r}. Give (start, stop), with stop after start.")
    return start, stop


def checked_period(period: Any) -> float:
    value = number(period, "The period")
    if value <= 0:
        raise LinearizationError(f"The period is {value:g}. Give a positive time in seconds.")
    return value


def likely_period(motion: PlannedMotion) -> float:
    """The common period of the sines and the steadily turning angles, if the motion has one."""
    freedoms = [f for component in motion.system.model.components for f in component.freedoms]
    frequencies = []
    for freedom in freedoms:
        law = motion.laws.get(freedom.position.name, freedom.motion)
        if law is not None and freedom.unit == "rad":
            frequencies += _slopes(sp.Add.make_args(sp.expand(motion.with_numbers(law))))
    for law in [*motion.laws.values(), *(f.motion for f in freedoms if f.motion is not None)]:
        waves = motion.with_numbers(law).atoms(sp.sin, sp.cos)
        frequencies += _slopes(wave.args[0] for wave in waves)
    slowest = min(frequencies, default=2 * pi)
    ratios = [Fraction(frequency / slowest).limit_denominator(24) for frequency in frequencies]
    return 2 * pi / slowest * lcm(*(ratio.denominator for ratio in ratios))


def advance_in(
    period: float,
    start: float,
    sample: Callable[[float], Sample],
    scales: np.ndarray,
    repeating: Sequence[str],
    recorded: bool,
) -> np.ndarray:
    """What each column of a table gains in a period, if the fields in `repeating` do repeat.

    Only states, inputs and outputs may gain anything. A `recorded` motion may be just one period
    long, so only its ends are compared.
    """
    shares = [0.0] if recorded else [0.0, 0.137, 0.291, 0.473, 0.619, 0.853]
    now, later = ([sample(start + period * (turn + s)) for s in shares] for turn in (0, 1))
    sizes = Sample.sizes(now + [sample(start + period * s) for s in (0.23, 0.41, 0.79)], scales)
    slack = 1e-3 if recorded else 1e-6
    advance = []
    for index, name in enumerate(Sample._fields):
        gains = np.array([b[index] - a[index] for a, b in zip(now, later, strict=True)])
        steady = gains[0] * (np.abs(gains[0]) > slack * sizes[index])
        advance.append(steady * (name in ("states", "inputs", "outputs")))
        miss = (np.abs(gains - advance[-1]) / sizes[index]).max(initial=0)
        if name in repeating and miss > slack:
            raise LinearizationError(
                f"The period {period:g} s does not fit the motion: a period after t = {start:g} s "
                f"there is a change in its {name} of {100 * miss:.2g} %. Give the true period."
            )
    return Sample(*advance).flat()


def _slopes(angles: Iterable[sp.Expr]) -> list[float]:
    slopes = [angle.diff(TIME) for angle in angles]
    return [abs(float(slope)) for slope in slopes if slope.is_number and slope != 0]
