"""The positions and rates that the constraints allow."""

from collections import defaultdict

import numpy as np

from fmu_builder.assembly.numeric import Numeric, State
from fmu_builder.numerics.rank import (
    NEGLIGIBLE,
    massless_motions,
    null_space,
    pivot_columns,
    smallest_solution,
)
from fmu_builder.numerics.roots import RootProblem
from fmu_components.errors import FmuBuilderError, ModelError, listing, warn

NEARLY_SINGULAR = 1e-5


class Manifold:
    def __init__(self, numeric: Numeric, near: State) -> None:
        self.numeric = numeric
        self.row_scales = self._row_scales(near)
        """A typical size of each row of G·diag(scales)."""

    def jacobian(self, state: State) -> np.ndarray:
        """G, with its rows and columns scaled to about one."""
        return np.asarray(self._unscaled(state) / self.row_scales[:, None])

    def closed(
        self, guess: State, held: np.ndarray, error: type[FmuBuilderError] = ModelError
    ) -> State:
        """The nearest state with φ = 0, keeping the positions in the mask `held`."""
        numeric, free = self.numeric, np.flatnonzero(~held)
        rows = numeric.rows.position_constraints
        if not rows.size:
            return guess

        def moved(z: np.ndarray) -> State:
            return numeric.settled(guess.changed(free, z))

        curved = ~numeric.straight(guess, rows)
        root = RootProblem(
            lambda z: numeric.stack(moved(z))[rows],
            lambda z: numeric.jacobian(moved(z), free)[rows],
            self.row_scales[: len(rows)],
            numeric.scales[free],
            linear=np.zeros(len(free), dtype=bool),
            uncounted=numeric.mask("internal")[free],
            angles=(numeric.angles & curved)[free],
            restless=(numeric.rigid & curved)[free],
            is_false=lambda z: numeric.is_mirrored(moved(z)),
        ).nearest(guess.x[free])
        if not root.found:
            names = [numeric.coordinates[i].position.name for i in np.flatnonzero(held)]
            raise error(self.complaint(numeric.stack(moved(root.z))[rows], "positions", names))
        return moved(root.z)

    def moving(self, state: State, held: np.ndarray) -> State:
        """The state with G v + b = 0 and the smallest change to the rates that are not `held`."""
        numeric, rows = self.numeric, self.numeric.rows.velocity_constraints
        if not rows.size:
            return state
        matrix, slip = self.jacobian(state), numeric.stack(state)[rows] / self.row_scales
        follow = numeric.mask("internal")
        chosen = ~(held | follow)
        # Internal rates follow the others at no cost.
        unmatched = null_space(matrix[:, follow].T).T
        change = np.zeros(len(held))
        change[chosen] = -smallest_solution(unmatched @ matrix[:, chosen], unmatched @ slip)
        change[follow] = -smallest_solution(matrix[:, follow], slip + matrix @ change)
        rates = state.x[numeric.columns.v] + change * numeric.scales
        left = slip + matrix @ change
        if not np.abs(left).max() <= 1e-9 * (1 + np.abs(rates / numeric.scales).max(initial=0.0)):
            names = [numeric.coordinates[i].rate.name for i in np.flatnonzero(held)]
            raise ModelError(
                self.dead_centre(state, ~held)
                or self.complaint(left * self.row_scales, "rates", names)
            )
        return numeric.settled(state.changed(numeric.columns.v, rates))

    @property
    def rolling_preference(self) -> np.ndarray:
        """A wheel's travel should follow from its spin, and not the other way round."""
        if len(self.numeric.rows.position_constraints) == len(self.row_scales):
            return np.ones(len(self.numeric.scales))
        return np.where(self.numeric.angles, 1.0, 10.0)

    def dependent(
        self, matrix: np.ndarray, preference: np.ndarray, tolerance: float = NEGLIGIBLE
    ) -> list[int]:
        """The coordinates to solve for: the best conditioned, and not those that users think in."""
        numeric = self.numeric
        weights = 1 + 1e-3 * np.linspace(0, 1, len(numeric.coordinates))
        for flag, factor in _DEPENDENCE.items():
            weights[numeric.mask(flag)] *= factor
        return pivot_columns(matrix, weights * preference, tolerance)

    def motions(self, state: State) -> np.ndarray:
        """A column of scaled rates for each independent one."""
        matrix, count = self.jacobian(state), len(self.numeric.scales)
        dependent = self.dependent(matrix, np.ones(count))
        motions = np.delete(np.eye(count), dependent, axis=1)
        motions[dependent] = -smallest_solution(matrix[:, dependent], matrix @ motions)
        return motions

    def carrying(self, state: State) -> np.ndarray:
        """Rows that are clearly independent, and span the others."""
        return np.array(
            sorted(pivot_columns(self.jacobian(state).T, None, NEARLY_SINGULAR)), dtype=int
        )

    def singularity(self, state: State) -> str | None:
        """Says where the constraints lose rank at this state, if they do.

        Next to a singular position, the error in K grows with the inverse square of the distance.
        And a redundant row must stay redundant nearby: μᵀ ∂(G t₁)/∂q t₂ = 0 for all tangents t.
        """
        numeric, matrix = self.numeric, self.jacobian(state)
        rows, values, _ = np.linalg.svd(matrix, full_matrices=False)
        doubtful = (values > NEGLIGIBLE) & (values < NEARLY_SINGULAR)
        if doubtful.any():
            return self.lost_rank(rows[:, doubtful])
        if np.count_nonzero(values > NEGLIGIBLE) in matrix.shape:
            return None
        columns, tangents, idle = numeric.columns, null_space(matrix), null_space(matrix.T)
        mixed = tangents @ np.random.default_rng(2).uniform(0.5, 1.0, tangents.shape[1])
        here, moving = (
            numeric.jacobian(state.changed(columns.v, state.x[columns.v] + extra), columns.q)
            for extra in (0.0, mixed * numeric.scales)
        )
        bend = (moving - here)[numeric.rows.velocity_constraints] * numeric.scales
        opening = idle.T @ (bend / self.row_scales[:, None]) @ tangents
        return self.lost_rank(idle @ opening) if np.abs(opening).max() > 1e-6 else None

    def dead_centre(self, state: State, free: np.ndarray) -> str | None:
        """Says so if the `free` coordinates can follow the others nearby, but not at this state."""
        here, there = (self.jacobian(s)[:, free] for s in (state, self.numeric.shaken(state)))
        if not np.isfinite([here, there]).all():
            return None
        stuck = null_space(here.T, NEARLY_SINGULAR)
        if stuck.shape[1] <= null_space(there.T, NEARLY_SINGULAR).shape[1]:
            return None
        row = self.numeric.constraint_rows[int(np.argmax(np.abs(stuck @ stuck.T @ there).max(1)))]
        return (
            f"The linkage of {listing(row.loop or [row.owner], 12)} starts at a dead centre, where "
            "the given motion does not determine the rest. Give that of another joint, such as the "
            "crank, or start off the dead centre."
        )

    def lost_rank(self, weights: np.ndarray) -> str:
        """`weights` has a row for each constraint, and is large in those that are at fault."""
        shares = np.abs(weights).max(axis=1, initial=0.0)
        rows = [
            self.numeric.constraint_rows[i] for i in np.flatnonzero(shares >= 0.01 * shares.max())
        ]
        names = listing(
            dict.fromkeys(name for row in rows for name in row.loop or (row.owner,)), 12
        )
        if links := dict.fromkeys(name for row in rows for name in row.inextensible):
            return (
                f"The loop of {names} is singular: the link {listing(links)} cannot bend between "
                "fixed ends without stretching. Give it an EA, or let one end slide."
            )
        return (
            f"The operating point is singular: the constraints of {names} lose rank there, as at "
            "a dead centre where branches of the motion meet, so no linear model exists. Move the "
            "point with `at` or `guess`."
        )

    def warn_if_nearly_redundant(self, state: State) -> None:
        """Hinges that are meant to be parallel, but are not quite, lock a rigid linkage."""
        if not any(row.loop for row in self.numeric.constraint_rows):
            return
        rows, values, _ = np.linalg.svd(self.jacobian(state), full_matrices=False)
        for index in np.flatnonzero((values > NEGLIGIBLE) & (values < 1e-3))[-1:]:
            loop = self.numeric.constraint_rows[int(np.argmax(np.abs(rows[:, index])))].loop
            warn(
                f"The loop of {listing(loop, 12)} is within {values[index]:.0e} of being "
                "redundant, and may lock. Unless it starts at a dead centre, its axes are "
                "misaligned by about that: write pi/2, not 1.5708."
            )

    def taut_link(self, state: State) -> str | None:
        """The singularity that no motion passes through: a link that is held at both ends."""
        if not any(row.inextensible for row in self.numeric.constraint_rows):
            return None
        complaint = self.singularity(state)
        return complaint if complaint and "EA" in complaint else None

    def massless(self, mass: np.ndarray, motions: np.ndarray) -> str | None:
        """Names a combination of the columns of `motions` that moves no mass, if there is one.

        Both are in scaled coordinates, and `mass` is already reduced to those columns.
        """
        found = massless_motions(mass, self.numeric.negligible_inertias @ motions**2)
        if not found.size:
            return None
        shares = np.abs(motions @ found[:, 0]) * ~self.numeric.mask("internal")
        moved = [self.numeric.coordinates[i] for i in np.flatnonzero(shares > 1e-4 * shares.max())]
        return (
            f"A motion of {listing(c.position.name for c in moved)} moves no mass, so its "
            "acceleration is not defined. Give what it moves a mass or an inertia, or lock the "
            "joint (a Weld, or motion=0)."
        )

    def complaint(self, gaps: np.ndarray, kind: str, held: list[str]) -> str:
        """Says which constraint is furthest from holding, by how much, and what to change."""
        rows = self.numeric.constraint_rows[: len(gaps)]
        worst = rows[
            int(np.argmax(np.nan_to_num(np.abs(gaps) / self.row_scales[: len(gaps)], nan=1e9)))
        ]
        sizes: dict[str, float] = defaultdict(float)
        for row, gap in zip(rows, gaps, strict=True):
            if row.owner == worst.owner:
                sizes[row.unit] += gap**2
        per = "/s" if kind == "rates" and not worst.unit.endswith("/s") else ""
        parts = [
            f"{size**0.5:.3g} {unit}{per}".strip() for unit, size in sizes.items() if size > 1e-24
        ]
        subject = (
            f"The loop of the joints {listing(worst.loop, 12)} cannot close"
            if worst.loop
            else f"The constraint of {worst.owner!r} cannot be met"
        )
        remedy = f"Change or leave out the given {listing(held)}, or check" if held else "Check"
        if worst.loop and np.abs(gaps / self.row_scales[: len(gaps)]).max() < 1e-4:
            remedy = (
                f"Axes that should be parallel must be exactly so: write pi/2, not 1.5708. {remedy}"
            )
        return (
            f"{subject}: a gap of {' and '.join(parts) or 'no defined size'} remains in the "
            f"{kind}. {remedy} the lengths and the guesses."
        )

    def _unscaled(self, state: State) -> np.ndarray:
        numeric, rows = self.numeric, self.numeric.rows.velocity_constraints
        if not rows.size:
            return np.zeros((0, len(numeric.scales)))
        return np.asarray(numeric.jacobian(state, numeric.columns.v)[rows] * numeric.scales)

    def _row_scales(self, near: State) -> np.ndarray:
        """Rows of one kind share a scale, so that a row of rounding noise stays small."""
        numeric = self.numeric
        matrices = np.hstack([self._unscaled(near), self._unscaled(numeric.shaken(near))])
        sizes = np.abs(np.nan_to_num(matrices)).max(axis=1, initial=0.0)
        small = 1e-3 * numeric.length
        floors = {"m": small, "m/s": small, "m2": small**2, "rad": 1.0}
        reaches = {coordinate.owner: coordinate.reach for coordinate in numeric.coordinates}
        groups: dict[tuple[str, str], float] = {}
        for row, size in zip(numeric.constraint_rows, sizes, strict=True):
            key = row.owner, row.unit
            floor = floors.get(row.unit, 0.0)
            if row.unit == "m" and row.loop:
                floor = 0.3 * max(reaches.get(joint, 0.0) for joint in row.loop) or floor
            groups[key] = max(groups.get(key, floor), size)
        return np.array([groups[row.owner, row.unit] or 1.0 for row in numeric.constraint_rows])


_DEPENDENCE = {"internal": 1e6, "elastic": 1e-2, "driven": 1e-3, "position_given": 0.2}
"""How much rather than a plain joint's each kind of coordinate is solved for."""
