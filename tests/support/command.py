"""Running the `fmu-builder` command, and a model file to run it on."""

import sys
import warnings

import pytest
from typer.testing import CliRunner

from fmu_builder.cli.app import app

PENDULUM = """\
from fmu_builder import Model, Revolute, RigidBody

model = Model("pendulum", gravity=(0, -9.81, 0))
m = model.parameter("m", 2, unit="kg")
l = model.parameter("l", 0.5, unit="m")
torque = model.input("torque", unit="N.m")
bob = model.add(RigidBody("bob", mass=m, com=(0, -l, 0)))
hinge = model.add(Revolute("hinge", model.ground, bob, axis=(0, 0, 1), effort=torque))
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command in this process, in a folder that holds `pendulum.py`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "pendulum.py").write_text(PENDULUM)

    def run(line, *more, status=0):
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            result = CliRunner().invoke(
                app, [*line.split(), *map(str, more)], catch_exceptions=False
            )
        assert result.exit_code == status, result.output
        assert "Traceback" not in result.output
        assert "fault in fmu-builder" not in result.output
        return result

    return run
