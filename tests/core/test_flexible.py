"""Flexible links against beam theory, the papers' systems and published benchmarks.

Values for the systems of Parish (2007) and My et al. (2019) were derived afresh, from frequency
equations or transfer matrices.
"""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from fmu_builder import (
    FlexibleLink,
    FmuBuilderWarning,
    Force,
    Model,
    ModelError,
    Prismatic,
    Revolute,
    RigidBody,
    Sleeve,
    Spherical,
    Torque,
    Weld,
    assemble,
    equilibrium,
    linearize,
    simulate,
)
from support.examples import example, namespace
from support.mechanisms import assert_same, frequencies

ROOTS = np.array([1.875104068711961, 4.694091132974175, 7.854757438237613])


def build(name, **options):
    return namespace(name)["build"](**options)


def cantilever(gravity=(0, 0, 0), length=1, mass_per_length=1, EI=1, **options):
    model = Model("cantilever", gravity)
    link = model.add(FlexibleLink("link", length, mass_per_length, EI, **options))
    model.add(Weld("clamp", model.ground, link))
    return model, link


def test_one_element_has_the_consistent_matrices_of_my_et_al():
    """On a hinge and a slider, the element's four nodal freedoms are all free."""
    model = Model("element")
    l, rho, EI = (model.parameter(*pair) for pair in [("l", 0.7), ("rho", 2.0), ("EI", 3.0)])
    slider = model.add(RigidBody("slider", 0))
    model.add(Prismatic("w", model.ground, slider, axis=(0, 1, 0)))
    model.add(Revolute("slope", slider, link := FlexibleLink("link", l, rho, EI, elements=1)))
    model.add(link)
    closed = linearize(model).closed_form()
    relative = sp.Matrix([[1, 0, 0, 0], [0, 1, 0, 0], [-1, -l, 1, 0], [0, -1, 0, 1]])
    mass = [
        [156, 22 * l, 54, -13 * l],
        [22 * l, 4 * l**2, 13 * l, -3 * l**2],
        [54, 13 * l, 156, -22 * l],
        [-13 * l, -3 * l**2, -22 * l, 4 * l**2],
    ]
    stiffness = [
        [12, 6 * l, -12, 6 * l],
        [6 * l, 4 * l**2, -6 * l, 2 * l**2],
        [-12, -6 * l, 12, -6 * l],
        [6 * l, 2 * l**2, -6 * l, 4 * l**2],
    ]
    assert_same(relative.T * closed.mass * relative, rho * l / 420 * sp.Matrix(mass))
    assert_same(relative.T * closed.stiffness * relative, EI / l**3 * sp.Matrix(stiffness))


def test_element_frequencies_converge_at_fourth_order():
    errors = [
        frequencies(linearize(cantilever(elements=n)[0]))[:2] - ROOTS[:2] ** 2 for n in (8, 16)
    ]
    assert_allclose(np.log2(errors[0] / errors[1]), 4, atol=0.05)


def test_modes_are_exact_for_a_bare_cantilever_and_have_the_tip_value_two():
    model, link = cantilever(modes=24)
    model.output("tip", link.deflection(1)[1])
    linear = linearize(model)
    assert_allclose(frequencies(linear)[:3], ROOTS**2, rtol=1e-10)
    assert_allclose(linear.mass, np.eye(24), atol=1e-9)
    assert_allclose(linear.C[0, :24], 2)


def loaded_cantilever(mass, inertia, **options):
    """Of 2 m and 3 kg. The load is in units of these."""
    model, link = cantilever(length=2, mass_per_length=1.5, EI=24, **options)
    load = RigidBody("load", 3 * mass, inertia=(0, 0, 12 * inertia))
    model.add(Weld("grip", link.tip, model.add(load)))
    return model, link


def loaded_frequencies(mass, inertia, count):
    """From the frequency equation of a cantilever with a body at its tip."""

    def equation(z):
        c, s, t = np.cos(z), np.sin(z), np.tanh(z)
        both = mass * inertia * z**4 * (1 / np.cosh(z) - c)
        return 1 / np.cosh(z) + c + mass * z * (c * t - s) - inertia * z**3 * (s + c * t) + both

    grid = np.arange(0.05, 4 * count, 0.01)
    lows = grid[:-1][np.diff(np.sign(equation(grid))) != 0][:count]
    return np.array([brentq(equation, low, low + 0.01, xtol=1e-15) for low in lows]) ** 2


@pytest.mark.parametrize(("mass", "inertia"), [(0.4, 0), (0, 0.02), (2, 0.1), (100, 30)])
@pytest.mark.parametrize("modes", [1, 8])
def test_shaped_modes_are_exact_for_their_load(mass, inertia, modes):
    model, _ = loaded_cantilever(mass, inertia, modes=modes, shaped_for=(3 * mass, 12 * inertia))
    expected = loaded_frequencies(mass, inertia, modes)
    assert_allclose(frequencies(linearize(model)), expected, rtol=1e-8)


def test_shaped_modes_serve_another_load_and_add_no_mass():
    expected = loaded_frequencies(1, 0, 2)
    plain, shaped = (
        frequencies(linearize(loaded_cantilever(1, 0, modes=2, **options)[0])) / expected - 1
        for options in ({}, {"shaped_for": 6})
    )
    assert np.all((shaped > 0) & (shaped < plain / 10))
    bare = linearize(cantilever(modes=8, shaped_for=5)[0])
    assert_allclose(np.diag(bare.mass), 1)
    assert frequencies(bare)[0] == pytest.approx(ROOTS[0] ** 2, rel=1e-4)


@pytest.mark.parametrize(("share", "stable"), [(0.9999, True), (1.0001, False)])
def test_a_column_of_shaped_modes_buckles_at_eulers_load(share, stable):
    model, link = cantilever(modes=4, shaped_for=1000)
    model.add(Force("load", link.tip, (-share * np.pi**2 / 4, 0, 0)))
    assert (np.linalg.eigvalsh(linearize(model).stiffness).min() > 0) == stable


def test_shaped_for_is_refused_where_it_cannot_work():
    with pytest.raises(ModelError, match="no modes to shape"):
        cantilever(elements=2, shaped_for=1)
    with pytest.raises(ModelError, match="negative"):
        cantilever(modes=2, shaped_for=(1, -1))
    with pytest.raises(ModelError, match="Give 2 numbers"):
        cantilever(modes=2, shaped_for=(1, 2, 3))
    with pytest.raises(ModelError, match="Remove its shaped_for"):
        Sleeve("guide", Model("m").ground, FlexibleLink("link", 1, 1, 1, modes=2, shaped_for=1))


@pytest.mark.parametrize("shapes", [{"elements": 6}, {"modes": 3}])
def test_each_field_has_its_own_frequency_and_the_same_damping_ratio(shapes):
    model, _ = cantilever(
        length=2, EI=(16, 64), GJ=9, EA=100, polar_inertia=0.25, damping=0.02, **shapes
    )
    poles = linearize(model).eigenvalues
    for expected in (ROOTS[0] ** 2, 2 * ROOTS[0] ** 2, np.pi / 4 * 6, np.pi / 4 * 10):
        assert np.abs(np.abs(poles) / expected - 1).min() < 1e-5
    assert_allclose(-poles.real / np.abs(poles), 0.02, rtol=1e-7)


def test_without_polar_inertia_twist_is_a_spring_to_the_tip():
    model, link = cantilever(length=2, EI=1e4, GJ=9, elements=2)
    model.add(Weld("grip", link.tip, model.add(RigidBody("disc", 0, inertia=(0.5, 0, 0)))))
    assert frequencies(linearize(model))[0] == pytest.approx(3)
    model.add(Torque("middle", link.at(1), (1, 0, 0)))
    with pytest.raises(ModelError, match="polar_inertia"):
        assemble(model)


def test_outputs_at_any_station_follow_beam_theory():
    model, link = cantilever(length=2, EI=(50, 80), elements=3, foreshortening=False)
    model.add(Force("load", link.tip, (0, 0.3, -0.2)))
    x, load = 0.9, np.array([0.3, -0.2])
    outputs = {"deflection": x**2 * (6 - x) / 6, "slope": x * (4 - x) / 2, "curvature": 2 - x}
    read = assemble(model).evaluator(
        [getattr(link, name)(x)[axis] for name in (*outputs, "bending_moment") for axis in (1, 2)]
    )
    expected = [*(shape * load / [50, 80] for shape in outputs.values()), (2 - x) * load]
    assert_allclose(read(equilibrium(model)), np.ravel(expected), rtol=1e-10)


def test_sag_under_its_own_weight_in_closed_form():
    model = Model("sag", gravity=(0, -10, 0))
    l, rho, EI = (model.parameter(*pair) for pair in [("l", 1.0), ("rho", 2.0), ("EI", 300.0)])
    link = model.add(FlexibleLink("link", l, rho, EI, elements=2))
    model.add(Weld("clamp", model.ground, link))
    point = linearize(model).closed_form().point
    assert_same(
        [point["link.q3"], point["link.q4"]],
        [-10 * rho * l**4 / (8 * EI), -10 * rho * l**3 / (6 * EI)],
    )


@pytest.mark.parametrize("elements", [8, 32])
def test_a_sagging_arm_of_many_elements_finds_its_equilibrium(elements):
    fine, coarse = (equilibrium(build("flexible_arm", elements=n)) for n in (elements, 4))
    assert fine["upper_deflection"] == pytest.approx(coarse["upper_deflection"], rel=1e-5)


@pytest.mark.parametrize(("weight", "stable"), [(7.836, True), (7.839, False)])
def test_a_column_buckles_under_its_own_weight_at_greenhills_load(weight, stable):
    """ρ g L³ / EI = 7.8373."""
    model, _ = cantilever(gravity=(-weight, 0, 0), elements=8)
    assert (np.linalg.eigvalsh(linearize(model).stiffness).min() > 0) == stable


@pytest.mark.parametrize("elements", [1, 3])
def test_a_stepped_section_is_integrated_exactly_wherever_the_step_is(elements):
    model = Model("stepped")
    density = lambda x: sp.Piecewise((3, x < 0.4), (1 + x, True))  # noqa: E731
    link = model.add(FlexibleLink("link", 1, density, EI=1, elements=elements))
    model.add(Revolute("hinge", model.ground, link))
    linear = linearize(model)
    assert linear.mass[-1, -1] == pytest.approx(
        0.4**3 + (1 - 0.4**3) / 3 + (1 - 0.4**4) / 4, rel=1e-13
    )


def test_a_wedge_has_kirchhoffs_frequency():
    model, _ = cantilever(mass_per_length=1 - FlexibleLink.x, EI=lambda x: (1 - x) ** 3, elements=8)
    assert frequencies(linearize(model))[0] == pytest.approx(5.31510, rel=1e-5)


def test_a_link_held_by_its_tip_is_the_same_cantilever():
    model = Model("backward")
    link = model.add(FlexibleLink("link", 1, 1, 1, elements=8))
    model.add(Weld("clamp", link.tip, model.ground))
    assert_allclose(
        frequencies(linearize(model))[:2], frequencies(linearize(cantilever(elements=8)[0]))[:2]
    )


def test_a_link_pinned_at_both_ends_closes_a_loop():
    model = Model("pinned")
    link = model.add(FlexibleLink("link", 1, 1, 1, EA=1e6, elements=8))
    model.add(Revolute("left", model.ground, link))
    model.add(Revolute("right", link.tip, model.ground.at((1, 0, 0))))
    assert_allclose(frequencies(linearize(model))[:2], [np.pi**2, 4 * np.pi**2], rtol=3e-4)


def test_a_steep_slope_warns_in_an_equilibrium_and_in_a_simulation():
    model, _ = cantilever(gravity=(0, -3, 0), modes=2)
    for run in (equilibrium, lambda model: simulate(model, 1)):
        with pytest.warns(FmuBuilderWarning, match="slope of FlexibleLink 'link' is over 0.3"):
            run(model)


def test_parish_free_hub():
    expected = [32.613146641, 107.20805913, 280.50353368, 543.93052456, 896.39174558]
    linear = linearize(build("flexible_hub", elements=32))
    assert_allclose(frequencies(linear, above=1)[:5], expected, rtol=1e-4)
    assert linear.mass[0, 0] == pytest.approx(0.27166666667)


@pytest.mark.parametrize(
    ("spin", "expected"),
    [
        (3, [5.6012859283, 17.500772718, 20.300241293, 74.040270533, 120.54651370, 124.64033885]),
        (0, [6.4317769668, 17.815619159, 19.889585913, 75.991334975, 120.32716222, 124.64590724]),
    ],
)
def test_parish_rotating_t(spin, expected):
    linear = linearize(build("rotating_t", elements=10), parameters={"Omega": spin})
    assert_allclose(frequencies(linear)[:6], expected, rtol=1e-4)
    bent = [linear.point[name] for name in ("left_middle", "left_tip", "right_tip")]
    assert_allclose(
        bent, np.array([-0.012732980103, -0.035985360788, 0.035985360788]) * bool(spin), rtol=1e-6
    )


def test_rotating_cantilever():
    """Flapwise as Wright et al. (1982), to more digits; chordwise² = flapwise² − spin²."""
    flapwise = {
        0: [3.51601527, 22.0344916, 61.6972144],
        2: [4.13731957, 22.6149220, 62.2731841],
        4: [5.58500142, 24.2733494, 63.9667605],
        6: [7.36037302, 26.8090817, 66.6839144],
        8: [9.25683760, 29.9953819, 70.2929622],
        10: [11.2023278, 33.6403659, 74.6492946],
        12: [13.1701505, 37.6031123, 79.6144785],
    }
    system = assemble(build("rotating_cantilever", elements=16))
    for spin, flap in flapwise.items():
        expected = np.sort([*flap, *np.sqrt(np.square(flap) - spin**2)])
        assert_allclose(
            frequencies(linearize(system, parameters={"spin": spin}))[:6], expected, rtol=1e-4
        )


def test_without_foreshortening_spin_only_softens():
    linear = linearize(
        build("rotating_cantilever", modes=1, foreshortening=False), parameters={"spin": 2}
    )
    assert_allclose(frequencies(linear), [np.sqrt(ROOTS[0] ** 4 - 4), ROOTS[0] ** 2])


def test_spin_up_peak():
    """The beam of Kane, Ryan and Banerjee; the peak is that of an exact inextensible beam."""
    result = simulate(example("spin_up"), 20, times=np.linspace(0, 20, 2001))
    assert result["tip_deflection"].min() == pytest.approx(-0.573751, rel=0.005)


@pytest.mark.parametrize(
    ("locked", "angle", "expected"),
    [
        (True, 0, [6.126876050, 40.88761810, 119.7924706]),
        (False, 0, [29.29146767, 97.04978910, 226.9216353]),
        (False, np.pi / 4, [28.65661008, 96.40485965, 226.1230420]),
    ],
)
def test_par_robot_element_frequencies(locked, angle, expected):
    linear = linearize(build("par_robot", locked=locked), {"turn.q": angle})
    assert_allclose(frequencies(linear)[:3], expected, rtol=1e-6)


def test_a_spatial_link_with_every_field_keeps_its_energy():
    model = Model("spatial", gravity=(0, -3, -9))
    link = model.add(
        FlexibleLink(
            "link", 1, lambda x: 2 - x, (60, 90), GJ=8, EA=3e3, modes=2, polar_inertia=0.02
        )
    )
    model.add(Revolute("hinge", model.ground, link, axis=(1, 2, 3), v=3))
    model.add(
        Weld(
            "grip",
            link.at((0.8, 0.1, 0)),
            model.add(RigidBody("b", 0.5, (0, 0.1, 0.1), (0.01,) * 3)),
        )
    )
    model.output("energy", model.kinetic_energy + model.potential_energy)
    model.output("twist", link.twist(1))
    result = simulate(model, 1, tolerance=1e-10)
    assert np.ptp(result["twist"]) > 0.01
    assert np.ptp(result["energy"]) < 1e-7


@pytest.mark.parametrize("shapes", [{"elements": 2}, {"modes": 3}, {"modes": 2, "shaped_for": 1}])
def test_inertia_integrated_once_moves_like_inertia_integrated_at_run_time(shapes):
    """A parameter in the spread of the mass leaves the link to plain quadrature."""

    def motion(settable):
        model = Model("tumbling", gravity=(1, -3, -9))
        taper = model.parameter("taper", 0.5) if settable else 0.5
        density = lambda x: sp.Piecewise((2 - taper * x, x < 0.3), (1, True))  # noqa: E731
        hub = model.add(RigidBody("hub", 1, inertia=(0.1, 0.2, 0.2)))
        model.add(Spherical("ball", model.ground, hub, v=(2, -1, 3)))
        link = model.add(FlexibleLink("link", 1.2, density, (9, 14), EA=2e3, **shapes))
        model.add(Weld("clamp", hub.at((0.2, 0.1, 0)), link))
        model.output("energy", model.kinetic_energy + 2 * model.potential_energy)
        result = simulate(model, 0.3, times=[0.3], start={"link.v1": 1}, tolerance=1e-11)
        return np.concatenate(list(result.values()))

    assert_allclose(motion(settable=False), motion(settable=True), atol=1e-9)


def test_a_link_in_a_loop_starts_straight_unless_it_cannot():
    assert simulate(example("flexible_four_bar"), 0.001)["bow"][0] == 0
    model, link = cantilever(elements=2, foreshortening=False)
    model.add(Revolute("prop", link.tip, model.ground.at((1, 0.01, 0))))
    with pytest.warns(FmuBuilderWarning, match="links start bent"):
        assert simulate(model, 0.001)["link.q3"][0] == pytest.approx(0.01)
