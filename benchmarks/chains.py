"""Generic spatial chains and trees: no offset, twist or product of inertia is zero."""

import numpy as np

from fmu_builder import Model, Revolute, RigidBody
from support.mechanisms import GRAVITY, Link, random_inertia


def links(count: int, branching: bool = False) -> list[Link]:
    """Depth first. Hinges turn about z, Pinocchio's fastest case. A tree has limbs of six."""
    random = np.random.default_rng(count)
    return [
        Link(
            parent=(count - i) // 6 if branching and i and i % 6 == 0 else i - 1,
            slides=False,
            position=random.uniform(-0.3, 0.3, 3),
            rpy=random.uniform(-3, 3, 3),
            axis=np.array([0.0, 0.0, 1.0]),
            mass=random.uniform(0.5, 3),
            com=random.uniform(-0.15, 0.15, 3),
            inertia=random_inertia(random),
        )
        for i in range(count)
    ]


def chain(parts: list[Link], stiffness: float = 0, damping: float = 0) -> Model:
    """Each link's mass and length can be set in the FMU."""
    model, bodies = Model("chain", gravity=GRAVITY), []
    for i, link in enumerate(parts):
        distance = float(np.linalg.norm(link.position))
        mass, length = model.parameter(f"m{i}", link.mass), model.parameter(f"l{i}", distance)
        parent = bodies[link.parent] if link.parent >= 0 else model.ground
        base = parent.at([length * x / distance for x in link.position], link.rpy)
        bodies.append(model.add(RigidBody(f"b{i}", mass, link.com, link.inertia)))
        laws = {"effort": model.input(f"u{i}"), "stiffness": stiffness, "damping": damping}
        model.add(Revolute(f"j{i}", base, bodies[i], link.axis, **laws))
    return model


def mujoco_xml(parts: list[Link], stiffness: float = 0, damping: float = 0) -> str:
    """With all that it need not do switched off."""

    def words(numbers: object) -> str:
        return " ".join(repr(float(x)) for x in np.ravel(numbers))

    def children(parent: int) -> str:
        return "".join(
            f'<body pos="{words(link.position)}" euler="{words(link.rpy)}">'
            f'<joint axis="0 0 1" stiffness="{stiffness}" damping="{damping}"/>'
            f"{inertial(link)}{children(i)}</body>"
            for i, link in enumerate(parts)
            if link.parent == parent
        )

    def inertial(link: Link) -> str:
        # MuJoCo's own search for the principal axes is good to six digits only.
        moments, axes = np.linalg.eigh(link.inertia)
        return (
            f'<inertial pos="{words(link.com)}" mass="{link.mass!r}" '
            f'diaginertia="{words(moments)}" xyaxes="{words(axes.T[:2])}"/>'
        )

    unused = "constraint equality frictionloss limit contact actuation sensor warmstart island"
    unused += "" if stiffness or damping else " spring damper"
    flags = " ".join(f'{flag}="disable"' for flag in unused.split())
    return (
        '<mujoco><compiler angle="radian" eulerseq="XYZ"/>'
        f'<option gravity="{words(GRAVITY)}"><flag {flags}/></option>'
        f"<worldbody>{children(-1)}</worldbody></mujoco>"
    )
