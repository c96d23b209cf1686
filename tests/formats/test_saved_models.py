import json
import re
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from pymoca import parser
from pymoca.backends.casadi import generator

from fmu_builder import FileError, FmuBuilderWarning, Linear, LinearizationError, load_linear
from support.linear_models import AWKWARD_NAMES, chain, random_linear
from support.octave import octave

MATRICES = ["A", "B", "C", "D", "mass", "damping", "stiffness", "forcing"]


def awkward():
    return random_linear(0, AWKWARD_NAMES[:3], AWKWARD_NAMES[3:6], ["end", "dx", "A", "epaule_q"])


def test_octave_gets_the_same_poles_names_and_point(tmp_path):
    linear = awkward()
    linear.save(tmp_path / "plant.mat")
    chain(3).discretize(0.25).save(tmp_path / "sampled.mat")
    found = octave(
        "load plant.mat; plant = ss(A, B, C, D, Ts, 'statename', states, 'inputname', inputs, "
        "'outputname', outputs); p = pole(plant); s = load('sampled.mat'); "
        "result = {real(p), imag(p), plant.statename, plant.inputname, x0, dcgain(plant), s.Ts};",
        tmp_path,
    )
    poles = np.array(found[0]) + 1j * np.array(found[1])
    assert_allclose(np.sort_complex(poles), np.sort_complex(linear.eigenvalues), rtol=1e-12)
    assert found[2:4] == [linear.states, linear.inputs]
    assert_allclose(found[4], [linear.point[name] for name in linear.states])
    assert_allclose(found[5], linear.D - linear.C @ np.linalg.solve(linear.A, linear.B))
    assert found[6] == 0.25


def test_scipy_reads_the_mat_file(tmp_path):
    linear = chain(3, damping=0.1)
    found = scipy.io.loadmat(linear.save(tmp_path / "plant.MAT"))
    for name in MATRICES:
        assert_array_equal(found[name], getattr(linear, name))
    found = scipy.io.loadmat(random_linear(0, ["é", "🦾"], 0).save(tmp_path / "plant.mat"))
    assert found["B"].shape == (2, 0)
    assert [cell.item() for cell in found["states"][:, 0]] == ["é", "\\U0001f9be"]


def modelica_response(path, class_name, deviation, inputs, time):
    """The state's derivative and the outputs, as pymoca understands the file."""
    model = generator.generate(parser.parse(path.read_text("utf-8"), bypass_cache=True), class_name)
    parameters = [ca.vec(ca.evalf(ca.MX(ca.DM(p.value)))) for p in model.parameters]
    rates = ca.MX.sym("rates", len(deviation))
    sizes = [variable.symbol.numel() for variable in model.alg_states]
    others = ca.MX.sym("others", sum(sizes))
    residual = model.dae_residual_function(
        time, deviation, rates, others, inputs, [], ca.vertcat(*parameters)
    )
    unknowns = ca.vertcat(rates, others)
    value, slope = ca.Function("f", [unknowns], [residual, ca.jacobian(residual, unknowns)])(0)
    solution = -np.linalg.solve(slope.full(), value.full().ravel())
    names = [variable.symbol.name() for variable in model.alg_states]
    found = dict(zip(names, np.split(solution[len(deviation) :], np.cumsum(sizes)), strict=False))
    return solution[: len(deviation)], [found[name].item() for name in model.outputs]


@pytest.mark.parametrize(
    "linear",
    [
        replace(awkward(), drift={"A": 1.5}, units={"end": "N*m", "2nd": 'in"'}),
        random_linear(1, states=1, inputs=1, outputs=1),
        random_linear(2, inputs=0),
        random_linear(3, outputs=0),
    ],
    ids=["awkward names", "scalar", "no inputs", "no outputs"],
)
def test_pymoca_gets_the_same_derivatives_and_outputs(tmp_path, linear):
    rng = np.random.default_rng(0)
    dx, du = rng.normal(size=len(linear.states)), rng.normal(size=len(linear.inputs))
    inputs = du + [linear.point[name] for name in linear.inputs]
    path = linear.save(tmp_path / "my plant.mo")
    rates, outputs = modelica_response(path, "my_plant", dx, inputs, 2.0)
    steady = [linear.point[name] + 2 * linear.drift.get(name, 0) for name in linear.outputs]
    assert_allclose(rates, linear.A @ dx + linear.B @ du, rtol=1e-12)
    assert_allclose(outputs, steady + linear.C @ dx + linear.D @ du, rtol=1e-12)


def test_latex_keeps_names_as_text(tmp_path):
    text = awkward().save(tmp_path / "plant.tex").read_text("utf-8")
    names = re.findall(r"\\texttt\{((?:\\symbol\{\d+\}|[^\\{}$&#^_~%])*)\}", text)
    restored = {re.sub(r"\\symbol\{(\d+)\}", lambda m: chr(int(m[1])), name) for name in names}
    assert restored >= set(AWKWARD_NAMES)
    text = Linear.from_second_order(1, 0, 2.5e-7, positions=["x"]).save(tmp_path / "x.tex")
    assert r"0 & 1 \\" "\n" r"  -2.5 \times 10^{-7} & 0" in text.read_text()


@pytest.mark.parametrize(
    "linear",
    [
        replace(awkward(), drift={"dx": 0.1}, units={"dx": "µm"}),
        chain(3, damping=1 / 3),
        chain(2).discretize(0.1),
        random_linear(0, inputs=0, outputs=0),
        random_linear(0, states=0),
    ],
)
def test_json_loads_again_exactly(tmp_path, linear):
    point = replace(linear.point, time=2.5, parameters={"m": 0.1}, held=tuple(linear.states[:1]))
    linear = replace(linear, point=point)
    loaded = load_linear(linear.save(tmp_path / "plant.json"))
    for name in ("name", "states", "inputs", "outputs", "units", "drift", "sample_time"):
        assert getattr(loaded, name) == getattr(linear, name)
    assert vars(loaded.point) == vars(linear.point)
    for name in MATRICES if isinstance(linear.second_order, tuple) else "ABCD":
        assert_array_equal(getattr(loaded, name), getattr(linear, name), strict=True)


def test_a_model_without_a_state_space_saves_what_it_has(tmp_path):
    linear = Linear.from_second_order(0, 2, 6, positions=["x"])
    with pytest.warns(FmuBuilderWarning, match="second-order matrices only"):
        assert_allclose(load_linear(linear.save(tmp_path / "plant.json")).eigenvalues, [-3])
    with pytest.raises(LinearizationError, match="singular"):
        linear.save(tmp_path / "plant.mo")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_json_loads_after_an_editor_saved_it_again(tmp_path, encoding):
    path = random_linear(0, ["épaule"]).save(tmp_path / "plant.json")
    text = json.dumps(json.loads(path.read_text()), ensure_ascii=False, indent=1)
    path.write_text(text, encoding, newline="\r\n")
    assert load_linear(path).states == ["épaule"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 1', '"version": 2', "version 2.*Upgrade"),
        ('"format"', '"kind"', "Linear.save"),
        ('"sample_time"', '"sampleTime"', "Did you mean 'sample_time'"),
        ('"time": 0.0', '"time": 0, "time": 1', "'time' comes twice"),
        ("-100.0", "NaN", "An entry of 'A' is NaN"),
        ("-100.0", "1" * 5000, "finite number"),
        ("-100.0", "true", "An entry of 'A' is true"),
        ("-100.0,", "", "matrix A"),
        ("-100.0", "-100,5", "matrix A"),
        ("-100.0", "[" * 100_000, "nested"),
        (', "force": 0.0', "", "no value for 'force'"),
        ('"name":', "name:", "line 4, column 3"),
    ],
    ids=range(12),
)
def test_a_damaged_json_file_gets_one_message(tmp_path, old, new, words):
    path = chain(1).save(tmp_path / "plant.json")
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(FileError, match=rf"plant\.json.*{words}"):
        load_linear(path)


def test_loading_a_mat_file_says_that_only_json_loads(tmp_path):
    with pytest.raises(FileError, match=r"MAT-file\. Save the model as \.json"):
        load_linear(awkward().save(tmp_path / "plant.mat"))


def test_saving_refuses_what_a_format_cannot_hold(tmp_path):
    with pytest.raises(FileError, match=r"End it in '\.mat'"):
        chain(1).save(tmp_path / "plant.m")
    with pytest.raises(FileError, match="discrete"):
        chain(1).discretize(0.1).save(tmp_path / "plant.mo")
    with pytest.raises(FileError, match="closed forms"):
        chain(1).save(tmp_path / "plant.mat", closed_form=True)
    assert not list(tmp_path.iterdir())
