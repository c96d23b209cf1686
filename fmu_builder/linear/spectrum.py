"""Which poles are zero, undamped or unstable, given that rounding has moved them all."""

from typing import NamedTuple

import numpy as np
import scipy

from fmu_components.errors import LinearizationError

EPSILON = float(np.finfo(float).eps)
STANDSTILL = 1e-6
"""In 1/s. A stiffness that is only rounding, such as m g l cos(π/2), gives poles below this."""
UNDAMPED = 1e-10
"""A damping ratio below this is rounding."""


class Spectrum(NamedTuple):
    """The eigenvalues of a matrix, its eigenvectors as columns, and a bound on each one's error."""

    poles: np.ndarray
    vectors: np.ndarray
    errors: np.ndarray


def spectrum(A: np.ndarray) -> Spectrum:
    """The error of a pole is ε‖A‖ times its condition number, and at most that of a double one.

    One bound for all would mistake the slow modes of a stiff model for rigid-body modes.
    """
    if A.size == 0:
        return Spectrum(np.zeros(0, complex), np.zeros((0, 0), complex), np.zeros(0))
    scaled, scales = balanced(A)
    poles, left, right = scipy.linalg.eig(scaled, left=True)
    alignment = np.abs(np.sum(left.conj() * right, axis=0))
    errors = 10 * EPSILON * scipy.linalg.norm(scaled, 1) / np.maximum(alignment, np.sqrt(EPSILON))
    return Spectrum(poles, scales[:, None] * right, errors)


def cleaned(poles: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The poles, with zero for each real part or whole pole that is within its error of zero."""
    undamped = np.abs(poles.real) <= np.maximum(errors, UNDAMPED * np.abs(poles))
    rigid = np.abs(poles) <= np.maximum(errors, STANDSTILL)
    return np.where(rigid, 0, np.where(undamped, 1j * poles.imag, poles)) + 0.0


def balanced(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """S⁻¹ A S with rows and columns of like size, and the diagonal of S."""
    scaled, (scales, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    return scaled, scales


def ordered_schur(
    A: np.ndarray, poles: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """T and Z of the real Schur form A = Z T Zᵀ that has the `chosen` of its `poles` first."""

    def is_chosen(real: float, imaginary: float) -> bool:
        return bool(chosen[np.argmin(np.abs(poles - complex(real, imaginary)))])

    try:
        T, Z, count = scipy.linalg.schur(A, sort=is_chosen)
    except scipy.linalg.LinAlgError:
        count = -1
    if count != chosen.sum():
        raise LinearizationError(
            "Some poles are too sensitive to rounding to be told apart. "
            "Use fewer elements, or make the stiffest parts rigid."
        )
    return T, Z
