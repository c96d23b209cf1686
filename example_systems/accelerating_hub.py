"""Parish's (2007) sprung arm on a uniformly accelerating hub. It rests at a constant lag."""

from fmu_builder import Model, Revolute, RigidBody

model = Model("accelerating_hub")
m, l = model.parameter("m", 1.5, unit="kg"), model.parameter("l", 0.5, unit="m")
k, a = model.parameter("k", 10.0, unit="N.m/rad"), model.parameter("a", 2.0, unit="rad/s2")

hub, arm = model.add(RigidBody("hub", 0)), model.add(RigidBody("arm", m, com=(l, 0, 0)))
turn = model.add(Revolute("turn", model.ground, hub, motion=a * model.time**2 / 2))
hinge = model.add(Revolute("hinge", hub, arm, stiffness=k))

model.output("lag", hinge.q, unit="rad")
model.output("hub_torque", turn.driving_effort, unit="N.m")
