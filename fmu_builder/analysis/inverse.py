"""Inverse dynamics: the multipliers and inputs that go with given accelerations."""

import numpy as np

from fmu_builder.analysis.partition import Split
from fmu_builder.assembly.numeric import Numeric, State
from fmu_components.errors import LinearizationError, listing


def carried(numeric: Numeric, state: State, rates: Split) -> State:
    """With the multipliers that balance the dependent coordinates.

    What is then left on the independent ones is Tᵀ(M a + c − f), free of constraint forces.
    """
    if not rates.dependent:
        return state
    columns, rows = numeric.columns.multipliers[rates.rows], numeric.rows.residual[rates.dependent]
    change = np.linalg.solve(numeric.jacobian(state, columns)[rows], numeric.stack(state)[rows])
    return state.changed(columns, state.x[columns] - change)


def driven_rows(elastic: np.ndarray, rates: Split) -> list[int]:
    """The equations that feed-forward inputs balance: those of the rigid motion, if any."""
    return [i for i in rates.independent if not elastic[i]] or rates.independent


def driven(numeric: Numeric, state: State, rates: Split, inputs: list[str]) -> tuple[State, float]:
    """With the inputs that balance the motion best, and the share of the force that remains."""
    chosen = driven_rows(numeric.mask("elastic"), rates)
    columns = np.array([numeric.places[name] for name in inputs], dtype=int)
    multipliers = numeric.columns.multipliers[rates.rows]
    own, other = numeric.rows.residual[chosen], numeric.rows.residual[rates.dependent]
    scales, size = numeric.scales[chosen], 0.0
    for _ in range(30):
        state = carried(numeric, numeric.settled(state), rates)
        excess = numeric.stack(state)[own] * scales
        by_input, by_multiplier = (numeric.jacobian(state, c) for c in (columns, multipliers))
        slopes = by_input[own]
        if rates.dependent:
            slopes = slopes - by_multiplier[own] @ np.linalg.solve(
                by_multiplier[other], by_input[other]
            )
        slopes = slopes * scales[:, None]
        if not (np.isfinite(slopes).all() and np.isfinite(excess).all()):
            break
        step = np.linalg.lstsq(slopes, excess, rcond=1e-12)[0]
        floor = 1e-6 * numeric.total_mass * numeric.length**2
        size = max(
            size,
            np.abs(excess).max(initial=floor),
            np.abs(slopes * state.x[columns]).max(initial=0),
        )
        if np.abs(slopes @ step).max(initial=0) <= 1e-11 * size:
            return state, float(np.abs(excess).max(initial=0) / size)
        state = state.changed(columns, state.x[columns] - step)
    raise LinearizationError(
        f"At t = {state.time:g} s no values of {listing(inputs)} were found that drive the motion. "
        "Check that the actuators can reach it, or declare values nearer the answer."
    )
