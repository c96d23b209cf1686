"""A spatial arm of three hinges, held in a pose by its motors."""

from fmu_builder import Model, Revolute, RigidBody

model = Model("spatial_arm", gravity=(0, 0, -9.81))

LINKS = {  # joint: offset, axis, mass, mass centre, (Ixx, Iyy, Izz), (Ixy, Ixz, Iyz)
    "waist": ((0, 0, 0), (0, 0, 1), 4, (0.02, 0, 0.2), (0.06, 0.05, 0.02), (0, 0.002, 0)),
    "shoulder": (
        (0.1, 0, 0.4), (0, 1, 0), 3, (0.25, 0.01, 0.02), (0.01, 0.07, 0.068), (0.001, -0.002, 0),
    ),
    "elbow": (
        (0.5, 0.05, 0), (0, 1, 0), 2, (0.2, -0.01, 0.03), (0.005, 0.03, 0.028), (0, 0.001, -0.0005),
    ),
}  # fmt: skip

parent = model.ground
for number, (joint, link) in enumerate(LINKS.items(), start=1):
    offset, axis, mass, com, (xx, yy, zz), (xy, xz, yz) = link
    mass = model.parameter(f"m{number}", mass, unit="kg")
    inertia = [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]
    body = model.add(RigidBody(f"link{number}", mass, com, inertia))
    torque = model.input(f"{joint}_torque", unit="N.m")
    model.add(Revolute(joint, parent.at(offset), body, axis=axis, effort=torque))
    parent = body

model.operating_point(at={"waist.q": 0.3, "shoulder.q": -0.5, "elbow.q": 0.8}, solve_for="all")
