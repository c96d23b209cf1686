"""Faults in a model that show only once its equations exist."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from fmu_builder.assembly.equations import Equations
from fmu_builder.assembly.manifold import Manifold
from fmu_builder.assembly.numeric import State
from fmu_builder.graph.interpreted import Interpreted
from fmu_builder.numerics.rank import null_space
from fmu_components.errors import ModelError, listing


def check_parameters(equations: Equations, parameters: dict[str, float]) -> None:
    limits, margins = equations.parameter_limits
    for limit, margin in zip(limits, margins(list(parameters.values())), strict=True):
        if not margin >= 0:
            used = ", ".join(
                f"{s.name()} = {parameters[s.name()]:g}" for s in ca.symvar(limit.margin)
            )
            raise ModelError(f"With {used}: {limit.message}" if used else limit.message)


def check_motions(equations: Equations, p: np.ndarray) -> None:
    """A prescribed position that jumps would need an infinite effort."""
    timed = [(i, s) for i, s in enumerate(equations.switches) if s.time is not None]
    if not (timed and equations.variable_signals):
        return
    state = ca.vertcat(equations.q, equations.v, equations.u)
    modes = Interpreted([state, equations.p, equations.t], equations.live(equations.modes))
    values = Interpreted([state, equations.p, equations.t, equations.modes], equations.variables)
    instants = Interpreted([equations.p], ca.vcat([switch.time for _, switch in timed]))(p)
    rest, count = np.zeros(state.numel()), len(equations.variable_signals) // 2
    for instant in instants:
        margin = 1e-12 * max(1.0, abs(instant))
        before, after = (
            values(rest, p, instant, modes(rest, p, instant + side))[:count]
            for side in (-margin, margin)
        )
        for index in np.flatnonzero(np.abs(after - before) > 1e-9 * (1 + np.abs(after))):
            raise ModelError(
                f"The motion of {equations.variable_signals[index].name!r} jumps from "
                f"{before[index]:g} to {after[index]:g} at time {instant:g}. Make its phases meet."
            )


def check_reactions(equations: Equations, start: Callable[[], tuple[Manifold, State]]) -> None:
    """Redundant constraints can share a load in many ways; no output may depend on which."""
    if not ca.depends_on(equations.outputs, equations.multipliers):
        return
    manifold, state = start()
    numeric = manifold.numeric
    effect = numeric.jacobian(state, numeric.columns.multipliers)[numeric.rows.outputs]
    effect = effect / manifold.row_scales
    idle = null_space(manifold.jacobian(state).T)
    sizes = np.maximum(np.abs(effect).max(axis=1), 1e-6 * np.abs(effect).max())
    loose = np.flatnonzero(np.linalg.norm(effect @ idle, axis=1) > 1e-7 * sizes)
    if loose.size:
        shares = np.abs(idle @ (effect[loose] @ idle).T).max(axis=1)
        owners = {
            equations.rows[i].owner: None for i in np.flatnonzero(shares > 1e-6 * shares.max())
        }
        raise ModelError(
            f"The output {listing(equations.output_signals[i].name for i in loose)} is "
            f"undetermined: the constraints of {listing(owners)} are redundant, and rigid bodies "
            "can share that load in any way. Remove the output, or use joints with more freedom."
        )
