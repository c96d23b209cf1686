"""What is in a Python FMU, and what it needs."""

import json
import logging
import math
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import casadi as ca
import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from fmu_manipulation_toolbox.checker import OperationSemanticCheck, get_checkers
from fmu_manipulation_toolbox.operations import FMU

import fmu_builder as fb
from fmu_builder.fmi.names import fmi_name
from fmu_builder.fmi.python import runtime
from fmu_builder.fmi.python.source import Function, Vector, write_equations
from support.examples import EXAMPLES, FOLDER
from support.fmus import STEPPING, exported_example
from support.python_fmus import assembled, in_python, python_example, started


@pytest.mark.filterwarnings("ignore::fmu_components.errors.FmuBuilderWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_is_valid_and_starts_as_its_description_says(name):
    """Without FMPy's check of each name's grammar, which takes seconds."""
    for fmu in python_example(name), in_python(fb.linearize(assembled(name))):
        fmpy.read_model_description(fmu.path, validate=True, validate_model_structure=True)
        check = OperationSemanticCheck()
        FMU(fmu.path).apply_operation(check)
        assert check.errors == []
        starts = {name: float(v.start) for name, v in fmu.variables.items() if v.start is not None}
        with fmu.instance() as instance:
            assert list(instance.get(starts)) == list(starts.values())
            instance.start().step(1e-5)
            assert np.isfinite(instance.get(fmu.variables)).all()


def test_it_has_the_compiled_variables_and_passes_every_check(caplog):
    ours, theirs = python_example("four_bar"), exported_example("four_bar")

    def facts(fmu):
        described = fmu.description
        unknowns = described.outputs + described.derivatives + described.initialUnknowns
        return (
            [
                (v.name, v.valueReference, v.causality, v.unit, v.start)
                for v in fmu.variables.values()
            ],
            [(u.variable.name, [v.name for v in u.dependencies]) for u in unknowns],
        )

    assert facts(ours) == facts(theirs)
    assert ours.description.modelExchange is None
    with caplog.at_level(logging.WARNING):
        for checker in get_checkers():
            FMU(ours.path).apply_operation(checker())
    assert validate_fmu(ours.path) + caplog.messages == []


def test_odd_names_stay_text():
    names = [
        '"""',
        "a; exit()",
        "lambda",
        "sin",
        "e1",
        "2nd",
        "q",
        "länge",
        "関節",
        "%s #",
    ]
    model = fb.Model('coding: rot13 """ + exit()\\')
    mass = sum(model.parameter(name, 1.0) for name in names)
    block = model.add(fb.RigidBody("block", mass))
    model.add(fb.Prismatic("it's", model.ground, block, effort=model.input("%n import")))
    for thing in model, fb.linearize(model):
        fmu = in_python(thing)
        assert validate_fmu(fmu.path) == []
        values = {fmi_name(name): 2.0**k for k, name in enumerate(names)} | {"'%n import'": 1023}
        assert fmu.run(STEPPING, 1, 1, values)[fmi_name("it's.v")][-1] == pytest.approx(1)
        with fmu.instance() as instance:
            with pytest.raises(FMICallException):
                started(instance).set({"'%s #'": math.inf})
            assert "'%s ##'" in instance.messages[-1]


def test_generated_functions_agree_with_casadi_even_outside_their_domains():
    x = ca.SX.sym("x", 2)
    a, b = x[0], x[1]
    unary = "sqrt exp expm1 log log1p sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
    binary = "power atan2 hypot copysign fmin fmax fmod logic_and logic_or"
    entries = [getattr(ca, name)(a) for name in f"{unary} erf fabs sign floor ceil".split()]
    entries += [getattr(ca, name)(a, b) for name in binary.split()]
    entries += [
        a - (b - a * 3),
        -(a + b) * (b - 2),
        (a - b) ** 2,
        1 / b,
        a / (b * 7),
        a**2.5,
        2 * a,
    ]
    entries += [a < b, a <= b, a == b, a != b, ca.logic_not(a), ca.if_else(a > 0, b / a, -math.inf)]
    results = ca.vcat(entries)
    source = write_equations("", {"x": Vector(x)}, {"f": Function("", {"y": Vector(results)})})
    module = {"__package__": runtime.__name__}
    exec(source, module)
    reference = ca.Function("f", [x], [results])
    points = [
        [0, 0],
        [1, -1],
        [-1e3, 0],
        [1e3, 1e3],
        *np.random.default_rng(0).normal(size=(20, 2)),
    ]
    with np.errstate(all="ignore"):
        for point in np.array(points).tolist():
            expected = reference(point).full().ravel()
            np.testing.assert_allclose(module["f"](point)["y"], expected, rtol=1e-14)


def python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout


def test_it_exports_with_no_compiler_and_runs_without_the_builder(tmp_path):
    export = (
        "import sys; sys.modules['ziglang'] = None\n"
        "sys.addaudithook(lambda event, what: event == 'subprocess.Popen'"
        " and 'zig' in str(what[:2]) and sys.exit('A compiler was started'))\n"
        "from fmu_builder.cli import main; main()"
    )
    python(export, "export", FOLDER / "four_bar.py", "--runtime", "python", "-o", tmp_path)
    run = (
        "import sys\n"
        "for name in 'fmu_builder fmu_components casadi sympy pythonfmu'.split():\n"
        "    sys.modules[name] = None\n"
        "import fmpy\n"
        "for path in sys.argv[1:]:\n"
        "    result = fmpy.simulate_fmu(path, validate=False, stop_time=0.1, output_interval=0.1,\n"
        "        start_values={'coupler_length': 0.9}, output=['drive.q'])\n"
        "    print(result['drive.q'][-1])"
    )
    paths = tmp_path / "four_bar.fmu", tmp_path / "four_bar_linear.fmu"
    fallen = fb.simulate(assembled("four_bar"), 0.1, parameters={"coupler_length": 0.9})["drive.q"]
    assert list(map(json.loads, python(run, *paths).split())) == pytest.approx([fallen[-1], 1])

    again = fb.export_fmu(assembled("four_bar"), tmp_path / "again.fmu", runtime="python")
    assert again.read_bytes() == paths[0].read_bytes()
    with zipfile.ZipFile(again) as archive:
        shipped = {name for name in archive.namelist() if "binaries" in name or "licenses" in name}
    assert shipped == {
        "binaries/linux64/four_bar.so",
        "binaries/win64/four_bar.dll",
        "documentation/licenses/pythonfmu.txt",
    }


def test_a_host_written_in_c_runs_it_and_exits_cleanly(tmp_path):
    library = Path(*map(str, sysconfig.get_config_vars("LIBDIR", "INSTSONAME")))
    if sys.platform != "linux" or not (
        shutil.which("gcc") and ".so" in library.name and library.exists()
    ):
        pytest.skip("a host written in C needs Linux, gcc and a shared libpython")
    host, fmu = tmp_path / "host", python_example("cart_pole")
    subprocess.run(["gcc", Path(__file__).with_name("host.c"), "-ldl", "-o", host], check=True)
    binary, resources = fmu.folder / "binaries/linux64/cart_pole.so", fmu.folder / "resources"
    command = [host, binary, resources.as_uri(), *map(str, fmu.references(["force", "x"]))]
    environment = os.environ | {
        "LD_PRELOAD": str(library),
        "PYTHONPATH": sysconfig.get_path("platlib"),
    }
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(fmu.run(STEPPING, 0.5, 0.5, {"force": 1})["x"][-1])
    assert "restore a saved state" in done.stderr


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"fmi": 3}, "only be FMI 2"),
        ({"platforms": ["linux", "macos"]}, "cannot run on 'x86_64-darwin'"),
        ({"fixed_step": 1e-3}, "no fixed step"),
    ],
)
def test_what_cannot_be_done_is_refused(options, reason, tmp_path):
    with pytest.raises(fb.FmuBuilderError, match=reason):
        fb.export_fmu(assembled("cart_pole"), tmp_path / "no.fmu", runtime="python", **options)
    assert list(tmp_path.iterdir()) == []
