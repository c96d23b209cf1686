"""The expressions with which a linear FMU finds its point and matrices for other parameters."""

from dataclasses import replace
from typing import cast

import casadi as ca
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from fmu_builder.analysis.linearize import Derivation
from fmu_builder.analysis.recipe import Recipe, recipe
from fmu_builder.assembly.equations import Limit, Signal
from fmu_builder.fmi.patterns import chained, pattern, reached
from fmu_builder.fmi.plant import LinearPlant, Relinearization
from fmu_builder.linear.model import Linear
from fmu_components.errors import ExportError


def with_parameters(plant: LinearPlant, linear: Linear) -> LinearPlant:
    """The plant of `linear`, with its mechanism's parameters if it has a mechanism."""
    found = recipe(linear)
    if found is None:
        return plant
    origin = cast(Derivation, linear.origin)
    units = {signal.name: signal.unit for signal in origin.system.equations.parameters}
    defaults = zip(found.parameters, found.settings, strict=False)
    values = dict(zip(linear.point, ca.vertsplit(found.point), strict=True))
    for signal in origin.system.equations.inputs:
        if signal.derivative_of and not plant.deviations:
            message = (
                f"With {signal.name!r} not zero, the input {signal.derivative_of!r} has no single "
                "value at the operating point. Export the linear model with deviations=True."
            )
            if linear.point[signal.name]:
                raise ExportError(message)
            still = Limit(-ca.fabs(values[signal.name]), message)
            found = replace(found, limits=(*found.limits, still))
    if not found.settings.size:
        return plant
    rates = dict(zip(linear.point, ca.vertsplit(found.drift), strict=True))
    numbers = [
        *(values[name] for name in (*plant.states, *plant.inputs, *plant.outputs)),
        *(rates[name] for name in plant.states),
        ca.SX.zeros(len(plant.states)),
        *(rates[name] for name in plant.outputs),
        *(values[name] for name in plant.others),
    ]
    return replace(
        plant,
        pattern=plant.pattern | _possible_entries(found),
        moving=np.array([not rates[name].is_zero() for name in plant.states + plant.outputs], bool),
        relinearization=Relinearization(
            found,
            tuple(Signal(name, units[name], value) for name, value in defaults),
            ca.vcat(numbers),
            ~origin.point.steady.linear,
        ),
    )


def _possible_entries(found: Recipe) -> np.ndarray:
    """Of [A B; C D]. An entry that is zero as exported need not be for other parameters."""
    knowns = ca.vertcat(found.x[: found.x.numel() - found.dropped], found.u)
    direct, square = pattern(found.explicit, knowns), pattern(found.implicit, found.w)
    if not square.size:
        return direct
    # Each w is given by one equation, and depends on all else that this reads.
    own = maximum_bipartite_matching(csr_array(square), perm_type="row")
    followers = chained(reached(square[own]), pattern(found.implicit, knowns)[own])
    return direct | chained(pattern(found.explicit, found.w), followers)
