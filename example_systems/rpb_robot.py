"""The RPb robot of My et al. (2019): a flexible link slides through a guide on a turning arm."""

from fmu_builder import FlexibleLink, Model, Revolute, RigidBody, Sleeve, Weld


def build(extension=0.48, locked=False, rear=True, **shapes):
    model = Model("rpb_robot")
    EI = model.parameter("EI", 0.1688, unit="N.m2")
    payload = model.parameter("payload", 0.1, unit="kg")
    torque, force = model.input("torque", unit="N.m"), model.input("force", unit="N")

    arm = model.add(RigidBody("arm", 3.9, com=(0.1, 0, 0), inertia=(0, 0.013, 0.013)))
    turn = model.add(
        Revolute("turn", model.ground, arm, effort=torque, motion=0 if locked else None)
    )
    link = model.add(FlexibleLink("link", 0.8, 0.35325, EI, **shapes))
    slide = model.add(Sleeve("slide", arm.at((0.2, 0, 0)), link, rear, q=extension, effort=force))
    model.add(Weld("grip", link.tip, model.add(RigidBody("tip_mass", payload))))

    model.output("angle", turn.q, unit="rad")
    model.output("extension", slide.q, unit="m")
    model.output("tip_deflection", link.deflection(0.8)[1], unit="m")
    return model


model = build(modes=3)
