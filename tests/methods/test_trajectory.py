"""The values for Khang's link follow from eqs. 68–71 of Khang et al. (2019)."""

import warnings

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.special import mathieu_a

from fmu_builder import (
    FmuBuilderWarning,
    LinearizationError,
    Model,
    Prismatic,
    Revolute,
    RigidBody,
    Spherical,
    UnknownNameError,
    assemble,
    equilibrium,
    linearize,
    linearize_along,
    simulate,
)
from support.examples import example, namespace
from support.fmus import STEPPING, Exported

t = Model.time
SWING = {"joint.q": 0.5 + 0.8 * sp.sin(2 * sp.pi * t)}
CRANK = {"drive.q": 1 + 2 * t + sp.sin(2 * t) / 4}


def khang(foreshortening):
    return namespace("khang_link")["build"](foreshortening)


@pytest.mark.parametrize(("foreshortening", "k22"), [(False, 108.74039285), (True, 116.17495752)])
def test_khangs_matrices(foreshortening, k22):
    along = linearize_along(khang(foreshortening), SWING)
    mass = [[0.31666666667, 0.48441287185], [0.48441287185, 0.9]]
    stiffness = [[-2.8326879527, -4.7872092793], [-4.7872092793, k22]]
    assert along.states == ["joint.q", "link.q1", "joint.v", "link.v1"]
    np.testing.assert_allclose(along.M_L(0.1), mass, rtol=1e-9)
    np.testing.assert_allclose(along.D_L(0.1), 0, atol=1e-12)
    np.testing.assert_allclose(along.K_L(0.1), stiffness, rtol=1e-8)
    np.testing.assert_allclose(along.h_L(0.1), [3.9382477856, 5.7134749974], rtol=1e-8)
    np.testing.assert_allclose(along.A(0.1)[2:, :2], -np.linalg.solve(mass, stiffness), rtol=1e-7)
    assert along.feedforward(0.1) == pytest.approx({"torque": -3.9382477856})


@pytest.mark.parametrize(
    ("foreshortening", "real", "pair"),
    [
        (False, [-0.9235482311, -0.2939421301], -0.02073699658 + 0.007309186947j),
        (True, [-0.9191308711, -0.2900923806], -0.01819698635 + 0.01269200286j),
    ],
)
def test_khangs_floquet_multipliers(foreshortening, real, pair):
    along = linearize_along(khang(foreshortening), SWING)
    found = along.floquet(1, gain=[5, 0, 0.5, 0])
    np.testing.assert_allclose(found, [*real, pair, pair.conjugate()], rtol=0, atol=2e-8)
    assert np.prod(along.floquet(1)) == pytest.approx(1)  # Liouville: nothing dissipates.


def test_multipliers_at_rest_and_on_the_edge_of_a_mathieu_tongue():
    along = linearize_along(example("cart_pole"), {"rail.q": 0, "hinge.q": 0})
    poles = linearize(example("cart_pole")).eigenvalues
    assert along.floquet(0.3)[0] == pytest.approx(np.exp(0.3 * poles.real.max()))
    # y'' + (a − 2 q cos 2t) y = 0 has a solution of period π where a = a₀(q).
    model = Model("shaken", gravity=(0, -mathieu_a(0, 0.4), 0))
    pivot, bob = model.add(RigidBody("pivot", 0)), model.add(RigidBody("bob", 1, com=(0, -1, 0)))
    model.add(Prismatic("lift", model.ground, pivot, axis=(0, 1, 0), motion=0.2 * sp.cos(2 * t)))
    model.add(Revolute("hinge", pivot, bob))
    assert linearize_along(model, {"hinge.q": 0}).floquet(np.pi).sum() == pytest.approx(2, abs=1e-8)


def test_feedforward_makes_an_arm_follow_the_reference():
    model = example("spatial_arm")
    motion = {"waist.q": t**2, "shoulder.q": sp.sin(3 * t) - 0.5, "elbow.q": sp.cos(2 * t)}
    along, times = linearize_along(model, motion, solve_for="all"), np.linspace(0, 0.4, 401)
    np.testing.assert_allclose(along.h_L(0.2), 0, atol=1e-12)
    inputs = {name: (times, values) for name, values in along.feedforward(times).items()}
    start = {name: along.at(0).point[name] for name in along.states}
    result = simulate(model, 0.4, inputs, start=start, tolerance=1e-9)
    for name, law in motion.items():
        assert result[name][-1] == pytest.approx(float(law.subs(t, 0.4)), abs=2e-5)


def test_a_loop_is_its_reduced_equation():
    """A four-bar obeys J(θ) θ'' + J'(θ) θ'²/2 + V'(θ) = τ, with J and V from its energies."""
    model = example("four_bar")
    along = linearize_along(model, CRANK, span=(0, 4))
    energies = along.system.evaluator([model.kinetic_energy, model.potential_energy])
    turning = linearize_along(model, {"drive.q": t}, span=(0, 9))
    for time in (0.3, 2.9):
        angle, rate, bend = (float(CRANK["drive.q"].diff(t, k).subs(t, time)) for k in range(3))
        near = np.linspace(-0.1, 0.1, 15)
        samples = [energies(turning.at(angle + step).point) for step in near]
        (J, _), (dJ, dV), (ddJ, ddV) = np.polynomial.polynomial.polyfit(near, samples, 10)[:3] * [
            [2, 1], [2, 1], [4, 2],
        ]  # fmt: skip
        assert along.M_L(time).item() == pytest.approx(J, rel=1e-7)
        assert along.D_L(time).item() == pytest.approx(dJ * rate, rel=1e-6)
        assert along.K_L(time).item() == pytest.approx(
            dJ * bend + ddJ * rate**2 / 2 + ddV, rel=1e-6
        )
        torque = J * bend + dJ * rate**2 / 2 + dV
        assert along.feedforward(time)["torque"] == pytest.approx(torque, rel=1e-6)
        assert along.h_L(time).item() == pytest.approx(-torque, rel=1e-6)
    cartesian = linearize_along(assemble(model, "cartesian"), CRANK)
    np.testing.assert_allclose(cartesian.A(2.9), along.A(2.9), rtol=1e-7)


def test_a_table_finds_its_period_and_keeps_turning():
    along = linearize_along(example("four_bar"), CRANK, solve_for="all")
    table = along.tabulate(tolerance=1e-7)
    assert table.period == pytest.approx(np.pi)
    for time in (0.77, 7.1):
        sample, linear = table.evaluate(time), along.at(time)
        np.testing.assert_allclose(sample.A, linear.A, atol=1e-5)
        np.testing.assert_allclose(
            sample.states, [linear.point[n] for n in along.states], rtol=1e-6
        )
        np.testing.assert_allclose(
            sample.outputs, [linear.point[n] for n in along.outputs], atol=1e-5
        )


def top():
    model = Model("top", gravity=(0, 0, -9.81))
    body = model.add(RigidBody("body", 1, com=(0.1, 0, 0.3), inertia=(0.02, 0.03, 0.04)))
    model.add(Spherical("ball", model.ground, body, q=(0.3, 0.2, 0), v=(0.5, -1, 2)))
    return model


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (top, "ball.wx"),
        (lambda: example("rolling_disc"), "lean.v"),
        (lambda: namespace("flexible_four_bar")["build"](modes=1), "coupler.v1"),
    ],
)
def test_along_a_simulation_it_predicts_how_a_disturbance_grows(model, name):
    system = assemble(model())
    nominal = simulate(system, 0.3, tolerance=1e-11)
    along = linearize_along(system, nominal)
    start = {state: nominal[state][0] for state in along.states}
    ends = [
        simulate(system, 0.3, start=start | {name: start[name] + step}, tolerance=1e-11)
        for step in (1e-4, -1e-4)
    ]
    expected = np.array([ends[0][s][-1] - ends[1][s][-1] for s in along.states]) / 2e-4
    first = [float(state == name) for state in along.states]
    found = solve_ivp(lambda time, x: along.A(time) @ x, (0, 0.3), first, "DOP853", rtol=1e-6).y
    np.testing.assert_allclose(found[:, -1], expected, atol=1e-4 * np.abs(expected).max())


def test_an_attitude_given_as_expressions_has_the_rates_of_a_simulation():
    result = simulate(top(), 0.2, tolerance=1e-11)
    fits = {n: np.polyfit(result.time, result[n], 10) for n in ("ball.rx", "ball.ry", "ball.rz")}
    along = linearize_along(top(), {n: sp.Poly(fit, t).as_expr() for n, fit in fits.items()})
    np.testing.assert_allclose(along.h_L(0.1), 0, atol=1e-6)
    np.testing.assert_allclose(along.A(0.1), linearize_along(top(), result).A(0.1), atol=1e-5)
    with pytest.raises(LinearizationError, match="use A and B"):
        along.K_L(0.1)


def test_a_rolling_model_has_second_order_matrices_in_states_that_pair():
    system, states = assemble(example("bicycle")), ["lean.q", "steer.q"]
    steady = linearize(system, states=states)
    along = linearize_along(system, simulate(system, 0.1, start=steady.point), states=states)
    np.testing.assert_allclose(
        [along.M_L(0.05), along.D_L(0.05), along.K_L(0.05)],
        [steady.mass, steady.damping, steady.stiffness],
        atol=1e-6,
    )


def test_the_gap_to_the_nonlinear_fmu_shrinks_with_the_square_of_the_disturbance():
    model = example("khang_link")
    point = equilibrium(model)
    start = {"joint.q": 0.5, "link.q1": point["link.q1"]}
    nominal = simulate(model, 0.6, {"torque": 1.5}, start=start, tolerance=1e-10)
    fmus = Exported(model), Exported(linearize_along(model, nominal))
    gaps = []
    for size in (0.04, 0.02, 0.01):
        values = {f"{name}_start": value for name, value in start.items()}
        values |= {"joint.q_start": 0.5 + size, "joint.v_start": size, "torque": 1.5 + size}
        full, linear = (f.run(STEPPING, 0.6, 0.02, values, relative_tolerance=1e-10) for f in fmus)
        gaps.append([np.abs(full[name] - linear[name]).max() for name in model.outputs])
    np.testing.assert_allclose(np.array(gaps[:-1]) / gaps[1:], 4, rtol=0.05)


def test_what_is_left_out_or_cannot_be_driven_earns_a_warning():
    with pytest.warns(FmuBuilderWarning, match=r"leaves out 'hinge\.q'"):
        along = linearize_along(example("cart_pole"), {"rail.q": t**2})
    with pytest.warns(FmuBuilderWarning, match="cannot drive this motion"):
        along.feedforward(0.5)
    model = example("khang_link")
    with pytest.warns(FmuBuilderWarning, match="misses the equations"):
        linearize_along(model, simulate(model, 0.5, parameters={"mE": 0.3}))


def test_a_force_that_jumps_on_the_way_earns_a_warning_and_a_kink_does_not():
    def multipliers(friction):
        model = Model("rubbing")
        body = model.add(RigidBody("wheel", 0, inertia=(1, 1, 1)))
        model.add(Revolute("axle", model.ground, body, effort=friction))
        return linearize_along(model, {"axle.q": sp.sin(t + 1)}).floquet(2 * np.pi)

    v = sp.Symbol("axle.v")
    with pytest.warns(FmuBuilderWarning, match=r"A force jumps at t = 0\.5708"):
        multipliers(-sp.sign(v))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert multipliers(-v * sp.Abs(v)) == pytest.approx([1, np.exp(-8)], abs=1e-7)


def four_bar_along(reference, **keywords):
    return linearize_along(example("four_bar"), reference, **keywords)


def khang_along(law, **keywords):
    return linearize_along(example("khang_link"), {"joint.q": law}, **keywords)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: four_bar_along({**CRANK, "pivot.q": 1.4}), "break the constraint"),
        (lambda: four_bar_along({"pivot.q": 1.6 + t}, span=(0, 3)), "break the constraint"),
        (lambda: four_bar_along(CRANK, states=["pivot.q"]).tabulate(), "dead centre"),
        (lambda: khang_along(SWING["joint.q"]).floquet(0.5), "period 0.5 s does not fit"),
        (lambda: khang_along(t**2, period=1), "does not fit"),
        (lambda: khang_along(0).floquet(-1), "positive time"),
        (lambda: khang_along(0).floquet(1, lambda time: [time, 0, 0, 0]), "does not repeat"),
        (lambda: khang_along(t**2).tabulate(), "no evident period"),
        (lambda: khang_along(sp.Abs(t - 0.3)).tabulate((0, 1)), r"'joint\.v' jumps at t = 0\.3"),
        (lambda: khang_along(sp.sqrt(t)), "undefined at t = 0"),
        (lambda: khang_along(sp.Symbol("t")), r"model\.time"),
        (lambda: khang_along(sp.Function("q")(t)).at(0), "only a closed form"),
        (lambda: four_bar_along({"drive.v": 1}), "is a rate"),
    ],
)
def test_bad_references_are_refused(call, words):
    with pytest.raises(LinearizationError, match=words):
        call()


def test_straight_rolling_has_the_multipliers_of_the_steady_motion():
    model = example("rolling_disc")
    rolling = {"road.q1": 2 * t, "road.q2": 0, "road.q3": 0, "lean.q": 0, "spin.q": 2 * t / 0.3}
    weave = linearize(model).eigenvalues[-1]
    assert np.abs(linearize_along(model, rolling).floquet(1) - np.exp(weave)).min() < 1e-8


def test_a_periodic_fmu_follows_a_crank_for_several_turns():
    model = example("four_bar")
    along = linearize_along(
        model, {"drive.q": 1 + 8 * t}, solve_for="all", parameters={"density": 1}
    )
    result = Exported(along).run(STEPPING, 1.7, 0.1, relative_tolerance=1e-10)
    np.testing.assert_allclose(result["drive.q"], 1 + 8 * result["time"], atol=1e-5)


def test_rolling_and_unknown_names_are_checked():
    sliding = {"road.q1": t, "road.q2": 0, "road.q3": 0, "lean.q": 0, "spin.q": t}
    with pytest.raises(LinearizationError, match="rates break the constraint of 'rim'"):
        linearize_along(example("rolling_disc"), sliding)
    with pytest.raises(UnknownNameError, match=r"Did you mean 'drive\.q'"):
        four_bar_along({"driv.q": t})


def test_a_prescribed_rate_that_jumps_warns():
    model = Model("jerked")
    cart, bob = model.add(RigidBody("cart", 1)), model.add(RigidBody("bob", 1, com=(0, -1, 0)))
    corner = sp.Piecewise((0, model.time < 0.5), (model.time - 0.5, True))
    model.add(Prismatic("rail", model.ground, cart, motion=corner))
    model.add(Revolute("hinge", cart, bob, stiffness=1))
    with pytest.warns(FmuBuilderWarning, match=r"'rail\.v' jumps at t = 0\.5 s"):
        linearize_along(model, {"hinge.q": 0}, span=(0, 1)).tabulate()
