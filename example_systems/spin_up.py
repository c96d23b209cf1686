"""The spin-up of a flexible beam (Kane, Ryan and Banerjee). It needs foreshortening."""

from sympy import Piecewise, cos, pi

from fmu_builder import FlexibleLink, Model, Revolute


def build(**shapes):
    model = Model("spin_up")
    t, ramp = model.time, 15
    rate = model.parameter("final_rate", 6.0, unit="rad/s")
    rising = t**2 / (2 * ramp) + ramp * (cos(2 * pi * t / ramp) - 1) / (4 * pi**2)
    angle = rate * Piecewise((rising, t < ramp), (t - ramp / 2, True))

    beam = model.add(FlexibleLink("beam", 10, mass_per_length=1.2, EI=1.4e4, **shapes))
    model.add(Revolute("hub", model.ground, beam, motion=angle))
    model.output("tip_deflection", beam.deflection(10)[1], unit="m")
    model.operating_point(time=ramp)
    return model


model = build(modes=3)
