"""The package as users install it, in a fresh environment that borrows this one's dependencies."""

import math
import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import fmpy
import pytest

from support.command import PENDULUM

ROOT = Path(__file__).parents[2]


def call(*command, folder):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("GIT_", "PYTHONPATH"))}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, timeout=600)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode(errors="replace")


def from_wheel(project):
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", folder=project)
    return next((project / "dist").glob("*.whl"))


def from_git(project):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    identity = "-c", "user.name=test", "-c", "user.email=test", "-c", "commit.gpgsign=false"
    for step in (["init"], ["add", "."], [*identity, "commit", "-m", "All"]):
        call("git", *step, folder=project)
    return f"git+{project.as_uri()}"


@pytest.mark.parametrize("requirement", [from_wheel, from_git])
def test_it_exports_a_users_model_from_another_folder(tmp_path, requirement):
    project = tmp_path / "project"
    for name in ("fmu_builder", "components"):
        shutil.copytree(ROOT / name, project / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, project)

    home = tmp_path / "environment"
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    # Python does not read the .pth files of a folder added so, and thus no editable install.
    Path(paths["purelib"], "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    python, command = (Path(paths["scripts"], name) for name in ("python", "fmu-builder"))
    offline = "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"
    call(python, "-m", "pip", "install", *offline, requirement(project), folder=tmp_path)
    shutil.move(project, tmp_path / "gone")

    work = tmp_path / "mes modèles à moi"
    (work / "components").mkdir(parents=True)
    (work / "components" / "__init__.py").write_text("LENGTH = 2\n")
    (work / "control.py").write_text("raise RuntimeError('not the library')\n")
    (work / "pendule é.py").write_text(
        "import fmu_builder, fmu_components, sys\n"
        "assert all(m.__file__.startswith(sys.prefix) for m in (fmu_builder, fmu_components))\n"
        "from components import LENGTH\n" + PENDULUM.replace("0.5", "LENGTH")
    )
    options = "-o", work / "résultats", "--platform", "host"
    assert "-4.905" in call(command, "export", work / "pendule é.py", *options, folder=tmp_path)
    for name in ("pendulum.fmu", "pendulum_linear.fmu"):
        start = {"hinge.q_start": 1e-3}
        swing = fmpy.simulate_fmu(str(work / "résultats" / name), stop_time=1, start_values=start)
        assert swing["hinge.q"][-1] == pytest.approx(1e-3 * math.cos(math.sqrt(4.905)), rel=1e-4)
