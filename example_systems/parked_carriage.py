"""A carriage on a cantilever, between two nodes. A motion holds it at `station`."""

from fmu_builder import Carriage, FlexibleLink, Model, RigidBody, Weld


def build(**shapes):
    model = Model("parked_carriage")
    station = model.parameter("station", 0.37, unit="m")
    inertia = model.parameter("slider_inertia", 0.002, unit="kg.m2")

    beam = model.add(FlexibleLink("beam", 0.8, mass_per_length=0.942, EI=1.8, **shapes))
    slider = model.add(RigidBody("slider", 0.5, inertia=(0, 0, inertia)))
    model.add(Weld("clamp", model.ground, beam))
    model.add(Carriage("ride", beam, slider, motion=station))
    model.output("slider_deflection", slider.position[1], unit="m")
    return model


model = build(elements=5)
