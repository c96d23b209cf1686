"""The four examples of Parish (2007), as Lagrangians formed from their kinematics."""

import sympy as sp

from fmu_builder import direct_linearization

t, x, u = sp.symbols("t x u", real=True)
m, me, l, R, k, Omega, a = sp.symbols("m m_e l R k Omega a", positive=True)
I, rho, EI, l1, l2, rho1, EI1 = sp.symbols("I rho EI l1 l2 rho1 EI1", positive=True)
phi, phi1, phi2, theta = (sp.Function(name)(t) for name in ("phi", "phi1", "phi2", "theta"))
w, w1, w2, w3 = (sp.Function(name)(x, t) for name in ("w", "w1", "w2", "w3"))

HUB_ARM = {m: 1.5, l: 0.5, R: 0.2, k: 10, Omega: 3}
ACCELERATING = {m: 1.5, l: 0.5, k: 10, a: 2}
FLEXIBLE_HUB = {l: 1, rho: 0.5, EI: 10, R: 0.1, I: 0.05}
TEE = {l1: 1, l2: 0.5, rho1: 1, rho: 1, EI1: 20, EI: 2, Omega: 3}


def e(angle):
    return sp.Matrix([sp.cos(angle), sp.sin(angle)])


def kinetic(mass, position, spin=0):
    """Of a mass whose position is given in axes that turn at the rate `spin`."""
    velocity = position.diff(t) + spin * sp.Matrix([-position[1], position[0]])
    return mass * velocity.dot(velocity) / 2


def clamp(*fields):
    return [field.diff(x, order).subs(x, 0) for field in fields for order in (0, 1)]


def beam(field, density, stiffness, length, position, spin):
    strain = stiffness * field.diff(x, 2) ** 2 / 2
    return sp.Integral(kinetic(density, position, spin) - strain, (x, 0, length))


def turning_hub_arm():
    elbow = R * e(Omega * t) + l * e(Omega * t + phi1)
    tip = elbow + l * e(Omega * t + phi1 + phi2)
    L = kinetic(m, tip) + kinetic(me, elbow) - k * (phi1**2 + phi2**2) / 2
    return direct_linearization(L, [phi1, phi2], {phi1: 0, phi2: 0})


def accelerating_hub(about=None):
    L = kinetic(m, l * e(a * t**2 / 2 + phi)) - k * phi**2 / 2
    return direct_linearization(L, [phi], about)


def flexible_hub():
    arm = beam(w, rho, EI, l, sp.Matrix([R + x, w]), theta.diff(t))
    L = I * theta.diff(t) ** 2 / 2 + arm
    return direct_linearization(
        L, [theta, w], {theta: 0, w: 0}, fixed=clamp(w), forces={theta: u}, inputs=[u]
    )


def rotating_t(about=None):
    tip, slope = sp.Matrix([l1, w1.subs(x, l1)]), w1.diff(x).subs(x, l1)
    along, across = e(slope), e(slope + sp.pi / 2)
    L = beam(w1, rho1, EI1, l1, sp.Matrix([x, w1]), Omega)
    L += beam(w2, rho, EI, l2, tip + x * across - w2 * along, Omega)
    L += beam(w3, rho, EI, l2, tip - x * across + w3 * along, Omega)
    return direct_linearization(L, [w1, w2, w3], about, fixed=clamp(w1, w2, w3))
