"""The IFToMM stiff flyball governor, linearized in steady rotation."""

from sympy import pi

from fmu_builder import Model, Prismatic, Revolute, RigidBody, Spring, Weld

model = Model("governor", gravity=(0, 0, -9.81))
stiffness = model.parameter("stiffness", 8e5, unit="N/m")
damping = model.parameter("damping", 4e4, unit="N.s/m")
ball_mass = model.parameter("ball_mass", 5.0, unit="kg")
torque = model.input("torque", unit="N.m")


def box(name, x, y, z, com=(0, 0, 0)):
    mass = 3000 * x * y * z
    inertia = [mass * (a**2 + b**2) / 12 for a, b in [(y, z), (x, z), (x, y)]]
    return model.add(RigidBody(name, mass, com, inertia))


shaft, collar = box("shaft", 0.01, 0.01, 1, com=(0, 0, 0.5)), box("collar", 0.1, 0.1, 0.1)
spin = model.add(Revolute("spin", model.ground, shaft, axis=(0, 0, 1), v=2 * pi, effort=torque))
slide = model.add(Prismatic("slide", shaft, collar, axis=(0, 0, 1), q=0.5))
for name, side in [("right", 1), ("left", -1)]:
    arm = box(f"{name}_arm", 1, 0.01, 0.01, com=(side * 0.5, 0, 0))
    ball = model.add(RigidBody(f"{name}_ball", ball_mass))
    model.add(Revolute(name, shaft.at((side * 0.05, 0, 1)), arm, axis=(0, side, 0), q=pi / 6))
    model.add(Weld(f"{name}_weld", arm.at((side, 0, 0)), ball))
    ends = arm.at((side * 0.5, 0, 0)), collar.at((side * 0.05, 0, 0))
    model.add(Spring(f"{name}_spring", *ends, stiffness, length=0.5, damping=damping))

model.output("height", slide.q, unit="m")
model.output("speed", spin.v, unit="rad/s")
model.operating_point(at={"spin.v": 2 * pi})
