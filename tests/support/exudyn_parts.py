"""Building and running planar mechanisms in Exudyn."""

# ruff: noqa: E402
import sys
from dataclasses import dataclass
from itertools import pairwise
from math import cos, sin

import numpy as np

sys.exudynFast = True  # Its build without range checks and with AVX2. It is chosen at import.

import exudyn as exu
from exudyn import (
    itemInterface as item,
    rigidBodyUtilities as rigid,  # noqa: F401
)
from exudyn.advancedUtilities import CreateSymbolicUserFunction

exu.config.printToConsole = False
# Exudyn evaluates these itself, so that no step calls back into Python.
symbolic = exu.symbolic


@dataclass(frozen=True)
class Solver:
    method: str = "GeneralizedAlpha"
    spectral_radius: float = 0.9
    linear: str = "EigenSparse"
    newton_tolerance: float = 1e-8
    on_increments: bool = True
    """Whether Newton's tolerance is for its increments or for the residual."""
    fresh_jacobians: bool = False
    """One at each step, or only when Newton is slow."""

    @property
    def implicit(self):
        return self.method in ("GeneralizedAlpha", "TrapezoidalIndex2")

    def __str__(self):
        radius = f" {self.spectral_radius}" if self.method == "GeneralizedAlpha" else ""
        newton = f", Newton's {'increment' if self.on_increments else 'residual'} to "
        newton += f"{self.newton_tolerance:g}" + ", a Jacobian a step" * self.fresh_jacobians
        return f"{self.method}{radius}, {self.linear}" + newton * self.implicit


class Simulation:
    """A system to be filled. `reading` turns the watched coordinates into the wanted quantities."""

    def __init__(self, stop_time, gravity=0.0):
        self.stop_time, self.gravity = stop_time, [0, -gravity, 0]
        self.container = exu.SystemContainer()
        self.system = self.container.AddSystem()
        self.ground = self.system.AddObject(item.ObjectGround())
        self.ground_node = self.system.AddNode(item.NodePointGround())
        self.sensors, self.functions, self.reading = [], [], None

    def settings(self, solver, steps, samples, stop_time=None):
        stop_time = stop_time or self.stop_time
        settings = exu.SimulationSettings()
        settings.solution.file.write = False
        settings.solution.sensors.writePeriod = stop_time / samples
        settings.linearSolver.solverType = getattr(exu.LinearSolverType, solver.linear)
        settings.linearSolver.reuseAnalyzedPattern = True
        stepping = settings.timeIntegration
        stepping.solverType = getattr(exu.DynamicSolverType, solver.method)
        stepping.endTime, stepping.numberOfSteps = stop_time, steps
        stepping.adaptiveStep = stepping.automaticStepSize = False
        stepping.explicit.computeEndOfStepAccelerations = False
        stepping.generalizedAlpha.spectralRadius = solver.spectral_radius
        trapezoidal = solver.method == "TrapezoidalIndex2"
        stepping.generalizedAlpha.useNewmark = trapezoidal
        stepping.generalizedAlpha.useIndex2Constraints = trapezoidal
        stepping.newton.useModifiedNewton = True
        stepping.newton.modifiedNewtonJacUpdatePerStep = solver.fresh_jacobians
        stepping.newton.residualMode = int(solver.on_increments)
        stepping.newton.absoluteTolerance = solver.newton_tolerance
        if not self.system.systemIsConsistent:
            self.system.Assemble()
        return settings

    def solve(self, settings):
        """Whether it reached the end. Unlike SolveDynamic, this is one call into C++."""
        implicit = Solver(settings.timeIntegration.solverType.name).implicit
        solver = exu.MainSolverImplicitSecondOrder() if implicit else exu.MainSolverExplicit()
        return solver.SolveSystem(self.system, settings)

    def readings(self):
        """A row for each sample after the start."""
        stored = [self.system.GetSensorStoredData(sensor)[1:, 1:] for sensor in self.sensors]
        return np.column_stack(self.reading(*stored))

    def run(self, steps, samples):
        assert self.solve(self.settings(Solver(), steps, samples))
        return self.readings()

    def watch(self, *nodes):
        for node in nodes:
            total = exu.OutputVariableType.CoordinatesTotal
            sensor = item.SensorNode("", node, False, "", total, storeInternal=True)
            self.sensors.append(self.system.AddSensor(sensor))

    def body(self, origin, angle, mass, inertia, com=(0, 0)):
        """A planar body whose node is at its centre of mass."""
        centre = np.array(origin) + turned(com, angle)
        node = self.system.AddNode(item.NodeRigidBody2D(referenceCoordinates=[*centre, angle]))
        body = self.system.AddObject(
            item.ObjectRigidBody2D(mass=mass, inertia=inertia, nodeNumber=node)
        )
        self._weigh(body)
        return Body(self, body, node, com)

    def cable(self, root, angle, length, mass_per_length, EI, EA, elements, quadrature=1):
        """The nodes of a straight row of ANCF elements. Quadrature 2 has the fewest points."""
        along = turned((1, 0), angle)
        nodes = [
            self.system.AddNode(item.NodePoint2DSlope1("", [*(root + x * along), *along]))
            for x in np.linspace(0, length, elements + 1)
        ]
        for ends in pairwise(nodes):
            section = length / elements, mass_per_length, EI, EA
            element = item.ObjectANCFCable2D(
                "", *section, nodeNumbers=list(ends), useReducedOrderIntegration=quadrature
            )
            self._weigh(self.system.AddObject(element))
        return nodes

    def point_mass(self, carrier, position, mass):
        node = self.system.AddNode(item.NodePoint2D("", list(position)))
        self._weigh(self.system.AddObject(item.ObjectMassPoint2D("", mass, node)))
        self.pin(self.on(carrier), self.on(node))

    def fixed(self, position):
        return self.system.AddMarker(item.MarkerBodyPosition("", self.ground, [*position, 0]))

    def on(self, node):
        return self.system.AddMarker(item.MarkerNodePosition(nodeNumber=node))

    def frame(self, node):
        return self.system.AddMarker(item.MarkerNodeRigid(nodeNumber=node))

    def coordinate(self, node, index):
        return self.system.AddMarker(item.MarkerNodeCoordinate("", node, index))

    def pin(self, *markers):
        self.system.AddObject(item.ObjectJointRevolute2D(markerNumbers=list(markers)))

    def clamp(self, *nodes):
        frames = [self.frame(node) for node in nodes]
        self.system.AddObject(item.ObjectJointGeneric("", frames, [1, 1, 0, 0, 0, 1]))

    def drive(self, coordinate, law):
        """Prescribe the coordinate as law(t)."""
        offset = self._recorded(
            lambda mbs, t, itemNumber, lOffset: law(t), "offset", "ObjectConnectorCoordinate"
        )
        ends = [self.coordinate(self.ground_node, 0), coordinate]
        self.system.AddObject(item.ObjectConnectorCoordinate("", ends, offsetUserFunction=offset))

    def torque(self, node, law):
        vector = self._recorded(
            lambda mbs, t, loadVector: [0.0, 0.0, law(t)], "loadVector", "LoadTorqueVector"
        )
        self.system.AddLoad(
            item.LoadTorqueVector("", self.frame(node), loadVectorUserFunction=vector)
        )

    def _recorded(self, function, role, kind):
        name = f"{role}UserFunction"
        self.functions.append(CreateSymbolicUserFunction(self.system, function, name, None, kind))
        return self.functions[-1]

    def _weigh(self, body):
        if any(self.gravity):
            marker = self.system.AddMarker(item.MarkerBodyMass(bodyNumber=body))
            self.system.AddLoad(item.LoadMassProportional("", marker, self.gravity))


@dataclass
class Body:
    simulation: Simulation
    index: object
    node: object
    com: tuple

    def at(self, x, y=0):
        place = [x - self.com[0], y - self.com[1], 0]
        return self.simulation.system.AddMarker(item.MarkerBodyPosition("", self.index, place))

    def turn(self):
        """Its rotation since the start."""
        return self.simulation.coordinate(self.node, 2)


def turned(point, angle):
    return np.array([[cos(angle), -sin(angle)], [sin(angle), cos(angle)]]) @ point


def sideways(root, point, angle):
    """How far the points lie to the left of the lines that leave the roots at these angles."""
    x, y = (point[:, :2] - root[:, :2]).T
    return y * np.cos(angle) - x * np.sin(angle)
