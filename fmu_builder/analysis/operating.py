"""An equilibrium in terms of the parameters.

The numeric solution leads the way. An unknown that stays put when the parameters are shaken is a
constant. The rest are solved one at a time or as linear systems, on the branch that the numbers
are on. What resists stays a symbol `op.NAME`, with its defining equations.
"""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp

from fmu_builder.analysis.equilibrium import Equilibrium, evaluated
from fmu_builder.analysis.steady import SteadySolver
from fmu_builder.assembly.exact import ExactReader, own_names
from fmu_builder.assembly.numeric import stacked
from fmu_builder.graph.elimination import solve
from fmu_builder.graph.numbers import exactly, recognised
from fmu_builder.graph.polynomials import Polynomial, monomial_of
from fmu_builder.numerics.rank import null_space, pivot_columns
from fmu_components.errors import ClosedFormError, FmuBuilderError

_SOLVED_TO = 1e-11
_LARGEST_SOLUTION = 200
"""In terms. A longer solution reads worse than a symbol with its equation."""


class ExactPoint:
    def __init__(self, point: Equilibrium) -> None:
        self._point, self._numeric = point, point.system.numeric
        system, steady = point.system, point.steady
        self._state = steady.state
        self._exact = system.equations if system.equations.is_exact else system.exact
        x = [recognised(float(value), _SOLVED_TO) for value in self._state.x]
        held = {name: exactly(value) for name, value in point.request.at.items()}
        for name in held.keys() & self._numeric.places.keys():
            x[self._numeric.places[name]] = held[name]
        self._targets = [value for name, value in held.items() if name not in self._numeric.places]
        self._open = self._varying()
        names = own_names(self._exact)
        self._names = {index: sp.Symbol(f"op.{names[index]}") for index in self._open}
        for index, name in self._names.items():
            x[index] = name
        values = {**system.parameters, **self.unknowns}
        self.reader = ExactReader(self._exact, values, x, recognised(point.time), self._state.modes)
        self._solve()

    @property
    def unknowns(self) -> dict[sp.Symbol, float]:
        return {self._names[index]: float(self._state.x[index]) for index in self._open}

    @cached_property
    def conditions(self) -> list[sp.Equality]:
        """What defines the symbols `op.NAME`, or ties the parameters at a special equilibrium."""
        if not self._open and self._holds_nearby:
            return []
        self.reader.algebra.spent = 0
        rows = [row for row in self._rows() if self._unknowns_in(row) or not self._holds_nearby]
        algebra = self.reader.algebra
        numerators = [algebra.split(row)[0] if len(row.terms) > 1 else row for row in rows]
        return list(
            dict.fromkeys(sp.Eq(self.reader.shown(n), 0, evaluate=False) for n in numerators)
        )

    @cached_property
    def _equations(self) -> ca.SX:
        return stacked(self._exact)[1][self._point.steady.rows.tolist()]

    def _varying(self) -> list[int]:
        """The unknowns that move with the parameters."""
        point, unknowns = self._point, self._point.steady.unknowns
        random = np.random.default_rng(3)
        solver = SteadySolver(point.system.manifold, point.held, point.solved)
        self._holds_nearby = True
        for size in (1e-2, -1e-2, 1e-4, -1e-4):
            shaken = {
                name: value + size * random.uniform(0.3, 1) * (value or 1.0)
                for name, value in point.parameters.items()
            }
            with suppress(FmuBuilderError), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                other = point.system.with_parameters(shaken)
                guess = replace(point.steady.state, p=other.parameter_values)
                held = evaluated(other, point.request.at)
                if solver.is_at_rest(guess, held):
                    return []
                steady = solver.solve(guess, held)
                here, there = self._state.x, steady.state.x
                # Rounding is relative to the unknown itself, or to what a residual would move.
                noise = 1e-10 * np.abs(here[unknowns]) + 2e-15 * steady.scales
                return unknowns[np.abs(there - here)[unknowns] > noise].tolist()
        self._holds_nearby = False
        return [
            int(i)
            for i in unknowns
            if i >= len(self._numeric.scales) or not _is_plain(self._state.x[i])
        ]

    def _solve(self) -> None:
        with suppress(ClosedFormError):  # What is still open by then keeps its name.
            while self._open:
                rows = [row for row in self._rows() if self._unknowns_in(row)]
                forces = [i for i in self._open if i >= len(self._numeric.scales)]
                found = (
                    self._singly(rows)
                    or self._linearly(rows, self._open)
                    or self._linearly(rows, forces)
                )
                if not found:
                    return
                table = {self._names[i]: value for i, value in found.items()}
                self.reader.x = [entry.xreplace(table) for entry in self.reader.x]
                self._open = [index for index in self._open if index not in found]

    def _rows(self) -> list[Polynomial]:
        algebra, rows = (
            self.reader.algebra,
            list(self.reader.polynomials(ca.SX(self._equations))[:, 0]),
        )
        for index, target in enumerate(self._targets, start=len(rows) - len(self._targets)):
            rows[index] = rows[index] - algebra.of(target)
        return [row for row in map(algebra.cancelled, rows) if row]

    def _unknowns_in(self, row: Polynomial) -> list[int]:
        ring = row.ring
        atoms = {index for monomial in row.terms for index, _ in ring.powers(monomial)}
        symbols = set().union(*(ring.atoms[index].expression.free_symbols for index in atoms))
        return [index for index in self._open if self._names[index] in symbols]

    def _singly(self, rows: list[Polynomial]) -> dict[int, sp.Expr]:
        """From each equation with a vanishing factor that has one unknown."""
        found: dict[int, sp.Expr] = {}
        for row in sorted(rows, key=lambda row: len(row.terms)):
            for factor in (
                self.reader.algebra.factors(row) if len(row.terms) <= _LARGEST_SOLUTION else ()
            ):
                unknowns, sizes = self._unknowns_in(factor), factor.term_values()
                vanishes = abs(sum(sizes)) <= 1e-8 * sum(map(abs, sizes)) and len(sizes) > 1
                if len(unknowns) == 1 and unknowns[0] not in found and vanishes:
                    root = self._root(self.reader.algebra.summed(factor), unknowns[0])
                    if root is not None:
                        found[unknowns[0]] = root
        return found

    def _root(self, equation: sp.Expr, index: int) -> sp.Expr | None:
        """Of a quadratic in the unknown, its sine or its cosine, or of a sin + b cos."""
        z, y, algebra = self._names[index], sp.Dummy(), self.reader.algebra
        forms: list[tuple[sp.Expr, Any]] = [
            (equation.subs(z, y), lambda r: [r]),
            (equation.subs(sp.sin(z), y), lambda r: [sp.asin(r), sp.pi - sp.asin(r)]),
            (
                equation.subs(sp.sin(z) ** 2, 1 - y**2).subs(sp.cos(z), y),
                lambda r: [sp.acos(r), -sp.acos(r)],
            ),
            (
                sp.expand(equation.subs(sp.sin(z), y * sp.cos(z)) / sp.cos(z)),
                lambda r: [sp.atan(r), sp.atan(r) + sp.pi],
            ),
        ]
        for level, (form, inverses) in enumerate(forms):
            if form.has(z) or not form.is_polynomial(y) or not 1 <= sp.degree(form, y) <= 2:
                continue
            a, b, c = [0, *sp.Poly(form, y).all_coeffs()][-3:]
            roots: list[sp.Expr] = (
                [(-b + s * sp.sqrt(b**2 - 4 * a * c)) / (2 * a) for s in (1, -1)] if a else [-c / b]
            )
            for root in (r for r in roots if r.xreplace(algebra.values).is_real):
                for candidate in inverses(algebra.expression(algebra.of(root))):
                    gap = self._state.x[index] - complex(candidate.xreplace(algebra.values))
                    turns = round(gap.real / (2 * np.pi)) if level else 0
                    if abs(gap - 2 * np.pi * turns) <= 1e-7 * (abs(self._state.x[index]) + 1e-6):
                        return candidate + 2 * sp.pi * turns
        return None

    def _linearly(self, rows: list[Polynomial], unknowns: list[int]) -> dict[int, sp.Expr]:
        """Those of `unknowns` that the equations that are linear in them determine."""
        algebra = self.reader.algebra
        linear = [parts for row in rows if (parts := self._coefficients(row, unknowns)) is not None]
        if not (linear and unknowns):
            return {}
        table = np.array(linear, dtype=object)
        values = np.array([[entry.value for entry in row[:-1]] for row in linear])
        for axis in (1, 0):
            values /= np.maximum(np.abs(values).max(axis=axis, keepdims=True), 1e-14)
        if not np.isfinite(values).all():
            return {}
        fixed = np.abs(null_space(values)).max(axis=1, initial=0.0) < 1e-9
        usable = np.flatnonzero([not row[:-1][~fixed].any() for row in table])
        columns = np.flatnonzero(fixed)
        lengths = np.array([1 / sum(len(entry.terms) for entry in table[i]) for i in usable])
        chosen = usable[pivot_columns(values[np.ix_(usable, columns)].T, lengths)]
        if not columns.size or len(chosen) < len(columns):
            return {}
        solution = solve(algebra, table[np.ix_(chosen, columns)], -table[chosen, -1:])[:, 0]
        if max(len(entry.terms) for entry in solution) > _LARGEST_SOLUTION:
            return {}
        return {unknowns[j]: algebra.expression(x) for j, x in zip(columns, solution, strict=True)}

    def _coefficients(self, row: Polynomial, unknowns: list[int]) -> list[Polynomial] | None:
        """Of each unknown, then the rest; None unless the row is linear in them."""
        ring, names = row.ring, [self._names[index] for index in unknowns]
        parts: list[dict[int, Any]] = [{} for _ in range(len(names) + 1)]
        for monomial, coefficient in row.terms.items():
            used = [
                (i, e) for i, e in ring.powers(monomial) if ring.atoms[i].expression.has(*names)
            ]
            if not used:
                parts[-1][monomial] = coefficient
            elif len(used) == 1 and used[0][1] == 1 and ring.atoms[used[0][0]].expression in names:
                place = names.index(ring.atoms[used[0][0]].expression)
                parts[place][monomial - monomial_of(*used[0])] = coefficient
            else:
                return None
        return [Polynomial(ring, terms) for terms in parts]


def _is_plain(value: float) -> bool:
    """Zero, or a simple multiple of π."""
    exact = recognised(float(value), _SOLVED_TO)
    return bool(exact == 0 or exact.has(sp.pi))
