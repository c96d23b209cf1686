"""The DAE as users read it, in numbers or in SymPy."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from fmu_builder.assembly.equations import Equations
from fmu_builder.assembly.exact import ExactReader
from fmu_builder.assembly.numeric import Numeric, State


class DAE:
    """q' = N v,    M v' = forces + Gᵀλ,    constraints = 0,    G v + b = 0.

    Rows and columns are ordered as the System's `positions`. Each part is worked out when read.
    """

    def __init__(self, part: Callable[[str], Any]) -> None:
        self._part = part

    @cached_property
    def mass(self) -> Any:
        """M. With constraints it may be only semi-definite."""
        return self._part("mass")

    @cached_property
    def forces(self) -> Any:
        """The applied forces less the Coriolis and centrifugal ones."""
        return self._part("forces")

    @cached_property
    def constraints(self) -> Any:
        """φ, of the holonomic constraints."""
        return self._part("constraints")

    @cached_property
    def jacobian(self) -> Any:
        """G: ∂φ/∂q · N wherever φ = 0, followed by the nonholonomic rows."""
        return self._part("jacobian")

    @cached_property
    def velocity_constraints(self) -> Any:
        """G v + b."""
        return self._part("velocity_constraints")

    @cached_property
    def position_rates(self) -> Any:
        """N v, which differs from v only for attitudes."""
        return self._part("position_rates")


def numeric_dae(numeric: Numeric, state: State) -> DAE:
    rows, columns = numeric.rows, numeric.columns
    stack = numeric.stack(state.changed(np.concatenate([columns.a, columns.multipliers]), 0.0))
    parts: dict[str, Callable[[], np.ndarray]] = {
        "mass": lambda: numeric.jacobian(state, columns.a)[rows.residual],
        "forces": lambda: -stack[rows.residual],
        "constraints": lambda: stack[rows.position_constraints],
        "jacobian": lambda: numeric.jacobian(state, columns.v)[rows.velocity_constraints],
        "velocity_constraints": lambda: stack[rows.velocity_constraints],
        "position_rates": lambda: stack[rows.q_rate],
    }
    return DAE(lambda name: parts[name]())


def symbolic_dae(exact: Equations, parameters: dict[str, float]) -> DAE:
    reader = ExactReader(exact, parameters)
    parts: dict[str, Callable[[], ca.SX]] = {
        "mass": lambda: exact.mass,
        "forces": lambda: -exact.bias,
        "constraints": lambda: exact.position_constraints,
        "jacobian": lambda: exact.jacobian,
        "velocity_constraints": lambda: exact.velocity_constraints,
        "position_rates": lambda: exact.q_rate,
    }
    return DAE(lambda name: reader.matrix(parts[name]()))
