"""Parish's (2007) free hub with a flexible arm."""

from fmu_builder import FlexibleLink, Model, Revolute, RigidBody, Weld


def build(**shapes):
    """`shapes` are the link's `elements` or `modes`."""
    model = Model("flexible_hub")
    l, rho = model.parameter("l", 1.0, unit="m"), model.parameter("rho", 0.5, unit="kg/m")
    EI, R = model.parameter("EI", 10.0, unit="N.m2"), model.parameter("R", 0.1, unit="m")
    inertia = model.parameter("hub_inertia", 0.05, unit="kg.m2")
    torque = model.input("torque", unit="N.m")

    hub = model.add(RigidBody("hub", 0, inertia=(0, 0, inertia)))
    turn = model.add(Revolute("turn", model.ground, hub, effort=torque))
    arm = model.add(FlexibleLink("arm", l, rho, EI, **shapes))
    model.add(Weld("clamp", hub.at((R, 0, 0)), arm))

    model.output("angle", turn.q, unit="rad")
    model.output("tip_deflection", arm.deflection(l)[1], unit="m")
    model.output("root_moment", arm.bending_moment(0)[1], unit="N.m")
    return model


model = build(elements=4)
