"""The archive, its binaries for five platforms, and importers written in C."""

import re
import shutil
import sys
import zipfile
from functools import cache
from pathlib import Path

import fmpy
import lief
import numpy as np
import pytest

from fmu_builder import linearize
from fmu_builder.native.platforms import host
from support.examples import FOLDER, example
from support.fmus import STEPPING, VERSIONS, Exported, exported_example
from support.hosts import HEADERS, Stress, checked, run_on

FOLDERS = {
    2: {"win64", "linux64", "aarch64-linux", "darwin64"},
    3: {"x86_64-windows", "x86_64-linux", "aarch64-linux", "x86_64-darwin", "aarch64-darwin"},
}
LINKER_SYMBOLS = {"__dso_handle", "_mh_dylib_header"}
SYSTEM_LIBRARIES = {"ucrtbase.dll", "libc.so.6", "libm.so.6", "/usr/lib/libSystem.B.dylib"}


@cache
def everywhere(fmi):
    """The linear FMU has the smaller runtime, and the same FMI layer."""
    return Exported(linearize(example("four_bar")), fmi, platforms="all")


def images(path):
    return lief.MachO.parse(path) if path.suffix == ".dylib" else [lief.parse(path)]


@pytest.mark.parametrize("fmi", VERSIONS)
def test_each_binary_exports_the_standard_and_imports_only_the_c_library(fmi):
    header = (HEADERS / f"fmi{fmi}Functions.h").read_text()
    standard = set(re.findall(rf"FMI{fmi}_Export\s+\w+TYPE\s+(\w+);", header))
    assert len(standard) > 40
    paths = list(everywhere(fmi).folder.glob("binaries/*/*"))
    assert sorted(path.parent.name for path in paths) == sorted(FOLDERS[fmi])
    for path in paths:
        parsed = images(path)  # It owns the images, and must outlive them.
        for image in parsed:
            exported = {function.name.removeprefix("_") for function in image.exported_functions}
            assert exported - LINKER_SYMBOLS == standard, path
            needed = {getattr(library, "name", library) for library in image.libraries}
            assert needed - {f"@rpath/{path.name}"} <= SYSTEM_LIBRARIES, path


def test_fmi_2_has_one_macos_binary_for_both_processors():
    both = images(next(everywhere(2).folder.glob("binaries/darwin64/*")))
    assert {image.header.cpu_type.name for image in both} == {"X86_64", "ARM64"}
    # Apple's processors run no code that is not signed.
    assert all(i.has_code_signature for i in both if i.header.cpu_type.name == "ARM64")


@pytest.mark.parametrize("platform", ["x86_64-windows", "aarch64-linux"])
@pytest.mark.parametrize("flavour", ["nonlinear", "linear"])
def test_other_platforms_give_the_same_results(platform, flavour, tmp_path):
    if host().name != "x86_64-linux":
        pytest.skip("wine and qemu are compared with x86-64 Linux")
    chosen = ["host", "windows", "aarch64-linux"]
    fmu = everywhere(2) if flavour == "linear" else Exported(example("four_bar"), platforms=chosen)
    values = {"coupler_length": 0.95, "drive.v_start": 2.0, "torque": 0.5}
    if flavour == "linear":
        del values["drive.v_start"]
    names = ["drive.q", "pivot.q", "pivot.v"]
    found, message = run_on(platform, fmu, values, names, 0.125, 8, tmp_path)
    native = fmu.run(STEPPING, 1, 0.125, values)[1:]
    assert found == pytest.approx(np.array(native[names].tolist()), rel=1e-10, abs=1e-10)
    assert "not by -0.25 s" in message


def test_the_archive_is_as_unzippers_want_it():
    with zipfile.ZipFile(exported_example("cart_pole").path) as archive:
        entries = archive.infolist()
    assert entries[0].filename == "modelDescription.xml"
    assert all(entry.compress_type == zipfile.ZIP_DEFLATED for entry in entries)
    assert not any("\\" in entry.filename for entry in entries)


def test_another_process_and_path_give_the_same_bytes(tmp_path):
    script = (
        "import runpy, sys, fmu_builder as fb; model = runpy.run_path(sys.argv[1])['model'];"
        "fb.export_fmu(model, 'é a/one.fmu', platforms='host');"
        "fb.export_fmu(fb.linearize(model), 'two.fmu', platforms='host')"
    )
    checked([sys.executable, "-c", script, FOLDER / "four_bar.py"], tmp_path, PYTHONHASHSEED="7")
    model = example("four_bar")
    ours = Exported(model, picture=True), Exported(linearize(model), picture=True)
    for name, fmu in zip(["é a/one.fmu", "two.fmu"], ours, strict=True):
        assert (tmp_path / name).read_bytes() == Path(fmu.path).read_bytes()


@pytest.mark.parametrize("fmi", VERSIONS)
def test_the_listed_sources_compile_alone_and_give_the_same_results(fmi):
    if host().system != "linux" or not shutil.which("cc"):
        pytest.skip("rebuilding the sources needs Linux with a system compiler, cc")
    fmu = Exported(example("cart_pole"), fmi)
    shipped = fmu.run(STEPPING, 1, 0.5, {"force": 1.0})
    files = fmpy.read_model_description(fmu.path).buildConfigurations[0].sourceFileSets[0]
    library = next(fmu.folder.glob("binaries/*/*.so"))
    library.unlink()
    options = ["-shared", "-fPIC", "-Wl,--no-undefined", "-o", library]
    checked(["cc", *options, *files.sourceFiles, "-lm"], fmu.folder / "sources")
    assert fmu.run(STEPPING, 1, 0.5, {"force": 1.0})["x"] == pytest.approx(shipped["x"], abs=1e-12)


@pytest.fixture(scope="module", params=[("nonlinear", 2), ("linear", 3)], ids=str)
def stress(request):
    flavour, fmi = request.param
    model = example("four_bar")
    return Stress(Exported(linearize(model) if flavour == "linear" else model, fmi))


def test_a_thousand_loads_leave_the_sanitizers_silent(stress):
    stress.run("reload", 1000)


def test_random_calls_return_errors_and_never_crash(stress):
    stress.run("random", 200)


def test_a_million_steps_allocate_nothing(stress):
    stress.run("steps", 1_000_000, shipped=True)
