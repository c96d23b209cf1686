"""Linear systems of polynomials."""

from functools import cache

import numpy as np

from fmu_builder.graph.algebra import Algebra
from fmu_builder.graph.polynomials import Polynomial
from fmu_components.errors import ClosedFormError


def solve(algebra: Algebra, matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """X with matrix·X = right.

    Dividing by a single term brings no new denominator, so such pivots go first. What is left is
    solved by minors, which leaves one denominator and nothing to cancel.
    """
    size = len(matrix)
    rows = [[algebra.cancelled(x) for x in row] for row in np.hstack([matrix, right])]
    open_rows, open_columns, pivots = list(range(size)), list(range(size)), []
    while pivot := _simple_pivot(rows, open_rows, open_columns):
        i, j = pivot
        inverse = algebra.inverse(rows[i][j])
        rows[i] = [x * inverse for x in rows[i]]
        open_rows.remove(i)
        open_columns.remove(j)
        pivots.append(pivot)
        for k in open_rows:
            if factor := rows[k][j]:
                pairs = zip(rows[k], rows[i], strict=True)
                rows[k] = [algebra.cancelled(x - factor * y) if y else x for x, y in pairs]
    solution = np.zeros((size, right.shape[1]), dtype=object)
    if open_rows:
        core = [[rows[i][j] for j in open_columns] for i in open_rows]
        known = np.array([rows[i][size:] for i in open_rows], dtype=object)
        adjugate, determinant = _adjugate(algebra, core)
        solution[open_columns] = (
            adjugate @ known.reshape(len(core), -1) * algebra.inverse(determinant)
        )
    for i, j in reversed(pivots):
        row = np.array(rows[i], dtype=object)
        solution[j] = row[size:] - row[:size] @ solution
    return np.frompyfunc(algebra.cancelled, 1, 1)(solution) if solution.size else solution


def _simple_pivot(
    rows: list[list[Polynomial]], open_rows: list[int], open_columns: list[int]
) -> tuple[int, int] | None:
    """The largest single term, or else an entry that is alone in its row or column."""
    entries = [(i, j) for i in open_rows for j in open_columns if rows[i][j]]
    largest = dict.fromkeys(open_columns, 0.0)
    for i, j in entries:
        largest[j] = max(largest[j], abs(rows[i][j].value))
    # Floats need pivots that are not small; and a pivot that vanishes here would be no use.
    singles = [
        (i, j)
        for i, j in entries
        if len(rows[i][j].terms) == 1 and not abs(rows[i][j].value) <= 1e-4 * largest[j]
    ]
    if singles:
        return max(
            singles, key=lambda at: (0 in rows[at[0]][at[1]].terms, abs(rows[at[0]][at[1]].value))
        )
    for axis in (0, 1):
        for at in entries:
            if sum(other[axis] == at[axis] for other in entries) == 1:
                return at
    return None


def _adjugate(algebra: Algebra, matrix: list[list[Polynomial]]) -> tuple[np.ndarray, Polynomial]:
    everything = tuple(range(len(matrix)))

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Polynomial:
        algebra.spend(10)
        result = algebra.number(0 if rows else 1)
        for k, j in enumerate(columns):
            if entry := matrix[rows[0]][j]:
                result = (
                    result + entry * minor(rows[1:], columns[:k] + columns[k + 1 :]) * (-1) ** k
                )
        return result

    determinant = algebra.cancelled(minor(everything, everything))
    if not determinant:
        raise ClosedFormError(
            "A matrix of the closed form is singular. Read the numeric one for why."
        )
    others = [everything[:i] + everything[i + 1 :] for i in everything]
    cofactors = [
        [minor(others[i], others[j]) * (-1) ** (i + j) for i in everything] for j in everything
    ]
    return np.array(cofactors, dtype=object), determinant
