"""The public names. Editors read this list, and so does `__init__.py`."""

from fmu_builder.analysis.dynamics import equations_of_motion as equations_of_motion
from fmu_builder.analysis.energies import (
    acceleration_energy as acceleration_energy,
    energy_matrices as energy_matrices,
    gibbs_appell as gibbs_appell,
    placement_derivative as placement_derivative,
)
from fmu_builder.analysis.equilibrium import equilibrium as equilibrium
from fmu_builder.analysis.expansions import expand_dynamics as expand_dynamics
from fmu_builder.analysis.linearize import linearize as linearize
from fmu_builder.analysis.sweep import sweep as sweep
from fmu_builder.analysis.trajectory import (
    TimeVaryingLinear as TimeVaryingLinear,
    linearize_along as linearize_along,
)
from fmu_builder.assembly.system import System as System, assemble as assemble
from fmu_builder.drawing.scene import picture as picture
from fmu_builder.fmi.export import export_fmu as export_fmu
from fmu_builder.formats.signals import load_signals as load_signals
from fmu_builder.formats.urdf import load_urdf as load_urdf
from fmu_builder.linear.family import Sweep as Sweep
from fmu_builder.linear.model import Linear as Linear
from fmu_builder.linear.modes import Mode as Mode
from fmu_builder.linear.point import OperatingPoint as OperatingPoint
from fmu_builder.linear.stored import load_linear as load_linear
from fmu_builder.report.page import write_report as write_report
from fmu_builder.simulation.result import Result as Result
from fmu_builder.simulation.simulate import simulate as simulate
from fmu_builder.symbolic.direct import (
    DirectLinearization as DirectLinearization,
    direct_linearization as direct_linearization,
)
from fmu_builder.symbolic.kronecker import matrix_derivative as matrix_derivative, taylor as taylor
from fmu_components.bodies import RigidBody as RigidBody
from fmu_components.cartesian import (
    CartesianBody as CartesianBody,
    Point as Point,
    UnitVector as UnitVector,
)
from fmu_components.constraints import (
    Constraint as Constraint,
    Distance as Distance,
    Gear as Gear,
    OnLine as OnLine,
    RollingWheel as RollingWheel,
)
from fmu_components.errors import (
    ClosedFormError as ClosedFormError,
    EquilibriumError as EquilibriumError,
    ExportError as ExportError,
    FileError as FileError,
    FmuBuilderError as FmuBuilderError,
    FmuBuilderWarning as FmuBuilderWarning,
    LinearizationError as LinearizationError,
    ModelError as ModelError,
    SimulationError as SimulationError,
    UnknownNameError as UnknownNameError,
)
from fmu_components.flexible import FlexibleLink as FlexibleLink
from fmu_components.forces import Force as Force, Spring as Spring, Torque as Torque
from fmu_components.frames import Frame as Frame
from fmu_components.joint import Joint as Joint
from fmu_components.joints import (
    Cylindrical as Cylindrical,
    Free as Free,
    Planar as Planar,
    Prismatic as Prismatic,
    Revolute as Revolute,
    Spherical as Spherical,
    Universal as Universal,
    Weld as Weld,
)
from fmu_components.model import Model as Model
from fmu_components.placement import Placement as Placement
from fmu_components.sliders import Carriage as Carriage, Sleeve as Sleeve
