"""What a URDF file says about a robot's mechanics, checked and as plain data."""

import difflib
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fmu_builder.formats.xmltree import Element
from fmu_components.errors import FileError, listing, suggestion

MOST_LINKS = 2000
ONE_AXIS = ("revolute", "continuous", "prismatic")
KINDS = (*ONE_AXIS, "fixed", "planar", "floating")

Triple = tuple[float, ...]
_ZERO = (0.0, 0.0, 0.0)
_MOMENTS = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")
_CHILDREN = {
    "link": ("inertial", "visual", "collision"),
    "inertial": ("origin", "mass", "inertia"),
    "joint": ("origin", "parent", "child", "axis", "dynamics", "mimic", "limit"),
    "robot": ("link", "joint"),
}
_ATTRIBUTES = {
    "origin": ("xyz", "rpy", "quat_xyzw"),
    "axis": ("xyz",),
    "mass": ("value",),
    "inertia": _MOMENTS,
    "mimic": ("joint", "multiplier", "offset"),
    "dynamics": ("damping", "friction"),
}
# Vendors' tags that would change the motion, without their prefixes.
_VENDOR_PHYSICS = {
    "springstiffness": "vendor springs",
    "linear_bushing_rpy": "vendor springs",
    "rotor_inertia": "rotor inertias",
    "loop_joint": "loop closures",
    "ball_constraint": "loop closures",
    "constraint": "loop closures",
}


class Pose(NamedTuple):
    xyz: Triple = _ZERO
    rpy: Triple = _ZERO


class Mimic(NamedTuple):
    """q = multiplier · (the leader's q) + offset."""

    leader: str
    multiplier: float
    offset: float


class Link(NamedTuple):
    """The inertia is about the mass centre, in the link's axes."""

    mass: float = 0.0
    com: Triple = _ZERO
    inertia: np.ndarray = np.zeros((3, 3))


class Joint(NamedTuple):
    kind: str
    parent: str
    child: str
    origin: Pose
    axis: Triple
    damping: float
    mimic: Mimic | None
    line: int


@dataclass
class Robot:
    """A tree of links. Links and joints are in the order of the file."""

    name: str
    links: dict[str, Link] = field(default_factory=dict)
    joints: dict[str, Joint] = field(default_factory=dict)
    outward: list[str] = field(default_factory=list)
    """The links, each after its parent: the root comes first."""
    unmodelled: list[str] = field(default_factory=list)
    """What the file holds and this description leaves out, once for each place."""


def read_robot(root: Element) -> Robot:
    _refuse_xacro(root)
    if root.tag != "robot":
        raise root.error(f"It starts with <{root.tag}>, not <robot>. Convert it to URDF.")
    if not 0 < len(root.all("link")) <= MOST_LINKS or len(root.all("joint")) > MOST_LINKS:
        raise root.error(
            f"<robot> has {len(root.all('link'))} links and {len(root.all('joint'))} joints. "
            f"Give it a link, and at most {MOST_LINKS} of each."
        )
    robot = Robot(root.attributes.get("name", "").strip())
    _note_misspelt(root, robot)
    for element in root.all("link"):
        robot.links[_new_name(element, robot.links)] = _link(element, robot)
    for element in root.all("joint"):
        robot.joints[_new_name(element, robot.joints)] = _joint(element, robot)
    for element in root.descendants():
        tag = element.tag.rpartition(":")[2]
        if tag in _VENDOR_PHYSICS:
            robot.unmodelled.append(_VENDOR_PHYSICS[tag])
        elif tag == "gazebo" and element.all("joint"):
            robot.unmodelled.append("Gazebo's joints")
    robot.outward = _outward(robot)
    return robot


def _refuse_xacro(parent: Element) -> None:
    """A macro that is left over in a link's looks cannot change its motion, so it may stay."""
    for element in parent.children:
        read = element.tag in {*_ATTRIBUTES, *_CHILDREN, "parent", "child"}
        unexpanded = read and any("${" in v or "$(" in v for v in element.attributes.values())
        if unexpanded or element.tag.startswith("xacro:") or element.tag == "macro":
            raise element.error(
                f"<{element.tag}> holds xacro that has not been expanded. "
                "Run `xacro FILE > robot.urdf`, and load the result."
            )
        if element.tag not in ("visual", "collision", "material"):
            _refuse_xacro(element)


def _new_name(element: Element, taken: dict) -> str:
    name = element.text("name")
    if name in taken:
        raise element.error(f"A second {element.tag} is named {name!r}. Rename or remove it.")
    return name


def _link(element: Element, robot: Robot) -> Link:
    inertial = _parts(element, robot).get("inertial")
    parts = _parts(inertial, robot) if inertial else {}
    if inertial is None or not parts.keys() & {"mass", "inertia"}:
        return Link()
    name = element.text("name")
    if "mass" not in parts:
        raise inertial.error(f'The link {name!r} has an inertia but no <mass value="…"/>. Add it.')
    mass, tensor = parts["mass"].number("value"), np.zeros((3, 3))
    if mass < 0:
        raise parts["mass"].error(f"The mass of {name!r} is negative. Make it zero or more.")
    if "inertia" in parts:
        xx, xy, xz, yy, yz, zz = (
            parts["inertia"].number(key, None if key[1] == key[2] else 0.0) for key in _MOMENTS
        )
        tensor = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    elif mass:
        robot.unmodelled.append(f"the inertia of {name!r}, which has none and is a point mass")
    origin = _pose(parts.get("origin"))
    turn = _rotation(origin.rpy)
    return Link(mass, origin.xyz, turn @ tensor @ turn.T)


def _joint(element: Element, robot: Robot) -> Joint:
    name, kind = element.text("name"), element.text("type").strip().lower()
    if kind not in KINDS:
        raise element.error(f"The joint {name!r} has the type {kind!r}. {suggestion(kind, KINDS)}")
    parts = _parts(element, robot)
    for end in ("parent", "child"):
        if end not in parts:
            raise element.error(f'The joint {name!r} has no <{end} link="…"/>. Add it.')
        link = parts[end].text("link")
        if (end, link) == ("parent", "world"):
            robot.links.setdefault(link, Link())
        if link not in robot.links:
            raise parts[end].error(
                f"The {end} of the joint {name!r} is {link!r}, which is not a link. "
                + suggestion(link, robot.links)
            )
    axis: Triple = (1.0, 0.0, 0.0)
    damping, mimic = 0.0, None
    if "axis" in parts and kind not in ("fixed", "floating"):
        axis = parts["axis"].numbers("xyz", axis)
        if not any(axis):
            raise parts["axis"].error(
                f"The axis of the {kind} joint {name!r} is zero. Give a direction, or make the "
                "joint fixed."
            )
    if kind != "fixed":
        if "limit" in parts or "safety_controller" in parts:
            robot.unmodelled.append("joint limits")
        if "dynamics" in parts:
            damping = parts["dynamics"].number("damping", 0.0)
            robot.unmodelled += ["dry friction"] * bool(parts["dynamics"].number("friction", 0.0))
        if "mimic" in parts:
            tag = parts["mimic"]
            mimic = Mimic(tag.text("joint"), tag.number("multiplier", 1), tag.number("offset", 0))
    ends = parts["parent"].text("link"), parts["child"].text("link")
    return Joint(kind, *ends, _pose(parts.get("origin")), axis, damping, mimic, element.line)


def _parts(element: Element, robot: Robot) -> dict[str, Element]:
    """The first child of each tag. Whatever looks like mechanics and is not read gets a note."""
    _note_misspelt(element, robot)
    parts: dict[str, Element] = {}
    for child in element.children:
        first = parts.setdefault(child.tag, child)
        if child.tag not in _CHILDREN[element.tag] or child.tag in ("visual", "collision", "limit"):
            continue
        if child is not first and (child.children or child.attributes != first.attributes):
            robot.unmodelled.append(f"a second <{child.tag}> on line {child.line}")
        if child.tag in _ATTRIBUTES and (child.has_text or child.children):
            robot.unmodelled.append(
                f"what <{child.tag}> on line {child.line} holds outside its attributes"
            )
        for key, value in child.attributes.items():
            known = key in _ATTRIBUTES.get(child.tag, (key,)) or key.startswith("xmlns")
            if not known and value.strip("0. "):
                robot.unmodelled.append(f"the attribute {key} of <{child.tag}>")
    return parts


def _note_misspelt(element: Element, robot: Robot) -> None:
    known = _CHILDREN[element.tag]
    for tag, child in {child.tag: child for child in element.children}.items():
        misplaced = tag in ("mass", "inertia", "inertial", "damping")
        if tag not in known and (misplaced or difflib.get_close_matches(tag, known, 1, 0.75)):
            robot.unmodelled.append(f"the misspelt or misplaced <{tag}> on line {child.line}")


def _pose(origin: Element | None) -> Pose:
    if origin is None:
        return Pose()
    xyz = origin.numbers("xyz", _ZERO)
    if "quat_xyzw" not in origin.attributes:
        return Pose(xyz, origin.numbers("rpy", _ZERO))
    x, y, z, w = origin.numbers("quat_xyzw", (0.0, 0.0, 0.0, 1.0))
    if "rpy" in origin.attributes or not any((x, y, z, w)):
        raise origin.error("<origin> needs either rpy or a nonzero quat_xyzw. Give just one.")
    # Half the sum and half the difference of yaw and roll stay accurate at a pitch of ±90°.
    plus, minus = math.atan2(z + x, w - y), math.atan2(z - x, w + y)
    pitch = 2 * math.atan2(math.hypot(z - x, w + y), math.hypot(z + x, w - y)) - math.pi / 2
    return Pose(xyz, (plus - minus, pitch, plus + minus))


def _rotation(rpy: Triple) -> np.ndarray:
    """Rz(yaw) Ry(pitch) Rx(roll)."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(rpy), np.sin(rpy)
    return (
        np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
        @ np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
        @ np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    )


def _outward(robot: Robot) -> list[str]:
    carrier: dict[str, str] = {}
    children: dict[str, list[str]] = {link: [] for link in robot.links}
    for name, joint in robot.joints.items():
        if carrier.setdefault(joint.child, name) != name:
            raise FileError(
                f"Line {joint.line}: The link {joint.child!r} is the child of both "
                f"{carrier[joint.child]!r} and {name!r}, but a URDF is a tree. Remove one joint, "
                "and add it to the loaded model in Python to close the loop."
            )
        children[joint.parent].append(joint.child)
    order = [link for link in robot.links if link not in carrier]
    if len(order) > 1:
        raise FileError(
            f"The links {listing(order)} are each the child of no joint, but a URDF has one root. "
            "Join them, or remove the spare ones."
        )
    for link in order:
        order += children[link]
    if len(order) < len(robot.links):
        cut_off = sorted(robot.links.keys() - set(order))
        raise FileError(
            f"The links {listing(cut_off)} hang on a ring of joints, not on a root. "
            "Check each joint's parent and child."
        )
    return order
