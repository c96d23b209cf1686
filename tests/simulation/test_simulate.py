"""What `simulate` takes and what it gives."""

import csv
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import fmu_builder as fb
from fmu_builder.native.codegen import model_sources
from fmu_builder.progress import listening
from support.engine_models import Z, four_bar, particle, pendulum, slider, towed

TIME = sp.Symbol("time")
t = np.linspace(0, 1, 21)


def ramp(times, power=1):
    return np.maximum(times, 0) ** power


def free_mass():
    """As the slider with no spring."""
    return fb.Linear.from_matrices(
        [[0, 1], [0, 0]], [[0], [1]], states=["rail.q", "rail.v"], inputs=["force"]
    )


FORCES = {
    "number": (0.5, t**2 / 4),
    "expression": (sp.sin(20 * TIME), t / 20 - np.sin(20 * t) / 400),
    "step": (sp.Heaviside(TIME - 0.33), ramp(t - 0.33, 2) / 2),
    "sign": (sp.sign(0.5 - TIME), t**2 / 2 - ramp(t - 0.5, 2)),
    "staircase": (sp.floor(3 * TIME), (ramp(t - 1 / 3, 2) + ramp(t - 2 / 3, 2)) / 2),
    "sawtooth": (sp.Mod(TIME, 0.6), t**3 / 6 - 0.3 * ramp(t - 0.6, 2)),
    "brief pulse": (
        sp.Piecewise((1e6, (TIME > 0.41) & (TIME <= 0.410001)), (0, True)),
        ramp(t - 0.4100005),
    ),
    "table": (([0.21, 0.52], [0, 0.31]), (ramp(t - 0.21, 3) - ramp(t - 0.52, 3)) / 6),
    "table with a jump": (([0, 0.3, 0.3], [1, 1, 0]), (t**2 - ramp(t - 0.3, 2)) / 2),
}


@pytest.mark.parametrize("model", [slider, free_mass])
@pytest.mark.parametrize("form", FORCES)
def test_each_form_of_input(model, form):
    force, position = FORCES[form]
    result = fb.simulate(model(), 1, {"force": force}, t, 1e-10)
    assert result["rail.q"] == pytest.approx(position, abs=1e-9)


@pytest.mark.parametrize("model", [slider, free_mass])
def test_an_input_is_recorded_with_its_new_value_at_a_jump(model):
    result = fb.simulate(model(), 1, {"force": ([0.5, 0.5], [1, 2])}, [0, 0.5, 0.5, 1])
    assert result["force"].tolist() == [1, 2, 2, 2]


def test_a_table_that_the_run_never_reaches_draws_a_warning():
    lag = fb.Linear.from_matrices([[-1]], [[1]], states=["x"], inputs=["u"])
    with pytest.warns(fb.FmuBuilderWarning, match=r"'u' begins at 1\.7e\+09 s"):
        result = fb.simulate(lag, 1, {"u": ([1.7e9, 1.7e9 + 1], [2, 3])})
    assert set(result["u"]) == {2}


def test_the_rates_of_an_input_are_filled_in():
    result = fb.simulate(particle(), 1, {"length": 1 + sp.sin(TIME) / 4}, t)
    assert result["length_acceleration"] == pytest.approx(-np.sin(t) / 4)
    assert np.hypot(result["bob.x"], result["bob.y"]) == pytest.approx(result["length"], abs=1e-9)
    with pytest.raises(fb.SimulationError, match="Give 'length' alone"):
        fb.simulate(particle(), 1, {"length_rate": 1})


def test_parameters_reach_the_model_and_the_inputs():
    force = sp.Symbol("k") / 2
    result = fb.simulate(slider(), 1, {"force": force}, t, 1e-10, parameters={"k": 4})
    assert result["rail.q"] == pytest.approx((1 - np.cos(2 * t)) / 2, abs=1e-9)


def test_a_start_in_a_loop_moves_the_other_joints():
    result = fb.simulate(four_bar(), 0, start={"a.q": 2.0}, parameters={"coupler": 1.1})
    assert result["a.q"].tolist() == [2.0]
    assert abs(result["gap_x"][0]) < 1e-10


def test_an_equilibrium_stays_put_with_its_inputs():
    point = fb.equilibrium(pendulum(), at={"hinge.q": 0.5}, solve_for=["torque"])
    assert fb.simulate(pendulum(), 5, start=point)["hinge.q"] == pytest.approx(0.5, abs=1e-8)
    with pytest.warns(fb.FmuBuilderWarning, match="other values of 'm'"):
        fb.simulate(pendulum().with_parameters({"m": 2}), 1, start=point)


def test_a_linear_model_gives_absolute_values_close_to_the_nonlinear_ones():
    point = fb.equilibrium(pendulum(), at={"hinge.q": 0.5}, solve_for=["torque"])
    linear = fb.linearize(pendulum(), point)

    def gap(size):
        inputs = {"torque": point["torque"] + size * sp.sin(TIME)}
        runs = (
            fb.simulate(m, 2, inputs, tolerance=1e-11, start=point) for m in (linear, pendulum())
        )
        return np.abs(np.subtract(*(run["hinge.q"] for run in runs))).max()

    assert gap(0.02) / gap(0.01) == pytest.approx(4, rel=0.02)


@pytest.mark.filterwarnings("ignore:The input 'place' jumps")
@pytest.mark.parametrize(
    "path", [1 - sp.cos(5 * TIME), ([0.2, 0.5], [0, 1]), ([0.3, 0.3], [0, 1])], ids=str
)
def test_a_linear_model_follows_the_rates_and_impulses_of_an_input(path):
    size = 1e-4
    path = (path[0], size * np.array(path[1])) if isinstance(path, tuple) else size * path
    models = fb.linearize(towed(), states=["hinge.q", "hinge.v"]), towed()
    linear, actual = (fb.simulate(m, 1, {"place": path}, t, 1e-11)["hinge.q"] for m in models)
    assert np.ptp(actual) > size
    assert linear == pytest.approx(actual, abs=1e-3 * size)


def test_a_linear_model_without_its_mechanism_warns_of_a_rate_left_out():
    with pytest.warns(fb.FmuBuilderWarning, match="'place_rate' stays at 0"):
        fb.simulate(fb.linearize(towed()).discretize(0.1), 1, {"place": TIME})


def test_a_linear_model_drifts_with_its_point():
    point = fb.OperatingPoint({"rail.q": 1.0, "rail.v": 2.0, "force": 3.0}, time=0.5)
    result = fb.simulate(replace(free_mass(), point=point, drift={"rail.q": 2.0}), 1.5)
    assert result["rail.q"] == pytest.approx(2 * result.time)


def test_a_discrete_model_holds_its_samples():
    result = fb.simulate(free_mass().discretize(0.1), 1, {"force": ([0.3, 0.3], [0, 1])}, t)
    assert result["rail.q"] == pytest.approx(ramp(np.arange(21) // 2 / 10 - 0.3, 2) / 2)


def test_an_unstable_linear_model_never_gives_infinity():
    with pytest.raises(fb.SimulationError, match="unstable"):
        fb.simulate(fb.Linear.from_matrices([[9]], [[1]], states=["x"], inputs=["u"]), 99, {"u": 1})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stop_time": -1}, "before the start"),
        ({"stop_time": np.nan}, "finite"),
        ({"times": [0, 2]}, "Change times or stop_time"),
        ({"times": [1, 0]}, "Sort"),
        ({"times": []}, "at least one"),
        ({"tolerance": 0}, "between 0 and 1"),
        ({"fixed_step": -1}, "positive"),
        ({"method": "implict"}, "Did you mean 'implicit'"),
        ({"start": {"hinge.qq": 1}}, "Did you mean 'hinge.q'"),
        ({"inputs": [1]}, "Give a dict"),
        ({"inputs": {"torq": 1}}, "Did you mean 'torque'"),
        ({"inputs": {"torque": "sin(time)"}}, "of type str"),
        ({"inputs": {"torque": np.sin}}, "SymPy expression"),
        ({"inputs": {"torque": np.nan}}, "finite"),
        ({"inputs": {"torque": sp.Symbol("hinge.q")}}, "only model.time and parameters"),
        ({"inputs": {"torque": sp.sqrt(0.5 - TIME)}}, r"not finite at t = 0\.5"),
        ({"inputs": {"torque": ([0, 1], [1])}}, "one length"),
        ({"inputs": {"torque": ([1, 0], [1, 1])}}, "go back"),
        ({"inputs": {"torque": ([0, 1], [1, np.nan])}}, "NaN"),
    ],
)
def test_a_bad_request_gets_a_clear_error(arguments, message):
    with pytest.raises(fb.FmuBuilderError, match=message):
        fb.simulate(pendulum(), **{"stop_time": 1} | arguments)


def test_a_long_run_reports_progress_and_can_be_interrupted():
    def interrupt(activity, fraction):
        if activity == "Simulating":
            assert 0 < fraction < 1
            raise KeyboardInterrupt

    with listening(interrupt), pytest.raises(KeyboardInterrupt):
        fb.simulate(pendulum(), 1e9)


def test_odd_names_survive_in_c_and_in_files(tmp_path):
    name = '1 "é", %s */ $x^$'
    model = fb.Model(name)
    body = model.add(fb.RigidBody(name, mass=1, inertia=(1, 1, 1)))
    hinge = model.add(fb.Revolute(name, model.ground, body, axis=Z, v=1))
    model.output(name, sp.sqrt(1 - hinge.q))
    system = fb.assemble(model)
    with pytest.raises(fb.SimulationError) as failure:
        fb.simulate(system, 2)
    assert f"'{name}' is not finite" in str(failure.value)

    result = fb.simulate(system, 0.5)
    with result.to_csv(tmp_path / "run.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert np.array(rows, dtype=float)[:, header.index(name)].tolist() == result[name].tolist()
    assert result.to_pandas().loc[0.5, name] == pytest.approx(np.sqrt(0.5))
    (line,) = result.plot(tmp_path / "run.png").axes[0].lines
    assert line.get_ydata().tolist() == result[name].tolist()
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(fb.FileError, match=r"\.png"):
        result.plot(tmp_path / "run.picture")
    with pytest.raises(fb.UnknownNameError, match="Did you mean"):
        result[name + ".qq"]


def test_a_name_is_no_formula_in_a_spreadsheet():
    result = fb.simulate(fb.Linear.from_matrices([[-1]], states=["=1+1"]), 0)
    assert result.csv_text() == "time,'=1+1\n0.0,0.0\n"


def test_the_same_model_gives_the_same_sources():
    assert model_sources(four_bar()) == model_sources(fb.assemble(four_bar().model))


def test_other_values_need_no_other_library():
    other = fb.assemble(four_bar().model, parameters={"coupler": 1.1})
    assert model_sources(other, defaults=False) == model_sources(four_bar(), defaults=False)


def test_two_processes_build_the_same_new_model_at_once(tmp_path):
    mass = 1 + int.from_bytes(os.urandom(4)) / 2**32  # So that no cache holds it yet.
    script = f"""
import fmu_builder as fb
model = fb.Model("new")
block = model.add(fb.RigidBody("block", mass={mass}))
model.add(fb.Prismatic("rail", model.ground, block, effort=2))
print(fb.simulate(model, 1)["rail.q"][-1])
"""
    command = [sys.executable, "-c", script]
    processes = [subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) for _ in range(2)]
    answers = [float(process.communicate(timeout=300)[0]) for process in processes]
    assert answers == pytest.approx([1 / mass] * 2, rel=1e-12)
