import csv
import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import fmpy
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from fmu_builder import load_linear
from support.command import PENDULUM

SCARA = Path(__file__).parents[2] / "example_systems" / "scara.urdf"


def words(text):
    return [line.split() for line in text.splitlines()]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "fmu_builder", "export", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Write NAME.fmu" in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"sympy", "scipy", "casadi", "numpy"}


def test_a_nonlinear_export_does_without_scipys_linear_algebra(run):
    command = [sys.executable, "-X", "importtime", "-m", "fmu_builder", "export", "pendulum.py"]
    command += ["--only", "nonlinear", "--platform", "host"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "sympy" in done.stderr
    assert "scipy.linalg" not in done.stderr


def test_linearize_prints_the_point_the_matrices_and_the_poles(run):
    shown = words(run("linearize pendulum.py --at hinge.q=60deg --solve-for torque").stdout)
    assert ["hinge.q", "1.0472", "rad", "held"] in shown
    assert ["torque", "8.49571", "N.m", "solved"] in shown
    assert ["A", "hinge.q", "hinge.v"] in shown
    assert ["hinge.v", "-9.81", "0"] in shown
    assert ["0", "±", "3.13209j", "0.498488", "0"] in shown


def test_json_is_alone_on_standard_output(run):
    Path("noisy.py").write_text(PENDULUM + "print('hello')\nimport warnings; warnings.warn('hm')")
    result = run("linearize noisy.py --json --set l=2 --guess hinge.q=0.9pi -o plant.json")
    found = json.loads(result.stdout)
    assert_allclose(found["A"], [[0, 1], [9.81 / 2, 0]], atol=1e-12)
    assert found["point"]["hinge.q"] == pytest.approx(math.pi)
    assert found.keys() >= {"A", "B", "C", "D", "states", "inputs", "outputs", "point"}
    assert load_linear("plant.json").A.tolist() == found["A"]
    assert "hello\n" in result.stderr
    assert "warning: hm\n" in result.stderr


def test_closed_forms_are_printed_and_saved(run):
    assert ["hinge.v", "1/(l**2*m)"] in words(
        run("linearize pendulum.py --closed-form -o plant.tex").stdout
    )
    assert r"\frac{1}{l^{2} m}" in Path("plant.tex").read_text()
    found = json.loads(run("linearize pendulum.py --closed-form --json -o plant.mat").stdout)
    assert found["closed_form"]["mass"] == [["l**2*m"]]
    assert_allclose(scipy.io.loadmat("plant.mat")["B"], [[0], [2]])


def test_a_urdf_file_is_a_model(run):
    result = run("linearize --json --solve-for all --lock grip=0.01 --lock elbow", SCARA)
    found = json.loads(result.stdout)
    assert found["inputs"] == ["shoulder.effort", "quill.effort"]
    assert found["point"]["quill.effort"] == pytest.approx((0.9 + 0.35 + 2 * 0.04) * 9.81)
    assert result.stderr.count("not modelled: joint limits") == 1
    assert "'base.z'" in run("linearize --floating --solve-for all", SCARA, status=1).stderr


def test_export_writes_two_fmus_that_run(run):
    result = run("export pendulum.py -o out --fmi 3 --set m=4 --platform host")
    assert ["hinge.v", "-19.62", "0"] in words(result.stdout)
    for name in ("pendulum.fmu", "pendulum_linear.fmu"):
        path = Path("out", name)
        assert f"Wrote {path}" in result.stdout
        assert fmpy.read_model_description(path).fmiVersion == "3.0"
        swing = fmpy.simulate_fmu(str(path), stop_time=0.5, start_values={"torque": 0.01})
        expected = 0.01 / 19.62 * (1 - math.cos(0.5 * math.sqrt(19.62)))
        assert swing["hinge.q"][-1] == pytest.approx(expected, rel=1e-5)


def test_without_an_operating_point_export_writes_the_first_fmu_and_fails(run):
    result = run("export pendulum.py --fmi 3 --platform host --at torque=100", status=1)
    assert re.search("error: pendulum_linear.fmu is not written.*hinge", result.stderr)
    assert [path.name for path in Path().glob("*.fmu")] == ["pendulum.fmu"]
    Path("pendulum_linear.fmu").touch()
    result = run("export pendulum.py --only linear --at torque=100", status=1)
    assert "not written, and the one there is old" in result.stderr


def test_a_models_name_cannot_lead_out_of_the_folder(run):
    Path("odd.py").write_text(PENDULUM.replace('"pendulum"', '"../[red]up"'))
    result = run("export odd.py --only linear --fmi 3 --platform host")
    assert [path.name for path in Path().glob("*.fmu")] == ["_._[red]up_linear.fmu"]
    assert "'../[red]up'" in result.stdout


def test_simulate_reads_inputs_and_writes_results(run):
    Path("push.csv").write_text("Time;TORQUE [mNm]\n0;10,0\n1;10,0\n")
    run("simulate pendulum.py --stop-time 1 --input push.csv -o swing.csv --plot swing.png")
    table = np.loadtxt("swing.csv", delimiter=",", skiprows=1)
    header = Path("swing.csv").read_text("utf-8-sig").splitlines()[0].split(",")
    column = next(i for i, name in enumerate(header) if name.startswith("hinge.q"))
    expected = 0.01 / 9.81 * (1 - np.cos(table[:, 0] * math.sqrt(19.62)))
    assert_allclose(table[:, column], expected, atol=1e-5)
    assert Path("swing.png").read_bytes().startswith(b"\x89PNG")
    assert (
        "replace the input"
        in run("simulate pendulum.py --stop-time 1 --input push.csv -o push.csv", status=1).stderr
    )


def test_report_writes_a_page(run):
    assert "Wrote pendulum.html" in run("report pendulum.py --set l=0.25").stdout
    assert "39.24" in Path("pendulum.html").read_text("utf-8")


@pytest.mark.parametrize("jobs", [1, 2])
def test_sweep_prints_and_saves_a_row_for_each_point(run, jobs):
    result = run(
        "sweep pendulum.py --vary hinge.q=0:pi:2 --vary l=1:3:3 --solve-for all -o all.csv --jobs",
        jobs,
    )
    assert [row[-1] for row in words(result.stdout)[3:9]] == ["marginal"] * 3 + ["unstable"] * 3
    with Path("all.csv").open() as file:
        rates = [float(row["growth_rate"]) for row in csv.DictReader(file)]
    assert_allclose(rates, [0, 0, 0, *np.sqrt(9.81 / np.array([1, 2, 3]))])


@pytest.mark.parametrize(
    ("line", "status", "expected"),
    [
        ("linearize pendulum.py --set mm=1", 1, "Did you mean 'm'"),
        ("linearize pendulum.py --set m=-1", 1, "negative"),
        ("export pendulum.py --at hinge.x=1", 1, "Did you mean 'hinge."),
        ("linearize pendulum.py --set m", 2, "is not NAME=VALUE"),
        ("linearize pendulum.py --set m=1 --set m=2", 2, "given twice"),
        ("linearize pendulum.py --set m=nan", 2, "not a finite number"),
        ("linearize pendulum.py --set m=1,5", 2, "not a finite number"),
        ("linearize pendulum.py --set m=exit(7)", 2, "not a finite number"),
        ("linearize pendulum.py -o pendulum.py", 1, "no known format"),
        ("linearize pendulum.py --floating", 1, "for URDF files"),
        ("linearize pendulun.py", 1, "Did you mean 'pendulum.py'"),
        ("linearize .", 1, "Cannot read"),
        ("sweep pendulum.py --vary m=1:2:2 --set m=3", 1, "both varied and given"),
        ("sweep pendulum.py --vary m=1:2", 2, "START:STOP:COUNT"),
        ("sweep pendulum.py --vary m=1:2:2000 l=1:2:2000", 2, "more than 1,000,000"),
        ("export pendulum.py -o plant.fmu", 1, "no folder"),
        ("export pendulum.py -o pendulum.py", 1, "no folder"),
        ("export pendulum.py --platform all --platform amiga", 1, "no platform 'amiga'"),
        ("export pendulum.py --fmi 4", 2, "'4'"),
    ],
)
def test_a_bad_command_gets_one_message_and_writes_nothing(run, line, status, expected):
    result = run(line, status=status)
    assert expected in " ".join(result.stderr.replace("│", " ").split())
    assert result.stdout == ""
    assert [path.name for path in Path().iterdir()] == ["pendulum.py"]


def test_only_a_slow_step_shows_in_a_log(run):
    steps = "announce('Quick'); announce('Slow [step]'); time.sleep(0.8)"
    Path("slow.py").write_text(
        f"{PENDULUM}import time; from fmu_builder.progress import *; {steps}"
    )
    lines = run("linearize slow.py").stderr.splitlines()
    assert "Slow [step]..." in lines
    assert "Quick..." not in lines


def test_an_ascii_terminal_gets_escapes_not_a_crash(tmp_path):
    (tmp_path / "arm.py").write_text(PENDULUM.replace('"hinge"', '"épaule"'), "utf-8")
    command = [sys.executable, "-m", "fmu_builder", "linearize", tmp_path / "arm.py"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, capture_output=True, env=environment, check=True)
    assert rb"\xe9paule.q" in done.stdout
