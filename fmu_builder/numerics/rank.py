"""Rank decisions on matrices whose rows and columns are already scaled to about one."""

import numpy as np

NEGLIGIBLE = 1e-9


def pivot_columns(
    matrix: np.ndarray, preference: np.ndarray | None = None, tolerance: float = NEGLIGIBLE
) -> list[int]:
    """Columns that span the rest, by Gram–Schmidt on the largest remainder times `preference`.

    A column whose preference is zero is never taken.
    """
    rest = np.array(matrix, dtype=float)
    weights = np.ones(rest.shape[1]) if preference is None else np.array(preference, dtype=float)
    chosen: list[int] = []
    for _ in range(min(rest.shape)):
        sizes = np.linalg.norm(rest, axis=0)
        scores = np.where(sizes > tolerance, sizes * weights, 0.0)
        best = int(np.argmax(scores))
        if scores[best] == 0:
            break
        chosen.append(best)
        axis = rest[:, best] / sizes[best]
        for _ in range(2):  # Once more, for what rounding left.
            rest -= np.outer(axis, axis @ rest)
    return chosen


def svd(matrix: np.ndarray, full: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, the singular values and Vᵀ. LAPACK fails on a rare matrix, and takes its transpose."""
    try:
        left, values, rows = np.linalg.svd(matrix, full_matrices=full)
    except np.linalg.LinAlgError:
        right, values, columns = np.linalg.svd(matrix.T, full_matrices=full)
        left, rows = columns.T, right.T
    return left, values, rows


def split_space(matrix: np.ndarray, tolerance: float = NEGLIGIBLE) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns that span the rows of the matrix, and those that span its null space."""
    _, values, rows = svd(matrix, full=True)
    rank = int(np.count_nonzero(values > tolerance))
    return rows[:rank].T, rows[rank:].T


def null_space(matrix: np.ndarray, tolerance: float = NEGLIGIBLE) -> np.ndarray:
    return split_space(matrix, tolerance)[1]


def smallest_solution(
    matrix: np.ndarray, right: np.ndarray, tolerance: float = NEGLIGIBLE
) -> np.ndarray:
    """The least-squares solution of least norm. Singular values below `tolerance` count as zero."""
    left, values, rows = svd(matrix)
    kept = values > tolerance
    return np.asarray((rows[kept].T / values[kept]) @ (left[:, kept].T @ right))


def massless_motions(mass: np.ndarray, negligible: np.ndarray) -> np.ndarray:
    """Columns that span the motions with no positive inertia. `negligible` is one for each row."""
    diagonal = np.diagonal(mass)
    empty = diagonal <= negligible
    scale = 1 / np.sqrt(diagonal[~empty])
    values, vectors = np.linalg.eigh(mass[np.ix_(~empty, ~empty)] * np.outer(scale, scale))
    coupled = np.zeros((len(mass), int(np.count_nonzero(values < 1e-13))))
    coupled[~empty] = vectors[:, : coupled.shape[1]] * scale[:, None]
    return np.hstack([np.eye(len(mass))[:, empty], coupled])
