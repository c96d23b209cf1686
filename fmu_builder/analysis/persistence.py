"""Whether a motion that is steady at one instant stays steady."""

from dataclasses import replace

import numpy as np

from fmu_builder.assembly.manifold import Manifold
from fmu_builder.assembly.numeric import Numeric, State
from fmu_builder.numerics.rank import smallest_solution
from fmu_components.errors import EquilibriumError, listing

STRIDES = (0.0731, 0.2917)
"""How far ahead to look: in s, or in rad of the fastest coordinate if that is sooner."""
_ROUNDING = 1e-15


def is_moving(numeric: Numeric, state: State) -> bool:
    driven = [numeric.places[signal.name] for signal in numeric.inputs if signal.derivative_of]
    return numeric.uses_time or bool(state.x[numeric.columns.v].any() or state.x[driven].any())


def ahead(manifold: Manifold, state: State, stride: float, kept: np.ndarray) -> State:
    """The state a little later, if the independent rates and the modes stay as they are.

    `kept` marks rates that should be among the independent ones.
    """
    numeric = manifold.numeric
    columns, rows = numeric.columns, numeric.rows
    preference = manifold.rolling_preference * np.where(kept, 1e-4, 1.0)
    following = np.array(manifold.dependent(manifold.jacobian(state), preference), dtype=int)

    def constrained(near: State, equations: np.ndarray, unknowns: np.ndarray) -> State:
        if not equations.size:
            return near
        scales = manifold.row_scales[: len(equations)]
        excess = np.nan_to_num(numeric.stack(near)[equations] / scales)
        size = np.abs(near.x[unknowns] / numeric.scales[following]).max(initial=0.0)
        if np.abs(excess).max() <= _ROUNDING * size:
            return near
        matrix = numeric.jacobian(near, unknowns)[equations] * numeric.scales[following]
        change = smallest_solution(np.nan_to_num(matrix / scales[:, None]), excess)
        return near.changed(unknowns, near.x[unknowns] - change * numeric.scales[following])

    def at(q: np.ndarray, time: float) -> State:
        near = replace(state.changed(columns.q, q), time=time)
        return constrained(near, rows.velocity_constraints, columns.v[following])

    def slope(q: np.ndarray, time: float) -> np.ndarray:
        return np.asarray(numeric.stack(at(q, time))[rows.q_rate])

    rates = np.abs(numeric.stack(state)[rows.variables][len(numeric.variables) // 2 :])
    lengths = np.array([s.unit == "m/s" for s in numeric.variables[len(rates) :]], dtype=bool)
    step = stride / (rates / np.where(lengths, numeric.length, 1.0)).max(initial=1.0) / 2
    q, time = state.x[columns.q], state.time
    for _ in range(2):  # Runge–Kutta steps, which are exact where the rates are constant.
        k1 = slope(q, time)
        k2 = slope(q + step / 2 * k1, time + step / 2)
        k3 = slope(q + step / 2 * k2, time + step / 2)
        k4 = slope(q + step * k3, time + step)
        q, time = q + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4), time + step
    later = at(q, time)
    for _ in range(3):
        later = constrained(later, rows.position_constraints, columns.q[following])
    later = constrained(later, rows.velocity_constraints, columns.v[following])
    later = constrained(later, rows.acceleration_constraints, columns.a[following])
    return _balanced(manifold, later)


def check_stays_steady(manifold: Manifold, state: State, kept: np.ndarray) -> None:
    numeric = manifold.numeric
    columns, rows, scales = numeric.columns, numeric.rows, numeric.scales
    sizes = np.abs(numeric.jacobian(state, np.concatenate([columns.q, columns.a]))[rows.residual])
    stiffness, inertia = (sizes[:, part] @ scales for part in (columns.q, columns.v))
    squared_rate = 1 + np.square(state.x[columns.v] / scales).max(initial=0.0)
    allowed = 1e-8 * (inertia * squared_rate + numeric.force_scales) + 1e-11 * stiffness
    # Rolling carries cyclic positions round in a steady turn, with accelerations that turn too.
    rolls = len(rows.position_constraints) < len(rows.velocity_constraints)
    watched = ~numeric.mask("internal") & (not rolls)
    start = state.x[columns.a]
    if not numeric.uses_time:
        start = np.zeros_like(start)
    for stride in STRIDES:
        later = ahead(manifold, state, stride, kept)
        unsteady = ~(np.abs(numeric.stack(later)[rows.residual]) <= allowed)
        unsteady |= watched & (np.abs(later.x[columns.a] - start) > 1e-7 * scales * squared_rate)
        if unsteady.any():
            owners = {numeric.coordinates[i].owner: None for i in np.flatnonzero(unsteady)}
            raise EquilibriumError(
                f"The motion does not stay steady: {later.time - state.time:.3g} s on, "
                f"{listing(owners)} would accelerate. Name every rate that is not zero in `at`, "
                "choose another `time`, or use linearize_along for a motion that changes."
            )


def _balanced(manifold: Manifold, state: State) -> State:
    """With the multipliers that leave the least force unbalanced."""
    numeric = manifold.numeric
    if not numeric.constraint_rows:
        return state
    excess = np.nan_to_num(numeric.stack(state)[numeric.rows.residual] * numeric.scales)
    change = smallest_solution(np.nan_to_num(manifold.jacobian(state).T), excess)
    multipliers = numeric.columns.multipliers
    return state.changed(multipliers, state.x[multipliers] + change / manifold.row_scales)
