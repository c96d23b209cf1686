"""The flexible link of Khang et al. (2019): one mode, a tip mass, in the vertical plane."""

from sympy import pi

from fmu_builder import FlexibleLink, Model, Revolute, RigidBody, Weld


def build(foreshortening=True):
    """`foreshortening=False` gives the paper's kinematics."""
    model = Model("khang_link")
    l, rho = model.parameter("l", 1.0, unit="m"), model.parameter("rho", 0.5, unit="kg/m")
    EI, J1 = model.parameter("EI", 10.0, unit="N.m2"), model.parameter("J1", 0.05, unit="kg.m2")
    mE, g = model.parameter("mE", 0.1, unit="kg"), model.parameter("g", 9.81, unit="m/s2")
    torque = model.input("torque", unit="N.m")
    model.gravity = (0, -g, 0)

    hub = model.add(RigidBody("hub", 0, inertia=(0, 0, J1)))
    joint = model.add(Revolute("joint", model.ground, hub, q=-pi / 3, effort=torque))
    link = model.add(FlexibleLink("link", l, rho, EI, modes=1, foreshortening=foreshortening))
    model.add(Weld("clamp", hub, link))
    model.add(Weld("grip", link.tip, model.add(RigidBody("payload", mE))))

    model.output("angle", joint.q, unit="rad")
    model.output("tip_deflection", link.deflection(l)[1], unit="m")
    model.operating_point(at={"joint.q": 0.5}, solve_for=["torque"])
    return model


model = build()
