"""The cart on a spring with a pendulum of Ge et al. (2005), in natural coordinates."""

from fmu_builder import Distance, Model, OnLine, Point, Spring

model = Model("spring_pendulum")
m1, m2 = model.parameter("m1", 2.0, unit="kg"), model.parameter("m2", 0.5, unit="kg")
L, k = model.parameter("L", 0.8, unit="m"), model.parameter("k", 50.0, unit="N/m")
g = model.parameter("g", 9.81, unit="m/s2")
model.gravity = (0, -g, 0)

cart = model.add(Point("cart", (0, 0), mass=m1, velocity=(0.5, 0)))
bob = model.add(Point("bob", (0, -L), mass=m2))
model.add(OnLine("rail", cart, model.ground, direction=(1, 0)))
model.add(Distance("link", cart, bob, L))
model.add(Spring("spring", model.ground.at((-1, 0)), cart, stiffness=k, length=1))
