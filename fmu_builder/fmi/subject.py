"""What is being exported: a nonlinear model or a linear one.

Each imports what it needs when it is used, since SymPy and SciPy take half a second each.
"""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from fmu_builder.fmi.compiled import fmi_runtime
from fmu_builder.fmi.names import fmi_name
from fmu_builder.fmi.settings import Settings
from fmu_builder.fmi.variables import Description
from fmu_components.errors import ExportError

if TYPE_CHECKING:
    from fmu_builder.assembly.system import System
    from fmu_builder.fmi.plant import LinearPlant


@dataclass(frozen=True)
class NonlinearSubject:
    system: "System"

    def describe(self, settings: Settings) -> Description:
        from fmu_builder.fmi.nonlinear import describe_nonlinear

        return _with_rate_inputs(describe_nonlinear(self.system, settings), self.system)

    def c_sources(self) -> dict[str, str]:
        from fmu_builder.native.codegen import model_sources

        return model_sources(self.system) | fmi_runtime("backend_engine")

    def picture(self) -> bytes | None:
        return _draw(self.system, None)


@dataclass(frozen=True)
class LinearSubject:
    plant: "LinearPlant"
    system: "System | None" = None
    """The mechanism that it is a linearization of."""
    point: Mapping[str, float] | None = None

    def describe(self, settings: Settings) -> Description:
        from fmu_builder.fmi.linear import describe_linear

        return _with_rate_inputs(describe_linear(self.plant, settings), self.system)

    def c_sources(self) -> dict[str, str]:
        from fmu_builder.fmi.linear_source import linear_sources

        return linear_sources(self.plant)

    def picture(self) -> bytes | None:
        return None if self.system is None else _draw(self.system, self.point)


def subject_of(
    thing: Any, unnamed: str, parameters: Mapping[str, float] | None, deviations: bool
) -> NonlinearSubject | LinearSubject:
    """`unnamed` is the name for a thing that has none."""
    if _is(thing, "fmu_components.model", "Model") or _is(
        thing, "fmu_builder.assembly.system", "System"
    ):
        from fmu_builder.assembly.system import as_system

        if deviations:
            raise ExportError(
                "A nonlinear model has no operating point to deviate from. Leave out "
                "deviations=, or export linearize(model)."
            )
        system = as_system(thing, parameters)
        system.require_mass()
        return NonlinearSubject(system.pinned())
    subject = _linear_subject(thing, unnamed, bool(deviations))
    if parameters:
        raise ExportError(
            f"The linear model {subject.plant.name!r} already has its parameters' values. Pass "
            "parameters= where it is linearized, or change them in the importer."
        )
    return subject


def _linear_subject(thing: Any, unnamed: str, deviations: bool) -> LinearSubject:
    from fmu_builder.analysis.table import LinearTable
    from fmu_builder.fmi.plant import constant_plant, from_control, varying_plant
    from fmu_builder.linear.model import Linear

    if _is(thing, "control", "LTI"):
        thing = from_control(thing, unnamed)
    if isinstance(thing, Linear):
        plant, system = constant_plant(thing, deviations), getattr(thing.origin, "system", None)
        if system is not None:
            from fmu_builder.fmi.relinearization import with_parameters

            plant = with_parameters(plant, thing)
        return LinearSubject(plant, system, thing.point)
    if isinstance(thing, LinearTable):
        return LinearSubject(varying_plant(thing, deviations))
    if _is(thing, "fmu_builder.analysis.trajectory", "TimeVaryingLinear"):
        plant = varying_plant(thing.tabulate(), deviations)
        return LinearSubject(plant, thing.system, thing.at(plant.time).point)
    raise ExportError(
        f"Cannot export a {type(thing).__name__} as an FMU. Pass a Model, a result of assemble, "
        "linearize or linearize_along, or a python-control state-space system."
    )


def _with_rate_inputs(description: Description, system: "System | None") -> Description:
    signals = () if system is None else system.equations.inputs
    pairs = {fmi_name(s.derivative_of): fmi_name(s.name) for s in signals if s.derivative_of}
    return replace(description, rate_inputs=pairs)


def _is(thing: object, module: str, kind: str) -> bool:
    """As isinstance. A class whose module has not been imported has no instances."""
    return isinstance(thing, getattr(sys.modules.get(module), kind, ()))


def _draw(system: "System", values: Mapping[str, float] | None) -> bytes:
    from fmu_builder.drawing import picture

    return picture(system, values)
