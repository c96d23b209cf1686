"""An assembled model: its DAE, with values for its parameters."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from fmu_builder.assembly.builder import build_equations
from fmu_builder.assembly.checks import check_motions, check_parameters, check_reactions
from fmu_builder.assembly.dae import DAE, numeric_dae, symbolic_dae
from fmu_builder.assembly.display import describe, describe_html
from fmu_builder.assembly.equations import Equations
from fmu_builder.assembly.manifold import Manifold
from fmu_builder.assembly.numeric import Numeric, State, stacked
from fmu_builder.graph.interpreted import Interpreted
from fmu_builder.progress import announce
from fmu_components.errors import ModelError, unknown_name, warn
from fmu_components.joints import Free, Spherical
from fmu_components.model import Model, by_name
from fmu_components.values import number

MOST_COORDINATES = 1000


class _Graphs:
    """The graphs of one model, built when first needed and shared between parameter values."""

    def __init__(self, model: Model, cartesian: bool) -> None:
        self.model, self.cartesian = model, cartesian

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "cartesian": self.cartesian}

    @cached_property
    def equations(self) -> Equations:
        announce("Assembling the equations")
        return build_equations(self.model, self.cartesian)

    @cached_property
    def stored(self) -> Equations:
        if not any(isinstance(part, Spherical | Free) for part in self.model.components):
            return self.equations
        return build_equations(self.model, self.cartesian, quaternions=True, like=self.equations)

    @cached_property
    def exact(self) -> Equations:
        return build_equations(self.model, self.cartesian, exact=True, like=self.equations)

    @cached_property
    def numeric(self) -> Numeric:
        return Numeric(self.equations)


class System:
    """What `assemble` returns. Every function that takes a Model takes this too.

    Changing the model afterwards does not change it.
    """

    def __init__(
        self, graphs: _Graphs, parameters: dict[str, float], starts: dict[str, float]
    ) -> None:
        self._graphs = graphs
        self.model, self.name = graphs.model, graphs.model.name
        self.converted = graphs.cartesian
        """Whether its rigid bodies were given natural coordinates."""
        self.parameters = parameters
        self.start_overrides = starts
        """Start values that replace the model's, by the name of their variable."""
        self.parameter_values = np.array(list(parameters.values()), dtype=float)
        check_parameters(self.equations, parameters)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "stored"}

    def __repr__(self) -> str:
        return describe(self)

    def _repr_html_(self) -> str:
        return describe_html(self)

    @property
    def equations(self) -> Equations:
        """With rotation vectors, so that q pairs with v: for analysis."""
        return self._graphs.equations

    @cached_property
    def stored(self) -> Equations:
        """With quaternions: for simulation."""
        return self._graphs.stored

    @property
    def exact(self) -> Equations:
        """With exact constants: for closed forms."""
        return self._graphs.exact

    @property
    def numeric(self) -> Numeric:
        return self._graphs.numeric

    @property
    def positions(self) -> list[str]:
        """The names of q, which order the rows and columns of the DAE."""
        return [coordinate.position.name for coordinate in self.equations.coordinates]

    @property
    def rates(self) -> list[str]:
        return [coordinate.rate.name for coordinate in self.equations.coordinates]

    @property
    def degrees_of_freedom(self) -> int:
        """The number of independent rates, at the start."""
        return int(self._motions.shape[1])

    @property
    def redundancy(self) -> int:
        """The number of constraint equations that the others imply, at the start."""
        return len(self.equations.rows) - (len(self.positions) - self.degrees_of_freedom)

    def dae(self, at: Mapping[str, float] | None = None, time: float = 0.0) -> DAE:
        """The DAE in numbers, at the start values except for those in `at`."""
        return numeric_dae(self.numeric, self.state_at(at or {}, time))

    def closed_form(self) -> DAE:
        """The DAE in SymPy, in terms of the model's own symbols."""
        return symbolic_dae(self.exact, self.parameters)

    def with_parameters(self, values: Mapping[Any, Any] | None) -> "System":
        """The same equations with other values. A name that ends in `_start` sets a start value."""
        if not values:
            return self
        parameters, starts = dict(self.parameters), dict(self.start_overrides)
        startable = {
            f"{signal.name}_start": signal.name
            for c in self.equations.coordinates
            for signal in (c.position, c.rate)
            if not c.internal
        }
        for name, value in by_name(values, "parameters").items():
            if name not in parameters and name not in startable:
                raise unknown_name("parameter", name, [*parameters, *startable])
            table = parameters if name in parameters else starts
            table[startable.get(name, name)] = number(value, f"The value of {name!r}")
        return System(self._graphs, parameters, starts)

    def pinned(self) -> "System":
        """For export: start values that were overridden no longer follow the parameters."""
        if not self.start_overrides:
            return self
        defaults = ca.SX(self.stored.start_defaults)
        for name, value in self.start_overrides.items():
            defaults[self.numeric.places[name]] = value
        system = copy.copy(self)
        system.stored = replace(self.stored, start_defaults=defaults)
        return system

    @cached_property
    def start_guess(self) -> State:
        """The start values as the model gives them, before constraints."""
        start = self.numeric.start_defaults(self.parameter_values)
        for name, value in self.start_overrides.items():
            start[self.numeric.places[name]] = value
        return self.numeric.state(start, self.parameter_values)

    @cached_property
    def start(self) -> State:
        """The start values, with those left out solved for."""
        numeric, count = self.numeric, len(self.positions)
        held = np.concatenate([numeric.mask("position_given"), numeric.mask("rate_given")])
        held[[numeric.places[name] for name in self.start_overrides]] = True

        def consistent(held: np.ndarray) -> State:
            closed = self.manifold.closed(self.start_guess, held[:count])
            return self.manifold.moving(closed, held[count:])

        try:
            state = consistent(held)
        except ModelError:
            elastic = np.tile(numeric.mask("elastic"), 2)
            if not elastic.any():
                raise
            state = consistent(held & ~elastic)
            warn(
                f"The joints of {self.name!r} alone cannot meet its constraints: links start bent."
            )
        self.manifold.warn_if_nearly_redundant(state)
        for message, fatal in numeric.broken_limits(state):
            if fatal:
                raise ModelError(f"At the start: {message}")
        return state

    @cached_property
    def manifold(self) -> Manifold:
        return Manifold(self.numeric, self.start_guess)

    @property
    def row_scales(self) -> np.ndarray:
        return self.manifold.row_scales

    def start_values(self) -> np.ndarray:
        """Consistent values for `Equations.start`."""
        return self.start.x[: 2 * len(self.positions)].copy()

    def state_at(self, values: Mapping[str, float], time: float = 0.0) -> State:
        """The start, with these positions, rates and inputs. Other known names are passed over."""
        numeric = self.numeric
        known = [s.name for s in (*numeric.variables, *numeric.inputs, *numeric.outputs)]
        for name in map(str, values):
            if name not in numeric.places and name not in known:
                raise unknown_name("variable", name, known)
        given = {numeric.places[str(n)]: x for n, x in values.items() if str(n) in numeric.places}
        complete = len(given) == len(numeric.places)
        state = (self.start_guess if complete else self.start).changed(
            np.array(list(given), dtype=int), list(given.values())
        )
        placed = numeric.state(state.x[: 2 * len(self.positions)], state.p, time)
        inputs = state.x[numeric.columns.u]
        return numeric.settled(replace(placed, time=time).changed(numeric.columns.u, inputs))

    def evaluator(self, expressions: Sequence[Any]) -> Callable[..., np.ndarray]:
        """f(values, time=0) for expressions of variables, inputs and frame quantities."""
        equations = self.equations
        result = equations.live(equations.express(expressions))
        function = Interpreted([stacked(equations)[0], equations.t, equations.p], result)

        def evaluate(values: Mapping[str, float], time: float = 0.0) -> np.ndarray:
            return function(self.state_at(values, time).x, time, self.parameter_values)

        return evaluate

    def require_mass(self) -> None:
        """Refuse a model whose accelerations are not defined at the start."""
        if self._lack_of_mass:
            raise ModelError(self._lack_of_mass)

    @cached_property
    def _lack_of_mass(self) -> str | None:
        if complaint := self.manifold.taut_link(self.start):
            return complaint
        mass = self.numeric.mass(self.start) * np.outer(self.numeric.scales, self.numeric.scales)
        if not np.isfinite(mass).all():
            return (
                f"The forces in {self.model!r} are not finite at the start. Look for a division by "
                "zero, and check the parameters and start values."
            )
        return self.manifold.massless(self._motions.T @ mass @ self._motions, self._motions)

    @cached_property
    def _motions(self) -> np.ndarray:
        return self.manifold.motions(self.start)


def assemble(
    model: Model | System, coordinates: str = "joint", parameters: Mapping[Any, Any] | None = None
) -> System:
    """The model's DAE. `coordinates="cartesian"` gives each rigid body natural coordinates."""
    if coordinates not in ("joint", "cartesian"):
        raise unknown_name("kind of coordinates", coordinates, ["joint", "cartesian"])
    if isinstance(model, System):
        starts = {f"{name}_start": value for name, value in model.start_overrides.items()}
        given = {**model.parameters, **starts, **by_name(parameters, "parameters")}
        return assemble(model.model, coordinates, given)
    if not isinstance(model, Model):
        raise ModelError(f"Expected a Model or a System, but got {type(model).__name__}.")
    cartesian = coordinates == "cartesian"
    count = sum(
        len(part.freedoms) + 12 * (cartesian and hasattr(part, "com")) for part in model.components
    )
    if count > MOST_COORDINATES:
        raise ModelError(
            f"{model!r} has {count} coordinates, and the limit is {MOST_COORDINATES}. "
            "Weld the joints that need not move, or use fewer elements."
        )
    snapshot = copy.copy(model)
    vars(snapshot).update(
        {k: copy.copy(v) for k, v in vars(model).items() if isinstance(v, list | dict)}
    )
    defaults = {name: declared.value for name, declared in model.parameters.items()}
    system = System(_Graphs(snapshot, cartesian), defaults, {}).with_parameters(parameters)
    check_motions(system.equations, system.parameter_values)
    if system.equations.rows and system.model.outputs:
        check_reactions(system.equations, lambda: (system.manifold, system.start))
    return system


def as_system(model: Model | System, parameters: Mapping[Any, Any] | None = None) -> System:
    if isinstance(model, System):
        return model.with_parameters(parameters)
    return assemble(model, parameters=parameters)
