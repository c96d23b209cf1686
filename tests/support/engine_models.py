"""Small mechanisms for the engine's tests. Each is assembled, and so compiled, only once."""

from functools import cache, wraps

import numpy as np
import sympy as sp

import fmu_builder as fb

G = 9.81
X, Y, Z = np.eye(3).tolist()


def assembled(build):
    return cache(wraps(build)(lambda: fb.assemble(build())))


@assembled
def pendulum():
    """A unit mass, hanging at q = 0."""
    model = fb.Model("pendulum", gravity=(0, -G, 0))
    length, mass = model.parameter("l", 1.0), model.parameter("m", 1.0)
    bob = model.add(fb.RigidBody("bob", mass=mass, com=(0, -length, 0)))
    torque = model.input("torque", unit="N.m")
    model.add(fb.Revolute("hinge", model.ground, bob, axis=Z, q=2.5, effort=torque))
    return model


@assembled
def slider():
    """x'' = force − k (x − rest) − c x' − wall · max(x − 1, 0) − friction · sign(x')."""
    model = fb.Model("slider")
    k, c, wall, friction = (model.parameter(name, 0.0) for name in ("k", "c", "wall", "friction"))
    force, rest = model.input("force", unit="N"), model.input("rest", unit="m")
    block = model.add(fb.RigidBody("block", mass=1))
    rail = model.add(fb.Prismatic("rail", model.ground, block, axis=X, damping=c))
    contact = sp.Piecewise((wall * (rail.q - 1), rail.q > 1), (0, True))
    drag = sp.Piecewise((friction, rail.v > 0), (-friction, True))
    model.add(fb.Force("push", block, (force - k * (rail.q - rest) - contact - drag, 0, 0)))
    return model


@assembled
def top():
    """An uneven body on a ball joint, with a turning arm."""
    model = fb.Model("top", gravity=(0, 0, -G))
    body = model.add(fb.RigidBody("body", mass=2, com=(0.1, 0.2, -0.3), inertia=(0.1, 0.15, 0.2)))
    arm = model.add(fb.RigidBody("arm", mass=0.5, com=(0.3, 0, 0), inertia=(0.01, 0.02, 0.02)))
    ball = model.add(fb.Spherical("ball", model.ground, body))
    drive = model.input("drive")
    model.add(fb.Revolute("elbow", body.at((0, 0, -0.5)), arm, axis=Y, q=0.4, v=3, effort=drive))
    model.output("energy", energy(model))
    model.output("load", ball.reaction_force[2])
    return model


@assembled
def four_bar():
    """A crank and rocker made of spatial hinges, tilted so that no closure row is zero."""
    model = fb.Model("four_bar", gravity=(0, -G, 0))
    reach = model.parameter("coupler", 1.0)
    crank, coupler, rocker = (
        model.add(fb.RigidBody(name, mass=1, com=(size / 2, 0, 0), inertia=(0.01, 0.05, 0.05)))
        for name, size in (("crank", 0.3), ("link", reach), ("rocker", 0.7))
    )
    base = model.ground.at((0, 0, 0), rpy=(0.3, 0.2, 0))
    model.add(fb.Revolute("a", base, crank, axis=Z, q=1.0, v=8.0, effort=model.input("drive")))
    model.add(fb.Revolute("b", crank.at((0.3, 0, 0)), coupler, axis=Z, q_guess=-0.6))
    model.add(fb.Revolute("d", base.at((1, 0, 0)), rocker, axis=Z, q_guess=1.4))
    ends = coupler.at((reach, 0, 0)), rocker.at((0.7, 0, 0))
    model.add(fb.Revolute("c", *ends, axis=Z, q_guess=1.0))
    for axis, gap in zip("xyz", ends[0].position - ends[1].position, strict=True):
        model.output(f"gap_{axis}", gap)
    model.output("energy", energy(model))
    return model


@assembled
def particle():
    """A pendulum in Cartesian coordinates, whose rod's length is an input."""
    model = fb.Model("particle", gravity=(0, -G, 0))
    bob = model.add(fb.Point("bob", (0.6, -0.8), mass=1))
    length = model.input("length", 1.0, unit="m")
    rod = model.add(fb.Constraint("rod", (bob.position.dot(bob.position) - length**2) / 2))
    model.output("multiplier", rod.multiplier)
    return model


@assembled
def shaken():
    """A pendulum with no gravity, whose pivot starts to move at 2 m/s at the time `when`."""
    model = fb.Model("shaken")
    when = model.parameter("when", 0.5)
    cart = model.add(fb.RigidBody("cart", mass=1))
    bob = model.add(fb.RigidBody("bob", mass=1, com=(0, -0.5, 0)))
    motion = sp.Piecewise((0, model.time < when), (2 * (model.time - when), True))
    model.add(fb.Prismatic("rail", model.ground, cart, axis=X, motion=motion))
    model.add(fb.Revolute("hinge", cart, bob, axis=Z))
    return model


@assembled
def towed():
    """A hanging pendulum whose pivot is wherever the input `place` says."""
    model = fb.Model("towed", gravity=(0, -G, 0))
    cart = model.add(fb.RigidBody("cart", mass=1))
    bob = model.add(fb.RigidBody("bob", mass=1, com=(0, -0.5, 0)))
    rail = model.add(fb.Prismatic("rail", model.ground, cart, axis=X))
    model.add(fb.Revolute("hinge", cart, bob, axis=Z))
    model.add(fb.Constraint("tow", rail.q - model.input("place", unit="m")))
    return model


def energy(model):
    """Kinetic plus potential, from the bodies' frames."""
    total = 0
    for body in model.components:
        if isinstance(body, fb.RigidBody):
            centre = body.at(body.com)
            spin = body.rotation.T * body.angular_velocity
            total += body.mass * centre.velocity.dot(centre.velocity) / 2
            total += spin.dot(sp.Matrix(body.inertia) * spin) / 2
            total -= body.mass * centre.position.dot(sp.Matrix(model.gravity))
    return total
