"""The linear model along a motion, in SymPy."""

from collections.abc import Callable, Sequence
from functools import cached_property

import casadi as ca
import numpy as np
import sympy as sp

from fmu_builder.analysis.closed_form import exact_reduction
from fmu_builder.analysis.inverse import driven_rows
from fmu_builder.analysis.partition import Partition
from fmu_builder.analysis.reduction import Reduction
from fmu_builder.analysis.reference import PlannedMotion, rates_from
from fmu_builder.analysis.series import time_derivatives
from fmu_builder.assembly.exact import ExactReader
from fmu_builder.graph.elimination import solve
from fmu_builder.graph.numbers import exactly
from fmu_components.errors import ClosedFormError, LinearizationError, listing
from fmu_components.values import TIME


class StandIns:
    """Symbols in place of functions of time, which keep the algebra small and quick."""

    def __init__(self) -> None:
        self.meanings: dict[sp.Dummy, sp.Expr] = {}

    def __call__(self, law: sp.Expr, order: int = 0) -> sp.Expr:
        value = law.diff(TIME, order) if order else law
        if value.is_Atom or not value.has(TIME):
            return exactly(value)
        symbol = sp.Dummy()
        self.meanings[symbol] = value
        return symbol


NO_SECOND_ORDER = (
    "The model has an attitude, whose rates are not the derivatives of its positions. Along a "
    "motion it has no M_L, D_L and K_L: use A and B."
)


class TrajectoryForms:
    """Matrices in `model.time` and the parameters. Each is worked out when first read.

    Inputs that the reference leaves out stay symbols. So do the positions and rates that are
    solved for around a loop: `conditions` defines them, and `at(t).point` has their values.
    """

    def __init__(
        self,
        motion: PlannedMotion,
        partition: Partition,
        outputs: Sequence[int],
        solved: list[str],
        efforts: list[str],
    ) -> None:
        self._motion, self._system, self._partition = motion, motion.system, partition
        self._outputs, self._solved, self._efforts = list(outputs), solved, efforts
        self._stand_ins = StandIns()

    def __repr__(self) -> str:
        return (
            f"Closed form along a motion of {self._system.name!r}: read M_L, D_L, K_L, h_L, "
            "forcing, A, B, C, D, feedforward or conditions"
        )

    @cached_property
    def A(self) -> sp.Matrix:
        return self._read(lambda r: r.first_order[np.ix_(r.kept, r.kept)])

    @cached_property
    def B(self) -> sp.Matrix:
        return self._read(lambda r: r.first_order[np.ix_(r.kept, r.u)])

    @cached_property
    def C(self) -> sp.Matrix:
        return self._read(lambda r: r.observed[self._outputs][:, r.kept])

    @cached_property
    def D(self) -> sp.Matrix:
        return self._read(lambda r: r.observed[self._outputs][:, r.u])

    @cached_property
    def mass(self) -> sp.Matrix:
        return self._second_order(0)

    @cached_property
    def damping(self) -> sp.Matrix:
        return self._second_order(1)

    @cached_property
    def stiffness(self) -> sp.Matrix:
        return self._second_order(2)

    @cached_property
    def forcing(self) -> sp.Matrix:
        return self._second_order(3)

    M_L = property(lambda self: self.mass)
    D_L = property(lambda self: self.damping)
    K_L = property(lambda self: self.stiffness)

    @cached_property
    def h_L(self) -> sp.Matrix:
        def kept(reduction: Reduction) -> np.ndarray:
            rates = self._partition.rates
            force = -self._reader.polynomials(self._system.exact.residual)[rates.independent]
            return reduction_of_force(reduction, force, rates.kept)

        return self._read(kept)

    @cached_property
    def feedforward(self) -> dict[str, sp.Expr]:
        """The inputs that drive the rigid motion: those in `solve_for`, or else all."""
        reader = self._moving_reader()
        values = self._shown(reader, self._driving(reader, self._efforts))
        return dict(zip(self._efforts, values, strict=True))

    @cached_property
    def conditions(self) -> list[sp.Equality]:
        """The constraints that define the positions and rates that stay symbols."""
        if not self._motion.solved.size:
            return []
        exact, reader = self._system.exact, self._moving_reader()
        rows = ca.vertcat(
            exact.position_constraints[self._partition.positions.rows],
            exact.velocity_constraints[self._partition.rates.rows],
        )
        return [
            sp.Eq(row, 0, evaluate=False) for row in self._shown(reader, reader.polynomials(rows))
        ]

    def _second_order(self, index: int) -> sp.Matrix:
        positions, rates = self._partition.positions, self._partition.rates
        if self._system.equations.has_attitude:
            raise LinearizationError(NO_SECOND_ORDER)
        if positions.independent[: positions.kept] != rates.independent[: rates.kept]:
            raise LinearizationError("The positions and rates do not pair. Read A and B instead.")
        return self._read(lambda r: r.second_order()[index])

    def _read(self, pick: Callable[[Reduction], np.ndarray]) -> sp.Matrix:
        reduction = self._reduction
        self._reader.algebra.spent = 0
        return self._shown(self._reader, pick(reduction))

    def _shown(self, reader: ExactReader, polynomials: np.ndarray) -> sp.Matrix:
        return reader.tidy(polynomials).xreplace(self._stand_ins.meanings)

    @cached_property
    def _reduction(self) -> Reduction:
        return exact_reduction(self._reader, self._partition)

    @cached_property
    def _reader(self) -> ExactReader:
        reader, numeric = self._moving_reader(), self._system.numeric
        if self._solved:
            places = [numeric.places[name] for name in self._solved]
            _put(reader, places, self._driving(reader, self._solved))
        rates, exact = self._partition.rates, self._system.exact
        if rates.dependent:
            rows = exact.residual[rates.dependent]
            slopes = reader.polynomials(rows, by=exact.multipliers[rates.rows])
            forces = -solve(reader.algebra, slopes, reader.polynomials(rows))
            _put(reader, numeric.columns.multipliers[rates.rows].tolist(), forces)
        return reader

    def _moving_reader(self) -> ExactReader:
        """On the reference, with no multipliers."""
        motion, exact, columns = self._motion, self._system.exact, self._system.numeric.columns
        reader = ExactReader(exact, self._system.parameters)
        laws = motion.laws | motion.resting
        for index, name in enumerate(motion.names):
            if name in laws:
                for order, part in enumerate(columns[:3]):
                    reader.x[part[index]] = self._stand_ins(laws[name], order)
        for name, law in motion.input_laws.items():
            reader.x[self._system.numeric.places[name]] = self._stand_ins(law)
        solved = motion.solved.tolist()
        for place in [*columns.multipliers, *columns.a[solved]]:
            reader.x[place] = sp.S.Zero
        if self._system.equations.has_attitude:  # So far v and a hold q' and q''.
            rates = rates_from(exact, exact.v)
            jets = ca.horzcat(exact.q, exact.v, exact.a)
            both = reader.polynomials(ca.vcat(time_derivatives(rates, exact.t, jets, 1)))
            given = [k for k in range(len(both)) if k % len(columns.v) not in solved]
            _put(reader, np.concatenate(columns[1:3])[given].tolist(), both[given])
        if solved:
            rows = exact.acceleration_constraints[motion.solving_rows]
            slopes = reader.polynomials(rows, by=exact.a[solved])
            _put(
                reader,
                columns.a[solved].tolist(),
                -solve(reader.algebra, slopes, reader.polynomials(rows)),
            )
        return reader

    def _driving(self, reader: ExactReader, names: list[str]) -> np.ndarray:
        """The inputs for which the rigid equations balance, with multipliers for the loops."""
        numeric, exact, rates = self._system.numeric, self._system.exact, self._partition.rates
        rigid = driven_rows(numeric.mask("elastic"), rates)
        places = [numeric.places[name] for name in names]
        unknowns = reader.symbols[places + numeric.columns.multipliers[rates.rows].tolist()]
        rows = exact.live(exact.residual[rigid + rates.dependent])
        if len(rigid) != len(names) or not ca.is_linear(rows, unknowns):
            raise ClosedFormError(
                f"A closed form needs one input for each of the {len(rigid)} rigid motions, acting "
                f"linearly, and there are {listing(names) or 'none'}. feedforward(t) gives numbers."
            )
        for place in places:
            reader.x[place] = sp.S.Zero
        slopes = reader.polynomials(rows, by=unknowns)
        return -solve(reader.algebra, slopes, reader.polynomials(rows))[: len(names)]


def reduction_of_force(reduction: Reduction, force: np.ndarray, kept: int) -> np.ndarray:
    """The force on the kept rates, once the dropped rates' accelerations are eliminated."""
    if kept == len(force):
        return force
    mass = reduction.mass
    return force[:kept] - mass[:kept, kept:] @ reduction.solve(mass[kept:, kept:], force[kept:])


def _put(reader: ExactReader, places: list[int], column: np.ndarray) -> None:
    for place, value in zip(places, column.flat, strict=True):
        reader.x[place] = value
