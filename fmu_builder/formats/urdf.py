"""A URDF file as a Model."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import sympy as sp

from fmu_builder.files import PathLike
from fmu_builder.formats.names import renamed
from fmu_builder.formats.robot import ONE_AXIS, Joint, Link, Mimic, Robot, read_robot
from fmu_builder.formats.xmltree import parse_xml, read_xml
from fmu_components.bodies import RigidBody
from fmu_components.constraints import Gear
from fmu_components.errors import FileError, ModelError, listing, suggestion, unknown_name, warn
from fmu_components.frames import Frame
from fmu_components.joints import Free, Planar, Prismatic, Revolute, Weld
from fmu_components.model import Model
from fmu_components.values import number

GRAVITY = (0, 0, -9.81)
MASSLESS = "massless"

_CLASSES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "revolute": (Revolute, ("N.m",)),
    "continuous": (Revolute, ("N.m",)),
    "prismatic": (Prismatic, ("N",)),
    "planar": (Planar, ("N", "N", "N.m")),
    "floating": (Free, ("N",) * 3 + ("N.m",) * 3),
}
"""The joint for each moving kind, and the units of its efforts."""


def load_urdf(
    path: PathLike, floating: bool = False, *, lock: Iterable[str] | Mapping[str, float] = ()
) -> Model:
    """A model with a body for each link and an input `JOINT.effort` for each driven joint.

    The root link is welded to the ground, or with `floating` hangs on a `Free` joint, `base`.
    `lock` welds joints: a list of names at zero, or a mapping at the given positions. The name
    "massless" stands for every joint that moves no mass. Joints that mimic one lock with it.
    """
    text = read_xml(path)
    try:
        robot = read_robot(parse_xml(text))
        chains = {name: _chain(robot, name) for name in robot.joints}
        idle = _moving_no_mass(robot, chains)
        locked = _locked(robot, chains, lock, idle)
        model = Model(robot.name or Path(path).stem, gravity=GRAVITY)
        bodies = {name: model.add(_body(name, link)) for name, link in robot.links.items()}
        _add_base(model, robot, bodies[robot.outward[0]], floating, locked)
        for name, joint in robot.joints.items():
            _add_joint(model, name, joint, bodies, locked.get(name), chains[name])
        for name, joint in robot.joints.items():
            if joint.mimic and name not in locked:
                _add_gear(model, name, joint.mimic, robot)
    except (FileError, ModelError) as error:
        raise type(error)(f"Cannot load '{path}'. {error}") from None

    _warn_of_inertias(path, bodies.values())
    if robot.unmodelled:
        kinds = list(dict.fromkeys(robot.unmodelled))
        more = f"; and {len(kinds) - 10} more" if len(kinds) > 10 else ""
        warn(f"In '{path}', these are not modelled: {'; '.join(kinds[:10])}{more}.")
    if loose := [name for name in idle if name not in locked]:
        warn(
            f"In '{path}', no mass moves with {listing(loose)}, so the model has no A matrix and "
            "cannot be simulated or exported. Give the links beyond an <inertial>, or lock such "
            f"joints with load_urdf(..., lock='{MASSLESS}') or --lock {MASSLESS}."
        )
    return model


def _chain(robot: Robot, name: str) -> list[Mimic]:
    """The joint's position in terms of itself, of its leader, of that one's leader, and so on."""
    chain = {name: Mimic(name, 1.0, 0.0)}
    last = chain[name]
    while step := robot.joints[last.leader].mimic:
        follower = robot.joints[last.leader]
        subject = f"Line {follower.line}: The joint {last.leader!r} mimics {step.leader!r}"
        if step.leader not in robot.joints:
            others = [other for other in robot.joints if other != last.leader]
            raise FileError(f"{subject}, which is not a joint. {suggestion(step.leader, others)}")
        if step.leader in chain:
            raise FileError(f"{subject}, and so itself. Remove one <mimic>.")
        if not {follower.kind, robot.joints[step.leader].kind} <= {*ONE_AXIS, "fixed"}:
            raise FileError(f"{subject}, but only joints of one axis can. Remove the <mimic>.")
        last = chain[step.leader] = Mimic(
            step.leader,
            last.multiplier * step.multiplier,
            last.multiplier * step.offset + last.offset,
        )
    return list(chain.values())


def _moving_no_mass(robot: Robot, chains: dict[str, list[Mimic]]) -> list[str]:
    """The driven joints with no mass beyond them, nor beyond any joint that follows them."""
    parents = {joint.child: joint.parent for joint in robot.joints.values()}
    loaded = {name for name, link in robot.links.items() if link.mass or link.inertia.any()}
    for link in reversed(robot.outward[1:]):
        if link in loaded:
            loaded.add(parents[link])
    busy = {chains[name][-1].leader for name, j in robot.joints.items() if j.child in loaded}
    driven = [name for name, j in robot.joints.items() if j.kind != "fixed" and not j.mimic]
    return [name for name in driven if name not in busy]


def _locked(
    robot: Robot,
    chains: dict[str, list[Mimic]],
    lock: Iterable[str] | Mapping[str, float],
    idle: list[str],
) -> dict[str, float]:
    """The position of each joint that cannot move."""
    if not isinstance(lock, Mapping):
        lock = dict.fromkeys([lock] if isinstance(lock, str) else lock, 0.0)
    held = {name: 0.0 for name, joint in robot.joints.items() if joint.kind == "fixed"}
    if MASSLESS in lock and MASSLESS not in robot.joints:
        lock = dict.fromkeys(idle, lock[MASSLESS]) | {n: lock[n] for n in lock if n != MASSLESS}
    for name, position in lock.items():
        if name not in robot.joints:
            raise unknown_name("joint", name, [*robot.joints, MASSLESS])
        held[name] = number(position, f"The position at which to lock {name!r}")
        if held[name] and robot.joints[name].kind not in ONE_AXIS:
            raise ModelError(f"The {robot.joints[name].kind} joint {name!r} locks only at zero.")
    # The nearest joint that is held decides, so it comes last.
    return {
        name: step.multiplier * held[step.leader] + step.offset
        for name, chain in chains.items()
        for step in reversed(chain)
        if step.leader in held
    }


def _body(name: str, link: Link) -> RigidBody:
    inertia = [_exact(row) for row in link.inertia.tolist()]
    (mass,) = _exact([link.mass])
    return RigidBody(name, mass, _exact(link.com), inertia, check_inertia=False)


def _warn_of_inertias(path: PathLike, bodies: Iterable[RigidBody]) -> None:
    impossible = []
    for body in bodies:
        try:
            body.require_physical_inertia()
        except ModelError:
            impossible.append(body.name)
    if impossible:
        warn(
            f"In '{path}', no real body has the inertia of {listing(impossible)}: a principal "
            "moment is negative or exceeds the sum of the other two. It is used as written."
        )


def _add_base(
    model: Model, robot: Robot, root: RigidBody, floating: bool, locked: dict[str, float]
) -> None:
    name = renamed(["base"], str, robot.joints)["base"]
    carried = [n for n, joint in robot.joints.items() if joint.parent == root.name]
    free = all(robot.joints[n].kind == "floating" and n not in locked for n in carried)
    if floating and carried and free and root.mass.is_zero:
        warn(f"The robot already floats on the joint {carried[0]!r}, so no other is added.")
        floating = False
    model.add((Free if floating else Weld)(name, model.ground, root))


def _add_joint(
    model: Model,
    name: str,
    joint: Joint,
    bodies: dict[str, RigidBody],
    locked_at: float | None,
    chain: list[Mimic],
) -> None:
    parent = bodies[joint.parent].at(_exact(joint.origin.xyz), _angles(joint.origin.rpy))
    child = bodies[joint.child]
    options: dict[str, Any] = {} if joint.kind == "floating" else {"axis": _exact(joint.axis)}
    if locked_at is not None:
        if locked_at:
            moved = _CLASSES[joint.kind][0](name, parent, child, **options).placement(locked_at)
            parent = Frame(parent.body, parent.placement @ moved)
        model.add(Weld(name, parent, child))
        return
    kind, units = _CLASSES[joint.kind]
    if joint.mimic:  # Start where the leader's zero puts it, so that the leader need not move.
        (options["q_guess"],) = _exact([chain[-1].offset])
    else:
        suffixes = [""] if len(units) == 1 else range(1, len(units) + 1)
        efforts = zip(suffixes, units, strict=True)
        options["effort"] = [model.input(f"{name}.effort{i}", unit=unit) for i, unit in efforts]
    model.add(kind(name, parent, child, damping=_exact([joint.damping])[0], **options))


def _add_gear(model: Model, name: str, mimic: Mimic, robot: Robot) -> None:
    (gear,) = renamed([f"{name}.mimic"], str, robot.joints).values()
    leader, follower = model.joint(mimic.leader), model.joint(name)
    model.add(Gear(gear, leader, follower, *_exact([mimic.multiplier, mimic.offset])))


def _exact(values: Iterable[float]) -> list[float]:
    """Whole numbers as integers, which vanish from the equations where they are 0 or 1."""
    return [int(value) if abs(value) < 1e6 and value == int(value) else value for value in values]


def _angles(values: Iterable[float]) -> list[Any]:
    """A right angle that is written to the last digit becomes exact, so its cosine is zero."""
    angles = []
    for value in values:
        quarters = round(value / (math.pi / 2))
        exact = abs(quarters) <= 4 and value == quarters * math.pi / 2
        angles.append(quarters * sp.pi / 2 if exact else value)
    return angles
