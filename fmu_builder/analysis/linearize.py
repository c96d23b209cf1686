"""The linear model of a mechanism at an operating point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from fmu_builder.analysis.closed_form import ClosedForm
from fmu_builder.analysis.equilibrium import Equilibrium, Request, equilibrium, solve_request
from fmu_builder.analysis.linearization import Linearization
from fmu_builder.analysis.partition import Partition
from fmu_builder.assembly.system import System, as_system
from fmu_builder.linear.model import Linear, Unavailable
from fmu_builder.linear.point import OperatingPoint
from fmu_builder.progress import announce
from fmu_components.errors import LinearizationError
from fmu_components.model import Model, by_name


@dataclass(frozen=True)
class Derivation:
    """Where a `Linear` came from."""

    point: Equilibrium
    partition: Partition
    outputs: list[int]
    """Which of the model's outputs it has."""
    reasons: dict[str, str]
    """Why the state space or the second-order form does not exist, by field of `Linear`."""

    @property
    def system(self) -> System:
        return self.point.system

    def closed_form(self) -> ClosedForm:
        return self._closed_form

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_closed_form"}

    @cached_property
    def _closed_form(self) -> ClosedForm:
        return ClosedForm(self.point, self.partition, self.outputs, self.reasons)


def linearize(
    model: Model | System,
    point: Mapping[Any, Any] | None = None,
    states: Sequence[Any] | None = None,
    parameters: Mapping[Any, Any] | None = None,
) -> Linear:
    """The exact, minimal linear model at `point`, or else at the model's own equilibrium.

    `point` comes from `equilibrium`; any other mapping is held as its `at`. `states` names the
    positions and rates to keep. Cyclic ones may be left out, and the outputs that need them go too.
    """
    found = _verified(model, point, parameters)
    announce("Linearizing")
    manifold, state = found.system.manifold, found.steady.state
    linearization = Linearization(manifold, state, states, bool(found.system.model.outputs))
    linearization.warn_if_changing(found.system.name)
    return linear_at(found, linearization)


def linear_at(point: Equilibrium, linearization: Linearization) -> Linear:
    linear = linearization.linear(point.system.name, point)
    parts = {"state_space": linear.state_space, "second_order": linear.second_order}
    reasons = {name: part.reason for name, part in parts.items() if isinstance(part, Unavailable)}
    origin = Derivation(point, linearization.partition, linearization.outputs, reasons)
    return replace(linear, origin=origin)


def _verified(
    model: Model | System, point: Mapping[Any, Any] | None, parameters: Mapping[Any, Any] | None
) -> Equilibrium:
    """The point as an equilibrium of this very model, which need not be the one that it is from."""
    if point is not None and not isinstance(point, Mapping):
        raise LinearizationError(f"The point is {point!r}. Give the result of equilibrium().")
    if not isinstance(point, OperatingPoint):
        return equilibrium(model, at=point, parameters=parameters)
    if isinstance(point, Equilibrium) and model is point.system and not parameters:
        return point
    system = as_system(model)
    given = {name: x for name, x in point.parameters.items() if name in system.parameters}
    system = system.with_parameters(given | by_name(parameters, "parameters"))
    values = by_name(dict(point), "point")
    at = point.request.at if isinstance(point, Equilibrium) else {n: values[n] for n in point.held}
    inputs = {s.name: s.value for s in system.numeric.inputs if s.name not in point.solved}
    at = {name: values[name] for name, x in inputs.items() if point.get(name, x) != x} | at
    missing = [n for n in (*at, *point.solved) if n not in system.numeric.named(system.start_guess)]
    if missing:
        raise LinearizationError(f"The point holds {missing[0]!r}, which {system.name!r} lacks.")
    found = solve_request(system, Request(at, values, point.solved, point.time))
    for name in system.numeric.places:
        if name not in point or abs(found[name] - point[name]) > 1e-7 * (1 + abs(point[name])):
            raise LinearizationError(
                f"The point is not an equilibrium of {system.name!r} with these parameters: "
                f"{name!r} would have to be {found[name]:.9g}. Call equilibrium again."
            )
    return found
