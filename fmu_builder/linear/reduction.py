"""Fewer states for nearly the same response. Rigid-body and unstable modes are kept exactly.

python-control needs the Fortran library Slycot for this, so it is built here on SciPy.
"""

from collections.abc import Callable

import numpy as np
import scipy

from fmu_builder.linear.matrices import StateSpace
from fmu_builder.linear.spectrum import balanced, cleaned, ordered_schur, spectrum
from fmu_components.errors import LinearizationError, warn

REPEATED = 1e-6
"""Poles closer than this, relatively, count as one repeated pole."""
NEGLIGIBLE = 1e-10
"""A Hankel singular value below this fraction of the largest is lost in the Gramians' rounding."""


def modal(system: StateSpace, order: int, match_dc: bool) -> StateSpace:
    """Keep the slowest modes. A comes out block diagonal, with a block for each distinct mode."""
    system, raw, poles = _prepared(system)
    needed = (poles == 0) | (poles.real > 0)
    _require_room(order, needed, "rigid-body and unstable modes", "")
    groups = _groups(poles, needed)
    orders = np.cumsum([0] + [group.sum() for group in groups])
    if order not in orders:
        raise LinearizationError(
            f"The order {order} would split a conjugate pair or a repeated pole. "
            f"Ask for {orders[orders < order].max()} or {orders[orders > order].min()} states."
        )
    groups = groups[: list(orders).index(order)]
    left = sum(groups, np.zeros(len(raw))).astype(bool)
    kept, dropped = _separated(system, raw, left)
    blocks = []
    for group in groups:
        block, kept = _separated(kept, raw[left], group[left])
        blocks.append(block)
        left &= ~group
    return _in_parallel([*blocks, kept], system.D + _static_gain(dropped) if match_dc else system.D)


def balanced_truncation(system: StateSpace, order: int, match_dc: bool) -> StateSpace:
    """Keep the states that carry most from the inputs to the outputs, by the square-root method.

    The error at any frequency is at most twice the sum of the dropped Hankel singular values.
    """
    if system.D.size == 0:
        raise LinearizationError(
            "Balanced reduction weighs states by the inputs and outputs, and this model lacks "
            "one or the other. Declare them, or use method='modal'."
        )
    system, raw, poles = _prepared(system)
    needed = poles.real >= 0
    other = ", add damping or use method='modal'" if poles[poles.real == 0].any() else ""
    _require_room(order, needed, "rigid-body, undamped and unstable modes", other)
    kept, stable = _separated(system, raw, needed)
    if stable.A.size == 0:
        return _in_parallel([kept], system.D)
    reachable = _root(scipy.linalg.solve_continuous_lyapunov(stable.A, -stable.B @ stable.B.T))
    visible = _root(scipy.linalg.solve_continuous_lyapunov(stable.A.T, -stable.C.T @ stable.C))
    U, hankel, Vt = np.linalg.svd(visible.T @ reachable)
    count = min(order - len(kept.A), int(np.sum(hankel > NEGLIGIBLE * hankel[0])))
    if len(kept.A) + count < order:
        warn(
            f"The reduced model has {len(kept.A) + count} states, not {order}: "
            "the others carry nothing from the inputs to the outputs."
        )
    weights = hankel[:count] ** -0.5
    down, up = (visible @ U[:, :count] * weights).T, reachable @ Vt[:count].T * weights
    # G(1/s) has the same Gramians, and truncating it keeps the gain at s = 0, not at infinity.
    full = _reciprocal(stable) if match_dc else stable
    small = StateSpace(down @ full.A @ up, down @ full.B, full.C @ up, full.D)
    if (np.linalg.eigvals(small.A).real >= 0).any():
        raise LinearizationError(
            f"The order {order} cuts between states of equal weight, which would make a stable "
            "mode unstable. Ask for one state more or fewer."
        )
    small = _reciprocal(small) if match_dc else small
    return _in_parallel([kept, small], system.D + small.D)


METHODS: dict[str, Callable[[StateSpace, int, bool], StateSpace]] = {
    "balanced": balanced_truncation,
    "modal": modal,
}


def _prepared(system: StateSpace) -> tuple[StateSpace, np.ndarray, np.ndarray]:
    """The system with well scaled states, its poles, and the same cleaned of rounding."""
    A, scales = balanced(system.A)
    poles, _, errors = spectrum(A)
    scaled = StateSpace(A, system.B / scales[:, None], system.C * scales, system.D)
    return scaled, poles, cleaned(poles, errors)


def _require_room(order: int, needed: np.ndarray, kinds: str, other_remedy: str) -> None:
    if order < needed.sum():
        raise LinearizationError(
            f"The {kinds} are always kept, and they take {needed.sum()} states. "
            f"Ask for at least that many{other_remedy}."
        )


def _groups(poles: np.ndarray, needed: np.ndarray) -> list[np.ndarray]:
    """Masks of the poles that cannot be parted: the needed ones first, then slowest first."""
    folded = poles.real + 1j * np.abs(poles.imag)
    left = np.ones(len(poles), bool)
    groups = []
    for index in np.lexsort((np.abs(poles), ~needed)):
        if left[index]:
            group = left & (np.abs(folded - folded[index]) <= REPEATED * abs(folded[index]))
            groups.append(group)
            left = left & ~group
    return groups


def _separated(
    system: StateSpace, poles: np.ndarray, chosen: np.ndarray
) -> tuple[StateSpace, StateSpace]:
    """Two systems whose sum is this one less D. The first has the `chosen` poles."""
    count = int(chosen.sum())
    T, B, C = system[:3]
    first, second = slice(count), slice(count, None)
    if 0 < count < len(T):
        T, Z = ordered_schur(T, poles, chosen)
        B, C = Z.T @ B, C @ Z
        coupling = scipy.linalg.solve_sylvester(
            T[first, first], -T[second, second], -T[first, second]
        )
        B[first] -= coupling @ B[second]
        C[:, second] += C[:, first] @ coupling
    D = np.zeros_like(system.D)
    return (
        StateSpace(T[first, first], B[first], C[:, first], D),
        StateSpace(T[second, second], B[second], C[:, second], D),
    )


def _in_parallel(parts: list[StateSpace], D: np.ndarray) -> StateSpace:
    return StateSpace(
        scipy.linalg.block_diag(*(part.A for part in parts)),
        np.vstack([part.B for part in parts]),
        np.hstack([part.C for part in parts]),
        D.copy(),
    )


def _static_gain(system: StateSpace) -> np.ndarray:
    return system.D - system.C @ np.linalg.solve(system.A, system.B)


def _reciprocal(system: StateSpace) -> StateSpace:
    """G(1/s). Taken twice, it gives the system back."""
    inverse = np.linalg.inv(system.A)
    return StateSpace(inverse, inverse @ system.B, -system.C @ inverse, _static_gain(system))


def _root(gramian: np.ndarray) -> np.ndarray:
    """L with L Lᵀ = gramian. Cholesky's would fail where a state is out of reach or of sight."""
    values, vectors = np.linalg.eigh((gramian + gramian.T) / 2)
    return vectors * np.sqrt(np.maximum(values, 0))
