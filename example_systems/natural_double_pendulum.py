"""The double pendulum of Ge et al. (2005), in natural coordinates: two rods that share a point."""

from sympy import Rational

from fmu_builder import CartesianBody, Model, Point

model = Model("natural_double_pendulum")
m1, m2 = model.parameter("m1", 2.0, unit="kg"), model.parameter("m2", 1.0, unit="kg")
L1, L2 = model.parameter("L1", 1.0, unit="m"), model.parameter("L2", 0.5, unit="m")
g = model.parameter("g", 9.81, unit="m/s2")
model.gravity = (0, -g, 0)

three, four = Rational(3, 5), Rational(4, 5)
p1 = model.add(Point("p1", (0, 0), fixed=True))
p2 = model.add(Point("p2", (three * L1, -four * L1)))
p3 = model.add(Point("p3", (three * L1 + four * L2, -four * L1 - three * L2)))
model.add(CartesianBody("rod1", [p1, p2], mass=m1, com=(L1 / 2, 0), inertia=m1 * L1**2 / 12))
model.add(CartesianBody("rod2", [p2, p3], mass=m2, com=(L2 / 2, 0), inertia=m2 * L2**2 / 12))

model.operating_point(guess={"p2.x": 0, "p2.y": -L1, "p3.x": 0, "p3.y": -L1 - L2})
