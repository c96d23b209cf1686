"""A model's equations in the textbook form M(s) s'' + C(s, s') s' + g(s) = τ."""

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from fmu_builder.assembly.exact import ExactReader, own_symbols
from fmu_builder.assembly.system import System, as_system
from fmu_builder.graph.polynomials import Polynomial, monomial_of
from fmu_components.model import Model


def equations_of_motion(
    model: Model | System, parameters: Mapping[Any, Any] | None = None
) -> "EquationsOfMotion":
    """M, C, g and τ in SymPy, in the model's own symbols."""
    return EquationsOfMotion(as_system(model, parameters))


class EquationsOfMotion:
    """M v' + C v + g = tau + Gᵀλ, ordered as `positions`. Each is worked out when first read."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._reader = ExactReader(system.exact, system.parameters)
        symbols, columns = own_symbols(system.exact), system.numeric.columns
        self.positions, self.rates, self.accelerations, _, self.inputs = (
            [symbols[index] for index in part] for part in columns
        )

    def __repr__(self) -> str:
        return f"Equations of motion of {self._system.name!r}: read M, C, g, tau or G"

    @cached_property
    def M(self) -> sp.Matrix:
        return self._reader.matrix(self._system.exact.mass)

    @cached_property
    def C(self) -> sp.Matrix:
        """The terms that are polynomials in the rates: Coriolis, gyroscopic and viscous.

        Those of degree d enter as their Jacobian over d, which gives Christoffel's symbols.
        """
        return self._shown(self._parts[0])

    @cached_property
    def g(self) -> sp.Matrix:
        """The terms with no rate and no input: gravity, springs, and what only time drives."""
        return self._shown(self._parts[1])

    @cached_property
    def tau(self) -> sp.Matrix:
        """The forces that hold an input, and those such as dry friction that fit no other part."""
        return self._shown(self._parts[2])

    @cached_property
    def G(self) -> sp.Matrix:
        """The constraints' Jacobian, which has no rows in a tree."""
        return self._reader.matrix(self._system.exact.jacobian)

    def _shown(self, polynomials: np.ndarray) -> sp.Matrix:
        self._reader.algebra.spent = 0
        return self._reader.tidy(polynomials)

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        algebra, count = self._reader.algebra, len(self.rates)
        algebra.spent = 0
        bias = self._reader.polynomials(self._system.exact.bias)[:, 0]
        column = {rate: index for index, rate in enumerate(self.rates)}
        active = [atom.expression.has(*self.rates, *self.inputs) for atom in algebra.atoms]
        # For each row, the terms of each entry of C, then of g, then of tau.
        table: list[list[dict[int, Any]]] = [[{} for _ in range(count + 2)] for _ in bias]
        for row, force in zip(table, bias, strict=True):
            for monomial, coefficient in algebra.of(force).terms.items():
                moving = [(i, power) for i, power in algebra.powers(monomial) if active[i]]
                if not moving:
                    row[count][monomial] = coefficient
                elif any(algebra.atoms[i].expression not in column or e < 0 for i, e in moving):
                    row[count + 1][monomial] = -coefficient
                else:
                    degree = sum(power for _, power in moving)
                    for i, power in moving:
                        entry = row[column[algebra.atoms[i].expression]]
                        entry[monomial - monomial_of(i, 1)] = coefficient * Fraction(power, degree)
        parts = np.array([[Polynomial(algebra, terms) for terms in row] for row in table])
        return tuple(np.split(parts.reshape(count, count + 2), [count, count + 1], axis=1))  # type: ignore[return-value]
