"""The two forms of a linear model, and the checks on those that users supply."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fmu_components.errors import LinearizationError, ModelError, listing


class StateSpace(NamedTuple):
    """δx' = A δx + B δu and δy = C δx + D δu."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


class SecondOrder(NamedTuple):
    """M δq'' + C δq' + K δq = F δu, ordered as the position states."""

    mass: np.ndarray
    damping: np.ndarray
    stiffness: np.ndarray
    forcing: np.ndarray


@dataclass(frozen=True)
class Unavailable:
    """Stands in for matrices that do not exist, and says why."""

    reason: str


Form = TypeVar("Form", StateSpace, SecondOrder)


def available(form: Form | Unavailable) -> Form:
    if isinstance(form, Unavailable):
        raise LinearizationError(form.reason)
    return form


def slowest_first(poles: np.ndarray, discrete: bool = False) -> np.ndarray:
    """The poles as complex numbers, sorted along the last axis."""
    poles = np.asarray(poles, dtype=complex)
    with np.errstate(divide="ignore"):
        speeds = np.abs(np.log(poles) if discrete else poles)
    return np.take_along_axis(poles, np.lexsort((poles.imag, poles.real, speeds)), axis=-1)


def checked_matrix(label: str, entries: ArrayLike, rows: int, columns: int) -> np.ndarray:
    """A real, finite copy of `entries`. A lone row or column may be given flat."""
    try:
        numbers = np.array(entries, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(
            f"The matrix {label} must be a rectangular table of numbers. "
            "Put in a value for each symbol, and give every row the same length."
        ) from None
    if not np.isfinite(numbers).all() or numbers.imag.any():
        raise ModelError(f"The matrix {label} has an entry that is not a finite real number.")
    flat = numbers.ndim < 2 and min(rows, columns) == 1
    if numbers.size == rows * columns and (flat or numbers.size == 0):
        numbers = numbers.reshape(rows, columns)
    if numbers.shape != (rows, columns):
        raise ModelError(
            f"The matrix {label} has the shape {numbers.shape}, but the names call for "
            f"{(rows, columns)}. Give one name for each of its rows and columns."
        )
    return numbers.real.copy()


def checked_names(kind: str, names: Iterable[object]) -> list[str]:
    """The names as text, each different from the others."""
    texts = [names] if isinstance(names, str) else [str(name) for name in names]
    if "" in texts:
        raise ModelError(f"One of the {kind} has an empty name. Give it a name.")
    repeated = [name for name, count in Counter(texts).items() if count > 1]
    if repeated:
        raise ModelError(f"Among the {kind}, {listing(repeated)} comes twice. Rename one.")
    return texts


def is_singular(matrix: np.ndarray) -> bool:
    """Whether the matrix is singular to rounding, whatever the units of its rows and columns."""
    if matrix.size == 0:
        return False
    for _ in range(4):
        rows, columns = np.abs(matrix).max(axis=1), np.abs(matrix).max(axis=0)
        if not (rows.all() and columns.all()):
            return True
        matrix = matrix / np.sqrt(rows)[:, None] / np.sqrt(columns)
    return bool(np.linalg.matrix_rank(matrix) < len(matrix))


def pencil(form: SecondOrder) -> tuple[np.ndarray, np.ndarray]:
    """E and A in E x' = A x, with x = (q, q')."""
    zero, one = np.zeros_like(form.mass), np.eye(len(form.mass))
    return (
        np.block([[one, zero], [zero, form.mass]]),
        np.block([[zero, one], [-form.stiffness, -form.damping]]),
    )


def first_order(form: SecondOrder) -> StateSpace:
    """The state space with x = y = (q, q'). The mass matrix must be regular."""
    count, inputs = form.forcing.shape
    forces = np.hstack([-form.stiffness, -form.damping, form.forcing])
    rows = np.vstack([np.eye(count, 2 * count + inputs, count), np.linalg.solve(form.mass, forces)])
    A, B = np.hsplit(rows + 0.0, [2 * count])  # Adding zero turns −0 into 0.
    return StateSpace(A, B, np.eye(2 * count), np.zeros((2 * count, inputs)))
