"""A joint of one's own: a screw, which lifts a load as it turns."""

from sympy import pi

from fmu_builder import Joint, Model, Placement, RigidBody


class Screw(Joint):
    """Turns by q about `axis`, and advances by `lead` for each full turn."""

    def __init__(self, name, parent, child, axis, lead, **options):
        super().__init__(name, parent, child, units=["rad"], **options)
        self.axis, self.lead = axis, lead

    def placement(self, q):
        return Placement.turn(self.axis, q) @ Placement.slide(self.axis, self.lead * q / (2 * pi))


model = Model("screw_jack", gravity=(0, 0, -9.81))
m, J = model.parameter("m", 20.0, unit="kg"), model.parameter("J", 0.01, unit="kg.m2")
lead = model.parameter("lead", 0.02, unit="m")
torque = model.input("torque", unit="N.m")

load = model.add(RigidBody("load", m, inertia=(J, J, J)))
model.add(Screw("screw", model.ground, load, (0, 0, 1), lead, effort=torque, damping=0.05))

model.output("height", load.position[2], unit="m")
model.operating_point(at={"height": 0.1}, solve_for=["torque"])
