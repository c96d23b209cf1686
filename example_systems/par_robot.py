"""The PaR robot of My et al. (2019): a carriage on a rigid rail turns a flexible link."""

from sympy import pi

from fmu_builder import FlexibleLink, Model, Prismatic, Revolute, RigidBody, Weld


def build(elements=3, locked=False, damping=0):
    model = Model("par_robot")
    EI, payload = (
        model.parameter("EI", 1.8, unit="N.m2"),
        model.parameter("payload", 0.1, unit="kg"),
    )
    force, torque = model.input("force", unit="N"), model.input("torque", unit="N.m")
    lock = {"motion": 0} if locked else {}

    carriage = model.add(RigidBody("carriage", 1.4))
    slide = model.add(Prismatic("slide", model.ground, carriage, effort=force, **lock))
    link = model.add(FlexibleLink("link", 0.8, 0.942, EI, elements=elements, damping=damping))
    mount = carriage.at((0, 0.2, 0), rpy=(0, 0, pi / 2))
    turn = model.add(Revolute("turn", mount, link, effort=torque, **lock))
    model.add(Weld("grip", link.tip, model.add(RigidBody("tip_mass", payload))))

    model.output("travel", slide.q, unit="m")
    model.output("angle", turn.q, unit="rad")
    model.output("tip_deflection", link.deflection(0.8)[1], unit="m")
    return model


model = build()
