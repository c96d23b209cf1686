"""Frequency responses that keep their digits in a stiff model, and their phase."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from fmu_builder.linear.modes import Mode
from fmu_builder.report.structure import Triangular

MOST_DECADES = 6
_ROUNDING = 1e-12
"""A response below this share of the sizes that it is made of has cancelled to rounding."""


def frequencies(modes: Sequence[Mode], sample_time: float | None) -> np.ndarray:
    """In rad/s: a decade either side of the poles, with more points beside each resonance."""
    rates = [mode.angular_frequency for mode in modes if not mode.rigid] or [1.0]
    low = math.floor(math.log10(min(rates)) - 0.7)
    high = min(math.ceil(math.log10(max(rates)) + 0.7), low + MOST_DECADES)
    top = min(high, math.log10(0.999 * math.pi / sample_time)) if sample_time else high
    grid = [np.logspace(min(low, top - 2), top, 400)]
    for mode in [mode for mode in modes if mode.eigenvalue.imag][:30]:
        widths = max(abs(mode.damping_ratio), 1e-3) * np.array([-8, -3, -1, -0.3, 0.3, 1, 3, 8])
        grid.append(mode.eigenvalue.imag * (1 + widths))
    joined = np.unique(np.concatenate(grid))
    undamped = np.array([m.eigenvalue.imag for m in modes if abs(m.damping_ratio) < 1e-6])
    clear = np.abs(joined[:, None] - undamped).min(axis=1, initial=np.inf) > 1e-4 * joined
    return np.asarray(joined[clear & (joined >= grid[0][0]) & (joined <= grid[0][-1])])


def response(form: Triangular, D: np.ndarray, points: np.ndarray) -> np.ndarray:
    """C (sI − A)⁻¹ B + D at each complex point: (points, outputs, inputs). Rounding reads as 0."""
    values = np.empty((len(points), *D.shape), dtype=complex)
    shifted, poles = np.asfortranarray(-form.T), np.diag(form.T)
    rows = np.linalg.norm(form.C, axis=1)
    for value, point in zip(values, points, strict=True):
        np.fill_diagonal(shifted, point - poles)
        states = solve_triangular(shifted, form.B, check_finite=False)
        value[:] = form.C @ states + D
        value[np.abs(value) <= _ROUNDING * np.outer(rows, np.linalg.norm(states, axis=0))] = 0
    return values


def phase(values: np.ndarray, rates: np.ndarray, modes: Sequence[Mode]) -> np.ndarray:
    """In degrees, without wraps, and NaN where the value is 0.

    An undamped pole or zero turns it by 180° either way. As with a trace of damping, it falls
    at a pole and rises at a zero.
    """
    degrees, known = np.full(len(values), np.nan), values != 0
    angles = np.angle(values[known], deg=True)
    steps = (np.diff(angles) + 180) % 360 - 180
    resonances = np.sort([m.eigenvalue.imag for m in modes if abs(m.damping_ratio) < 1e-3])
    passes_pole = np.diff(np.searchsorted(resonances, rates[known])) > 0
    steps = np.where(np.abs(steps) > 175, steps % 360 - 360 * passes_pole, steps)
    degrees[known] = (angles[:1] + 225) % 360 - 225 + np.cumsum([0, *steps])
    return degrees
