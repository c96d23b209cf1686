"""From a mechanism to its exact linear model and to FMUs. Everything public is here.

Names load when first used, so that `fmu-builder --help` imports neither SymPy nor SciPy.
"""

from importlib import import_module
from typing import Any

_MODULES = {
    "fmu_components.errors": (
        "FmuBuilderError FmuBuilderWarning ModelError UnknownNameError EquilibriumError "
        "LinearizationError ClosedFormError SimulationError ExportError FileError"
    ),
    "fmu_components.model": "Model",
    "fmu_components.frames": "Frame",
    "fmu_components.placement": "Placement",
    "fmu_components.bodies": "RigidBody",
    "fmu_components.joint": "Joint",
    "fmu_components.joints": "Revolute Prismatic Weld Universal Cylindrical Planar Spherical Free",
    "fmu_components.cartesian": "Point UnitVector CartesianBody",
    "fmu_components.constraints": "Constraint Distance OnLine Gear RollingWheel",
    "fmu_components.forces": "Spring Force Torque",
    "fmu_components.flexible": "FlexibleLink",
    "fmu_components.sliders": "Carriage Sleeve",
    "fmu_builder.formats.urdf": "load_urdf",
    "fmu_builder.formats.signals": "load_signals",
    "fmu_builder.linear.model": "Linear",
    "fmu_builder.linear.family": "Sweep",
    "fmu_builder.linear.modes": "Mode",
    "fmu_builder.linear.point": "OperatingPoint",
    "fmu_builder.linear.stored": "load_linear",
    "fmu_builder.assembly.system": "System assemble",
    "fmu_builder.symbolic.kronecker": "matrix_derivative taylor",
    "fmu_builder.symbolic.direct": "direct_linearization DirectLinearization",
    "fmu_builder.analysis.equilibrium": "equilibrium",
    "fmu_builder.analysis.linearize": "linearize",
    "fmu_builder.analysis.trajectory": "linearize_along TimeVaryingLinear",
    "fmu_builder.analysis.dynamics": "equations_of_motion",
    "fmu_builder.analysis.expansions": "expand_dynamics",
    "fmu_builder.analysis.energies": (
        "acceleration_energy energy_matrices gibbs_appell placement_derivative"
    ),
    "fmu_builder.analysis.sweep": "sweep",
    "fmu_builder.simulation.simulate": "simulate",
    "fmu_builder.simulation.result": "Result",
    "fmu_builder.fmi.export": "export_fmu",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fmu_builder' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
