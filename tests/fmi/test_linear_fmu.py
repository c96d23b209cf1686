"""FMUs of linear models that are given as numbers."""

from dataclasses import replace

import control
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from fmu_builder import ExportError, Linear
from support.fmus import EXCHANGE, KINDS, STEPPING, VERSIONS, Exported
from support.linear_models import chain, random_linear

LINEAR = random_linear(1, states=4, inputs=2, outputs=3)


def values(linear, names):
    return np.array([linear.point[name] for name in names])


def exact(linear, dx, du, time):
    """δx after `time` under a constant δu."""
    n, m = linear.B.shape
    joined = np.block([[linear.A, linear.B], [np.zeros((m, n + m))]])
    return (expm(joined * time) @ np.concatenate([dx, du]))[:n]


@pytest.fixture(scope="module", params=VERSIONS)
def fmu(request):
    return Exported(LINEAR, request.param)


def test_it_is_valid(fmu):
    assert validate_fmu(fmu.path) == []


@pytest.mark.parametrize("kind", KINDS)
def test_left_alone_it_stays_at_the_operating_point(fmu, kind):
    result = fmu.run(kind, 1, 0.25)
    for name in LINEAR.outputs:
        assert np.all(result[name] == LINEAR.point[name])


@pytest.mark.parametrize(("kind", "tolerance"), [(EXCHANGE, 1e-6), (STEPPING, 1e-13)])
def test_it_gives_the_exact_response_in_absolute_values(fmu, kind, tolerance):
    dx, du = np.array([0.3, 0, -0.2, 0]), np.array([0, 0.5])
    given = {f"s{i}_start": LINEAR.point[f"s{i}"] + dx[i] for i in (0, 2)}
    result = fmu.run(kind, 1, 0.1, given | {"in1": LINEAR.point["in1"] + du[1]})
    for row in result:
        dy = LINEAR.C @ exact(LINEAR, dx, du, row["time"]) + LINEAR.D @ du
        found = [row[name] for name in LINEAR.outputs]
        assert found == pytest.approx(values(LINEAR, LINEAR.outputs) + dy, abs=tolerance)


def test_the_matrices_and_the_point_can_be_read(fmu):
    with fmu.instance() as instance:
        instance.start()
        for letter in "ABCD":
            matrix = getattr(LINEAR, letter)
            assert np.array_equal(instance.matrix(letter, *matrix.shape), matrix)
        assert {name: instance[f"op.{name}"] for name in LINEAR.point} == dict(LINEAR.point)


def test_partial_derivatives_are_the_matrices(fmu):
    unknowns = [f"der({name})" for name in LINEAR.states] + LINEAR.outputs
    knowns = LINEAR.states + LINEAR.inputs
    whole = np.block([[LINEAR.A, LINEAR.B], [LINEAR.C, LINEAR.D]])
    with fmu.instance(EXCHANGE) as instance:
        assert np.array_equal(instance.start().jacobian(unknowns, knowns), whole)
        if fmu.fmi == 3:
            seed = np.arange(7.0)
            references = fmu.references(unknowns), fmu.references(knowns)
            found = instance.fmu.getAdjointDerivative(*references, seed, len(knowns))
            assert found == pytest.approx(seed @ whole)


def test_deviations_give_the_textbook_form():
    fmu = Exported(LINEAR, deviations=True)
    assert fmu.variables["in0"].start == fmu.variables["s0_start"].start == "0.0"
    last = fmu.run(STEPPING, 1, 0.5, {"in0": 1.0})[-1]
    du = np.array([1.0, 0])
    expected = LINEAR.C @ exact(LINEAR, np.zeros(4), du, 1) + LINEAR.D @ du
    assert [last[name] for name in LINEAR.outputs] == pytest.approx(expected, abs=1e-13)


def test_a_cubic_input_is_followed_exactly_until_a_new_value_ends_it():
    slopes = [0.7, -2.0, 3.0]

    def du(t):
        t = min(t, 0.8)
        return np.array([slopes[0] * t + slopes[1] * t**2 / 2 + slopes[2] * t**3 / 6, 0])

    def rate(t, dx):
        return LINEAR.A @ dx + LINEAR.B @ du(t)

    fmu = Exported(LINEAR, deviations=True)
    dx = np.zeros(4)
    with fmu.instance() as instance:
        instance.start()
        instance.fmu.setRealInputDerivatives(fmu.references(["in0"] * 3), [1, 2, 3], slopes)
        for span in (0, 0.4), (0.4, 0.8), (0.8, 1.2):
            if span[0] == 0.8:
                instance.set({"in0": du(0.8)[0]})
            instance.step(0.4)
            dx = solve_ivp(rate, span, dx, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
            expected = LINEAR.C @ dx + LINEAR.D @ du(span[1])
            assert instance.get(LINEAR.outputs) == pytest.approx(expected, abs=1e-12)


def test_uneven_and_jittering_steps_stay_exact():
    rng = np.random.default_rng(2)
    sizes = np.concatenate([0.01 * (1 + 1e-4 * rng.normal(size=50)), rng.uniform(0, 0.1, 20), [0]])
    with Exported(LINEAR, deviations=True).instance() as instance:
        instance.start({"s0_start": 1.0, "in1": 2.0})
        for size in sizes:
            instance.step(size)
        expected = exact(LINEAR, np.eye(4)[0], [0, 2.0], instance.time)
        assert instance.get(LINEAR.states) == pytest.approx(expected, abs=1e-12)


def test_a_stiff_mode_costs_the_slow_one_no_digits():
    stiff = Linear.from_matrices([[-1, 1], [0, -1e12]], states=["slow", "fast"])
    result = Exported(stiff).run(STEPPING, 2, 0.5, {"slow_start": 1.0})
    assert result["slow"] == pytest.approx(np.exp(-result["time"]), rel=1e-13)


@pytest.mark.parametrize("kind", KINDS)
def test_a_steady_motion_drifts_from_the_time_of_its_point(kind):
    hub = Linear.from_second_order(
        [1], [2], [0], positions=["hub.q"], point={"hub.q": 1.0, "hub.v": 3.0}
    )
    hub = replace(hub, drift={"hub.q": 3.0}, point=replace(hub.point, time=2.0))
    result = Exported(hub).run(kind, 6, 0.5, {"hub.v_start": 4.0}, start_time=5)
    time = result["time"]
    expected = 1 + 3 * (time - 2) + (1 - np.exp(-2 * (time - 5))) / 2
    assert result["hub.q"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("fmi", VERSIONS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_discrete_model_samples_and_holds(fmi, kind):
    discrete = LINEAR.discretize(0.1)
    fmu = Exported(discrete, fmi, deviations=True)
    assert kind == EXCHANGE or validate_fmu(fmu.path) == []
    result = fmu.run(kind, 0.98, 0.07, {"s1_start": 1.0, "in0": 0.5})
    du = np.array([0.5, 0])
    for row in result[~np.isclose(result["time"] * 10, np.round(result["time"] * 10))]:
        dx = exact(LINEAR, np.eye(4)[1], du, np.floor(row["time"] * 10) / 10)
        found = [row[name] for name in LINEAR.outputs]
        assert found == pytest.approx(LINEAR.C @ dx + LINEAR.D @ du, abs=1e-12)


def test_a_discrete_model_reads_its_input_at_the_sampling_instants_only():
    system = control.ss(1, 1, 1, 10, 0.1, inputs="e", outputs="u", name="sum")
    with Exported(system).instance() as instance:
        instance.start()
        seen = []
        for value in range(1, 7):
            instance.set({"e": float(value)})
            seen.append(instance["u"])
            instance.step(0.05)
    assert seen == [10, 10, 31, 31, 54, 54]


@pytest.mark.parametrize("fmi", VERSIONS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_gain_has_no_state_and_a_free_motion_no_input(fmi, kind):
    gain = Exported(control.ss([], [], [], [[2.0, -3.0]], inputs=["a", "b"], outputs="y"), fmi)
    assert list(gain.run(kind, 1, 0.5, {"a": 1.0, "b": 2.0})["y"]) == [-4, -4, -4]
    decay = Exported(Linear.from_matrices([[-1]], states=["x"]), fmi)
    assert decay.run(kind, 1, 0.5, {"x_start": 1.0})["x"][-1] == pytest.approx(np.exp(-1))
    assert kind == EXCHANGE or validate_fmu(gain.path) == validate_fmu(decay.path) == []


def test_a_transfer_function_takes_the_name_of_its_file():
    fmu = Exported(control.tf([1], [1, 1]))
    assert fmu.description.modelName == "exported"
    assert fmu.run(STEPPING, 1, 1, {"u[0]": 1.0})["y[0]"][-1] == pytest.approx(1 - np.exp(-1))


def test_a_state_and_a_different_output_of_one_name_stay_apart():
    fmu = Exported(control.ss(-1, 1, 5, 0, states="x", inputs="u", outputs="x"))
    last = fmu.run(STEPPING, 1, 1, {"x_start": 1.0}, output=["x", "state.x"])[-1]
    assert (last["state.x"], last["x"]) == pytest.approx((np.exp(-1), 5 * np.exp(-1)))


def test_a_large_model_runs_without_matrix_variables():
    large = chain(60)
    fmu = Exported(large)
    assert not any(name.startswith("matrices") for name in fmu.variables)
    last = fmu.run(STEPPING, 1, 0.5, {"force": 1.0})[-1]
    expected = exact(large, np.zeros(120), [1.0], 1)
    assert [last[name] for name in large.states] == pytest.approx(expected, abs=1e-13)


def test_an_overflow_is_an_error():
    with Exported(Linear.from_matrices([[1000]], states=["x"])).instance() as instance:
        instance.start({"x_start": 1.0})
        with pytest.raises(FMICallException):
            instance.step(1)
        assert "unstable" in instance.messages[-1]


@pytest.mark.parametrize(
    ("system", "words"),
    [
        (control.ss(1, 1, 1, 0, True), "no sample time"),
        (control.ss(1, 1, 1, 0, inputs="x", outputs="x"), "two variables named 'x'"),
        (control.ss(1, 1, 1, 0, inputs="time"), "two variables named 'time'"),
        (control.tf([1, 0], [1]), "no state-space form"),
        (np.eye(2), "Cannot export a ndarray"),
    ],
)
def test_what_cannot_be_exported_says_why(system, words):
    with pytest.raises(ExportError, match=words):
        Exported(system)
