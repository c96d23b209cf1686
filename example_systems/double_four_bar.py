"""The IFToMM double four-bar. Its constraints lose rank whenever the rods are level."""

from sympy import Rational

from fmu_builder import Model, Revolute, RigidBody

model = Model("double_four_bar", gravity=(0, -9.81, 0))
moment = Rational(1, 12)

tops = []
for i in range(3):
    rod = model.add(RigidBody(f"rod{i}", 1, com=(0, 0.5, 0), inertia=(moment, 0, moment)))
    start = {"q": 0, "v": -1} if i == 0 else {}
    model.add(Revolute(f"base{i}", model.ground.at((i, 0, 0)), rod, **start))
    tops.append(rod.at((0, 1, 0)))
for i in range(2):
    bar = model.add(RigidBody(f"bar{i}", 1, com=(0.5, 0, 0), inertia=(0, moment, moment)))
    model.add(Revolute(f"left{i}", tops[i], bar))
    model.add(Revolute(f"right{i}", tops[i + 1], bar.at((1, 0, 0))))

model.output("x", tops[0].position[0], unit="m")
model.output("y", tops[0].position[1], unit="m")
