"""A five-joint industrial arm, laid out like that of Negrean et al. (2015).

The paper gives no dimensions, so these are typical of an arm that reaches 0.7 m.
"""

from fmu_builder import Model, Revolute, RigidBody

model = Model("five_joint_arm", gravity=(0, 0, -9.81))
payload = model.parameter("payload", 1.0, unit="kg")

LINKS = [
    # joint, place on the link before, axis; link, mass, mass centre, principal moments
    ("waist", (0, 0, 0), (0, 0, 1), "column", 8, (0.03, 0, 0.22), (0.11, 0.12, 0.05)),
    ("shoulder", (0.15, 0, 0.35), (0, 1, 0), "upper_arm", 5, (0, 0, 0.11), (0.04, 0.04, 0.01)),
    ("elbow", (0, 0, 0.25), (0, 1, 0), "forearm", 3.5, (0.09, 0, 0.01), (0.006, 0.02, 0.02)),
    ("pitch", (0.22, 0, 0), (0, 1, 0), "wrist", 1.2, (0.03, 0, 0), (0.001, 0.0015, 0.0015)),
    ("roll", (0.08, 0, 0), (1, 0, 0), "hand", payload, (0.05, 0, 0), None),
]

parent = model.ground
for joint, place, axis, name, mass, com, inertia in LINKS:
    inertia = inertia or (0.0008 * payload, 0.0012 * payload, 0.0016 * payload)
    link = model.add(RigidBody(name, mass, com, inertia))
    torque = model.input(f"{joint}_torque", unit="N.m")
    model.add(Revolute(joint, parent.at(place), link, axis=axis, effort=torque))
    parent = link

held = {"waist.q": 0, "shoulder.q": 0.3, "elbow.q": 0.2, "pitch.q": -0.5, "roll.q": 0}
model.operating_point(at=held, solve_for="all")
