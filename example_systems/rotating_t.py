"""Parish's (2007) rotating T of three beams, whose cross beams rest bent outward."""

from sympy import pi

from fmu_builder import FlexibleLink, Model, Revolute, Weld


def build(foreshortening=False, **shapes):
    """The paper leaves foreshortening out, and with it the stem's tension."""
    model = Model("rotating_t")
    Omega = model.parameter("Omega", 3.0, unit="rad/s")
    options = {"foreshortening": foreshortening, **shapes}

    stem = model.add(FlexibleLink("stem", 1, mass_per_length=1, EI=20, **options))
    model.add(Revolute("turn", model.ground, stem, motion=Omega * model.time))
    for name, angle in [("left", pi / 2), ("right", -pi / 2)]:
        beam = model.add(FlexibleLink(name, 0.5, mass_per_length=1, EI=2, **options))
        model.add(Weld(f"{name}_clamp", stem.tip.at(rpy=(0, 0, angle)), beam))
        model.output(f"{name}_middle", beam.deflection(0.25)[1], unit="m")
        model.output(f"{name}_tip", beam.deflection(0.5)[1], unit="m")
    return model


model = build(elements=2)
