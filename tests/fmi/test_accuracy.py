"""Nonlinear FMUs against independent solutions and published benchmarks."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fmu_builder import linearize
from support.examples import example
from support.fmus import EXCHANGE, KINDS, STEPPING, VERSIONS, Exported, exported_example


def cart_pole(times, angle, force, M=1.0, m=0.2, l=0.5, g=9.81):
    """Lagrange's equations, with the pole's tip at x − l sin θ. Returns x and θ."""

    def rate(t, state):
        _, theta, v, w = state
        sin, cos = np.sin(theta), np.cos(theta)
        mass = [[M + m, -m * l * cos], [-m * l * cos, m * l**2]]
        return [v, w, *np.linalg.solve(mass, [force(t) - m * l * sin * w**2, m * g * l * sin])]

    span, start = (times[0], times[-1]), [0, angle, 0, 0]
    return solve_ivp(rate, span, start, "DOP853", times, rtol=1e-12, atol=1e-13).y[:2]


@pytest.mark.parametrize("fmi", VERSIONS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("changed", [{}, {"m": 0.7}])
def test_a_large_swing_matches_scipy(fmi, kind, changed):
    values = {"hinge.q_start": 1.0, "force": 0.5} | changed
    result = exported_example("cart_pole", fmi).run(kind, 3, 0.05, values)
    x, angle = cart_pole(result["time"], 1.0, lambda t: 0.5, **changed)
    assert np.ptp(angle) > 4
    assert result["x"] == pytest.approx(x, abs=1e-6)
    assert result["angle"] == pytest.approx(angle, abs=1e-6)


def test_input_derivatives_make_a_ramp_exact():
    fmu = exported_example("cart_pole")
    with fmu.instance() as instance:
        instance.start({"hinge.q_start": 1.0})
        for _ in range(8):
            instance.fmu.setRealInputDerivatives(fmu.references(["force"]), [1], [3.0])
            instance.set({"force": 3 * instance.time})
            instance.step(0.25)
        expected = cart_pole([0, 2], 1.0, lambda t: 3 * t)[:, -1]
        assert instance.get(["x", "angle"]) == pytest.approx(expected, abs=1e-6)


def swing_error(fmu, values, **options):
    last = fmu.run(STEPPING, 2, 1, {"hinge.q_start": 1.0} | values, **options)[-1]
    return abs(last["angle"] - cart_pole([0, 2], 1.0, lambda t: 0)[1, -1])


def test_the_tolerance_comes_from_the_user_or_else_the_importer():
    fmu = exported_example("cart_pole")
    assert swing_error(fmu, {}) < 1e-7
    assert swing_error(fmu, {}, relative_tolerance=1e-3) > 1e-6
    assert swing_error(fmu, {"solver.tolerance": 1e-11}, relative_tolerance=1e-3) < 1e-9


def test_a_fixed_step_is_exported_and_can_be_changed():
    fmu = Exported(example("cart_pole"), fixed_step=0.02)
    assert float(fmu.description.defaultExperiment.stepSize) == 0.02
    coarse, fine = swing_error(fmu, {}), swing_error(fmu, {"solver.fixed_step": 0.005})
    assert 100 * fine < coarse < 1e-2


@pytest.mark.parametrize("name", ["cart_pole", "four_bar"])
def test_the_gap_to_the_linear_fmu_shrinks_with_the_square_of_the_disturbance(name):
    linear = linearize(example(name))
    pair = exported_example(name), Exported(linear)
    position, force = linear.states[0], linear.inputs[0]

    def gap(size):
        values = {f"{state}_start": linear.point[state] + size for state in linear.states}
        values[force] = linear.point[force] + size
        first, second = (fmu.run(STEPPING, 0.3, 0.1, values) for fmu in pair)
        assert abs(first[linear.outputs[0]] - linear.point[position]).max() > size / 10
        return max(abs(first[output] - second[output]).max() for output in linear.outputs)

    assert gap(1e-3) < gap(1e-2) / 90


@pytest.mark.parametrize("kind", KINDS)
def test_andrews_squeezer_matches_the_ivp_test_set(kind):
    published = {
        "beta.q": 15.81077119629904,
        "theta.q": -15.75637105984298,
        "gamma.q": 0.04082224013073101,
        "phi.q": -0.5347301163226948,
        "delta.q": 0.5244099658805304,
        "omega.q": 0.5347301163226948,
        "epsilon.q": 1.048080741042263,
    }
    last = exported_example("andrews").run(kind, 0.03, 1e-3, relative_tolerance=1e-10)[-1]
    assert {name: last[name] for name in published} == pytest.approx(published, abs=1e-6)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-7, 1e-8, 1e-9, 1e-10])
def test_the_double_four_bar_passes_its_singular_positions(tolerance):
    """The IFToMM benchmark. On its parallel branch, 3 θ'' = 3.5 g sin θ."""
    result = exported_example("double_four_bar").run(
        STEPPING, 10, 0.5, {"solver.tolerance": tolerance}
    )
    angle = solve_ivp(
        lambda t, y: [y[1], 3.5 * 9.81 / 3 * np.sin(y[0])],
        *((0, 10), [0, 1], "DOP853", result["time"]),
        rtol=1e-12,
        atol=1e-12,
    ).y[0]
    assert result["x"] == pytest.approx(np.sin(angle), abs=1e-3)
    assert result["y"] == pytest.approx(np.cos(angle), abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_stiff_governor_matches_the_iftomm_benchmark(kind):
    """The values are from two independent stiff integrators, which agree to 1e-9."""
    result = exported_example("governor").run(kind, 10, 0.05)[[10, 20, 40, 100, 200]]
    heights = [0.74324942, 0.50142092, 0.50590929, 0.53556310, 0.61962292]
    speeds = [5.1034154, 6.2711257, 6.2362236, 6.0224965, 5.5482036]
    assert result["height"] == pytest.approx(heights, abs=1e-5)
    assert result["speed"] == pytest.approx(speeds, abs=1e-5)


def closure_error(result, coupler=1.0):
    def arm(length, angle):
        return length * np.exp(1j * angle)

    crank = result["drive.q"]
    knee = arm(0.3, crank) + arm(coupler, crank + result["pin.q"])
    return abs(knee - 0.9 - arm(0.7, result["pivot.q"]))


def test_a_four_bar_stays_closed_for_1000_s_in_co_simulation():
    result = exported_example("four_bar").run(STEPPING, 1000, 0.7, {"solver.tolerance": 1e-6})
    assert np.ptp(result["drive.q"]) > 2
    assert closure_error(result).max() < 1e-9


def test_a_four_bar_does_not_drift_open_in_1000_s_of_model_exchange():
    result = exported_example("four_bar").run(EXCHANGE, 1000, 0.5, relative_tolerance=1e-6)
    early, late = np.array_split(closure_error(result), 10)[::9]
    assert np.ptp(result["drive.q"][-200:]) > 2
    assert late.max() < min(2 * early.max(), 1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_a_loop_closes_again_for_a_new_length_and_a_new_start(kind):
    values = {"coupler_length": 0.95, "drive.q_start": 2.0, "drive.v_start": 3.0}
    result = exported_example("four_bar").run(kind, 0.2, 0.05, values)
    assert (result["drive.q"][0], result["drive.v"][0]) == (2, 3)
    assert closure_error(result, 0.95).max() < 1e-7
