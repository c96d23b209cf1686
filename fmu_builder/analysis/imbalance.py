"""Why there is no equilibrium, and what could give one."""

from dataclasses import dataclass

import numpy as np

from fmu_builder.analysis.persistence import is_moving
from fmu_builder.assembly.equations import Coordinate
from fmu_builder.assembly.numeric import Numeric, State
from fmu_components.errors import listing

_MOST_NAMED = 6


@dataclass(frozen=True)
class Imbalance:
    """What is `left` of these rows of the stack at the best state that the search found."""

    numeric: Numeric
    state: State
    rows: np.ndarray
    row_scales: np.ndarray
    left: np.ndarray

    def complaint(self, excess: np.ndarray, held: tuple[str, ...], solved: tuple[str, ...]) -> str:
        """`excess` is each row over its tolerance."""
        if not np.isfinite(self.left).all():
            broken = [message for message, fatal in self.numeric.broken_limits(self.state) if fatal]
            cause = (*broken, "An expression is not finite there. Give another guess.")[0]
            return f"The equations cannot be evaluated at the guess. {cause}"
        kind = "steady motion" if is_moving(self.numeric, self.state) else "equilibrium"
        sizes = np.abs(self.left / self.row_scales)
        notable = (np.abs(excess) > 1) & (sizes > 1e-3 * sizes.max())
        worst_first = [int(i) for i in np.argsort(-sizes, kind="stable") if notable[i]]
        causes = " ".join(self._causes(worst_first, held))
        return f"There is no {kind} near the guess. {causes} {self._remedy(held, solved)}"

    def _causes(self, faults: list[int], held: tuple[str, ...]) -> list[str]:
        numeric, rows = self.numeric, self.numeric.rows
        left = {int(self.rows[index]): self.left[index] for index in faults}
        coordinates = dict(zip(rows.residual.tolist(), numeric.coordinates, strict=True))
        forces = [(coordinates[row], -value) for row, value in left.items() if row in coordinates]
        forces.sort(key=lambda pair: pair[0].position.name not in held)
        causes = []
        if named := list(dict.fromkeys(_unbalanced(*pair) for pair in forces)):
            more = f" and {len(named) - _MOST_NAMED} more" if named[_MOST_NAMED:] else ""
            causes.append(f"Unbalanced: {', '.join(named[:_MOST_NAMED])}{more}.")
        signals = zip(
            (*rows.outputs, *rows.variables), (*numeric.outputs, *numeric.variables), strict=True
        )
        if missed := [signal.name for row, signal in signals if row in left]:
            causes.append(f"Not reached: {listing(missed)}.")
        owners = {
            constraint.owner: None
            for level in rows[:3]
            for row, constraint in zip(level, numeric.constraint_rows, strict=False)
            if row in left
        }
        return causes or [
            f"The constraints of {listing(owners)} cannot all hold with the held values; if they "
            "should be redundant, align their axes exactly."
        ]

    def _remedy(self, held: tuple[str, ...], solved: tuple[str, ...]) -> str:
        numeric, wanted = self.numeric, self.left / self.row_scales
        spare = [s.name for s in numeric.inputs if not (s.name in held + solved or s.derivative_of)]
        columns = np.array([numeric.places[name] for name in spare], dtype=int)
        effects = numeric.jacobian(self.state, columns)[self.rows] / self.row_scales[:, None]
        enough = 1e-4 * np.linalg.norm(wanted) * np.linalg.norm(effects, axis=0)
        names = [spare[index] for index in np.flatnonzero(np.abs(wanted @ effects) > enough)]
        otherwise = "give another guess" + ", or hold fewer values" * bool(held)
        if not names:
            return f"No further input can hold it: add a spring or an effort, or {otherwise}."
        subject = "The inputs" if names[1:] else "The input"
        return f"{subject} {listing(names)} could hold it: use solve_for. Or {otherwise}."


def _unbalanced(coordinate: Coordinate, force: float) -> str:
    if coordinate.internal:
        return repr(coordinate.owner)
    unit = {"m": " N", "rad": " N·m"}.get(coordinate.position.unit, "")
    return f"{coordinate.position.name!r} by {force:.3g}{unit}"
