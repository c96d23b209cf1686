"""The link's energies are eq. 37 of Negrean et al. (2015), with its derivative orders corrected.

The arm's were found from six equivalent point masses a link, differentiated at 40 digits.
"""

import runpy
from math import factorial

import mpmath
import numpy as np
import pytest
import sympy as sp

from fmu_builder import (
    ClosedFormError,
    FlexibleLink,
    LinearizationError,
    Model,
    ModelError,
    Revolute,
    RigidBody,
    Spherical,
    Universal,
    acceleration_energy,
    assemble,
    energy_matrices,
    gibbs_appell,
    linearize_along,
    placement_derivative,
)
from support.examples import FOLDER, example

t = Model.time
JETS = np.array(
    [[0.3, -0.5, 0.8], [1, -0.7, 1.2], [0.5, 1.5, -0.9], [-2, 0.6, 1.1], [3, -1.3, 0.4]]
)
MOTION = {
    name: sum(value * t**k / factorial(k) for k, value in enumerate(column))
    for name, column in zip(("waist.q", "shoulder.q", "elbow.q"), JETS.T, strict=True)
}
ENERGIES = [0.901947979972, 1.69813176541, 8.94695363403, 125.789995554]


@pytest.fixture(scope="module")
def arm():
    return assemble(example("spatial_arm"))


def link():
    model = Model("link")
    m, c, I = (model.parameter(name, 0.5) for name in ("m", "c", "I"))
    body = model.add(RigidBody("body", m, com=(c, 0, 0), inertia=(I, I, I)))
    model.add(Revolute("hinge", model.ground, body))
    return model, I + m * c**2


def values_of(system):
    return {sp.Symbol(name): value for name, value in system.parameters.items()}


def test_one_link_in_symbols():
    (model, J), q = link(), sp.Function("q")(t)
    q1, q2, q3, q4 = (q.diff(t, k) for k in range(1, 5))
    squares = [
        q2**2 + q1**4,
        (q3 - q1**3) ** 2 + 9 * q1**2 * q2**2,
        (q4 - 6 * q1**2 * q2) ** 2 + (q1**4 - 3 * q2**2 - 4 * q1 * q3) ** 2,
    ]
    for order, square in enumerate(squares, 1):
        assert sp.expand(acceleration_energy(model, order, {"hinge.q": q}) - J * square / 2) == 0


@pytest.mark.parametrize("order", [4, 7, 12])
def test_any_higher_order(order):
    (model, _), q = link(), sp.sin(t) + t**2
    exact = (
        0.625
        / 2
        * abs(complex(mpmath.diff(lambda s: mpmath.expj(mpmath.sin(s) + s**2), 0.3, order + 1)))
        ** 2
    )
    assert acceleration_energy(model, order, {"hinge.q": q}, times=0.3) == pytest.approx(
        exact, 1e-11
    )


@pytest.mark.parametrize("order", range(4))
def test_the_spatial_arm(arm, order):
    closed = acceleration_energy(arm, order, MOTION).xreplace(values_of(arm) | {t: sp.S.Zero})
    assert float(closed) == pytest.approx(ENERGIES[order], rel=1e-10)
    assert acceleration_energy(arm, order, MOTION, times=[0, 1])[0] == pytest.approx(
        ENERGIES[order], rel=1e-10
    )


def test_the_matrix_forms_add_up_to_the_energies(arm):
    _, q1, q2, q3, q4 = JETS
    M, V, D = energy_matrices(arm, 1, MOTION, time=0).values()
    first = q2 @ M @ q2 / 2 + q2 @ V @ q1 + q1 @ D @ q1 / 2
    M, V, H, D, K, N = energy_matrices(arm, 2, MOTION, time=0).values()
    second = q3 @ (M @ q3 / 2 + 3 * V @ q2 + H @ q1) + q2 @ (4.5 * D @ q2 + 3 * K @ q1)
    second += q1 @ N @ q1 / 2
    M, V, V2, H, K3, R = energy_matrices(arm, 3, MOTION, time=0).values()
    third = q4 @ (M @ q4 / 2 + 4 * V @ q3 + 3 * V2 @ q2 + 6 * H @ q2 + K3 @ q1) + R
    assert [first, second, third] == pytest.approx(ENERGIES[1:], rel=1e-10)
    np.testing.assert_allclose(M, arm.dae(dict(zip(MOTION, JETS[0], strict=True))).mass, atol=1e-13)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_matrix_forms_in_symbols_equal_the_numbers(arm, order):
    numeric = energy_matrices(arm, order, MOTION, time=0)
    for name, matrix in energy_matrices(arm, order, MOTION).items():
        found = np.array(matrix.xreplace(values_of(arm) | {t: sp.S.Zero}), dtype=float)
        np.testing.assert_allclose(found, numeric[name], atol=1e-11)


def test_the_gibbs_appell_equations_are_the_assembled_ones(arm):
    found, dae = gibbs_appell(arm), arm.closed_form()
    torques = sp.Matrix(sp.symbols([signal.name for signal in arm.equations.inputs]))
    links = [part for part in arm.model.components if isinstance(part, RigidBody)]
    heights = [placement_derivative(arm, part.at(part.com))[2, 3] * part.mass for part in links]
    weight = sp.Matrix([9.81 * sum(heights)]).jacobian(sp.symbols(arm.positions)).T
    assembled = dae.mass * sp.Matrix(found.accelerations) - dae.forces
    for difference in (
        found.inertia + weight - torques - assembled,
        found.applied + weight - torques,
    ):
        symbols = sorted(difference.free_symbols, key=str)
        values = dict(
            zip(symbols, np.random.default_rng(0).uniform(1, 2, len(symbols)), strict=True)
        )
        assert np.abs(np.array(difference.xreplace(values), dtype=float)).max() < 1e-11


def tumbling():
    model = Model("tumbling")
    body = model.add(RigidBody("body", 2, com=(0.1, 0, 0), inertia=(1, 2, 2.5)))
    model.add(Spherical("ball", model.ground, body))
    return model


def two_balls():
    model = tumbling()
    outer = model.add(RigidBody("outer", 1, com=(0, 0.5, 0), inertia=(1, 1, 1)))
    model.add(Spherical("wrist", model.body("body").at((1, 0, 0)), outer))
    return model


@pytest.mark.parametrize(
    ("build", "order", "laws"),
    [
        (tumbling, 3, [sp.sin(t), t / 2, t**2]),
        (tumbling, 1, [sp.Piecewise((t**3, t < 1), (3 * t - 2, True)), t, 0]),
        (two_balls, 2, [0.3 * t, 0.4 * t, 0, t, t**2, 0]),
        (two_balls, 1, [t, t**2, 0, 0.3, 0.2, 0]),
    ],
)
def test_the_closed_form_of_an_attitude_holds_at_and_beside_zero_rotation(build, order, laws):
    system, times = assemble(build()), [0, 1e-3, 0.5, 1.5]
    motion = dict(zip(system.positions, laws, strict=True))
    energy = acceleration_energy(system, order, motion)
    expected = acceleration_energy(system, order, motion, times=times)
    np.testing.assert_allclose([float(energy.subs(t, x)) for x in times], expected, rtol=1e-11)


def test_a_ball_joint_about_a_fixed_axis_has_the_energy_of_a_hinge():
    q = sp.Function("q")(t)
    energy = acceleration_energy(tumbling(), 1, {"ball.rx": 0, "ball.ry": 0, "ball.rz": q})
    hinge = (2.5 + 2 * 0.1**2) * (q.diff(t, 2) ** 2 + q.diff(t) ** 4) / 2
    assert sp.simplify(sp.nsimplify(energy - hinge, tolerance=1e-12)) == 0


def whirling(**shapes):
    model = Model("whirling")
    beam = FlexibleLink("beam", 1, **shapes)
    model.add(Universal("cross", model.ground, model.add(beam), axes=((0, 0, 1), (0, 1, 0))))
    return model


@pytest.mark.parametrize(
    "build",
    [
        tumbling,
        lambda: whirling(mass_per_length=2, EI=(3, 4), GJ=2, polar_inertia=0.1, modes=1),
        lambda: whirling(
            mass_per_length=lambda x: sp.Piecewise((2, x < 0.3), (1, True)), EI=3, elements=2
        ),
    ],
)
def test_the_first_energy_gives_the_inertia_forces_of_attitudes_and_beams(build):
    system = assemble(build())
    rng = np.random.default_rng(1)
    motion = {n: 0.03 * sp.sin(rng.uniform(5, 9) * t + rng.uniform(0, 3)) for n in system.positions}
    here = {name: float(law.subs(t, 0)) for name, law in motion.items()}
    force = linearize_along(system, here).h_L(0) - (along := linearize_along(system, motion)).h_L(0)
    # A change in q'' changes v' by N⁻¹ times as much, and E₁ by the inertia forces times that.
    change = rng.uniform(-1, 1, len(here))
    pushed = [
        {n: law + sign * c * t**2 / 2 for (n, law), c in zip(motion.items(), change, strict=True)}
        for sign in (1, -1)
    ]
    plus, minus = (acceleration_energy(system, 1, laws, times=0) for laws in pushed)
    kinematics = along.A(0)[: len(here), len(here) :]
    assert (plus - minus) / 2 == pytest.approx(
        force @ np.linalg.solve(kinematics, change), rel=1e-8
    )


@pytest.mark.parametrize("name", ["khang_link", "natural_double_pendulum", "turning_hub_arm"])
def test_no_inertia_is_left_among_the_applied_forces(name):
    system = assemble(example(name))
    found = gibbs_appell(system)
    moving = {*found.accelerations, *sp.symbols(system.rates)}
    assert not found.applied.free_symbols & moving
    assert found.inertia.free_symbols >= set(found.accelerations)


def test_gibbs_appell_gives_eulers_equations():
    model = Model("gyroscope")
    model.add(Spherical("ball", model.ground, model.add(RigidBody("body", 2, inertia=(2, 3, 4)))))
    found = gibbs_appell(model)
    spin, inertia = sp.Matrix(sp.symbols("ball.wx ball.wy ball.wz")), sp.diag(2, 3, 4)
    euler = inertia * sp.Matrix(found.accelerations) + spin.cross(inertia * spin)
    assert (found.equations - euler).expand().is_zero_matrix


def test_a_loop_in_numbers():
    """Against polynomials fitted to the paths of the rods' points."""
    system, motion = assemble(example("four_bar")), {"drive.q": 1 + 2 * t}
    along, steps = linearize_along(system, motion), np.linspace(-0.1, 0.1, 21)
    rods = [part for part in system.model.components if isinstance(part, RigidBody)]
    # Two Gauss points hold a uniform rod's mass and its second moment.
    places = [rod.at((rod.com[0] * (1 + s / 3**0.5), 0, 0)) for rod in rods for s in (-1, 1)]
    masses = np.repeat([float(rod.mass.subs(values_of(system))) / 2 for rod in rods], 6)
    read = system.evaluator([entry for place in places for entry in place.position])
    series = np.polynomial.polynomial.polyfit(
        steps, [read(along.at(2 + s).point) for s in steps], 12
    )
    for order in range(4):
        expected = masses @ (series[order + 1] * factorial(order + 1)) ** 2 / 2
        assert acceleration_energy(system, order, motion, times=2) == pytest.approx(expected, 1e-6)
    with pytest.raises(ClosedFormError, match="Pass times"):
        acceleration_energy(system, 1, motion)
    with pytest.raises(LinearizationError, match="break the constraint"):
        acceleration_energy(system, 1, dict.fromkeys(system.positions, t))


def test_placement_derivatives_are_those_of_the_product_of_exponentials(arm):
    q = sp.symbols(arm.positions)
    offsets = [(0, 0, 0), (0.1, 0, 0.4), (0.5, 0.05, 0)]
    turns = [sp.rot_ccw_axis3(q[0]), sp.rot_ccw_axis2(q[1]), sp.rot_ccw_axis2(q[2])]
    T = sp.eye(4)
    for turn, offset in zip(turns, offsets, strict=True):
        T *= turn.row_join(sp.Matrix(offset)).col_join(sp.Matrix([[0, 0, 0, 1]]))
    at, body = dict(zip(q, JETS[0], strict=True)), arm.model.body("link3")
    for count in range(5):
        by = [q[1], q[0], q[2], q[1]][:count]
        expected = np.array((T.diff(*by) if by else T).subs(at), dtype=float)
        closed = np.array(placement_derivative(arm, body, by).subs(at), dtype=float)
        np.testing.assert_allclose(closed, expected, atol=1e-14)
        np.testing.assert_allclose(placement_derivative(arm, body, by, at=at), expected, atol=1e-14)


def test_what_has_no_energy_or_is_too_large_is_refused():
    with pytest.raises(ClosedFormError, match="whole number from 0 to 20"):
        acceleration_energy(link()[0], -1, {"hinge.q": t})
    with pytest.raises(ModelError, match="jumps at the guide"):
        acceleration_energy(example("rpb_robot"), 1, {}, times=0)
    with pytest.raises(ModelError, match="follows a `motion`"):
        energy_matrices(example("accelerating_hub"), 1, {"hinge.q": t})
    system = assemble(example("five_joint_arm"))
    with pytest.raises(ClosedFormError, match=r"products of terms\. Pass times="):
        acceleration_energy(system, 5, dict.fromkeys(system.positions, sp.sin(t)))


def test_the_study_of_profiles(tmp_path):
    study = runpy.run_path(str(FOLDER / "studies" / "compare_profiles.py"))
    s = sp.Symbol("s")
    assert sp.expand(study["rest_to_rest"](5, s)) == 10 * s**3 - 15 * s**4 + 6 * s**5
    energies = study["compare"](tmp_path / "profiles.png")
    assert (tmp_path / "profiles.png").stat().st_size > 10_000
    # A profile of degree 2n + 3 is the first whose energy of order n starts from zero.
    for order in (1, 2, 3):
        assert energies[2 * order + 3][order][0] == 0 < energies[2 * order + 1][order][0]
