"""A thin uniform disc that rolls upright and straight. It is stable above √(g r/3)."""

from fmu_builder import Model, Planar, Revolute, RigidBody, RollingWheel

model = Model("rolling_disc")
m, r = model.parameter("m", 2.0, unit="kg"), model.parameter("r", 0.3, unit="m")
g = model.parameter("g", 9.81, unit="m/s2")
speed = model.parameter("speed", 2.0, unit="m/s")
model.gravity = (0, 0, -g)

contact, leaning = model.add(RigidBody("contact", 0)), model.add(RigidBody("leaning", 0))
disc = model.add(RigidBody("disc", m, inertia=(m * r**2 / 4, m * r**2 / 2, m * r**2 / 4)))
model.add(Planar("road", model.ground, contact, axis=(0, 0, 1)))
lean = model.add(Revolute("lean", contact, leaning, axis=(1, 0, 0), q=0.05))
model.add(Revolute("spin", leaning.at((0, 0, r)), disc, axis=(0, 1, 0), v=speed / r))
model.add(RollingWheel("rim", disc, r, axis=(0, 1, 0), normal=(0, 0, 1)))

model.output("lean_angle", lean.q, unit="rad")
model.operating_point(at={"spin.v": speed / r, "lean.q": 0})
