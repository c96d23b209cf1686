"""Andrews' squeezing mechanism, from the IVP test set: seven bodies and three loops."""

from fmu_builder import Model, Revolute, RigidBody, Spring

model = Model("andrews")
torque = model.input("torque", 0.033, unit="N.m")


def body(name, com, mass, inertia):
    return model.add(RigidBody(name, mass, com=com, inertia=(0, 0, inertia)))


crank = body("crank", (0.00092, 0), 0.04325, 2.194e-6)
b2 = body("body2", (-0.0115, 0), 0.00365, 4.410e-7)
b3 = body("body3", (0.01043, -0.01874), 0.02373, 5.255e-6)
b4 = body("body4", (0, -0.00579), 0.00706, 5.667e-7)
b5 = body("body5", (0.02308, 0.00916), 0.07050, 1.169e-5)
b6 = body("body6", (0.00579, 0), 0.00706, 5.667e-7)
b7 = body("body7", (-0.00449, -0.01228), 0.05498, 1.912e-5)

A, B, C = (model.ground.at(p) for p in [(-0.06934, -0.00227), (-0.03635, 0.03273), (0.014, 0.072)])
model.add(Revolute("beta", model.ground, crank, q=-0.06171389001427645, effort=torque))
model.add(Revolute("theta", crank.at((0.007, 0)), b2))
model.add(Revolute("gamma", B, b3, q_guess=0.45))
model.add(Revolute("phi", b5.at((0.04, 0)), b4, q_guess=0.2))
model.add(Revolute("delta", A, b5, q_guess=0.5))
model.add(Revolute("omega", b7.at((0, -0.04)), b6, q_guess=-0.2))
model.add(Revolute("epsilon", A, b7, q_guess=1.2))

E = b2.at((-0.028, 0))
model.add(Revolute("pin3", E, b3.at((0, -0.035)), q_guess=0.5))
model.add(Revolute("pin4", E, b4.at((0, -0.02)), q_guess=0.8))
model.add(Revolute("pin6", E, b6.at((0.02, 0)), q_guess=1.1))
model.add(Spring("spring", C, b3.at((0.02, -0.018)), stiffness=4530, length=0.07785))

model.operating_point(at={"beta.q": 0.5}, solve_for=["torque"])
