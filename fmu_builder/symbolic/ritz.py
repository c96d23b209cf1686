"""Discretizes the weak form of a direct linearization, and solves for its equilibrium."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fmu_builder.linear.model import Linear, StateSpace
from fmu_builder.symbolic.arguments import expression, whole_number
from fmu_builder.symbolic.lagrangian import Domain, Jet, Lagrangian
from fmu_builder.symbolic.numbers import Parameters
from fmu_builder.symbolic.shapes import Shapes, quadrature
from fmu_builder.symbolic.variation import (
    Form,
    WeakForm,
    expanded,
    independent_points,
    jet_values,
)
from fmu_components.errors import ClosedFormError, EquilibriumError, LinearizationError, warn

DEFAULT_DEGREE = 10
MOST_DEGREE = 40
MOST_AMPLITUDES = 1000
_MOST_POINTS = 4000
_OTHER_TIMES = (0.0137, 0.731, 2.389, 17.93, 411.7)
"""Where time-dependent coefficients are compared with those at t = 0."""


class _Assembled(NamedTuple):
    """For every amplitude and input: residual + K δz + C δz' + M δz'' = 0."""

    residual: np.ndarray
    gross: np.ndarray
    """What the residual would be if nothing cancelled."""
    matrices: np.ndarray
    """K, C and M."""


def discretize(
    lagrangian: Lagrangian,
    weak: WeakForm,
    about: Mapping[sp.Expr, sp.Expr],
    *,
    parameters: Mapping[Any, Any],
    elements: int | None,
    degree: int | None,
    guess: Mapping[sp.Expr, sp.Expr],
    outputs: Mapping[str, Any] | None,
    time: float | None,
    name: str,
) -> Linear:
    for variable in lagrangian.coordinates + lagrangian.inputs:
        if {variable.name, str(variable)} & set(map(str, parameters)):
            raise ClosedFormError(f"{variable} is no parameter. Give its value in `about`.")
    read = {
        key: lagrangian.read(expression(value, f"The output {key!r}"))
        for key, value in (outputs or {}).items()
    }
    stated = [*lagrangian.parts.values(), *lagrangian.fixed, *about.values(), *read.values()]
    stated += [force for forces in lagrangian.forces.values() for force in forces.values()]
    stated += [end for domain in weak if domain for end in domain]
    numbers = Parameters(parameters, stated)
    mesh = _Mesh(lagrangian, numbers, elements, degree)
    problem = _Problem(mesh, weak, about, guess)
    now = 0.0 if time is None else numbers.number(expression(time, "The time"))
    assembled = problem.settle(now)
    if time is None:
        problem.require_constant(assembled)
    stiffness, damping, mass = (mesh.basis.T @ matrix @ mesh.basis for matrix in assembled.matrices)
    inputs = [mesh.first[u] for u in lagrangian.inputs]
    positions, rates = mesh.names("q"), mesh.names("v")
    input_names = [u.name for u in lagrangian.inputs]
    speeds = mesh.amplitudes({v: value.diff(lagrangian.time) for v, value in about.items()}, now)
    values = np.concatenate([problem.z[mesh.free], speeds[mesh.free], problem.z[inputs]])
    linear = Linear.from_second_order(
        mass,
        damping,
        stiffness,
        -mesh.basis.T @ assembled.matrices[0][:, inputs],
        positions=positions,
        rates=rates,
        inputs=input_names,
        name=name,
        point=dict(zip(positions + rates + input_names, values, strict=True)),
    )
    drift = {n: float(v) for n, v in zip(positions, speeds[mesh.free], strict=True) if v}
    linear = replace(linear, drift=drift, point=replace(linear.point, time=now))
    return linear if outputs is None else _with_outputs(linear, problem, read)


class _Mesh:
    """Numbers the amplitudes: each coordinate's in turn, then one for each input."""

    def __init__(
        self, lagrangian: Lagrangian, numbers: Parameters, elements: int | None, degree: int | None
    ) -> None:
        self.lagrangian, self.numbers = lagrangian, numbers
        self.elements = whole_number(1 if elements is None else elements, "`elements`", 1, 1000)
        self.shapes: dict[sp.Expr, Shapes] = {}
        for field, domain in lagrangian.domains.items():
            continuity = max(lagrangian.orders[field], 1)
            least = 2 * continuity - 1
            usual = DEFAULT_DEGREE if elements is None else least
            own = whole_number(usual if degree is None else degree, "`degree`", least, MOST_DEGREE)
            self.shapes[field] = Shapes(*self.ends(domain), continuity, self.elements, own)
        self.first: dict[sp.Expr, int] = {}
        self.owners: list[sp.Expr] = []
        for variable in lagrangian.coordinates + lagrangian.inputs:
            self.first[variable] = len(self.owners)
            self.owners += [variable] * (
                self.shapes[variable].count if variable in self.shapes else 1
            )
        self.count = len(self.owners)
        if self.count > MOST_AMPLITUDES:
            raise ClosedFormError(
                f"That makes {self.count:,} amplitudes, and the limit is {MOST_AMPLITUDES:,}. "
                "Use fewer elements; a higher degree converges faster."
            )
        basis = np.diag([float(owner not in lagrangian.inputs) for owner in self.owners])
        for point, form in independent_points(lagrangian).items():
            basis[self._index(point)] = 0
            for other, share in form.items():
                assert other is not None
                basis[self._index(point), self._index(other)] = numbers.number(share)
        self.free = np.flatnonzero(np.diag(basis))
        self.basis = basis[:, self.free]
        """Takes the free amplitudes to all."""

    def ends(self, domain: Domain) -> tuple[float, float]:
        start, stop = self.numbers.number(domain.start), self.numbers.number(domain.stop)
        if stop <= start:
            raise ClosedFormError(
                f"{domain.x} runs from {start:g} to {stop:g}. Give its domain a positive length."
            )
        return start, stop

    def names(self, letter: str) -> list[str]:
        owners = [self.owners[index] for index in self.free]
        return [
            f"{owner.name}.{letter}{k - owners.index(owner) + 1 if owner in self.shapes else ''}"
            for k, owner in enumerate(owners)
        ]

    def rule(self, domain: Domain | None, refinement: int = 1) -> tuple[np.ndarray, np.ndarray]:
        if domain is None:
            return np.zeros(1), np.ones(1)
        degree = max((shapes.degree for shapes in self.shapes.values()), default=3)
        return quadrature(*self.ends(domain), self.elements * refinement, degree + 3)

    def block(self, variable: sp.Expr) -> slice:
        first = self.first[variable]
        return slice(first, first + (self.shapes[variable].count if variable in self.shapes else 1))

    def rows(self, jet: Jet, x: np.ndarray) -> np.ndarray:
        """For each x a row, which takes the amplitudes of the jet's variable to its value."""
        if jet.variable not in self.shapes:
            return np.ones((len(x), 1))
        shapes = self.shapes[jet.variable]
        if jet.place is None:
            return shapes.matrix(x, jet.slope)
        place, slack = self.numbers.number(jet.place), 1e-12 * (shapes.stop - shapes.start)
        if not shapes.start - slack <= place <= shapes.stop + slack:
            raise ClosedFormError(
                f"{self.lagrangian.shown(jet)} is outside its domain, "
                f"which runs from {shapes.start:g} to {shapes.stop:g}."
            )
        return np.repeat(shapes.matrix(place, jet.slope), len(x), axis=0)

    def amplitudes(self, values: Mapping[sp.Expr, sp.Expr], time: float) -> np.ndarray:
        """The amplitudes that fit the variables' values best, and zero for the others."""
        z = np.zeros(self.count)
        for variable, value in values.items():
            domain = self.lagrangian.domains.get(variable)
            x, weights = self.rule(domain)
            arguments = [domain.x if domain else sp.Dummy(), self.lagrangian.time]
            target = self.numbers.function([value], arguments)(x, time)[0] * np.sqrt(weights)
            rows = self.rows(Jet(variable), x) * np.sqrt(weights)[:, None]
            z[self.block(variable)] = np.linalg.lstsq(rows, target, rcond=None)[0]
        return z

    def _index(self, point: Jet) -> int:
        if point.place is None:
            return self.first[point.variable]
        at_stop = point.place == self.lagrangian.domains[point.variable].stop
        return self.first[point.variable] + self.shapes[point.variable].end_index(
            at_stop, point.slope
        )


class _Forms:
    """Forms on one domain, ready to be evaluated at any amplitudes."""

    def __init__(self, mesh: _Mesh, domain: Domain | None, forms: list[Form]) -> None:
        self._mesh, self._forms = mesh, forms
        values = [value for form in forms for value in form.values()]
        self._unknowns = mesh.lagrangian.jets_in(sp.Tuple(*values))
        arguments = [domain.x if domain else sp.Dummy(), mesh.lagrangian.time, *self._unknowns]
        self._function = mesh.numbers.function(values, arguments)

    def __call__(self, z: np.ndarray, time: float, x: np.ndarray) -> list[dict[Jet | None, Any]]:
        mesh = self._mesh
        unknowns = [mesh.rows(j, x) @ z[mesh.block(j.variable)] for j in self._unknowns.values()]
        values = iter(self._function(x, time, *unknowns))
        return [{jet: next(values) for jet in form} for form in self._forms]

    def linear(self, z: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Outside the domains: each form's value, and its slopes by z and by z'."""
        mesh, x = self._mesh, np.zeros(1)
        values, slopes = np.zeros(len(self._forms)), np.zeros((2, len(self._forms), mesh.count))
        for row, form in enumerate(self(z, time, x)):
            for jet, value in form.items():
                if jet is None:
                    values[row] = value.item()
                else:
                    slopes[jet.rate, row, mesh.block(jet.variable)] += value * mesh.rows(jet, x)[0]
        return values, slopes


class _Problem:
    """The discrete equations, and the amplitudes z at which they balance."""

    def __init__(
        self,
        mesh: _Mesh,
        weak: WeakForm,
        about: Mapping[sp.Expr, sp.Expr],
        guess: Mapping[sp.Expr, sp.Expr],
    ) -> None:
        self.mesh, self.about, self._weak, self._guess = mesh, about, weak, guess
        self._forms = {d: _Forms(mesh, d, list(rows.values())) for d, rows in weak.items()}
        self._fixed = self.outside(mesh.lagrangian.fixed)
        self._open = np.flatnonzero([owner not in about for owner in mesh.owners])
        self._refinement = 1
        self.z = np.zeros(mesh.count)

    def outside(self, functions: list[sp.Expr]) -> _Forms:
        lagrangian = self.mesh.lagrangian
        values = jet_values(lagrangian, self.about)
        return _Forms(self.mesh, None, [expanded(lagrangian, f, values) for f in functions])

    def settle(self, time: float) -> _Assembled:
        """Find the equilibrium, with a quadrature fine enough for its coefficients."""
        self.z = self.mesh.amplitudes({**self._guess, **self.about}, time)
        while True:
            self._solve(time)
            coarse = self._assemble(time)
            self._refinement *= 2
            fine = self._assemble(time)
            error = max(
                _change(coarse, fine), _unbalance(fine.residual - coarse.residual, fine.gross)
            )
            points = max(len(self.mesh.rule(domain, self._refinement)[0]) for domain in self._weak)
            if error < 1e-10 or points > _MOST_POINTS:
                break
        if error > 1e-7:
            warn(
                f"The integrals are accurate to about {error:.0e} only, since a coefficient is "
                "not smooth. Choose `elements` so that a node falls on each jump."
            )
        self._require_balance(fine, time, max(1e-8, 10 * error))
        return fine

    def require_constant(self, first: _Assembled) -> None:
        time = self.mesh.lagrangian.time
        forms = [form for rows in self._weak.values() for form in rows.values()]
        values = sp.Tuple(
            *(v for form in forms for v in form.values()), *self.mesh.lagrangian.fixed
        )
        speeds = sp.Tuple(*(value.diff(time, 2) for value in self.about.values()))
        switches = values.atoms(sp.Piecewise, sp.Heaviside, sp.Max, sp.Min, sp.Abs, sp.sign)
        varies = any(self.mesh.numbers.put_in(s) != 0 for s in speeds)
        varies |= any(switch.has(time) for switch in switches)
        for other in _OTHER_TIMES if values.has(time) and not varies else ():
            later = self._assemble(other)
            varies |= _change(first, later) > 1e-7
            if not varies:
                self._require_balance(later, other, 1e-7)
        if varies:
            raise LinearizationError(
                f"The linear equations or their equilibrium vary with {time}, so no constant "
                "matrices describe them. Pass time= to freeze them at one instant."
            )

    def _assemble(self, time: float) -> _Assembled:
        mesh, n = self.mesh, self.mesh.count
        total = _Assembled(np.zeros(n), np.zeros(n), np.zeros((3, n, n)))
        for domain, rows in self._weak.items():
            x, weights = mesh.rule(domain, self._refinement)
            jets = {jet for form in rows.values() for jet in form if jet is not None} | set(rows)
            shapes = {jet: mesh.rows(jet, x) for jet in jets}
            for varied, form in zip(rows, self._forms[domain](self.z, time, x), strict=True):
                block = mesh.block(varied.variable)
                for jet, value in form.items():
                    weighted = shapes[varied].T * (weights * value)
                    if jet is None:
                        total.residual[block] += weighted.sum(axis=1)
                        total.gross[block] += np.abs(weighted).sum(axis=1)
                    else:
                        total.matrices[jet.rate, block, mesh.block(jet.variable)] += (
                            weighted @ shapes[jet]
                        )
        # The floor covers forces such as sin(π), which only rounding keeps from zero.
        total.gross[:] += np.abs(total.matrices[0]) @ (np.abs(self.z) + 1e-4)
        return total

    def _solve(self, time: float) -> None:
        """Newton's method on the open amplitudes. One that nothing restores keeps its guess."""
        basis, unknown = self.mesh.basis, self._open
        for _ in range(50 if unknown.size else 0):
            assembled = self._assemble(time)
            gaps, slopes = self._fixed.linear(self.z, time)
            matrix = np.vstack([basis.T @ assembled.matrices[0], slopes[0]])
            sizes = np.abs(matrix).max(axis=1, initial=0)
            sizes[sizes <= 1e-14 * sizes.max()] = np.inf
            residual = np.concatenate([basis.T @ assembled.residual, gaps])
            step = np.linalg.lstsq(matrix[:, unknown] / sizes[:, None], residual / sizes, 1e-14)[0]
            self.z[unknown] -= step / max(1.0, 2 * np.abs(step).max() / (1 + np.abs(self.z).max()))
            if np.abs(step).max() <= 1e-12 * np.abs(self.z).max():
                return

    def _require_balance(self, assembled: _Assembled, time: float, tolerance: float) -> None:
        mesh = self.mesh
        residual = mesh.basis.T @ assembled.residual
        gross = np.abs(mesh.basis.T) @ assembled.gross
        gaps = self._fixed.linear(self.z, time)[0]
        if _unbalance(residual, gross) > tolerance:
            worst = np.argmax(np.abs(residual) / np.where(gross > 0, gross, 1))
            cause = f"a force of {residual[worst]:.3g} remains on {mesh.names('q')[worst]!r}"
        elif np.abs(gaps).max(initial=0) > tolerance * (1 + np.abs(self.z).max()):
            cause = (
                f"{mesh.lagrangian.brief(mesh.lagrangian.fixed[np.argmax(np.abs(gaps))])} is not 0"
            )
        else:
            return
        raise EquilibriumError(
            f"There is no equilibrium here: at t = {time:g} {cause}. Correct `about` or `guess`, "
            "or leave more coordinates out of `about` to have them solved for."
        )


def _unbalance(residual: np.ndarray, gross: np.ndarray) -> float:
    return float(np.max(np.abs(residual) / np.where(gross > 0, gross, 1), initial=0))


def _change(old: _Assembled, new: _Assembled) -> float:
    """The largest change in K, C or M. C is also measured against √(K M), as it may be zero."""
    sizes = np.abs(old.matrices).max(axis=(1, 2))
    sizes[1] += np.sqrt(sizes[0] * sizes[2])
    sizes += 1e-6 * sizes.max()
    return _unbalance(np.abs(new.matrices - old.matrices).max(axis=(1, 2)), sizes)


def _with_outputs(linear: Linear, problem: _Problem, outputs: dict[str, sp.Expr]) -> Linear:
    mesh, lagrangian, now = problem.mesh, problem.mesh.lagrangian, linear.point.time
    for name, output in outputs.items():
        jets = lagrangian.jets_in(output).values()
        if output.has(sp.Integral) or any(jet.local or jet.rate > 1 for jet in jets):
            raise ClosedFormError(
                f"The output {name!r} may use inputs, positions and rates, and must read each "
                "field at a point, like w.subs(x, l)."
            )
        if name in linear.states + linear.inputs:
            raise ClosedFormError(f"The output {name!r} is named like a state or input. Rename it.")
    forms = problem.outside(list(outputs.values()))
    values, slopes = forms.linear(problem.z, now)
    later, later_slopes = forms.linear(problem.z, now + 1)
    if not np.allclose(slopes, later_slopes, rtol=1e-9, atol=1e-12):
        raise LinearizationError(
            f"The outputs' slopes vary with {lagrangian.time}. Measure them in the moving frame."
        )
    C = np.hstack([slopes[0] @ mesh.basis, slopes[1] @ mesh.basis])
    D = slopes[0][:, [mesh.first[u] for u in lagrangian.inputs]]
    kept = {name: linear.point[name] for name in linear.states + linear.inputs}
    numbers = kept | dict(zip(outputs, map(float, values), strict=True))
    drift = {name: float(rate) for name, rate in zip(outputs, later - values, strict=True) if rate}
    return replace(
        linear,
        outputs=list(outputs),
        state_space=StateSpace(linear.A, linear.B, C, D),
        point=replace(linear.point, numbers=numbers),
        drift=linear.drift | drift,
    )
