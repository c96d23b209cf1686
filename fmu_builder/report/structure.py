"""Controllability and observability, pole by pole.

The rank of (B, AB, A²B, …) means nothing for a stiff model, whose powers of A overflow every digit.
Here each group of equal poles is split off by a unitary change of states, and tested alone.
"""

from dataclasses import dataclass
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


@dataclass(frozen=True)
class Cluster:
    """Poles that rounding cannot tell apart."""

    poles: np.ndarray
    controllable: int
    observable: int
    """How many of its states are."""
    reached_by: list[int]
    seen_in: list[int]
    """The inputs and outputs that are coupled to at least one of its states."""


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
        gap = distances[np.ix_(members, ~members)].min(initial=np.inf)
        noise = max(NEGLIGIBLE, rounding / gap)
        size = int(members.sum())
        # First in a Schur form, the cluster's states feed no others; last, no others feed them.
        front, Z = _reordered(T, members)
        observable, seen = _reach(
            front[:size, :size].T, _columns(form.C.T, Z[:, :size].T), noise, rounding
        )
        back, Z = _reordered(T, ~members)
        controllable, reached = _reach(
            back[-size:, -size:], _columns(form.B, Z[:, -size:].conj().T), noise, rounding
        )
        found.append(Cluster(poles[members], controllable, observable, reached, seen))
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


def _columns(matrix: np.ndarray, projection: np.ndarray) -> np.ndarray:
    """The share of each column that is in a subspace, so that signals' units do not matter."""
    lengths = np.linalg.norm(matrix, axis=0)
    return np.asarray(projection @ matrix / np.where(lengths > 0, lengths, 1.0))


def _reach(T: np.ndarray, B: np.ndarray, noise: float, rounding: float) -> tuple[int, list[int]]:
    """The dimension of the reachable subspace, by the staircase method, and the columns that act."""
    acting = np.flatnonzero(np.linalg.norm(B, axis=0) > noise)
    centre = np.diag(T).mean()
    spread = T - centre * np.eye(len(T))
    basis = np.zeros((len(T), 0), dtype=complex)
    block, threshold = B[:, acting], noise
    while block.size and basis.shape[1] < len(T):
        for _ in range(2):  # Once is not enough to stay orthogonal.
            block = block - basis @ (basis.conj().T @ block)
        directions, gains, _ = linalg.svd(block, full_matrices=False)
        fresh = directions[:, gains > threshold][:, : len(T) - basis.shape[1]]
        basis, block = np.hstack([basis, fresh]), spread @ fresh
        threshold = max(rounding, 1e-9 * abs(centre), 10 * noise * linalg.norm(spread, 2))
    return basis.shape[1], acting.tolist()
