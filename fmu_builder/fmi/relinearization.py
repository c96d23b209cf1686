"""The expressions with which a linear FMU finds its point and matrices for other parameters."""

from dataclasses import replace
from typing import cast

import casadi as ca
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from fmu_builder.analysis.linearize import Derivation
from fmu_builder.analysis.recipe import Recipe, recipe
from fmu_builder.assembly.equations import Signal
from fmu_builder.fmi.patterns import chained, pattern, reached
from fmu_builder.fmi.plant import LinearPlant, Relinearization
from fmu_builder.linear.model import Linear


def with_parameters(plant: LinearPlant, linear: Linear) -> LinearPlant:
    """The plant of `linear`, with its mechanism's parameters if it has a mechanism."""
    found = recipe(linear)
    if found is None or not found.settings.size:
        return plant
    origin = cast(Derivation, linear.origin)
    units = {signal.name: signal.unit for signal in origin.system.equations.parameters}
    defaults = zip(found.parameters, found.settings, strict=False)
    values = dict(zip(linear.point, ca.vertsplit(found.point), strict=True))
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
