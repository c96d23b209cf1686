"""The Whipple bicycle, with the benchmark values of Meijaard et al. (2007).

x is forward, y right and z down. Every frame is parallel to the ground's when it stands upright.
"""

from sympy import cos, pi, sin

from fmu_builder import Model, Prismatic, Revolute, RigidBody, RollingWheel

model = Model("bicycle", gravity=(0, 0, 9.81))
speed = model.parameter("speed", 5.0, unit="m/s")
lean_torque = model.input("lean_torque", unit="N.m")
steer_torque = model.input("steer_torque", unit="N.m")
wheelbase, trail, tilt, rear_radius, front_radius = 1.02, 0.08, pi / 10, 0.3, 0.35


def body(name, mass=0, com=(0, 0, 0), xx=0, yy=0, zz=0, xz=0):
    return model.add(RigidBody(name, mass, com, [[xx, 0, xz], [0, yy, 0], [xz, 0, zz]]))


rear = body("rear_wheel", 2, xx=0.0603, yy=0.12, zz=0.0603)
frame = body("frame", 85, (0.3, 0, rear_radius - 0.9), xx=9.2, yy=11, zz=2.8, xz=2.4)
fork = body("fork", 4, (0.9 - wheelbase - trail, 0, -0.7), 0.05892, 0.06, 0.00708, -0.00756)
front = body("front_wheel", 3, xx=0.1405, yy=0.28, zz=0.1405)

# Massless bodies carry the rear contact point over the road, and turn and lean the frame.
along, across, heading, leaning = map(body, ["along", "across", "heading", "leaning"])
model.add(Prismatic("x", model.ground, along, axis=(1, 0, 0)))
model.add(Prismatic("y", along, across, axis=(0, 1, 0)))
model.add(Revolute("yaw", across, heading, axis=(0, 0, 1)))
lean = model.add(Revolute("lean", heading, leaning, axis=(1, 0, 0), v=0.5, effort=lean_torque))
model.add(Revolute("pitch", leaning.at((0, 0, -rear_radius)), frame, axis=(0, 1, 0)))
head = frame.at((wheelbase + trail, 0, rear_radius))
steer_axis = (sin(tilt), 0, cos(tilt))
steer = model.add(Revolute("steer", head, fork, axis=steer_axis, v=0, effort=steer_torque))
model.add(Revolute("rear_axle", frame, rear, axis=(0, -1, 0), v=speed / rear_radius))
model.add(Revolute("front_axle", fork.at((-trail, 0, -front_radius)), front, axis=(0, -1, 0)))
model.add(RollingWheel("rear_tyre", rear, rear_radius))
model.add(RollingWheel("front_tyre", front, front_radius))

model.output("lean_angle", lean.q, unit="rad")
model.output("steer_angle", steer.q, unit="rad")
model.operating_point(at={"rear_axle.v": speed / rear_radius})
