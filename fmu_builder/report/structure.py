"""Controllability and observability, pole by pole.

The rank of (B, AB, A²B, …) means nothing for a stiff model, whose powers of A overflow every digit.
Here each group of equal poles is split off by a unitary change of states, and tested alone.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg.lapack import ztrsen
from scipy.sparse.csgraph import connected_components

from fmu_builder.linear.spectrum import EPSILON, STANDSTILL

NEGLIGIBLE = 1e-11
"""A coupling below this share of its column of B or its row of C is rounding in the model."""


class Triangular(NamedTuple):
    """A state-space model in complex Schur form, after balancing: T is upper triangular."""

    T: np.ndarray
    B: np.ndarray
    C: np.ndarray


class Coupling(NamedTuple):
    """How the inputs, or the outputs, are tied to the states of a cluster."""

    rank: int
    """How many of its states they reach or show."""
    most: int
    """The same, if what rounding may have made up is real."""
    signals: list[int]
    """Those that are tied to at least one state."""


class Cluster(NamedTuple):
    """Poles that rounding cannot tell apart."""

    poles: np.ndarray
    controllable: Coupling
    observable: Coupling


def triangular(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> Triangular:
    # The diagonal stops the balancing from magnifying a stiffness that is only rounding.
    _, (scales, _) = linalg.matrix_balance(np.abs(A) + np.eye(len(A)), permute=False, separate=True)
    T, Z = linalg.rsf2csf(*linalg.schur(A * scales / scales[:, None]))
    return Triangular(T, Z.conj().T @ (B / scales[:, None]), (C * scales) @ Z)


def clusters(form: Triangular) -> list[Cluster]:
    """Slowest first. Of a complex pair, each pole is in a cluster of its own."""
    T, poles = form.T, np.diag(form.T)
    rounding = 10 * EPSILON * linalg.norm(T, 1)
    distances = np.abs(poles[:, None] - poles)
    radii = _radii(T, rounding)
    count, labels = connected_components(distances <= radii[:, None] + radii)
    found = []
    for members in (labels == label for label in range(count)):
        size = int(members.sum())
        # Last in a Schur form, a cluster's states are fed by no others; first, they feed none.
        back, Z = _reordered(T, ~members)
        controllable = _reach(back, Z.conj().T, form.B, size, rounding)
        front, Z = _reordered(T, members)
        observable = _reach(front.T[::-1, ::-1], Z.T[::-1], form.C.T, size, rounding)
        found.append(Cluster(poles[members], controllable, observable))
    return sorted(found, key=lambda cluster: (abs(cluster.poles.mean()), cluster.poles.real.mean()))


def _radii(T: np.ndarray, rounding: float) -> np.ndarray:
    """How far rounding may have moved each pole on the diagonal."""
    poles, left, right = linalg.eig(T, left=True)
    alignment = np.abs(np.sum(left.conj() * right, axis=0))
    own = np.argmin(np.abs(np.diag(T)[:, None] - poles), axis=1)
    errors = rounding / np.maximum(alignment[own], 10 * np.sqrt(EPSILON))
    return np.asarray(np.maximum(errors, 1e-9 * np.abs(np.diag(T))) + STANDSTILL)


def _reordered(T: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    result = ztrsen(first.astype(np.int32), T, np.eye(len(T), dtype=complex), job="N")
    return result[0], result[1]


def _reach(
    T: np.ndarray, change: np.ndarray, B: np.ndarray, size: int, rounding: float
) -> Coupling:
    """How many of the last `size` states of (T, change·B) are reached, and by which columns."""
    lengths = np.linalg.norm(B, axis=0)
    shares = change @ B / np.where(lengths > 0, lengths, 1.0)  # So that units do not matter.
    centre = np.diag(T)[-size:].mean()
    shifted = T - centre * np.eye(len(T))
    # An error E in T leaks E (T − λ)⁻¹ B from the other states into these.
    leak = linalg.solve_triangular(shifted[:-size, :-size], shares[:-size], check_finite=False)
    noise = NEGLIGIBLE + rounding * np.linalg.norm(leak, axis=0)
    acting = np.flatnonzero(np.linalg.norm(shares[-size:], axis=0) > noise)
    spread = shifted[-size:, -size:]
    weakest = max(rounding, 1e-9 * abs(centre), 1e-9 * linalg.norm(spread, 2))
    rank, most = (
        _staircase(spread / (weakest or 1.0), shares[-size:] / floor)
        for floor in (noise, NEGLIGIBLE)
    )
    return Coupling(rank, max(rank, most), acting.tolist())


def _staircase(T: np.ndarray, B: np.ndarray) -> int:
    """The dimension of the span of B, T B, T² B, …, where a gain of one or less is noise."""
    basis, block = np.zeros((len(T), 0), dtype=complex), B
    while block.size and basis.shape[1] < len(T):
        for _ in range(2):  # Once is not enough to stay orthogonal.
            block = block - basis @ (basis.conj().T @ block)
        directions, gains, _ = linalg.svd(block, full_matrices=False)
        fresh = directions[:, gains > 1][:, : len(T) - basis.shape[1]]
        basis, block = np.hstack([basis, fresh]), T @ fresh
    return int(basis.shape[1])
