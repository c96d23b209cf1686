"""A System's exact graph, read in SymPy at chosen values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp

from fmu_builder.assembly.equations import Equations
from fmu_builder.graph.algebra import Algebra
from fmu_builder.graph.angles import with_angle_sums
from fmu_builder.graph.replay import replay
from fmu_builder.graph.tape import record
from fmu_builder.graph.terms import column
from fmu_components.values import TIME

_LONGEST_RATIO = 10**6


class ExactReader:
    """`x` holds a SymPy expression for each entry of (q, v, a, λ, u); by default, its own symbol.

    `values` are numbers for the parameters, and for any other symbols that have them. They settle
    signs and conditions. `modes` fixes the switches; otherwise their conditions do.
    """

    def __init__(
        self,
        equations: Equations,
        values: Mapping[Any, float],
        x: Sequence[Any] | None = None,
        time: Any = TIME,
        modes: np.ndarray | None = None,
    ) -> None:
        self.equations, self.modes = equations, modes
        self.algebra = Algebra(
            {sp.Symbol(n) if isinstance(n, str) else n: v for n, v in values.items()}
        )
        self.symbols = ca.vcat(
            [equations.q, equations.v, equations.a, equations.multipliers, equations.u]
        )
        self.x = list(own_symbols(equations) if x is None else x)
        self.time = time
        self._has_loops = any(row.loop for row in equations.rows)
        self._parameters = [sp.Symbol(signal.name) for signal in equations.parameters]

    def polynomials(
        self, expression: ca.SX, by: ca.SX | None = None, symmetric: bool = False
    ) -> np.ndarray:
        """The matrix itself, or the Jacobian of a column `by` a column of symbols.

        Of a `symmetric` one, only the lower triangle is worked out.
        """
        equations = self.equations
        shape = expression.shape if by is None else (expression.numel(), by.numel())
        result = np.zeros(shape, dtype=object)
        if not result.size:
            return result
        if self.modes is not None and len(self.modes):
            expression = ca.substitute(expression, equations.modes, ca.SX(self.modes))
        expression = equations.live(expression)
        # Zeros go in first: most of the graph folds away before it is differentiated.
        zeros = [i for i, value in enumerate(self.x) if not value]
        if by is not None:
            varied, symbols = {s.element_hash() for s in by.nonzeros()}, self.symbols.nonzeros()
            fixed = [i for i in zeros if symbols[i].element_hash() not in varied]
            expression = ca.jacobian(self._at_zero(expression, fixed), by)
        expression = self._at_zero(ca.tril(expression) if symmetric else expression, zeros)
        if expression.is_zero():
            return result
        constants = equations.constants
        tape = record(
            [self.symbols, equations.t, equations.p, column(constants.values())], [expression]
        )
        arguments = [self.x, [self.time], self._parameters, list(constants)]
        (entries,) = replay(tape, arguments, self.algebra)
        for i, j, entry in zip(*expression.sparsity().get_triplet(), entries, strict=True):
            result[i, j] = entry
            if symmetric:
                result[j, i] = entry
        return result

    def matrix(self, expression: ca.SX, by: ca.SX | None = None) -> sp.Matrix:
        """As `polynomials`, in SymPy and with a new budget."""
        self.algebra.spent = 0
        return self.tidy(self.polynomials(expression, by))

    def tidy(self, polynomials: np.ndarray) -> sp.Matrix:
        shown = {entry: self.shown(entry) for entry in dict.fromkeys(polynomials.flat)}
        return sp.Matrix(*polynomials.shape, [shown[entry] for entry in polynomials.flat])

    def shown(self, polynomial: Any) -> sp.Expr:
        expression = self.algebra.expression(polynomial)
        if self.equations.has_decimals:
            expression = _with_decimals(expression)
        return with_angle_sums(expression) if self._has_loops else expression

    def _at_zero(self, expression: ca.SX, places: list[int]) -> ca.SX:
        if not places or expression.is_constant():
            return expression
        return ca.substitute(expression, self.symbols[places], ca.SX.zeros(len(places)))


def own_symbols(equations: Equations) -> list[sp.Symbol]:
    return [sp.Symbol(name) for name in own_names(equations)]


def own_names(equations: Equations) -> list[str]:
    """For (q, v, a, λ, u)."""
    coordinates = equations.coordinates
    names = [c.position.name for c in coordinates] + [c.rate.name for c in coordinates]
    names += [f"der({c.rate.name})" for c in coordinates]
    names += [f"{row.owner}.multiplier{index + 1}" for index, row in enumerate(equations.rows)]
    return names + [signal.name for signal in equations.inputs]


def _with_decimals(expression: sp.Expr) -> sp.Expr:
    """Ratios stay, but a factor that came from a decimal, as 9.81, goes back to being one."""
    factor, rest = expression.as_coeff_Mul()
    decimal = factor.is_Rational and factor.q % 25 == 0 and 10**12 % factor.q == 0
    longest = max((max(abs(r.p), r.q) for r in rest.atoms(sp.Rational)), default=1)
    if longest > (100 if decimal else _LONGEST_RATIO):
        return _in_floats(expression)
    if decimal or (factor.is_Rational and max(abs(factor.p), factor.q) > _LONGEST_RATIO):
        return sp.Mul(sp.Float(float(factor)), rest, evaluate=not rest.is_Add)
    return expression


def _in_floats(expression: sp.Expr) -> sp.Expr:
    """With each sum scaled so that its roundest coefficient is one."""
    factor, parts = 1.0, []
    for part in sp.Mul.make_args(expression):
        base, exponent = part.as_base_exp()
        if base.is_Add and exponent.is_Integer:
            terms = [term.as_coeff_Mul() for term in base.args]
            unit = min((abs(c) for c, _ in terms), key=_roundness)
            scaled = [(sp.sign(c) if abs(c) == unit else float(c / unit)) * t for c, t in terms]
            factor *= float(unit) ** int(exponent)
            parts.append(sp.Add(*scaled) ** exponent)
        elif part.is_Number:
            factor *= float(part)
        else:
            parts.append(part)
    return sp.Mul(*parts) * (round(factor) if abs(abs(factor) - 1) < 1e-15 else factor)


def _roundness(number: sp.Number) -> tuple[int, float]:
    """Least for the number that leaves the shortest decimals when others are divided by it."""
    rest = int(number) if number.is_Integer else 10**99
    return rest // math.gcd(rest, 10**40), -float(number)
