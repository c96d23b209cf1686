"""A linear model's matrices in SymPy."""

from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np
import sympy as sp

from fmu_builder.analysis.equilibrium import Equilibrium
from fmu_builder.analysis.operating import ExactPoint
from fmu_builder.analysis.partition import Partition
from fmu_builder.analysis.reduction import Reduction, numeric_blocks
from fmu_builder.assembly.exact import ExactReader
from fmu_builder.graph.elimination import solve
from fmu_builder.graph.polynomials import Polynomial
from fmu_builder.progress import announce
from fmu_components.errors import ClosedFormError, LinearizationError


def exact_reduction(reader: ExactReader, partition: Partition) -> Reduction:
    equations = reader.equations

    @cache
    def block(rows: str, columns: str) -> np.ndarray:
        if (rows, columns) == ("position_constraints", "q") and not equations.has_attitude:
            # The same where φ = 0, and free of the denominators of the closure angles.
            return block("velocity_constraints", "v")[: equations.holonomic]
        if (rows, columns) == ("residual", "a"):
            return _without_rounding(
                reader.polynomials(equations.residual, equations.a, symmetric=True)
            )
        return reader.polynomials(getattr(equations, rows), by=getattr(equations, columns))

    return Reduction(
        block, partition, len(equations.inputs), partial(solve, reader.algebra), object
    )


def _without_rounding(mass: np.ndarray) -> np.ndarray:
    """Modes are orthogonal, but their quadrature leaves terms of 1e-15 beside the diagonal."""
    for i, j in zip(*np.nonzero(np.tril(mass, -1)), strict=True):
        if mass[i, j].has_floats and mass[i, i] and mass[j, j]:
            entry, left, right = mass[i, j], mass[i, i].terms, mass[j, j].terms
            mass[i, j] = mass[j, i] = Polynomial(entry.ring, {
                key: c
                for key, c in entry.terms.items()
                if type(c) is not float or c * c >= 1e-26 * left.get(key, 0) * right.get(key, 0)
            })  # fmt: skip
    return mass


class ClosedForm:
    """The matrices of a `Linear`, in the model's parameters. Each is worked out when first read.

    They hold on the branch of the present values: for parameters of the same signs, on the same
    side of each condition, and for the same equilibrium.
    """

    def __init__(
        self, point: Equilibrium, partition: Partition, outputs: list[int], reasons: dict[str, str]
    ) -> None:
        self._equilibrium, self._partition = point, partition
        self._outputs, self._reasons = outputs, reasons

    def __repr__(self) -> str:
        return (
            f"ClosedForm of {self._equilibrium.system.name!r}: read A, B, C, D, mass, damping, "
            "stiffness, forcing, point or conditions"
        )

    @cached_property
    def A(self) -> sp.Matrix:
        return self._read("state_space", lambda r: r.first_order[np.ix_(r.kept, r.kept)])

    @cached_property
    def B(self) -> sp.Matrix:
        return self._read("state_space", lambda r: r.first_order[np.ix_(r.kept, r.u)])

    @cached_property
    def C(self) -> sp.Matrix:
        return self._read("state_space", lambda r: r.observed[self._outputs][:, r.kept])

    @cached_property
    def D(self) -> sp.Matrix:
        return self._read("state_space", lambda r: r.observed[self._outputs][:, r.u])

    @cached_property
    def mass(self) -> sp.Matrix:
        return self._second_order(0, lambda r: r.mass)

    @cached_property
    def damping(self) -> sp.Matrix:
        return self._second_order(1, lambda r: r.dynamics_by(r.w))

    @cached_property
    def stiffness(self) -> sp.Matrix:
        return self._second_order(2, lambda r: r.dynamics_by(r.s))

    @cached_property
    def forcing(self) -> sp.Matrix:
        return self._second_order(3, lambda r: -r.dynamics_by(r.u))

    @cached_property
    def point(self) -> dict[str, sp.Expr]:
        """Each position, rate and input. One without a closed form is a symbol `op.NAME`."""
        reader = self._exact.reader
        equations = reader.equations
        names = [signal.name for signal in (*equations.variable_signals, *equations.inputs)]
        values = [*reader.matrix(equations.variables), *reader.matrix(equations.u)]
        return dict(zip(names, values, strict=True))

    @cached_property
    def unknowns(self) -> dict[sp.Symbol, float]:
        """The symbols `op.NAME` that remain, with their present values."""
        return self._exact.unknowns

    @cached_property
    def conditions(self) -> list[sp.Equality]:
        """The equations that define the `unknowns`.

        Where the equilibrium, or leaving out a state, is right only for special values of the
        parameters, the equations that those values meet are here too.
        """
        special = []
        if self._reduction.dropped.size:
            coupling = self._read("", lambda r: r.kept_rows[:, r.dropped])
            special = [sp.Eq(entry, 0, evaluate=False) for entry in coupling if entry.free_symbols]
        return [*self._exact.conditions, *special]

    @cached_property
    def _exact(self) -> ExactPoint:
        announce("Working out the closed form")
        return ExactPoint(self._equilibrium)

    @cached_property
    def _reduction(self) -> Reduction:
        self._exact.reader.algebra.spent = 0
        return exact_reduction(self._exact.reader, self._partition)

    @cached_property
    def _numbers(self) -> Reduction:
        numeric, state = self._equilibrium.system.numeric, self._equilibrium.steady.state
        return Reduction(numeric_blocks(numeric, state), self._partition, len(numeric.inputs))

    def _second_order(self, index: int, alone: Callable[[Reduction], np.ndarray]) -> sp.Matrix:
        """`alone` is far less work than all four, but needs q' = v and no dropped state."""
        if self._numbers.dropped.size or self._equilibrium.system.equations.has_attitude:
            return self._read("second_order", lambda r: r.second_order()[index])
        return self._read("second_order", alone)

    def _read(self, form: str, pick: Callable[[Reduction], np.ndarray]) -> sp.Matrix:
        if form in self._reasons:
            raise LinearizationError(self._reasons[form])
        reduction, reader = self._reduction, self._exact.reader
        reader.algebra.spent = 0
        exact, numbers = pick(reduction), pick(self._numbers)
        distinct = {x: reader.algebra.of(x).value for x in set(exact.flat)}
        values = np.array([distinct[x] for x in exact.flat]).reshape(exact.shape)
        if not np.all(np.abs(values - numbers) <= 1e-6 * np.abs(numbers).max(initial=1e-3)):
            raise ClosedFormError(
                "This closed form loses its digits: at the present parameters it does not give "
                "the numeric matrix. Read that instead, or turn some parameters into plain numbers."
            )
        return reader.tidy(exact)
