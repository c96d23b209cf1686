"""Orders, error control, stiffness, constraints and events, through `simulate`."""

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm
from scipy.special import ellipj, ellipk

import fmu_builder as fb
from support.engine_models import G, X, four_bar, particle, pendulum, shaken, slider, top

TIME = sp.Symbol("time")
METHODS = ["explicit", "implicit"]


def swing(times):
    """The pendulum from rest at 2.5 rad, by Jacobi's elliptic functions."""
    k = np.sin(2.5 / 2)
    return 2 * np.arcsin(k * ellipj(ellipk(k**2) - np.sqrt(G) * times, k**2)[0])


def swing_error(**options):
    result = fb.simulate(pendulum(), 3, **options)
    return np.abs(result["hinge.q"] - swing(result.time)).max(), result.statistics


@pytest.mark.parametrize(("method", "order"), [("explicit", 4), ("implicit", 5)])
def test_fixed_steps_converge_at_their_order(method, order):
    coarse, fine = (
        swing_error(times=[1, 2, 3], method=method, fixed_step=step, tolerance=1e-13)[0]
        for step in (0.02, 0.01)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.35)


@pytest.mark.parametrize(("method", "order"), [("explicit", 5), ("implicit", 4)])
def test_the_error_follows_the_tolerance_between_steps_too(method, order):
    steps = []
    for tolerance in 1e-5, 1e-8, 1e-11:
        error, statistics = swing_error(method=method, tolerance=tolerance)
        assert error < 30 * tolerance
        steps.append(statistics.steps)
    assert 3 / np.log10(steps[2] / steps[1]) == pytest.approx(order, abs=0.4)


def test_the_explicit_pair_has_order_five_with_quaternions_among_other_positions():
    model = fb.Model("chain", gravity=(0, -G, 0))
    parent = model.ground
    for index, kind in enumerate([fb.Revolute, fb.Spherical, fb.Revolute, fb.Spherical]):
        body = model.add(fb.RigidBody(f"body{index}", 1, (0.3, 0, 0.1), (0.1, 0.15, 0.2)))
        laws = {"stiffness": 30, "damping": 0.5, "effort": 5 * sp.sin(7 * model.time)}
        model.add(kind(f"joint{index}", parent, body, **(laws if kind is fb.Revolute else {})))
        parent = body.at((0.5, 0.1, 0))
    system = fb.assemble(model)
    exact = fb.simulate(system, 2, tolerance=1e-13, method="implicit")["joint2.q"]
    coarse, fine = (fb.simulate(system, 2, tolerance=t, method="explicit") for t in (1e-7, 1e-11))
    gain = np.abs(coarse["joint2.q"] - exact).max() / np.abs(fine["joint2.q"] - exact).max()
    assert np.log(gain) / np.log(fine.statistics.steps / coarse.statistics.steps) > 4.8


def test_an_undamped_vibration_keeps_its_phase_and_size_at_three_steps_a_period():
    model = fb.Model("ringing")
    block = model.add(fb.RigidBody("block", 1))
    model.add(fb.Prismatic("x", model.ground, block, q=1e-3, stiffness=1e6))
    result = fb.simulate(model, 1, tolerance=0.02, method="explicit")
    assert result.statistics.steps < 3.5 * 1000 / (2 * np.pi)
    assert result["x.q"] == pytest.approx(1e-3 * np.cos(1000 * result.time), abs=2e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("system", [top, four_bar])
def test_energy_is_kept(system, method):
    result = fb.simulate(system(), 5, tolerance=1e-10, method=method)
    assert np.ptp(result["energy"]) < 1e-7


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_a_loop_with_redundant_rows_stays_closed_for_long(tolerance):
    result = fb.simulate(four_bar(), 1000, tolerance=tolerance)
    assert max(np.abs(result[f"gap_{axis}"]).max() for axis in "xyz") < 1e-9


def test_a_multiplier_is_the_tension():
    result = fb.simulate(particle(), 2, tolerance=1e-9)
    tension = result["bob.vx"] ** 2 + result["bob.vy"] ** 2 - G * result["bob.y"]
    assert result["multiplier"] == pytest.approx(-tension, abs=1e-8)


@pytest.mark.parametrize("options", [{}, {"fixed_step": 0.01}])
def test_a_stiff_model_gets_the_implicit_method(options):
    k, c = 1e6, 1e6
    result = fb.simulate(
        slider(), 5, times=[1, 5], parameters={"k": k, "c": c}, start={"rail.q": 0.5}, **options
    )
    exact = [0.5 * expm(np.array([[0, 1], [-k, -c]]) * t)[0, 0] for t in result.time]
    assert result["rail.q"] == pytest.approx(exact, abs=1e-6)
    assert result.statistics.implicit_steps > 0
    assert result.statistics.evaluations < 5000


def test_a_stiffly_driven_motion_is_right_between_steps():
    result = fb.simulate(
        slider(), 100, {"rest": sp.sin(3 * TIME) / 2}, parameters={"k": 1e10, "c": 2e5}
    )
    assert result["rail.q"][1:] == pytest.approx(np.sin(3 * (result.time[1:] - 2e-5)) / 2, abs=1e-5)


def test_the_method_changes_both_ways():
    model = fb.Model("brake")
    block = model.add(fb.RigidBody("block", mass=1))
    braking = sp.Piecewise((1e6, (model.time > 1) & (model.time < 2)), (0, True))
    rail = model.add(fb.Prismatic("rail", model.ground, block, axis=X, q=1, stiffness=400))
    model.add(fb.Force("brake", block, (-braking * rail.v, 0, 0)))
    system = fb.assemble(model)
    before, during, after, later = (
        fb.simulate(system, 40, times=[end], tolerance=1e-4).statistics for end in (1, 2, 20, 40)
    )
    assert before.implicit_steps == 0 < during.implicit_steps
    assert during.steps < 500
    assert later.implicit_steps - after.implicit_steps < 0.05 * (later.steps - after.steps)


def test_a_fixed_explicit_step_that_is_too_long_says_so():
    with pytest.raises(fb.SimulationError, match="too long"):
        fb.simulate(
            slider(), 1, {"force": 1}, parameters={"c": 1e4}, method="explicit", fixed_step=0.001
        )


@pytest.mark.parametrize("method", METHODS)
def test_a_bounce_off_a_one_sided_spring(method):
    result = fb.simulate(
        slider(), 2, None, [2], 1e-10, parameters={"wall": 1e4}, start={"rail.v": 1}, method=method
    )
    assert result["rail.q"] == pytest.approx([np.pi / 100], abs=1e-8)
    assert result["rail.v"] == pytest.approx([-1], abs=1e-8)


def test_chatter_names_its_switch():
    with pytest.raises(fb.SimulationError, match=r"At t = 0\.5.*rail\.v > 0 switches on and off"):
        fb.simulate(slider(), 2, parameters={"friction": 2}, start={"rail.v": 1})


@pytest.mark.parametrize("options", [{}, {"fixed_step": 0.3}])
def test_a_jump_of_a_prescribed_rate_leaves_the_mass_at_rest(options):
    result = fb.simulate(shaken(), 1, times=[0.4, 0.5, 1], **options)
    assert result["rail.v"].tolist() == [0, 2, 2]
    assert result["hinge.q"] == pytest.approx([0, 0, -2])


def test_a_jump_of_a_rod_length_rate_keeps_the_angular_momentum():
    ramp = ([0.5, 0.7], [1, 0.5])
    result = fb.simulate(particle(), 1, {"length": ramp}, [0.5 - 1e-9, 0.5, 0.6, 1])
    x, y, vx, vy = (result[f"bob.{name}"] for name in ("x", "y", "vx", "vy"))
    assert np.hypot(x, y) == pytest.approx([1, 1, 0.75, 0.5], abs=1e-9)
    assert (x * vx + y * vy) / np.hypot(x, y) == pytest.approx([0, -2.5, -2.5, 0], abs=1e-9)
    assert (x * vy - y * vx)[1] == pytest.approx((x * vy - y * vx)[0], abs=1e-7)


def test_short_steps_between_changing_inputs_take_three_evaluations_and_stay_accurate():
    model = fb.Model("driven")
    block = model.add(fb.RigidBody("block", 1))
    model.add(fb.Prismatic("x", model.ground, block, effort=model.input("u"), stiffness=4))
    times = np.linspace(0, 2, 2001)
    result = fb.simulate(model, 2, {"u": (times, 8 * times)}, times, tolerance=1e-6)
    assert np.abs(result["x.q"] - (2 * times - np.sin(2 * times))).max() < 1e-7
    assert result.statistics.evaluations < 3.2 * len(times)
