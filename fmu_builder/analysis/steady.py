"""Solving for an equilibrium or a steady motion, in numbers alone."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fmu_builder.analysis.imbalance import Imbalance
from fmu_builder.analysis.persistence import check_stays_steady, is_moving
from fmu_builder.assembly.manifold import NEARLY_SINGULAR, Manifold
from fmu_builder.assembly.numeric import State, is_unchanged
from fmu_builder.numerics.rank import NEGLIGIBLE, pivot_columns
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
        numeric, columns, manifold = self.numeric, self.numeric.columns, self.manifold
        state = guess.changed(np.concatenate([columns.v, columns.a, columns.multipliers]), 0.0)
        state = numeric.settled(state.changed(self.held_columns, held_values[self.direct]))
        state = self._closed(state, guessed)
        carried = self._carried(state)
        state = self._carry(state, carried, held_values[~self.direct])
        steady, root = self._balance(state, carried, held_values[~self.direct])
        if not root.found and (engaged := self._engaged(state)) is not state:
            steady, root = self._balance(engaged, carried, held_values[~self.direct])
        if not root.found:
            left = self._excess(steady.state, steady.rows, held_values[~self.direct])
            imbalance = Imbalance(numeric, steady.state, steady.rows, steady.row_scales, left)
            raise EquilibriumError(
                manifold.taut_link(state)
                or imbalance.complaint(root.excess, self.held, self.solved)
            )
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

    def is_at_rest(self, state: State, held_values: np.ndarray) -> bool:
        """Whether the state is an equilibrium as it stands, to the last bit."""
        numeric = self.numeric
        equations = np.concatenate([*numeric.rows[:4], self._measured_rows])
        return not (
            is_moving(numeric, state)
            or np.any(state.x[self.held_columns] != held_values[self.direct])
            or self._excess(numeric.settled(state), equations, held_values[~self.direct]).any()
        )

    def _balance(
        self, guess: State, carried: np.ndarray, wanted: np.ndarray
    ) -> tuple[Steady, Root]:
        """Only independent rows carry force, and they are chosen anew if the search spoils them.

        A hair off the constraints a redundant row regains its rank, and a huge multiplier on it
        would balance anything.
        """
        manifold, multipliers = self.manifold, self.numeric.columns.multipliers
        start, carrying = guess, manifold.carrying(guess)
        for _ in range(4):
            steady, root = self._search(start, guess, carried, carrying, wanted)
            start = steady.state.changed(multipliers, 0.0)
            if not root.found:
                if len(carrying) == len(multipliers) or not np.isfinite(root.excess).all():
                    break
                with suppress(EquilibriumError):
                    start = self._closed(start, None)
            clear = pivot_columns(manifold.jacobian(start)[carrying].T, None, NEARLY_SINGULAR)
            better = manifold.carrying(start)
            if (root.found and len(clear) == len(carrying)) or np.array_equal(better, carrying):
                break
            root, carrying = Root(root.z, np.abs(root.excess) + 2), better
        return steady, root

    def _engaged(self, state: State) -> State:
        """With each solved input that has no grip at its guess raised until it has.

        A rotor's thrust grows with the square of its speed, and has no slope at rest.
        """
        numeric, engaged = self.numeric, state
        curved = np.intersect1d(self._inputs, numeric.curved_inputs)

        def work(other: State) -> np.ndarray:
            return np.asarray(numeric.stack(other)[numeric.rows.residual] * numeric.scales)

        unbalanced = work(state)
        for column in curved:
            values = (state.x[column] or 1.0) * 2.0 ** np.arange(1, 30)
            effects = [np.abs(work(state.changed(column, x)) - unbalanced).max() for x in values]
            enough = np.array(effects) > np.abs(unbalanced).max() / (2 * len(curved))
            if enough.any() and not enough[0]:
                engaged = engaged.changed(column, values[np.argmax(enough)])
        return engaged

    def _search(
        self,
        start: State,
        guess: State,
        carried: np.ndarray,
        carrying: np.ndarray,
        wanted: np.ndarray,
    ) -> tuple[Steady, Root]:
        numeric, columns, rows = self.numeric, self.numeric.columns, self.numeric.rows
        free = columns.q[~self._is_held[columns.q]]
        unknowns = np.concatenate([free, carried, columns.multipliers[carrying], self._inputs])
        equations = np.concatenate([*rows[:4], self._measured_rows])
        row_scales, scales, straight = self._scales(start, equations, unknowns, len(free))

        def moved(z: np.ndarray) -> State:
            return numeric.settled(start.changed(unknowns, z))

        def among_positions(mask: np.ndarray) -> np.ndarray:
            return np.concatenate([mask[free], np.zeros(len(unknowns) - len(free), dtype=bool)])

        curved = np.isin(unknowns, numeric.curved_inputs)
        scales[curved] = np.maximum(np.abs(start.x[unknowns[curved]]), 1.0)
        linear = (np.arange(len(unknowns)) >= len(free)) & ~curved
        geared = straight & self.manifold.jacobian(start)[: len(rows[0])].any(axis=0)
        problem = RootProblem(
            lambda z: self._excess(moved(z), equations, wanted),
            lambda z: numeric.jacobian(moved(z), unknowns)[equations],
            row_scales,
            scales,
            linear,
            uncounted=among_positions(numeric.mask("internal") | geared) | curved,
            angles=among_positions(numeric.angles & ~straight),
            restless=among_positions(numeric.rigid & ~(straight & all(numeric.timed))) | curved,
            neighbours=self._neighbours(start, free),
            is_false=lambda z: numeric.is_mirrored(moved(z)),
        )
        push = np.zeros(len(unknowns))
        push[: len(free)] = -np.sign(np.nan_to_num(numeric.stack(guess)[rows.residual][free]))
        root = problem.nearest(guess.x[unknowns], start.x[unknowns], push)
        return Steady(moved(root.z), unknowns, equations, row_scales, scales, linear), root

    def _neighbours(self, state: State, free: np.ndarray) -> list[tuple[int, int]]:
        """Each point's coordinate, with an earlier one that a rod or a body ties it to.

        By plain distance a folded chain of points would be nearer to any guess than a straight one.
        """
        numeric = self.numeric
        rods = [i for i, row in enumerate(numeric.constraint_rows) if not row.loop]
        if not rods:
            return []
        lengths = np.array([c.position.unit == "m" for c in numeric.coordinates]) & numeric.rigid
        here, there = (self.manifold.jacobian(s)[rods] for s in (state, numeric.shaken(state)))
        pairs: dict[int, int] = {}
        for row in np.where(lengths & ~is_unchanged(here, there), there, 0.0)[:, free]:
            for first, second in combinations(np.flatnonzero(row).tolist(), 2):
                if math.isclose(row[first], -row[second], rel_tol=1e-12):
                    pairs.setdefault(second, first)
        return sorted(pairs.items())

    def _excess(self, state: State, equations: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """`wanted` holds the values for the last equations, which are the held outputs."""
        values = self.numeric.stack(state)[equations]
        values[len(values) - len(wanted) :] -= wanted
        return values

    def _closed(self, state: State, guessed: np.ndarray | None) -> State:
        held = self._is_held[self.numeric.columns.q]
        if guessed is not None and (guessed & ~held).any():
            with suppress(EquilibriumError):  # Rough guesses seldom close a loop exactly.
                return self.manifold.closed(state, held | guessed, EquilibriumError)
        return self.manifold.closed(state, held, EquilibriumError)

    def _carried(self, state: State) -> np.ndarray:
        """The rates and accelerations that constraints and held outputs determine."""
        numeric, columns = self.numeric, self.numeric.columns
        if not (numeric.constraint_rows or self._measured):
            return np.zeros(0, dtype=int)
        measured = numeric.jacobian(state, columns.v)[self._measured_rows] * numeric.scales
        measured = measured[np.abs(measured).max(axis=1, initial=0.0) > NEGLIGIBLE]
        slipping = numeric.stack(state)[numeric.rows.velocity_constraints].any()
        if not (measured.size or slipping or is_moving(numeric, state)):
            return np.zeros(0, dtype=int)
        constraints = self.manifold.jacobian(state)
        # A steady motion can only be along coordinates that no force depends on.
        pulls = np.abs(numeric.jacobian(numeric.shaken(state), columns.q)[numeric.rows.residual])
        cyclic = pulls.max(axis=0) * numeric.scales <= 1e-9 * (pulls * numeric.scales).max()
        open_rates = self.manifold.rolling_preference * np.where(
            cyclic | numeric.mask("internal"), 1e5, 1.0
        )
        open_rates *= ~self._is_held[columns.v]
        measured /= np.abs(measured).max(axis=1, keepdims=True, initial=0.0)
        rates = self.manifold.dependent(np.vstack([constraints, measured]), open_rates)
        following = self.manifold.dependent(constraints, np.isin(columns.q, rates) * open_rates)
        return np.concatenate([columns.v[sorted(rates)], columns.a[sorted(following)]])

    def _carry(self, state: State, carried: np.ndarray, targets: np.ndarray) -> State:
        """A first value for those: forces are not linear in rates, so zero is too rough."""
        numeric, columns, rows = self.numeric, self.numeric.columns, self.numeric.rows
        for level, equations, wanted in (
            (columns.v, np.append(rows.velocity_constraints, self._measured_rows), targets),
            (columns.a, rows.acceleration_constraints, np.zeros(0)),
        ):
            unknowns = np.intersect1d(carried, level)
            if unknowns.size:
                excess = self._excess(state, equations, wanted)
                matrix = np.nan_to_num(numeric.jacobian(state, unknowns)[equations])
                state = state.changed(
                    unknowns, -np.linalg.lstsq(matrix, np.nan_to_num(excess), None)[0]
                )
        return state

    def _scales(
        self, state: State, equations: np.ndarray, unknowns: np.ndarray, positions: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Typical sizes of the equations and the unknowns, and the positions that act linearly."""
        numeric, columns, rows = self.numeric, self.numeric.columns, self.numeric.rows
        wanted = np.concatenate([columns.q, columns.v, columns.a, unknowns[positions:]])
        here, there = (
            np.nan_to_num(numeric.jacobian(near, wanted), posinf=0.0, neginf=0.0)
            for near in (state, numeric.shaken(state))
        )
        straight = is_unchanged(*(matrix[equations][:, columns.q] for matrix in (here, there)))
        sizes, count = np.maximum(np.abs(here), np.abs(there)), 3 * len(numeric.scales)
        row_scales = self._row_scales(state, here[:, :count], there[:, :count])[equations]
        effects = (sizes[equations, count:] / row_scales[:, None]).max(axis=0, initial=0.0)
        # A force that has no effect beyond rounding must not be made large enough to have one.
        forces = sizes[rows.residual, count:] * numeric.scales[:, None]
        typical = np.zeros(numeric.size)
        typical[columns.multipliers] = self.manifold.row_scales
        typical[columns.u] = 1e-3
        idle = forces.max(axis=0, initial=0.0) < 1e-11 * typical[unknowns[positions:]]
        idle &= effects < 1e-9
        scales = np.where(idle | (effects == 0), 1e-30, 1 / np.where(effects > 0, effects, 1.0))
        return row_scales, np.concatenate([numeric.scales[unknowns[:positions]], scales]), straight

    def _row_scales(self, state: State, here: np.ndarray, there: np.ndarray) -> np.ndarray:
        """For the whole stack, from its Jacobians by (q, v, a) at the state and at a shaken one."""
        numeric, columns, rows = self.numeric, self.numeric.columns, self.numeric.rows
        by_motion = np.maximum(np.abs(here), np.abs(there)) * np.tile(numeric.scales, 3)
        # Inertia and damping give a force a size where nothing else does: that of a slow motion.
        by_motion[rows.residual] *= np.repeat([1, 1e-2, 1e-4], len(numeric.scales))
        every = by_motion.max(axis=1, initial=0.0)
        forces = np.maximum(every[rows.residual], numeric.force_scales)
        jacobians = [matrix[rows.velocity_constraints][:, columns.v] for matrix in (here, there)]
        if not is_moving(numeric, state):
            # Those floors hide rounding, and must not hide a weak spring. At rest, rounding makes
            # no stiffness that is the same in two places.
            first, second = (matrix[rows.residual, columns.q] for matrix in (here, there))
            sprung = (np.abs(first - second) < 1e-9 * np.abs(first)) & ~jacobians[1].any(axis=0)
            stiffest = by_motion[rows.residual][:, columns.q].max(axis=1, initial=0.0)
            forces[sprung] = np.minimum(forces, 1e6 * stiffest)[sprung]
        every[rows.residual] = forces
        every = np.maximum(every, np.abs(np.nan_to_num(numeric.stack(state))))
        # A rod pulls sideways too once it swings, so the rows of its point share a size.
        alike = defaultdict(list)
        for index in np.flatnonzero(~is_unchanged(*jacobians)):
            coordinate = numeric.coordinates[index]
            alike[coordinate.owner, coordinate.position.unit].append(rows.residual[index])
        for group in alike.values():
            every[group] = every[group].max()
        for constraints in rows[:3]:
            every[constraints] = self.manifold.row_scales[: len(constraints)]
        return np.where(every > 0, every, 1.0)
