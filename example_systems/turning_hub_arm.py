"""Parish's (2007) two-link arm on a hub that turns steadily.

With `elbow_mass` at zero the mass matrix is singular: M, K and one frequency remain, but no A.
"""

from fmu_builder import Model, Revolute, RigidBody

model = Model("turning_hub_arm")
m, elbow_mass = model.parameter("m", 1.5, unit="kg"), model.parameter("elbow_mass", 0.5, unit="kg")
l, R = model.parameter("l", 0.5, unit="m"), model.parameter("R", 0.2, unit="m")
k, Omega = model.parameter("k", 10.0, unit="N.m/rad"), model.parameter("Omega", 3.0, unit="rad/s")

hub = model.add(RigidBody("hub", 0))
inner = model.add(RigidBody("inner", elbow_mass, com=(l, 0, 0)))
outer = model.add(RigidBody("outer", m, com=(l, 0, 0)))
model.add(Revolute("turn", model.ground, hub, motion=Omega * model.time))
model.add(Revolute("shoulder", hub.at((R, 0, 0)), inner, q=0.1, stiffness=k))
model.add(Revolute("elbow", inner.at((l, 0, 0)), outer, stiffness=k))
