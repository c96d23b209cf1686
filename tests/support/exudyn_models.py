"""Example systems written again for Exudyn. The tests and the benchmarks share them."""

from math import pi

import numpy as np

from support.exudyn_parts import Simulation, exu, item, rigid, sideways, symbolic, turned

GRAVITY = 9.81


def arm_torques(t, sin):
    """Shoulder and elbow, in N·m. They swing each joint through about a radian."""
    return 16 * sin(pi * t / 2) ** 2, 5 * sin(pi * t / 2) ** 2


def flexible_arm(elements, EA, quadrature=1):
    """Reads the tip deflection of each link."""
    s, length = Simulation(1.5, GRAVITY), 0.8
    root, anchor, rotors, tips = np.zeros(2), s.fixed((0, 0)), [], []
    for angle in (-0.6, -0.2):
        rotor = s.body(root, angle, 0.2, 0.01)
        nodes = s.cable(root, angle, length, 1, 150, EA, elements, quadrature)
        s.pin(anchor, rotor.at(0))
        s.clamp(rotor.node, nodes[0])
        root, anchor = root + turned((length, 0), angle), s.on(nodes[-1])
        rotors.append(rotor.node)
        tips.append(nodes[-1])
    s.point_mass(tips[1], root, 0.3)
    s.torque(rotors[0], lambda t: arm_torques(t, symbolic.sin)[0])
    s.torque(rotors[1], lambda t: arm_torques(t, symbolic.sin)[1])
    s.torque(tips[0], lambda t: -arm_torques(t, symbolic.sin)[1])
    s.watch(rotors[0], tips[0], rotors[1], tips[1])
    s.reading = lambda a, b, c, d: [sideways(a, b, a[:, 2]), sideways(c, d, c[:, 2])]
    return s


def flexible_four_bar(elements, EA, EI=20):
    """Reads the coupler's bow. `elements` is even."""
    s, pin, pivot = Simulation(2.0, GRAVITY), np.array([0, 0.3]), np.array([0.9, 0])
    span, (dx, dy) = np.linalg.norm(pivot - pin), pivot - pin
    rise = np.arctan2(dy, dx) + np.arccos((1 + span**2 - 0.7**2) / (2 * span))
    x, y = pin + turned((1, 0), rise) - pivot
    crank = s.body((0, 0), pi / 2, 0.6, 0.0045, (0.15, 0))
    rocker = s.body(pivot, np.arctan2(y, x), 0.6, 0.0245, (0.35, 0))
    nodes = s.cable(pin, rise, 1, 1, EI, EA, elements)
    s.pin(s.fixed((0, 0)), crank.at(0))
    s.pin(crank.at(0.3), s.on(nodes[0]))
    s.pin(s.on(nodes[-1]), rocker.at(0.7))
    s.pin(s.fixed(pivot), rocker.at(0))
    s.drive(crank.turn(), _run_up(8, ramp=1))
    s.watch(nodes[0], nodes[elements // 2], nodes[-1])
    s.reading = lambda a, middle, b: [sideways(a, middle, np.arctan2(*(b - a).T[1::-1]))]
    return s


def spin_up(elements, EA, quadrature=1):
    """Reads the tip deflection."""
    s = Simulation(20.0)
    hub = s.body((0, 0), 0, 1, 1)
    nodes = s.cable(np.zeros(2), 0, 10, 1.2, 1.4e4, EA, elements, quadrature)
    s.pin(s.fixed((0, 0)), hub.at(0))
    s.clamp(hub.node, nodes[0])
    s.drive(hub.turn(), _run_up(6, ramp=15))
    s.watch(hub.node, nodes[-1])
    s.reading = lambda hub, tip: [sideways(hub, tip, hub[:, 2])]
    return s


def _run_up(rate, ramp):
    def angle(t):
        rising = t * t / (2 * ramp) + ramp * (symbolic.cos(2 * pi * t / ramp) - 1) / (4 * pi**2)
        return rate * symbolic.IfThenElse(t < ramp, rising, t - ramp / 2)

    return angle


# Andrews' bodies: parent, hinge on the parent, angle from the parent, mass, inertia, mass centre.
_A, _B, _C = (-0.06934, -0.00227), (-0.03635, 0.03273), (0.014, 0.072)
_ANDREWS = [
    (-1, (0, 0), -0.06171389001427645, 0.04325, 2.194e-6, (0.00092, 0)),
    (0, (0.007, 0), 0.0, 0.00365, 4.410e-7, (-0.0115, 0)),
    (-1, _B, 0.45527981916307038, 0.02373, 5.255e-6, (0.01043, -0.01874)),
    (-1, _A, 0.48736497954384255, 0.07050, 1.169e-5, (0.02308, 0.00916)),
    (3, (0.04, 0), 0.22266839016588588, 0.00706, 5.667e-7, (0, -0.00579)),
    (-1, _A, 1.2305474445498212, 0.05498, 1.912e-5, (-0.00449, -0.01228)),
    (5, (0, -0.04), -0.22266839016588588, 0.00706, 5.667e-7, (0.00579, 0)),
]


def andrews():
    """Reads β, Θ, γ, δ, Φ, ε and Ω."""
    s, bodies, poses = Simulation(0.03), [], []
    for parent, hinge, angle, *mass in _ANDREWS:
        origin, base = poses[parent] if parent >= 0 else (np.zeros(2), 0)
        poses.append((origin + turned(hinge, base), base + angle))
        bodies.append(s.body(*poses[-1], *mass))
        s.pin(bodies[parent].at(*hinge) if parent >= 0 else s.fixed(hinge), bodies[-1].at(0))
    for index, place in [(2, (0, -0.035)), (4, (0, -0.02)), (6, (0.02, 0))]:
        s.pin(bodies[1].at(-0.028), bodies[index].at(*place))
    ends = [s.fixed(_C), bodies[2].at(0.02, -0.018)]
    s.system.AddObject(item.ObjectConnectorSpringDamper("", ends, 0.07785, 4530))
    s.system.AddLoad(item.LoadCoordinate("", bodies[0].turn(), 0.033))
    s.watch(*(body.node for body in bodies))
    s.reading = lambda *nodes: [
        node[:, 2] - (nodes[parent][:, 2] if parent >= 0 else 0)
        for node, (parent, *_) in zip(nodes, _ANDREWS, strict=True)
    ]
    return s


def _governor_parts():
    """The shaft, the collar and the arms: inertia, joint type and place on the shaft."""
    kinds = exu.JointType
    shaft = rigid.InertiaCuboid(3000, [0.01, 0.01, 1]).Translated([0, 0, 0.5])
    yield shaft, kinds.RevoluteZ, [0, 0, 0]
    yield rigid.InertiaCuboid(3000, [0.1] * 3), kinds.PrismaticZ, [0, 0, 0.5]
    for side in (1, -1):
        arm = rigid.InertiaCuboid(3000, [1, 0.01, 0.01]).Translated([side * 0.5, 0, 0])
        arm += rigid.RigidBodyInertia(5, np.zeros((3, 3))).Translated([side, 0, 0])
        yield arm, kinds.RevoluteY, [side * 0.05, 0, 1]


def _governor_springs(s, marker):
    for arm, side in [(2, 1), (3, -1)]:
        ends = [s.system.AddMarker(marker(i, [side * x, 0, 0])) for i, x in [(arm, 0.5), (1, 0.05)]]
        s.system.AddObject(item.ObjectConnectorSpringDamper("", ends, 0.5, 8e5, 4e4))


def governor_tree():
    """In joint coordinates. Reads the collar's height."""
    s = Simulation(10.0)
    tree = s.system.CreateKinematicTree(
        listOfTreeLinks=[
            rigid.TreeLink(inertia, kind, rigid.HTtranslate(place), 0 if i else -1)
            for i, (inertia, kind, place) in enumerate(_governor_parts())
        ],
        initialCoordinates=[0, 0, pi / 6, -pi / 6],
        initialCoordinates_t=[2 * pi, 0, 0, 0],
        gravity=[0, 0, -GRAVITY],
        show=False,
    )
    _governor_springs(s, lambda i, place: item.MarkerKinematicTreeRigid("", tree, i, place))
    s.watch(s.system.GetObject(tree)["nodeNumber"])
    s.reading = lambda joints: [0.5 + joints[:, 1]]
    return s


def governor_bodies():
    """As free bodies and constraints. Reads the collar's height."""
    s, bodies, spin = Simulation(10.0), [], np.array([0, 0, 2 * pi])
    for (inertia, kind, place), tilt in zip(_governor_parts(), [0, 0, 1, -1], strict=True):
        body = s.system.CreateRigidBody(
            referencePosition=place,
            referenceRotationMatrix=rigid.RotationMatrixY(tilt * pi / 6),
            initialVelocity=np.cross(spin, place),
            initialAngularVelocity=spin,
            inertia=inertia,
            gravity=[0, 0, -GRAVITY],
        )
        slides = kind == exu.JointType.PrismaticZ
        join = s.system.CreatePrismaticJoint if slides else s.system.CreateRevoluteJoint
        join("", [bodies[0] if bodies else s.ground, body], place, [0, 1, 0] if tilt else [0, 0, 1])
        bodies.append(body)
    _governor_springs(s, lambda i, place: item.MarkerBodyPosition("", bodies[i], place))
    s.watch(s.system.GetObject(bodies[1])["nodeNumber"])
    s.reading = lambda collar: [collar[:, 2]]
    return s
