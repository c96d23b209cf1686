"""The expected results are those of Parish (2007), with the printed errors corrected."""

import random

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

from fmu_builder import (
    ClosedFormError,
    EquilibriumError,
    FmuBuilderWarning,
    LinearizationError,
    direct_linearization,
)
from support import lagrangians as parish
from support.lagrangians import (
    EI,
    EI1,
    I,
    Omega,
    R,
    a,
    clamp,
    k,
    l,
    l1,
    l2,
    m,
    me,
    phi,
    rho,
    rho1,
    t,
    theta,
    u,
    w,
    w1,
    w2,
    w3,
    x,
)

TEE_FREQUENCIES = [5.6012859283, 17.500772718, 20.300241293, 74.040270533, 120.54651370]
BEAM = sp.Integral(w.diff(t) ** 2 - w.diff(x, 2) ** 2, (x, 0, 1)) / 2
HINGE = phi.diff(t) ** 2 / 2 + sp.cos(phi)


def frequencies(linear, count):
    return np.sort([pole.imag for pole in linear.eigenvalues if pole.imag > 1e-3])[:count]


def same(found, expected):
    """Equal, once every integral is split into its terms."""

    def split(integral):
        terms = sp.Add.make_args(sp.expand(integral.function))
        pairs = [term.as_independent(x, as_Add=False) for term in terms]
        return sum(
            c * sp.Integral(f, *integral.limits).doit(deep=False)
            if f.is_polynomial(x)
            else c * sp.Integral(f, *integral.limits)
            for c, f in pairs
        )

    difference = (found - expected).replace(lambda part: isinstance(part, sp.Integral), split)
    return sp.expand(difference) == 0


def test_the_arm_on_a_turning_hub():
    result = parish.turning_hub_arm()
    stiffness = k * sp.eye(2) + Omega**2 * l * sp.Matrix(
        [[(2 * m + me) * R, m * R], [m * R, m * (R + l)]]
    )
    assert result.mass.expand() == (l**2 * sp.Matrix([[4 * m + me, 2 * m], [2 * m, m]])).expand()
    assert result.damping == sp.zeros(2)
    assert result.stiffness.expand() == stiffness.expand()
    linear = result.discretize(parish.HUB_ARM | {me: 0.5})
    assert frequencies(linear, 2) == pytest.approx([2.6906356461, 23.774506230], rel=1e-9)
    singular = result.discretize(parish.HUB_ARM | {me: 0})
    assert frequencies(singular, 2) == pytest.approx([2.7312300015], rel=1e-9)


def test_the_arm_on_an_accelerating_hub():
    result = parish.accelerating_hub()
    rest = sp.solve(result.equilibrium_conditions[phi], result.unknowns[phi])
    assert rest == [-m * l**2 * a / k]
    assert result.equations == {phi: m * l**2 * phi.diff(t, 2) + k * phi}
    assert parish.accelerating_hub({phi: rest[0]}).equations == result.equations
    linear = result.discretize(parish.ACCELERATING)
    assert linear.point["phi.q"] == pytest.approx(-0.075, rel=1e-12)
    assert frequencies(linear, 1) == pytest.approx([5.1639777949], rel=1e-9)


def test_the_free_hub_with_a_flexible_arm():
    result = parish.flexible_hub()
    inertia = rho * (w.diff(t, 2) + (R + x) * theta.diff(t, 2))
    assert same(result.equations[w], inertia + EI * w.diff(x, 4))
    hub = I * theta.diff(t, 2) + rho * sp.Integral((R + x) * w.diff(t, 2), (x, 0, l)) - u
    hub += rho * sp.Integral((R + x) ** 2, (x, 0, l)) * theta.diff(t, 2)
    assert same(result.equations[theta], hub)
    free_end = [-EI * w.diff(x, 3).subs(x, l), EI * w.diff(x, 2).subs(x, l)]
    assert list(result.boundary_conditions.values()) == clamp(w) + free_end
    exact = [32.613146641, 107.20805913, 280.50353368, 543.93052456, 896.39174558]
    linear = result.discretize(parish.FLEXIBLE_HUB, degree=22)
    assert frequencies(linear, 5) == pytest.approx(exact, rel=1e-9)
    assert linear.mass[0, 0] == pytest.approx(0.27166666667)
    errors = [
        frequencies(result.discretize(parish.FLEXIBLE_HUB, elements=n), 1)[0] - exact[0]
        for n in (8, 16)
    ]
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.05)


def test_the_rotating_t_with_its_junction_conditions():
    W = sp.Function("W")(x)
    result = parish.rotating_t({w1: 0, w2: W, w3: -W})
    v, alpha = w1.subs(x, l1), w1.diff(x).subs(x, l1)

    def dot(value, order=1):
        return value.diff(t, order)

    def integral(density):
        return rho * sp.Integral(density, (x, 0, l2))

    def spun(value):
        return dot(value, 2) - Omega**2 * value

    assert same(result.equations[w1], rho1 * spun(w1) + EI1 * w1.diff(x, 4))
    coriolis = 2 * Omega * (dot(v) - W * dot(alpha))
    for field, sign in ((w2, 1), (w3, -1)):
        inertia = spun(field) + x * dot(alpha, 2) + sign * coriolis
        assert same(result.equations[field], rho * inertia + EI * field.diff(x, 4))
    P, J = integral(W), integral(x**2 + W**2)
    shear = 2 * rho * l2 * spun(v) - 2 * P * spun(alpha) - 2 * Omega * integral(dot(w2 - w3))
    assert same(result.boundary_conditions[v], shear - EI1 * w1.diff(x, 3).subs(x, l1))
    moment = 2 * J * dot(alpha, 2) + integral(x * dot(w2 + w3, 2))
    moment += 2 * Omega * integral(W * dot(w2 - w3)) - 2 * P * (spun(v) + Omega**2 * l1 * alpha)
    assert same(result.boundary_conditions[alpha], moment + EI1 * w1.diff(x, 2).subs(x, l1))
    static = result.equilibrium_conditions[w2].replace(result.unknowns[w1].func, lambda _: 0)
    static = static.doit().subs(result.unknowns[w2], W)
    assert same(static, EI * W.diff(x, 4) - rho * Omega**2 * (W - l1))


def test_the_rotating_t_about_its_solved_and_its_exact_equilibrium():
    outputs = {"middle": w2.subs(x, l2 / 2), "end": w2.subs(x, l2), "other": w3.subs(x, l2)}
    linear = parish.rotating_t().discretize(parish.TEE, degree=14, outputs=outputs)
    bent = [-0.012732980103, -0.035985360788, 0.035985360788]
    assert [linear.point[name] for name in outputs] == pytest.approx(bent, rel=1e-9)
    assert frequencies(linear, 5) == pytest.approx(TEE_FREQUENCIES, rel=1e-9)

    beta = (rho * Omega**2 / EI) ** sp.Rational(1, 4)
    s, c, S, C = (f(beta * l2) for f in (sp.sin, sp.cos, sp.sinh, sp.cosh))
    z = beta * x
    waves = s * S * (sp.cosh(z) - sp.cos(z)) - (s * C + c * S) * (sp.sinh(z) - sp.sin(z))
    W = l1 * (1 - (sp.cosh(z) + sp.cos(z) + waves / (1 + c * C)) / 2)
    linear = parish.rotating_t({w1: 0, w2: W, w3: -W}).discretize(parish.TEE, degree=14)
    assert frequencies(linear, 5) == pytest.approx(TEE_FREQUENCIES, rel=1e-9)
    with pytest.raises(EquilibriumError, match="not an equilibrium"):
        parish.rotating_t({w1: 0, w2: 0, w3: 0})


@pytest.mark.parametrize("seed", range(6))
def test_random_lagrangians_agree_with_linearizing_lagranges_equations(seed):
    rng = random.Random(seed)
    q = [sp.Function(f"q{i}")(t) for i in range(rng.randint(1, 3))]
    rates = [c.diff(t) for c in q]

    def factor():
        first, second = rng.choice([*q, t]), rng.choice([*q, t])
        return rng.choice([sp.sin(first + second), sp.exp(first) * second, 1 + first**2 * second])

    L = sum(factor() * c * d for c in rates for d in rates) + rng.choice(rates) ** 4
    L += sum(factor() * rate for rate in rates) + factor() * factor()
    about = {c: sp.Rational(rng.randint(-3, 3), 4) + (seed % 2) * t / 3 for c in q}
    full = sp.Matrix([L.diff(c.diff(t)).diff(t) - L.diff(c) for c in q])
    holding = dict(zip(q, full.subs(about).doit(), strict=True))
    result = direct_linearization(L, q, about, forces=holding)
    for order, found in enumerate([result.stiffness, result.damping, result.mass]):
        expected = full.jacobian([c.diff(t, order) for c in q]).subs(about).doit()
        assert (found - expected).subs(t, 0.37).evalf().norm() < 1e-12


def test_mixed_rate_and_slope_terms_give_a_travelling_string():
    L = sp.Integral((w.diff(t) + a * w.diff(x)) ** 2 - k * w.diff(x) ** 2, (x, 0, 1)) / 2
    result = direct_linearization(L, [w], {w: 0}, fixed=[w.subs(x, 0), w.subs(x, 1)])
    wave = w.diff(t, 2) + 2 * a * w.diff(x, t) + (a**2 - k) * w.diff(x, 2)
    assert same(result.equations[w], wave)
    found = frequencies(result.discretize({a: 1, k: 4}, degree=24), 3)
    assert found == pytest.approx(np.pi * 1.5 * np.arange(1, 4), rel=1e-9)


def test_any_density_gives_the_linearized_euler_lagrange_equation():
    slope, bend, rate = w.diff(x), w.diff(x, 2), w.diff(t)
    density = (1 + x * t) * rate**2 + x * t * w * rate + x**2 * w * slope + sp.sin(x) * w * bend
    density += (
        t * x * rate * slope * w + sp.exp(x) * rate * bend + rate.diff(x) ** 2 * sp.cos(slope)
    )
    density -= x**3 * slope * bend + bend**2 / (1 + slope**2)
    full = -sp.euler_equations(density, w, [x, t])[0].lhs
    shape, trial, small = x**2 / 3, sp.sin(x + 2 * t) * x, sp.Symbol("small")
    load = full.subs(w, shape).doit()
    ends = [
        w.diff(x, n).subs(x, end) - shape.diff(x, n).subs(x, end) for n in (0, 1) for end in (0, 1)
    ]
    result = direct_linearization(
        sp.Integral(density, (x, 0, 1)), [w], {w: shape}, fixed=ends, forces={w: load}
    )
    expected = full.subs(w, shape + small * trial).doit().diff(small).subs(small, 0)
    difference = result.equations[w].subs(w, trial).doit() - expected
    assert abs(difference.subs({x: 0.4, t: 0.9})) < 1e-12 < abs(expected.subs({x: 0.4, t: 0.9}))


def test_two_spans_joined_under_a_mass():
    def span(field, *ends):
        return sp.Integral(0.942 * field.diff(t) ** 2 - 1.8 * field.diff(x, 2) ** 2, (x, *ends)) / 2

    L = span(w1, 0, 0.37) + span(w2, 0.37, 0.8) + 0.5 * w1.diff(t).subs(x, 0.37) ** 2 / 2
    L += 0.002 * w2.diff(x).subs(x, 0.37).diff(t) ** 2 / 2
    joint = [(w1 - w2).diff(x, order).subs(x, 0.37) for order in (0, 1)]
    result = direct_linearization(L, [w1, w2], fixed=clamp(w1) + joint)
    transfer_matrices = [6.761188087, 32.56192912, 101.9984129, 198.7482122]
    assert frequencies(result.discretize(degree=12), 4) == pytest.approx(
        transfer_matrices, rel=1e-8
    )


def test_a_follower_force_makes_becks_column_flutter_at_20_05():
    L = BEAM + k * sp.Integral(w.diff(x) ** 2, (x, 0, 1)) / 2
    follower = {w.subs(x, 1): -k * w.diff(x).subs(x, 1)}
    result = direct_linearization(L, [w], {w: 0}, fixed=clamp(w), forces=follower)
    critical = brentq(
        lambda p: result.discretize({k: p}).eigenvalues.real.max() - 1e-3, 19, 21, xtol=1e-3
    )
    assert critical == pytest.approx(20.051, abs=3e-3)


def test_a_tip_force_gives_the_static_deflection_of_a_tapered_beam():
    stiffness = sp.Function("EI")(x)
    L = sp.Integral(w.diff(t) ** 2 - stiffness * w.diff(x, 2) ** 2, (x, 0, 1)) / 2
    result = direct_linearization(L, [w], fixed=clamp(w), forces={w.subs(x, 1): u}, inputs=[u])
    linear = result.discretize({stiffness: 2 - x}, degree=14, outputs={"tip": w.subs(x, 1)})
    gain = -linear.C @ np.linalg.solve(linear.A, linear.B)
    assert gain.item() == pytest.approx(np.log(2) - 0.5, rel=1e-10)
    with pytest.warns(FmuBuilderWarning, match="not smooth"):
        result.discretize({stiffness: sp.Piecewise((2, x < 0.3), (1, True))})
    with pytest.raises(ClosedFormError, match=r"no value for 'EI\(x\)'"):
        result.discretize()
    with pytest.raises(ClosedFormError, match="u is no parameter"):
        result.discretize({stiffness: 1, u: 3})


def test_the_guess_picks_the_equilibrium():
    result = direct_linearization(HINGE, [phi])
    assert result.discretize().stiffness.item() == pytest.approx(1)
    assert result.discretize(guess={phi: 3}).stiffness.item() == pytest.approx(-1)
    assert direct_linearization(HINGE, [phi], {phi: np.pi}).discretize().point["phi.q"] == np.pi


def test_coefficients_that_vary_with_time_must_be_frozen():
    result = direct_linearization(HINGE - sp.cos(t) * phi**2 / 2, [phi], {phi: 0})
    assert result.stiffness == sp.Matrix([[1 + sp.cos(t)]])
    with pytest.raises(LinearizationError, match="time= to freeze"):
        result.discretize()
    assert result.discretize(time=0).stiffness.item() == pytest.approx(2)


def test_a_force_that_nothing_balances_is_reported():
    with pytest.raises(EquilibriumError, match=r"remains on 'phi\.q'"):
        direct_linearization(HINGE, [phi], forces={phi: 2}).discretize()
    with pytest.raises(EquilibriumError, match=r"remains on 'phi\.q'"):
        direct_linearization(HINGE, [phi], {phi: a}).discretize({a: 1})


@pytest.mark.parametrize(
    ("L", "coordinates", "keywords", "words"),
    [
        ("phi**2", [phi], {}, "SymPy expression"),
        (HINGE, [x], {}, "must be a function of time"),
        (HINGE, [phi, theta], {}, "does not contain theta"),
        (phi.diff(t, 2) ** 2, [phi], {}, "outside the supported form"),
        (HINGE + phi.subs(t, t - 1), [phi], {}, "present time"),
        (HINGE + sp.Abs(phi), [phi], {"about": {phi: 0}}, "corner"),
        (HINGE + u * phi.diff(t), [phi], {"inputs": [u]}, "multiplies a rate"),
        (w.diff(t) ** 2, [w], {}, "integrated over 0 ranges"),
        (BEAM + w**2, [w], {}, "outside the integral"),
        (BEAM**2, [w], {}, "not linear in"),
        (BEAM + w.subs(x, 0.5) ** 2, [w], {}, "split it into two fields"),
        (BEAM + sp.Integral(w**2, (x, 0, phi)), [w, phi], {}, "finite constants"),
        (BEAM + sp.Integral(sp.Integral(w**2, (x, 0, x)), (x, 0, 1)), [w], {}, "nests"),
        (BEAM, [w], {"fixed": [w.subs(x, 0) ** 2]}, "must be linear"),
        (BEAM, [w], {"fixed": [w.subs(x, 0), w.subs(x, 0) - 1]}, "contradict"),
        (BEAM, [w], {"forces": {phi: 1}}, "not a coordinate"),
    ],
)
def test_a_lagrangian_outside_the_supported_form_is_refused(L, coordinates, keywords, words):
    with pytest.raises(ClosedFormError, match=words):
        direct_linearization(L, coordinates, **keywords)
