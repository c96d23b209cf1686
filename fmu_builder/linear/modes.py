"""Natural frequencies, damping ratios and mode shapes."""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy

from fmu_builder.linear.matrices import SecondOrder
from fmu_builder.linear.spectrum import (
    EPSILON,
    STANDSTILL,
    balanced,
    cleaned,
    ordered_schur,
    spectrum,
)

Motion = tuple[complex, np.ndarray]


@dataclass(frozen=True)
class Mode:
    """The free motion δx(t) = Re(shape · exp(eigenvalue · t))."""

    eigenvalue: complex
    """In 1/s. Of a conjugate pair, the one above the real axis."""
    shape: dict[str, complex] = field(repr=False)
    """By state name. The largest position is 1."""

    @property
    def angular_frequency(self) -> float:
        """The undamped natural frequency |λ|, in rad/s."""
        return abs(self.eigenvalue)

    @property
    def frequency(self) -> float:
        """The undamped natural frequency, in Hz."""
        return self.angular_frequency / math.tau

    @property
    def damping_ratio(self) -> float:
        """−Re λ / |λ|: 1 for a plain decay, negative if unstable, 0 for a rigid-body mode."""
        return 0.0 if self.rigid else 0.0 - self.eigenvalue.real / self.angular_frequency

    @property
    def rigid(self) -> bool:
        return self.eigenvalue == 0

    @property
    def unstable(self) -> bool:
        """Whether it grows exponentially."""
        return self.eigenvalue.real > 0


def named_modes(motions: list[Motion], names: list[str], positions: int) -> list[Mode]:
    """The modes, slowest first, each scaled by the largest of its first `positions` entries."""
    modes = []
    for pole, vector in sorted(motions, key=lambda motion: (abs(motion[0]), motion[0].real)):
        sizes = np.abs(vector)
        if sizes[:positions].max() > EPSILON * sizes.max():
            sizes = sizes[:positions]
        # Of equal entries take the first, so that rounding cannot flip a symmetric shape.
        largest = np.argmax(sizes >= (1 - 1e-9) * sizes.max())
        shape = (vector / vector[largest]).astype(complex) + 0.0
        modes.append(Mode(complex(pole), dict(zip(names, shape.tolist(), strict=True))))
    return modes


def state_space_motions(A: np.ndarray, sample_time: float | None) -> list[Motion]:
    """The modes of x' = A x, or of x[k+1] = A x[k] as the continuous modes that it samples."""
    rates = A if sample_time is None else (A - np.eye(len(A))) / sample_time
    raw, vectors, errors = spectrum(rates)
    poles = raw
    if sample_time is not None:
        # A mode that dies within one step leaves only rounding, which has no logarithm.
        factors = 1 + raw * sample_time
        poles = np.log(np.where(np.abs(factors) < EPSILON, EPSILON, factors)) / sample_time
        errors = errors + 10 * EPSILON / sample_time
    poles = cleaned(poles, errors)
    rigid = poles == 0
    motions = [(poles[i], vectors[:, i]) for i in np.flatnonzero(~rigid & (raw.imag >= 0))]
    if rigid.any():
        motions += [(0j, shape) for shape in _rigid_shapes(rates, raw, rigid).T]
    return motions


def _rigid_shapes(A: np.ndarray, poles: np.ndarray, rigid: np.ndarray) -> np.ndarray:
    """The null space of A, sought within the subspace of its zero poles.

    Those poles are mostly double with one shape, and then their eigenvectors are unreliable.
    """
    scaled, scales = balanced(A)
    T, Z = ordered_schur(scaled, poles, rigid)
    count = int(rigid.sum())
    basis, R = np.linalg.qr(scales[:, None] * Z[:, :count])
    _, gains, directions = np.linalg.svd(R @ T[:count, :count] @ np.linalg.inv(R))
    shapes = max(1, int(np.sum(gains <= max(STANDSTILL, 10 * np.abs(poles[rigid]).max()))))
    return _echelon(basis @ directions[-shapes:].T)


def second_order_motions(form: SecondOrder, poles: np.ndarray) -> list[Motion]:
    """For each finite pole, a q with (λ² M + λ C + K) q = 0. M may be singular."""
    if poles.size == 0:
        return []
    size = np.sqrt(sum(np.abs(np.diag(matrix)) for matrix in form[:3]))
    size[size == 0] = 1
    M, C, K = (matrix / np.outer(size, size) for matrix in form[:3])
    # A motion that meets no mass, damping or stiffness would pass for a shape of every mode.
    active = scipy.linalg.orth(np.vstack([M, C, K]).T)

    def shapes(pole: complex) -> tuple[np.ndarray, np.ndarray]:
        _, gains, directions = np.linalg.svd((pole**2 * M + pole * C + K) @ active)
        return gains[::-1], active @ directions[::-1].conj().T / size[:, None]

    gains, free = shapes(0.0)
    loose = int(np.sum(gains <= 1e-12))
    errors = 10 * np.sqrt(EPSILON) * np.abs(poles)
    if loose:  # Rounding splits a double zero by √ε times the fastest pole.
        slowest = np.sort(np.abs(poles))[: 2 * loose]
        errors[np.abs(poles) <= 1.01 * slowest[-1]] = errors.max()
    poles = cleaned(poles, errors)
    motions: list[Motion] = []
    if (poles == 0).any():
        motions += [(0j, shape) for shape in _echelon(free[:, : max(1, loose)]).T]
    for pole in poles[(poles != 0) & (poles.imag >= 0)]:
        gains, vectors = shapes(pole)
        repeats = sum(abs(pole - earlier) <= 1e-7 * abs(pole) for earlier, _ in motions)
        independent = repeats < len(gains) and gains[repeats] <= 1e-6 * (1 + abs(pole) ** 2)
        motions.append((pole, vectors[:, repeats if independent else 0]))
    return motions


def _echelon(basis: np.ndarray) -> np.ndarray:
    """A basis of the same space in which each vector moves one coordinate that the rest do not."""
    _, order = scipy.linalg.qr(basis.T, mode="r", pivoting=True)
    return basis @ np.linalg.inv(basis[np.sort(order[: basis.shape[1]])])
