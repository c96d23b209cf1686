"""A crank-rocker with a flexible coupler. The crank runs up smoothly to a steady speed."""

from sympy import Piecewise, cos, pi

from fmu_builder import FlexibleLink, Model, Revolute, RigidBody


def build(**shapes):
    model = Model("flexible_four_bar", gravity=(0, -9.81, 0))
    EI = model.parameter("EI", 80.0, unit="N.m2")
    rate, t = model.parameter("rate", 8.0, unit="rad/s"), model.time
    run_up = (t**2 + (cos(2 * pi * t) - 1) / (2 * pi**2)) / 2
    angle = pi / 2 + rate * Piecewise((0, t < 0), (run_up, t < 1), (t - 0.5, True))

    crank = model.add(RigidBody("crank", 0.6, com=(0.15, 0, 0), inertia=(0, 0.0045, 0.0045)))
    coupler = model.add(FlexibleLink("coupler", 1, mass_per_length=1, EI=EI, **shapes))
    rocker = model.add(RigidBody("rocker", 0.6, com=(0.35, 0, 0), inertia=(0, 0.0245, 0.0245)))
    model.add(Revolute("drive", model.ground, crank, motion=angle))
    model.add(Revolute("pin", crank.at((0.3, 0, 0)), coupler, q_guess=-1.2))
    model.add(Revolute("knee", coupler.tip, rocker.at((0.7, 0, 0)), q_guess=1.1))
    model.add(Revolute("pivot", model.ground.at((0.9, 0, 0)), rocker, q_guess=1.5))

    # The coupler's middle, from the chord between its ends.
    model.output("bow", coupler.deflection(0.5)[1] - coupler.deflection(1)[1] / 2, unit="m")
    model.operating_point(time=-1)
    return model


model = build(elements=6)
