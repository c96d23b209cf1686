"""A unit cantilever that spins about its root: the benchmark for centrifugal stiffening.

y is chordwise (in the plane of rotation) and z flapwise.
"""

from fmu_builder import FlexibleLink, Model, Revolute


def build(**options):
    model = Model("rotating_cantilever")
    spin = model.parameter("spin", 6.0, unit="rad/s")
    blade = model.add(FlexibleLink("blade", 1, mass_per_length=1, EI=(1, 1), **options))
    model.add(Revolute("hub", model.ground, blade, motion=spin * model.time))
    model.output("chordwise", blade.deflection(1)[1], unit="m")
    model.output("flapwise", blade.deflection(1)[2], unit="m")
    return model


model = build(modes=3)
