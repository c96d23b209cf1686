"""A pole balanced upright on a cart that a force drives along a rail."""

from fmu_builder import Model, Prismatic, Revolute, RigidBody

model = Model("cart_pole")
M = model.parameter("M", 1.0, unit="kg")
m = model.parameter("m", 0.2, unit="kg")
l = model.parameter("l", 0.5, unit="m")
g = model.parameter("g", 9.81, unit="m/s2")
force = model.input("force", unit="N")
model.gravity = (0, -g, 0)

cart = model.add(RigidBody("cart", mass=M))
pole = model.add(RigidBody("pole", mass=m, com=(0, l, 0)))
rail = model.add(Prismatic("rail", model.ground, cart, axis=(1, 0, 0), effort=force))
hinge = model.add(Revolute("hinge", cart, pole, axis=(0, 0, 1)))

model.output("x", rail.q, unit="m")
model.output("angle", hinge.q, unit="rad")
