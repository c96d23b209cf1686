"""Importers written in C, for other platforms and for the sanitizers. See tests/fmi/hosts."""

import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import fmpy
import numpy as np
import pytest

from fmu_builder.native.cache import cache_folder
from fmu_builder.native.platforms import PLATFORMS, host

HOSTS = Path(__file__).parents[1] / "fmi" / "hosts"
HEADERS = Path(fmpy.__file__).with_name("c-code")
ARM_SYSTEM = Path("/usr/aarch64-linux-gnu")
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


def checked(command, folder, timeout=300, *, with_errors=False, **environment):
    done = subprocess.run(
        [str(word) for word in command],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        timeout=timeout,
    )
    said = (done.stdout[-2000:] + done.stderr[:6000]).decode(errors="replace")
    assert done.returncode == 0, f"Status {done.returncode}: {said}"
    return done.stdout + (done.stderr if with_errors else b"")


def zig(arguments, folder):
    caches = {"ZIG_GLOBAL_CACHE_DIR": cache_folder() / "zig", "ZIG_LOCAL_CACHE_DIR": folder / "zig"}
    checked([sys.executable, "-m", "ziglang", *arguments], folder, **caches)


def emulator(platform):
    """The command that runs the platform's programs here. Without one, the test is skipped."""
    if platform == host().name:
        return []
    if platform == "x86_64-windows" and host().name == "x86_64-linux" and shutil.which("wine"):
        return ["wine"]
    if platform == "aarch64-linux" and shutil.which("qemu-aarch64") and ARM_SYSTEM.exists():
        return ["qemu-aarch64", "-L", ARM_SYSTEM]
    tool = "wine" if platform == "x86_64-windows" else "qemu-user with libc6-arm64-cross"
    return pytest.skip(f"running {platform} binaries needs {tool}")


def run_on(platform, fmu, values, names, step, steps, folder):
    """An FMI 2 co-simulation. Returns the named values after each step, and an error message."""
    launcher = emulator(platform)
    windows = platform == "x86_64-windows"
    library = next(fmu.folder.glob(f"binaries/{'win64' if windows else platform}/*"))
    shutil.copy(library, folder)
    arrays = {
        "unsigned set_references": fmu.references(values),
        "double set_values": values.values(),
        "unsigned read_references": fmu.references(names),
    }
    (folder / "case.h").write_text(
        f'#define LIBRARY "./{library.name}"\n#define GUID "{fmu.description.guid}"\n'
        f"#define STEP {step}\n#define STEPS {steps}\n"
        + "".join(f"static {a}[] = {{{', '.join(map(str, b))}}};\n" for a, b in arrays.items())
    )
    target = ["cc", "-target", PLATFORMS[platform].target, "-O1", "-s"]
    zig([*target, "-I.", "-c", HOSTS / "run.c", "-o", "run.o"], folder)
    if windows:
        imports = "LoadLibraryA GetProcAddress GetStdHandle WriteFile ExitProcess".replace(
            " ", "\n"
        )
        (folder / "kernel.def").write_text(f"LIBRARY kernel32.dll\nEXPORTS\n{imports}\n")
        zig(["dlltool", "-m", "i386:x86-64", "-d", "kernel.def", "-l", "kernel.lib"], folder)
    libraries = ["-nostdlib", "kernel.lib", "-Wl,--entry=mainCRTStartup"] if windows else ["-ldl"]
    zig([*target, "run.o", *libraries, "-o", "run.exe"], folder)
    # Making a prefix takes wine many seconds, so it is kept.
    wine = {"WINEPREFIX": cache_folder() / "wine", "WINEDEBUG": "-all"}
    output = checked([*launcher, folder / "run.exe"], folder, **wine)
    numbers, message = output[:-256], output[-256:].rstrip(b"\0").decode()
    return np.frombuffer(numbers).reshape(steps, len(names)), message


@cache
def _sanitizing_compiler():
    if sys.platform != "linux" or not shutil.which("gcc"):
        return None
    found = subprocess.run(["gcc", "-print-file-name=libasan.so"], capture_output=True, text=True)
    return "gcc" if Path(found.stdout.strip()).is_absolute() else None


class Stress:
    """The careless importer, and the FMU's own sources, both built with the sanitizers."""

    def __init__(self, fmu):
        compiler = _sanitizing_compiler() or pytest.skip("the sanitizers need gcc with libasan")
        self.fmu, sources = fmu, fmu.folder / "sources"
        files = sorted(sources.glob("*.c"))
        checked(
            [compiler, *SANITIZERS, "-shared", "-fPIC", *files, "-lm", "-o", "checked.so"],
            fmu.folder,
        )
        options = [f"-DFMI={fmu.fmi}", f"-I{HEADERS}", "-ldl", "-o", "stress"]
        checked([compiler, *SANITIZERS, HOSTS / "stress.c", *options], fmu.folder)

    def run(self, task, count, shipped=False):
        """With `shipped`, on the FMU's own binary."""
        model = self.fmu.description
        library = next(self.fmu.folder.glob("binaries/*/*.so")) if shipped else "./checked.so"
        references = max(variable.valueReference for variable in model.modelVariables) + 1
        sizes = references, model.numberOfContinuousStates, model.numberOfEventIndicators
        checked(["./stress", task, library, model.guid, *sizes, count], self.fmu.folder, 120)
