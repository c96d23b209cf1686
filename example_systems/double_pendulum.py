"""Two uniform rods in joint coordinates, hanging from a driven shoulder."""

from fmu_builder import Model, Revolute, RigidBody

model = Model("double_pendulum", gravity=(0, -9.81, 0))
m1, m2 = model.parameter("m1", 2.0, unit="kg"), model.parameter("m2", 1.0, unit="kg")
L1, L2 = model.parameter("L1", 1.0, unit="m"), model.parameter("L2", 0.5, unit="m")
torque = model.input("torque", unit="N.m")

upper = model.add(RigidBody("upper", m1, com=(0, -L1 / 2, 0), inertia=(0, 0, m1 * L1**2 / 12)))
lower = model.add(RigidBody("lower", m2, com=(0, -L2 / 2, 0), inertia=(0, 0, m2 * L2**2 / 12)))
model.add(Revolute("shoulder", model.ground, upper, axis=(0, 0, 1), q=0.6, effort=torque))
model.add(Revolute("elbow", upper.at((0, -L1, 0)), lower, axis=(0, 0, 1), q=0.3))
