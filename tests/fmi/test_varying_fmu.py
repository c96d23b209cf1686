"""FMUs of time-varying linear models, from tables whose exact functions are known."""

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from scipy.integrate import solve_ivp

from fmu_builder.analysis.table import LinearTable, Sample, fit
from support.fmus import EXCHANGE, KINDS, STEPPING, VERSIONS, Exported

PERIOD = 2.0


def sample(t):
    """A Mathieu oscillator about a crank that turns unevenly. The reference is no solution."""
    w = 2 * np.pi / PERIOD
    states = np.array([w * t + 0.1 * np.sin(w * t), w + 0.1 * w * np.cos(w * t)])
    own = np.array([states[1], -0.1 * w**2 * np.sin(w * t)])
    residual = np.array([0, 0.2 * np.sin(w * t)])
    A = np.array([[0, 1], [-4 - 2 * np.cos(w * t), -0.1]])
    B, C, D = np.array([[0], [2 + np.sin(w * t)]]), np.array([[np.cos(w * t), 0]]), np.eye(1)
    reference = states, np.array([np.cos(w * t)]), np.array([np.sin(w * t)])
    return Sample(A, B, C, D, *reference, own + residual, residual)


def table(periodic):
    times, coefficients = fit(lambda t: sample(t).flat(), [0, PERIOD], 1e-11)
    advance = sample(PERIOD).flat() - sample(0).flat()
    repeats = {"period": PERIOD, "advance": advance} if periodic else {}
    return LinearTable("crank", ["q", "v"], ["u"], ["y"], {}, times, coefficients, 1e-11, **repeats)


def solution(times, dx, du):
    def rate(t, dx):
        now = sample(t)
        return now.residual + now.A @ dx + now.B @ du(now)

    span = times[0], times[-1]
    return solve_ivp(rate, span, dx, "DOP853", times, rtol=1e-12, atol=1e-13).y.T


@pytest.mark.parametrize("fmi", VERSIONS)
@pytest.mark.parametrize(("kind", "tolerance"), [(EXCHANGE, 2e-6), (STEPPING, 1e-8)])
def test_it_follows_the_equations_over_several_periods(fmi, kind, tolerance):
    fmu = Exported(table(True), fmi)
    assert kind == EXCHANGE or validate_fmu(fmu.path) == []
    result = fmu.run(kind, 5, 0.25, {"q_start": 0.3, "u": 0.5}, output=["q", "y", "op.q"])
    expected = solution(result["time"], [0.3, 0], lambda now: 0.5 - now.inputs)
    for row, dx in zip(result, expected, strict=True):
        now = sample(row["time"])
        y = now.outputs + now.C @ dx + 0.5 - now.inputs
        exact = now.states[0] + dx[0], y[0], now.states[0]
        assert (row["q"], row["y"], row["op.q"]) == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("deviations", [False, True])
def test_what_is_left_alone_follows_the_reference(kind, deviations):
    fmu = Exported(table(False), deviations=deviations)
    result = fmu.run(kind, PERIOD, 0.25, start_time=0.5, output=["q"])
    expected = solution(result["time"], [0, 0], lambda now: [0])[:, 0]
    reference = 0 if deviations else np.array([sample(t).states[0] for t in result["time"]])
    assert result["q"] == pytest.approx(reference + expected, abs=1e-6)


def test_a_fixed_step_converges_with_order_five():
    fmu = Exported(table(True), deviations=True)
    expected = solution([0, 2], [1, 0], lambda now: [0])[-1, 0]
    errors = [
        fmu.run(STEPPING, 2, 2, {"q_start": 1.0, "solver.fixed_step": h}, output=["q"])["q"][-1]
        - expected
        for h in (1 / 16, 1 / 32)
    ]
    assert errors[0] / errors[1] == pytest.approx(32, rel=0.2)


def test_it_stops_where_the_table_ends():
    with Exported(table(False)).instance() as instance:
        instance.start().step(PERIOD)
        with pytest.raises(FMICallException):
            instance.step(0.01)
        assert "known from 0 s to 2 s" in instance.messages[-1]
