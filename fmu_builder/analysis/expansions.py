"""Taylor series of a model's dynamics about an operating point, in Khang's Kronecker layout."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, permutations
from math import comb, factorial
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from fmu_builder.analysis.linearize import Derivation, linearize
from fmu_builder.analysis.series import jets_of, time_derivatives
from fmu_builder.assembly.numeric import stacked
from fmu_builder.assembly.system import System
from fmu_builder.graph.interpreted import Interpreted
from fmu_builder.linear.matrices import checked_matrix
from fmu_builder.linear.model import Linear
from fmu_builder.symbolic.arguments import whole_number
from fmu_components.errors import LinearizationError
from fmu_components.model import Model

MOST_ORDER = 5
MOST_DIRECTIONS = 50_000
MOST_ENTRIES = 30_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Expansion:
    """With z = (δx, δu):    δx' = Σₖ dynamics[k] z^⊗k / k!,    δy = Σₖ outputs[k] z^⊗k / k!."""

    linear: Linear
    """It names the states, inputs and outputs, and holds the point."""
    dynamics: dict[int, np.ndarray]
    """∂ᵏx'/∂zᵏ for k = 1, 2, …. The first is (A B)."""
    outputs: dict[int, np.ndarray]
    """∂ᵏy/∂zᵏ. The first is (C D)."""

    def evaluate(
        self, states: ArrayLike, inputs: ArrayLike | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """δx' and δy at these deviations from the point."""
        n, m = len(self.linear.states), len(self.linear.inputs)
        inputs = np.zeros(m) if inputs is None else inputs
        z = np.vstack([checked_matrix("δx", states, n, 1), checked_matrix("δu", inputs, m, 1)])[
            :, 0
        ]
        rates, outputs, power = np.zeros(n), np.zeros(len(self.linear.outputs)), np.ones(1)
        for k in self.dynamics:
            power = np.kron(power, z) / k
            rates, outputs = rates + self.dynamics[k] @ power, outputs + self.outputs[k] @ power
        return rates, outputs

    def __repr__(self) -> str:
        return f"<Expansion of {self.linear.name!r} to order {len(self.dynamics)}>"


def expand_dynamics(
    model: Model | System,
    point: Mapping[Any, Any] | None = None,
    order: int = 2,
    states: Sequence[Any] | None = None,
    parameters: Mapping[Any, Any] | None = None,
) -> Expansion:
    """The derivatives of x' = f(x, u) and y = g(x, u) up to `order`, exact to rounding.

    The other arguments, and the minimal states, are those of `linearize`.
    """
    order = whole_number(order, "The order", 1, MOST_ORDER)
    linear = linearize(model, point, states, parameters)
    count, width = len(linear.A) + len(linear.outputs), len(linear.states) + len(linear.inputs)
    if comb(width + order, order) > MOST_DIRECTIONS or count * width**order > MOST_ENTRIES:
        raise LinearizationError(
            f"Order {order} in {width} states and inputs passes the limit of {MOST_DIRECTIONS:,} "
            f"distinct derivatives or {MOST_ENTRIES:,} entries. Lower the order."
        )
    assert isinstance(linear.origin, Derivation)
    lines = _Lines(linear.origin, linear, order)
    tensors = {k: lines.tensor(k) for k in range(1, order + 1)}
    if not all(np.isfinite(tensor).all() for tensor in tensors.values()):
        raise LinearizationError(
            f"{linear.name!r} has no finite derivatives of order {order} at this point. Lower the "
            "order, or move the point."
        )
    n = len(linear.states)
    return Expansion(
        linear, {k: t[:n] for k, t in tensors.items()}, {k: t[n:] for k, t in tensors.items()}
    )


class _Lines:
    """Derivatives of (x', y) along straight lines in z, with all else following from the DAE.

    The k-th derivative of the DAE is linear in that of the unknowns, with the same matrix for
    every k and every line. Mixed derivatives follow from those along sums of unit vectors.
    """

    def __init__(self, origin: Derivation, linear: Linear, order: int) -> None:
        system, state = origin.system, origin.point.steady.state
        numeric, equations = system.numeric, system.equations
        rows, columns = numeric.rows, numeric.columns
        positions, rates = origin.partition.positions, origin.partition.rates
        own = [numeric.places[name] for name in linear.states + linear.inputs]
        unknown = np.concatenate([
            columns.q[positions.dependent], columns.v[rates.dependent],
            columns.a, columns.multipliers[rates.rows],
        ])  # fmt: skip
        balance = np.concatenate([
            rows.position_constraints[positions.rows], rows.velocity_constraints[rates.rows],
            rows.acceleration_constraints[rates.rows], rows.residual,
        ])  # fmt: skip
        jacobian = numeric.jacobian(state, np.arange(numeric.size))
        self._steps = np.concatenate([numeric.scales, numeric.scales, np.zeros(numeric.size)])[own]
        self._steps[len(linear.states) :] = _input_steps(linear, self._steps)
        self._lines = [
            line
            for size in range(1, order + 1)
            for line in combinations_with_replacement(range(len(own)), size)
        ]
        jets = np.zeros((len(self._lines), order + 1, numeric.size))
        jets[:, 0] = state.x
        jets[:, 1, own] = [
            np.bincount(line, minlength=len(own)) * self._steps for line in self._lines
        ]
        x, stack = stacked(equations)
        symbols = jets_of(x, order)
        self._found = {}
        for k, derivative in enumerate(
            time_derivatives(stack, ca.SX.sym("s"), symbols, order)[1:], 1
        ):
            arguments = [equations.t, equations.p, equations.modes, ca.vec(symbols)]
            flat = jets.reshape(len(jets), -1)
            values = Interpreted(arguments, derivative).each(
                [state.time, state.p, state.modes], flat
            )
            jets[:, k, unknown] = -np.linalg.solve(
                jacobian[np.ix_(balance, unknown)], values[:, balance].T
            ).T
            values += jets[:, k, unknown] @ jacobian[:, unknown].T
            self._found[k] = np.hstack([
                values[:, rows.q_rate[positions.independent[: positions.kept]]],
                jets[:, k, columns.a[rates.independent[: rates.kept]]],
                values[:, rows.outputs[origin.outputs]],
            ])  # fmt: skip

    def tensor(self, order: int) -> np.ndarray:
        """k! T(e₁, …, eₖ) = Σ (−1)^(k − |S|) T(e_S, …, e_S), over the sums e_S of subsets S."""
        places = {line: place for place, line in enumerate(self._lines)}
        indices = [line for line in self._lines if len(line) == order]
        total = sum(
            (-1) ** (order - size)
            * self._found[order][[places[tuple(index[i] for i in subset)] for index in indices]]
            for size in range(1, order + 1)
            for subset in combinations(range(order), size)
        )
        table = np.array(indices, dtype=int).reshape(-1, order)
        distinct = total / factorial(order) / self._steps[table].prod(axis=1)[:, None]
        tensor = np.zeros((len(self._steps),) * order + (distinct.shape[1],))
        for arrangement in permutations(table.T):
            tensor[arrangement] = distinct
        return tensor.reshape(-1, distinct.shape[1]).T + 0.0


def _input_steps(linear: Linear, steps: np.ndarray) -> np.ndarray:
    """Inputs that act about as strongly as the states do, so that neither swamps the other."""
    scales = steps[: len(linear.states)]
    pull = np.abs(linear.A * scales / scales[:, None]).max(initial=1.0)
    push = np.abs(linear.B / scales[:, None]).max(axis=0, initial=0.0)
    return np.asarray(pull / np.where(push > 1e-9 * pull, push, pull))
