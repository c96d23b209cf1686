"""Two flexible links and a payload in the vertical plane, with a motor at each hinge."""

from fmu_builder import FlexibleLink, Model, Revolute, RigidBody, Weld


def build(damping=0.0, shaped=False, **shapes):
    """With `shaped`, each link's modes are shaped for all the mass beyond its tip."""
    model = Model("flexible_arm", gravity=(0, -9.81, 0))
    EI, payload = (
        model.parameter("EI", 150.0, unit="N.m2"),
        model.parameter("payload", 0.3, unit="kg"),
    )

    parent = model.ground
    beyond = {"upper": 0.2 + 0.8 + payload, "fore": payload} if shaped else {}
    for joint, name, angle in [("shoulder", "upper", -0.6), ("elbow", "fore", 0.4)]:
        rotor = model.add(RigidBody(f"{joint}_rotor", 0.2, inertia=(0, 0, 0.01)))
        torque = model.input(f"{joint}_torque", unit="N.m")
        hinge = model.add(Revolute(joint, parent, rotor, q=angle, effort=torque))
        link = model.add(
            FlexibleLink(name, 0.8, 1, EI, damping=damping, shaped_for=beyond.get(name), **shapes)
        )
        model.add(Weld(f"{name}_clamp", rotor, link))
        model.output(f"{joint}_angle", hinge.q, unit="rad")
        model.output(f"{name}_deflection", link.deflection(0.8)[1], unit="m")
        parent = link.tip
    model.add(Weld("grip", parent, model.add(RigidBody("tip_mass", payload))))

    model.operating_point(at={"shoulder.q": 0.3, "elbow.q": -0.5}, solve_for="all")
    return model


model = build(modes=3)
