"""A crank-rocker of spatial hinges. The loop closes by itself."""

from fmu_builder import Model, Revolute, RigidBody

model = Model("four_bar", gravity=(0, -9.81, 0))
torque = model.input("torque", unit="N.m")
density = model.parameter("density", 2.0, unit="kg/m")
coupler_length = model.parameter("coupler_length", 1.0, unit="m")


def rod(name, length):
    mass = density * length
    moment = mass * length**2 / 12
    return model.add(RigidBody(name, mass, com=(length / 2, 0, 0), inertia=(0, moment, moment)))


crank, coupler, rocker = rod("crank", 0.3), rod("coupler", coupler_length), rod("rocker", 0.7)
model.add(Revolute("drive", model.ground, crank, q=1.0, effort=torque))
model.add(Revolute("pin", crank.at((0.3, 0, 0)), coupler, q_guess=-0.5))
model.add(Revolute("knee", coupler.at((coupler_length, 0, 0)), rocker.at((0.7, 0, 0)), q_guess=1))
model.add(Revolute("pivot", model.ground.at((0.9, 0, 0)), rocker, q_guess=1.4))

model.operating_point(at={"drive.q": 1.0}, solve_for=["torque"])
