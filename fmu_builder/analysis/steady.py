"""Solving for an equilibrium or a steady motion, in numbers alone."""

from dataclasses import dataclass

import numpy as np

from fmu_builder.analysis.persistence import check_stays_steady, force_scales, is_moving
from fmu_builder.assembly.equations import Coordinate
from fmu_builder.assembly.manifold import Manifold
from fmu_builder.assembly.numeric import State
from fmu_builder.numerics.rank import NEGLIGIBLE
from fmu_builder.numerics.roots import Root, RootProblem
from fmu_components.errors import EquilibriumError, listing, warn


@dataclass(frozen=True)
class Steady:
    """A solution, and the problem that it solves."""

    state: State
    unknowns: np.ndarray
    """The entries of x that were solved for."""
    rows: np.ndarray
    """The rows of the stack that were solved. The last ones are the held outputs."""
    row_scales: np.ndarray
    scales: np.ndarray
    linear: np.ndarray
    """Which unknowns take any value at no cost: forces, most inputs, rates and accelerations."""


class SteadySolver:
    """Holds `held` and solves for the other positions and for the inputs `solved`.

    It can be pickled, and used for any parameters and held values.
    """

    def __init__(self, manifold: Manifold, held: tuple[str, ...], solved: tuple[str, ...]) -> None:
        self.manifold, self.numeric = manifold, manifold.numeric
        self.held, self.solved = held, solved
        numeric = self.numeric
        measured = {
            s.name: row for s, row in zip(numeric.variables, numeric.rows.variables, strict=True)
        }
        measured |= {
            s.name: row for s, row in zip(numeric.outputs, numeric.rows.outputs, strict=True)
        }
        self.direct = np.array([name in numeric.places for name in held], dtype=bool)
        """Which held values are entries of x. The others each add an equation."""
        self.held_columns = np.array(
            [numeric.places[n] for n in held if n in numeric.places], dtype=int
        )
        self._measured = [name for name in held if name not in numeric.places]
        self._measured_rows = np.array([measured[name] for name in self._measured], dtype=int)
        self._inputs = np.array([numeric.places[name] for name in solved], dtype=int)
        self._is_held = np.isin(np.arange(numeric.size), self.held_columns)

    def solve(
        self,
        guess: State,
        held_values: np.ndarray,
        guessed: np.ndarray | None = None,
    ) -> Steady:
        """From the positions and inputs of `guess`, which also gives the time and parameters.

        `guessed` marks the positions to keep, if possible, while loops are first closed.
        """
        numeric, columns, rows = self.numeric, self.numeric.columns, self.numeric.rows
        state = guess.changed(np.concatenate([columns.v, columns.a, columns.multipliers]), 0.0)
        state = numeric.settled(state.changed(self.held_columns, held_values[self.direct]))
        state = self._closed(state, guessed)
        free = columns.q[~self._is_held[columns.q]]
        carried = self._carried(state)
        state = self._carry(state, carried, held_values[~self.direct])
        unknowns = np.concatenate([free, carried, columns.multipliers, self._inputs])
        equations = np.concatenate([*rows[:4], self._measured_rows])
        targets = np.zeros(len(equations))
        targets[len(equations) - len(self._measured) :] = held_values[~self.direct]
        row_scales, scales = self._scales(state, equations, unknowns, len(free))

        def moved(z: np.ndarray) -> State:
            return numeric.settled(state.changed(unknowns, z))

        def among_positions(mask: np.ndarray) -> np.ndarray:
            return np.concatenate([mask[free], np.zeros(len(unknowns) - len(free), dtype=bool)])

        curved = np.isin(unknowns, numeric.curved_inputs)
        scales[curved] = np.maximum(np.abs(state.x[unknowns[curved]]), 1.0)
        linear = (np.arange(len(unknowns)) >= len(free)) & ~curved
        rigid = ~(numeric.mask("elastic") | numeric.mask("internal"))
        root = RootProblem(
            lambda z: numeric.stack(moved(z))[equations] - targets,
            lambda z: numeric.jacobian(moved(z), unknowns)[equations],
            row_scales,
            scales,
            linear,
            uncounted=among_positions(numeric.mask("internal")) | curved,
            angles=among_positions(numeric.angles),
            restless=among_positions(rigid) | curved,
        ).nearest(state.x[unknowns])
        steady = Steady(moved(root.z), unknowns, equations, row_scales, scales, linear)
        if not root.found:
            raise EquilibriumError(self._complaint(steady, root, targets))
        if not np.isfinite(numeric.stack(steady.state)).all():
            lost = [name for name, x in numeric.named(steady.state).items() if not np.isfinite(x)]
            raise EquilibriumError(f"{listing(lost)} is not finite at the equilibrium. Correct it.")
        for message, fatal in numeric.broken_limits(steady.state):
            if fatal:
                raise EquilibriumError(f"At the equilibrium: {message}")
            warn(message)
        if is_moving(numeric, steady.state):
            check_stays_steady(self.manifold, steady.state, self._is_held[columns.v])
        return steady

    def _closed(self, state: State, guessed: np.ndarray | None) -> State:
        held = self._is_held[self.numeric.columns.q]
        if guessed is not None and (guessed & ~held).any():
            try:
                return self.manifold.closed(state, held | guessed, EquilibriumError)
            except EquilibriumError:
                pass  # Rough guesses seldom close a loop exactly.
        return self.manifold.closed(state, held, EquilibriumError)

    def _carried(self, state: State) -> np.ndarray:
        """The rates and accelerations that constraints and held outputs determine."""
        numeric, columns = self.numeric, self.numeric.columns
        if not (numeric.constraint_rows or self._measured):
            return np.zeros(0, dtype=int)
        measured = numeric.jacobian(state, columns.v)[self._measured_rows] * numeric.scales
        measured = measured[np.abs(measured).max(axis=1, initial=0.0) > NEGLIGIBLE]
        if not (measured.size or is_moving(numeric, state)):
            return np.zeros(0, dtype=int)
        constraints = self.manifold.jacobian(state)
        open_rates = self.manifold.rolling_preference * ~self._is_held[columns.v]
        measured /= np.abs(measured).max(axis=1, keepdims=True, initial=0.0)
        rates = self.manifold.dependent(np.vstack([constraints, measured]), open_rates)
        following = self.manifold.dependent(constraints, np.isin(columns.q, rates) * open_rates)
        return np.concatenate([columns.v[sorted(rates)], columns.a[sorted(following)]])

    def _carry(self, state: State, carried: np.ndarray, targets: np.ndarray) -> State:
        """A first value for those: forces are not linear in rates, so zero is too rough."""
        numeric, columns, rows = self.numeric, self.numeric.columns, self.numeric.rows
        for level, equations, wanted in (
            (columns.v, np.append(rows.velocity_constraints, self._measured_rows), targets),
            (columns.a, rows.acceleration_constraints, []),
        ):
            unknowns = np.intersect1d(carried, level)
            if unknowns.size:
                excess = numeric.stack(state)[equations]
                excess[len(excess) - len(wanted) :] -= wanted
                matrix = np.nan_to_num(numeric.jacobian(state, unknowns)[equations])
                state = state.changed(
                    unknowns, -np.linalg.lstsq(matrix, np.nan_to_num(excess), None)[0]
                )
        return state

    def _scales(
        self, state: State, equations: np.ndarray, unknowns: np.ndarray, positions: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """A typical size of each equation and of each unknown."""
        numeric, columns, rows = self.numeric, self.numeric.columns, self.numeric.rows
        wanted = np.concatenate([columns.q, columns.v, columns.a, unknowns[positions:]])
        sizes = np.maximum(*(
            np.abs(np.nan_to_num(numeric.jacobian(near, wanted), posinf=0.0, neginf=0.0))
            for near in (state, numeric.shaken(state))
        ))  # fmt: skip
        count = 3 * len(numeric.scales)
        by_motion = (sizes[:, :count] * np.tile(numeric.scales, 3)).max(axis=1, initial=0.0)
        every = np.maximum(by_motion, np.abs(np.nan_to_num(numeric.stack(state))))
        every[rows.residual] = np.maximum(every[rows.residual], force_scales(numeric))
        for constraints in rows[:3]:
            every[constraints] = self.manifold.row_scales[: len(constraints)]
        row_scales = np.where(every > 0, every, 1.0)[equations]
        effects = (sizes[equations, count:] / row_scales[:, None]).max(axis=0, initial=0.0)
        # A force that has no effect beyond rounding must not be made large enough to have one.
        forces = sizes[rows.residual, count:] * numeric.scales[:, None]
        typical = np.zeros(numeric.size)
        typical[columns.multipliers] = self.manifold.row_scales
        typical[columns.u] = 1e-3
        idle = forces.max(axis=0, initial=0.0) < 1e-11 * typical[unknowns[positions:]]
        idle &= effects < 1e-9
        scales = np.where(idle | (effects == 0), 1e-30, 1 / np.where(effects > 0, effects, 1.0))
        return row_scales, np.concatenate([numeric.scales[unknowns[:positions]], scales])

    def _complaint(self, steady: Steady, root: Root, targets: np.ndarray) -> str:
        numeric, state = self.numeric, steady.state
        left = numeric.stack(state)[steady.rows] - targets
        if not np.isfinite(left).all():
            broken = [message for message, fatal in numeric.broken_limits(state) if fatal]
            cause = (
                broken[0] if broken else "An expression is not finite there. Give another guess."
            )
            return f"The equations cannot be evaluated at the guess. {cause}"
        kind = "steady motion" if is_moving(numeric, state) else "equilibrium"
        sizes = np.abs(left / steady.row_scales)
        notable = (np.abs(root.excess) > 1) & (sizes > 1e-3 * sizes.max())
        forces = np.flatnonzero(notable & np.isin(steady.rows, numeric.rows.residual))
        parts = []
        if forces.size:
            first = len(steady.rows) - len(self._measured) - len(numeric.scales)
            worst = sorted(forces, key=lambda i: (not self._is_held[i - first], -sizes[i]))
            named = list(
                dict.fromkeys(_imbalance(numeric.coordinates[i - first], -left[i]) for i in worst)
            )
            more = f" and {len(named) - 6} more" if named[6:] else ""
            parts.append(f"Unbalanced: {', '.join(named[:6])}{more}.")
        missed = notable[len(notable) - len(self._measured) :]
        if missed.any():
            parts.append(f"Not reached: {listing(np.array(self._measured)[missed])}.")
        owners = {
            numeric.constraint_rows[index].owner: None
            for rows in numeric.rows[:3]
            for index in np.flatnonzero(notable[rows])
        }
        if owners and not parts:
            parts.append(f"The held values break the constraints of {listing(owners)}.")
        return f"There is no {kind} near the guess. {' '.join(parts)} {self._remedy(steady, left)}"

    def _remedy(self, steady: Steady, left: np.ndarray) -> str:
        numeric = self.numeric
        spare = [
            s.name for s in numeric.inputs if s.name not in self.solved and not s.derivative_of
        ]
        columns = np.array([numeric.places[name] for name in spare], dtype=int)
        effects = numeric.jacobian(steady.state, columns)[steady.rows] / steady.row_scales[:, None]
        wanted = left / steady.row_scales
        useful = np.abs(wanted @ effects) > 1e-4 * np.linalg.norm(wanted) * np.linalg.norm(
            effects, axis=0
        )
        otherwise = "hold fewer values, give another guess" if self.held else "give another guess"
        if not useful.any():
            return f"No further input can hold it: {otherwise}, or add a spring or an effort."
        names = [name for name, helps in zip(spare, useful, strict=True) if helps]
        return f"The inputs {listing(names)} could hold it: name them in solve_for, or {otherwise}."


def _imbalance(coordinate: Coordinate, force: float) -> str:
    if coordinate.internal:
        return repr(coordinate.owner)
    unit = {"m": " N", "rad": " N·m"}.get(coordinate.position.unit, "")
    return f"{coordinate.position.name!r} by {force:.3g}{unit}"
