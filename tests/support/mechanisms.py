"""Seeded random mechanisms, and the same ones in Pinocchio."""

from dataclasses import dataclass

import numpy as np
import sympy

from fmu_builder import Model, Prismatic, Revolute, RigidBody

GRAVITY = (0.0, 0.0, -9.81)


@dataclass
class Link:
    parent: int  # −1 is the ground.
    slides: bool
    position: np.ndarray
    rpy: np.ndarray
    axis: np.ndarray
    mass: float
    com: np.ndarray
    inertia: np.ndarray


def random_inertia(random):
    """That of four point masses, so always a possible one."""
    points = random.uniform(-0.2, 0.2, (4, 3))
    return np.sum(points**2) * np.eye(3) - points.T @ points


def random_links(seed, count):
    """In depth-first order, as Pinocchio needs them."""
    random = np.random.default_rng(seed)
    path, parents = [-1], []
    for i in range(count):
        path = path[: max(1, len(path) - random.choice([0, 0, 0, 1, 2]))]
        parents.append(path[-1])
        path.append(i)
    return [
        Link(
            parent=parents[i],
            slides=random.random() < 0.25,
            position=random.uniform(-0.4, 0.4, 3),
            rpy=random.uniform(-3, 3, 3) * (random.random() < 0.7),
            axis=random.normal(size=3) if random.random() < 0.6 else np.eye(3)[i % 3],
            mass=random.uniform(0.5, 3),
            com=random.uniform(-0.3, 0.3, 3),
            inertia=random_inertia(random),
        )
        for i in range(count)
    ]


def tree(links, scramble=None, **options):
    """With a `scramble` seed, joints point either way and parts are added in any order."""
    random = np.random.default_rng(scramble)
    model = Model("tree", gravity=GRAVITY)
    bodies = [RigidBody(f"b{i}", k.mass, k.com, k.inertia) for i, k in enumerate(links)]
    parts = list(bodies)
    for i, link in enumerate(links):
        parent = (bodies[link.parent] if link.parent >= 0 else model.ground).at(
            link.position, link.rpy
        )
        ends = (parent, bodies[i], link.axis)
        if scramble is not None and random.random() < 0.5:
            ends = (bodies[i], parent, -link.axis)
        kind = Prismatic if link.slides else Revolute
        parts.append(kind(f"j{i}", *ends, effort=model.input(f"u{i}"), **options))
    for index in range(len(parts)) if scramble is None else random.permutation(len(parts)):
        model.add(parts[index])
    return model


def pinocchio_tree(pin, links):
    model = pin.Model()
    model.gravity.linear = np.array(GRAVITY)
    for i, link in enumerate(links):
        kind = pin.JointModelPrismaticUnaligned if link.slides else pin.JointModelRevoluteUnaligned
        placement = pin.SE3(pin.rpy.rpyToMatrix(link.rpy), link.position)
        joint = model.addJoint(
            link.parent + 1, kind(link.axis / np.linalg.norm(link.axis)), placement, f"j{i}"
        )
        model.appendBodyToJoint(
            joint, pin.Inertia(link.mass, link.com, link.inertia), pin.SE3.Identity()
        )
    return model


def frequencies(linear, above=1e-3):
    """The distinct undamped frequencies in rad/s, lowest first."""
    return np.sort(linear.eigenvalues.imag[linear.eigenvalues.imag > above])


def symbols_of(model):
    return [sympy.Symbol(name) for name in model.parameters]


def assert_same(actual, expected):
    """Symbolically."""
    difference = sympy.simplify(sympy.Matrix(actual) - sympy.Matrix(expected))
    assert difference.is_zero_matrix, difference
