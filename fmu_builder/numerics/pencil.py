"""The finite eigenvalues of E x' = A x, where E is singular."""

import numpy as np

from .rank import null_space, split_space

_NEGLIGIBLE = 1e-12


def finite_eigenvalues(E: np.ndarray, A: np.ndarray) -> np.ndarray:
    """The finite λ with det(λE − A) = 0.

    The rows that E leaves out are constraints, so x is confined to their null space, again and
    again until E is regular. (QZ would return the infinite eigenvalues of a massless motion as
    large finite ones.) A motion with neither inertia nor force has no eigenvalue.
    """
    E, A = np.array(E, dtype=float), np.array(A, dtype=float)
    sizes = np.abs(E).max(axis=1, initial=0.0)
    sizes = np.where(sizes > 1e-15 * sizes.max(initial=0.0), sizes, 1.0)[:, None]
    E, A = E / sizes, A / sizes
    while E.size:
        dynamic, algebraic = split_space(E.T, _NEGLIGIBLE)
        if algebraic.size:
            constraints = algebraic.T @ A
            allowed = null_space(constraints, _NEGLIGIBLE * (np.abs(algebraic.T) @ np.abs(A)).max())
            E, A = dynamic.T @ E @ allowed, dynamic.T @ A @ allowed
        elif E.shape[0] < E.shape[1]:
            # What is left free must not count as an input: project its effect out of the rows.
            moved, free = split_space(E, _NEGLIGIBLE)
            rows = null_space((A @ free).T, _NEGLIGIBLE * np.abs(A).max())
            E, A = rows.T @ E @ moved, rows.T @ A @ moved
        else:
            return np.linalg.eigvals(np.linalg.solve(E, A)).astype(complex)
    return np.zeros(0, dtype=complex)
