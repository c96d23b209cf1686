"""The transition matrix of x' = A(t) x over one period, and its eigenvalues."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm, matrix_balance

from fmu_builder.progress import announce
from fmu_components.errors import LinearizationError, warn

TOLERANCE = 1e-9
_MOST_WORK = 4e7
"""Steps times entries of A."""
_BATCH = 256
_NODES = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
_LARGE, _SMALL = 0.25 + np.sqrt(3) / 6, 0.25 - np.sqrt(3) / 6


def multipliers(matrices: Callable[[np.ndarray], np.ndarray], times: np.ndarray) -> np.ndarray:
    """Largest first. `matrices` stacks A at the times it is given; A is smooth between `times`."""
    typical = np.abs(matrices((times[1:] + times[:-1]) / 2)).mean(axis=0)
    if not typical.size:
        return np.zeros(0, dtype=complex)
    scales = matrix_balance(typical + np.eye(len(typical)), permute=False, separate=True)[1][0]

    def balanced(instants: np.ndarray) -> np.ndarray:
        return matrices(instants) * scales / scales[:, None]

    steps, error = 8, np.inf
    transition = _transition(balanced, times, steps)
    while error > TOLERANCE and 2 * steps * len(times) * max(typical.size, 64) < _MOST_WORK:
        steps *= 2
        announce(f"Integrating over the period in {steps * (len(times) - 1):,} steps")
        coarse, transition = transition, _transition(balanced, times, steps)
        with np.errstate(all="ignore"):
            error = np.abs(transition - coarse).max() / max(np.abs(transition).max(), 1e-300)
    if not np.isfinite(transition).all():
        raise LinearizationError(
            "Deviations grow by more than 1e308 in one period, so the motion is unstable and its "
            "multipliers cannot be written down. Check the sign of the gain."
        )
    if error > 100 * TOLERANCE:
        warn(
            f"The multipliers are accurate to about {error:.0e} only, as the model's fastest "
            "vibrations need too many steps. Use fewer elements or modes, or add damping."
        )
    values = np.linalg.eigvals(transition).astype(complex)
    return values[np.lexsort((-values.imag, -np.abs(values)))]


def _transition(
    matrices: Callable[[np.ndarray], np.ndarray], times: np.ndarray, steps: int
) -> np.ndarray:
    """By the commutator-free Magnus method of order four, which no stiff mode makes unstable."""
    grid = np.interp(np.arange((len(times) - 1) * steps + 1) / steps, range(len(times)), times)
    product = None
    for first in range(0, len(grid) - 1, _BATCH):
        batch = grid[first : first + _BATCH + 1]
        lengths = np.diff(batch)
        early, late = (matrices(batch[:-1] + s * lengths) * lengths[:, None, None] for s in _NODES)
        with np.errstate(all="ignore"):
            for factor in expm(_SMALL * early + _LARGE * late) @ expm(
                _LARGE * early + _SMALL * late
            ):
                product = factor if product is None else factor @ product
    return np.asarray(product)
