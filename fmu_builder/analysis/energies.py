"""Acceleration energies Eₙ = ½ ∫ |dⁿ⁺¹r/dtⁿ⁺¹|² dm, after Negrean et al. (2015)."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import cache
from math import comb, prod
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from fmu_builder.analysis.masses import Lump, lumps_of
from fmu_builder.analysis.reference import PlannedMotion, rates_from
from fmu_builder.analysis.series import jets_of, time_derivatives
from fmu_builder.analysis.trajectory_forms import StandIns
from fmu_builder.analysis.turning import quaternion_along, quaternion_derivatives, spins_along
from fmu_builder.assembly.builder import build_equations
from fmu_builder.assembly.equations import Equations
from fmu_builder.assembly.exact import ExactReader
from fmu_builder.assembly.system import System, as_system, assemble
from fmu_builder.graph.interpreted import Interpreted
from fmu_builder.graph.numbers import exactly
from fmu_builder.graph.polynomials import MOST_PRODUCTS, Polynomial
from fmu_builder.symbolic.arguments import sequence, whole_number
from fmu_components.errors import ClosedFormError, ModelError, listing, unknown_name
from fmu_components.frames import Frame
from fmu_components.model import Model, by_name
from fmu_components.values import TIME, number

MOST_ORDER = 20
_MULTIPLIED_OUT = 2000
"""An energy that takes fewer products of terms than this is given multiplied out."""


def acceleration_energy(
    model: Model | System,
    order: int,
    motion: Mapping[Any, Any],
    *,
    times: ArrayLike | None = None,
    parameters: Mapping[Any, Any] | None = None,
) -> Any:
    """Eₙ along a motion, in J/s²ⁿ: an expression of `model.time`, or its values at `times`.

    `motion` maps position names to expressions of `model.time`. Order 1 is the Gibbs–Appell
    function, and order 0 the kinetic energy.
    """
    order = whole_number(order, "The order", 0, MOST_ORDER)
    system = _in_joint_coordinates(model, parameters)
    kind = _TurningPath if times is None and system.equations.has_attitude else _Path
    path = kind(system, motion, order + 1, times)
    with _numeric_route("Pass times= to get numbers."):
        energy = path.energy([path.derivatives(lump)[order + 1] for lump in path.lumps])
    return energy if times is None else energy.reshape(np.shape(times))[()]


def energy_matrices(
    model: Model | System,
    order: int,
    motion: Mapping[Any, Any],
    *,
    time: float | None = None,
    parameters: Mapping[Any, Any] | None = None,
) -> dict[str, Any]:
    """The matrix form of E₁, E₂ or E₃ by name: in SymPy, or in numbers at `time`.

    With qₖ the k-th derivative of the positions, in the order of `assemble(model).positions`:

        E₁ = ½ q₂ᵀM q₂ + q₂ᵀV q₁ + ½ q₁ᵀD q₁
        E₂ = ½ q₃ᵀM q₃ + 3 q₃ᵀV q₂ + q₃ᵀH q₁ + 9/2 q₂ᵀD q₂ + 3 q₂ᵀK q₁ + ½ q₁ᵀN q₁
        E₃ = ½ q₄ᵀM q₄ + 4 q₄ᵀV q₃ + 3 q₄ᵀV2 q₂ + 6 q₄ᵀH q₂ + q₄ᵀK3 q₁ + R
    """
    order = whole_number(order, "The order of a matrix form", 1, 3)
    path = _Path(_in_joint_coordinates(model, parameters), motion, order + 1, time)
    first, second, higher = path.jets[:, 1], path.jets[:, 2], path.jets[:, 2:]
    if any(
        f.motion is not None and f.motion.has(TIME)
        for c in path.system.model.components
        for f in c.freedoms
    ):
        raise ModelError(
            f"A joint of {path.system.name!r} follows a `motion`, and the matrix forms have no "
            "terms for that. Free the joint and give its motion here, or use acceleration_energy."
        )
    sums = {name: ca.SX(first.numel(), first.numel()) for name in _FORMS[order]}
    derivatives = [path.derivatives(lump) for lump in path.lumps]
    for lump, found in zip(path.lumps, derivatives, strict=True):
        # Slope k is ∂ᵏ⁺¹r/∂qᵏ⁺¹ with q₁ in k of its places.
        straight = [ca.vec(_at_zero(found[k], higher)) / k for k in range(1, order + 2)]
        slopes = [ca.jacobian(derivative, first) for derivative in straight]
        slopes.append(ca.substitute(slopes[1], first, second))
        weights = ca.kron(lump.weights, ca.SX.eye(3))
        for name, (left, right) in _FORMS[order].items():
            sums[name] += slopes[left].T @ (weights @ slopes[right])
    with _numeric_route("Pass time= to get numbers."):
        read = path.closed if time is None else lambda matrix: path.values(matrix)[0]
        matrices = {name: read(matrix) for name, matrix in sums.items()}
        if order == 3:
            rest = path.energy([_at_zero(found[4], path.jets[:, 4]) for found in derivatives])
            matrices["R"] = rest if time is None else rest.item()
    return matrices


_FORMS = {
    1: {"M": (0, 0), "V": (0, 1), "D": (1, 1)},
    2: {"M": (0, 0), "V": (0, 1), "H": (0, 2), "D": (1, 1), "K": (1, 2), "N": (2, 2)},
    3: {"M": (0, 0), "V": (0, 1), "V2": (0, -1), "H": (0, 2), "K3": (0, 3)},
}
"""Each matrix is ∫ (slope i)ᵀ (slope j) dm. Slope −1 is slope 1 with q₂ in place of q₁."""


class GibbsAppell(NamedTuple):
    """∂E₁/∂v' = applied + Gᵀλ, with a row for each of the model's rates."""

    inertia: sp.Matrix
    """∂E₁/∂v'."""
    applied: sp.Matrix
    """The generalized forces of gravity, springs, dampers and inputs."""
    accelerations: list[sp.Symbol]
    """v', as it appears in `inertia`."""

    @property
    def equations(self) -> sp.Matrix:
        """Zero in a tree, and Gᵀλ with constraints."""
        return self.inertia - self.applied


def gibbs_appell(model: Model | System, parameters: Mapping[Any, Any] | None = None) -> GibbsAppell:
    """The equations of motion from the energy of order one, in the model's own symbols."""
    system = _in_joint_coordinates(model, parameters)
    exact = system.exact
    state, rate = ca.vertcat(exact.t, exact.q, exact.v), ca.vertcat(1, exact.q_rate, exact.a)
    reader = ExactReader(exact, system.parameters)
    with _numeric_route("assemble(model).dae() and energy_matrices(time=) give numbers."):
        inertia = np.zeros((exact.a.numel(), 1), dtype=object)
        for lump in lumps_of(system, exact):
            own = ca.reshape(ca.jtimes(ca.vec(lump.rates), state, rate), lump.rates.shape)
            own += ca.skew(lump.spin) @ lump.rates
            weighted = reader.polynomials(ca.vec(own @ lump.weights))
            inertia += reader.polynomials(ca.vec(own), by=exact.a).T @ weighted
        assembled = reader.polynomials(exact.mass @ exact.a + exact.bias)
        accelerations = [reader.x[index] for index in system.numeric.columns.a]
        return GibbsAppell(reader.tidy(inertia), reader.tidy(inertia - assembled), accelerations)


def placement_derivative(
    model: Model | System,
    frame: Frame,
    positions: Sequence[Any] = (),
    *,
    at: Mapping[Any, float] | None = None,
    time: float = 0.0,
    parameters: Mapping[Any, Any] | None = None,
) -> Any:
    """∂ᵏT/∂qᵢ∂qⱼ… of a frame's 4 × 4 placement T in the ground, by the named `positions`.

    It is in SymPy, or with `at` in numbers, where positions left out have their start values.
    Around a loop these are partial derivatives, which hold the other positions still.
    """
    system = _in_joint_coordinates(model, parameters)
    if not isinstance(frame, Frame):
        raise ModelError(f"The frame is {frame!r}. Give a body, or a frame such as body.at(...).")
    names = [str(name) for name in sequence(positions)]
    whole_number(len(names), "The number of derivatives", 0, MOST_ORDER)
    equations = system.exact if at is None else system.equations
    rows = sp.Matrix.vstack(frame.rotation.row_join(frame.position), sp.Matrix([[0, 0, 0, 1]]))
    value = equations.live(equations.express(list(rows.T)))
    for name in names:
        if name not in system.positions:
            raise unknown_name("free position", name, system.positions)
        value = ca.cse(ca.jacobian(value, equations.q[system.positions.index(name)]))
    if at is None:
        with _numeric_route("Pass at= to get numbers."):
            return ExactReader(equations, system.parameters).matrix(ca.reshape(value, 4, 4))
    given = {name: number(x, f"The value of {name!r}") for name, x in by_name(at, "at").items()}
    state = system.state_at(given, number(time, "The time"))
    function = Interpreted([equations.q, equations.t, equations.p], value)
    return function(state.x[system.numeric.columns.q], state.time, state.p).reshape(4, 4).T


class _Path:
    """Graphs in the derivatives of the positions, read along a motion: at `times` or in SymPy."""

    def __init__(self, system: System, laws: Any, order: int, times: Any) -> None:
        self.system = system
        self._times = [] if times is None else [number(x, "Each time") for x in np.ravel(times)]
        self._numeric, order = times is not None, max(order, 2)
        self._motion = PlannedMotion(system, laws, order, min(self._times, default=0.0))
        self.equations = self._equations()
        self.jets = self._jets(order)
        self.lumps = lumps_of(system, self.equations)
        if times is None:
            self._stand_ins = StandIns()
            self._reader = self._exact_reader()

    def derivatives(self, lump: Lump) -> dict[int, ca.SX]:
        """V', V'', … in the lump's axes, where the next of each X is X' + ω × X."""
        equations = self.equations
        both = self._in_jets(ca.horzcat(lump.spin, lump.rates))
        series = time_derivatives(both, equations.t, self.jets, self.jets.size2() - 2)
        turns, row = [ca.skew(term[:, 0]) for term in series], [term[:, 1:] for term in series]
        found: dict[int, ca.SX] = {}
        while row:
            found[len(found) + 1] = row[0]
            row = [
                row[j + 1] + sum(comb(j, i) * (turns[i] @ row[j - i]) for i in range(j + 1))
                for j in range(len(row) - 1)
            ]
        return found

    def values(self, matrix: ca.SX) -> np.ndarray:
        function = Interpreted(
            [self.equations.p, ca.vertcat(self.equations.t, ca.vec(self.jets))], matrix
        )
        rows = np.array([[t, *self._motion.positions(t).T.flat] for t in self._times], ndmin=2)
        flat = function.each([self.system.parameter_values], rows[: len(self._times)])
        if not np.isfinite(flat).all():
            raise ModelError("The energy is not finite along this motion. Check its expressions.")
        return flat.reshape(len(flat), *matrix.shape[::-1]).swapaxes(1, 2)

    def closed(self, matrix: ca.SX) -> sp.Matrix:
        return self._reader.matrix(matrix).xreplace(self._stand_ins.meanings)

    def energy(self, derivatives: list[ca.SX]) -> Any:
        """In SymPy it is a sum of products of components, unless it is short multiplied out."""
        parts = list(zip(self.lumps, derivatives, strict=True))
        if self._numeric:
            return self.values(sum((lump.energy(x) for lump, x in parts), ca.SX(0)))
        reader, terms = self._reader, []
        # Each lump has a budget of its own. The largest comes first, so a refusal is quick.
        for lump, derivative in sorted(parts, key=lambda part: -ca.n_nodes(part[1])):
            reader.algebra.spent = 0
            own, weights = reader.polynomials(derivative), reader.polynomials(lump.weights)
            for i, j in zip(*np.nonzero(np.tril(weights)), strict=True):
                half = weights[i, j] * Fraction(1, 2 if i == j else 1)
                terms += [(half, x, y) for x, y in own[:, [i, j]] if x and y]

        @cache
        def shown(polynomial: Polynomial) -> sp.Expr:
            reader.algebra.spent = 0
            return reader.shown(polynomial).xreplace(self._stand_ins.meanings)

        if sum(len(x.terms) * len(y.terms) for _, x, y in terms) < _MULTIPLIED_OUT:
            return shown(sum(prod(term) for term in terms))
        return sp.Add(*(sp.Mul(*map(shown, term)) for term in terms))

    def _exact_reader(self) -> ExactReader:
        motion = self._motion
        if motion.solved.size:
            raise ClosedFormError(
                f"{listing(motion.names[i] for i in motion.solved)} follow from constraints, and "
                "have no closed form. Pass times to get numbers, or give their motions too."
            )
        if self.equations.rows and not motion.open_symbols:
            motion.positions(motion.start)  # It refuses a motion that breaks a constraint.
        rows = self._rows(motion.laws | motion.resting, self.jets.size2())
        reader = ExactReader(self.equations, self.system.parameters)
        reader.symbols, reader.x = ca.vec(self.jets.T), [entry for row in rows for entry in row]
        return reader

    def _equations(self) -> Equations:
        return self.system.equations if self._numeric else self.system.exact

    def _jets(self, order: int) -> ca.SX:
        return jets_of(self.equations.q, order)

    def _in_jets(self, value: ca.SX) -> ca.SX:
        return ca.substitute(value, self.equations.v, rates_from(self.equations, self.jets[:, 1]))

    def _rows(self, laws: Mapping[str, sp.Expr], count: int) -> list[list[sp.Expr]]:
        """What the jets stand for."""
        return [[self._stand_ins(laws[n], k) for k in range(count)] for n in self._motion.names]


class _TurningPath(_Path):
    """In quaternions and angular velocities, which stay short and are never 0/0."""

    def _equations(self) -> Equations:
        system = self.system
        return build_equations(system.model, quaternions=True, exact=True, like=system.equations)

    def _jets(self, order: int) -> ca.SX:
        return jets_of(ca.vertcat(self.equations.q, self.equations.v), order)

    def _in_jets(self, value: ca.SX) -> ca.SX:
        return value

    def _rows(self, laws: Mapping[str, sp.Expr], count: int) -> list[list[sp.Expr]]:
        positions = super()._rows(laws, count)
        rates = [row[1:] for row in positions]
        for earlier, place in enumerate(sorted(self.equations.quaternions)):
            own = slice(place - earlier, place - earlier + 3)
            vector = sp.Matrix([exactly(laws[name]) for name in self._motion.names[own]])
            spins = [[*map(self._stand_ins, spin)] for spin in spins_along(vector, count - 1)]
            quaternion = [*map(self._stand_ins, quaternion_along(vector))]
            derivatives = quaternion_derivatives(quaternion, spins)
            positions[place : place + 3] = map(list, zip(*derivatives, strict=True))
            rates[own] = map(list, zip(*spins, strict=True))
        return positions + [[*row, sp.S.Zero] for row in rates]  # The last is never read.


def _at_zero(value: ca.SX, symbols: ca.SX) -> ca.SX:
    return ca.substitute(value, ca.vec(symbols), ca.SX.zeros(symbols.numel()))


def _in_joint_coordinates(model: Model | System, parameters: Mapping[Any, Any] | None) -> System:
    system = as_system(model, parameters)
    return assemble(system) if system.numeric.mask("internal").any() else system


@contextmanager
def _numeric_route(remedy: str) -> Iterator[None]:
    try:
        yield
    except ClosedFormError as error:
        if f"{MOST_PRODUCTS:,}" not in str(error):
            raise
        raise ClosedFormError(
            f"This closed form takes over {MOST_PRODUCTS:,} products of terms. {remedy}"
        ) from None
