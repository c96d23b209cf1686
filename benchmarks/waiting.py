"""How long the user waits and how much memory it takes, each case in a process of its own."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from benchmarks import ROOT
from benchmarks.host import Fmu
from benchmarks.results import Results, Table, digits, duration, exponent

JOINTS, BEAM_ELEMENTS, LINK_ELEMENTS = (7, 30, 100, 300), (4, 8, 16, 32, 64), (2, 8, 32)
CHAIN = "from benchmarks.chains import chain, links\nmodel = chain(links({}))\n"
BEAM = "from example_systems.flexible_hub import build\nmodel = build(elements={})\n"


@dataclass(frozen=True)
class Cost:
    seconds: float
    memory: float
    """The peak of the sum over the process and its compilers, in bytes."""
    output: str = ""

    def __str__(self) -> str:
        return f"{duration(self.seconds)}, {digits(self.memory / 1e6)} MB"


def measure(*arguments: object, cache: Path | None = None) -> Cost:
    """Wall time of Python with these arguments. Memory is sampled 20 times a second."""
    settings = {"PYTHONPATH": str(ROOT)} | ({"FMU_BUILDER_CACHE": str(cache)} if cache else {})
    command, start, memory = [sys.executable, *map(str, arguments)], time.perf_counter(), 0
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen(command, env=os.environ | settings, **pipes) as process:
        while True:
            try:
                output, errors = process.communicate(timeout=0.05)
                break
            except subprocess.TimeoutExpired:
                with suppress(psutil.Error):
                    family = [process, *process.children(recursive=True)]
                    memory = max(memory, sum(member.memory_info().rss for member in family))
        if process.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{errors}")
    return Cost(time.perf_counter() - start, memory, output)


def _export(source: str, folder: Path, cache: Path) -> Cost:
    (folder / "model.py").write_text(source, encoding="utf-8")
    options = "--only", "nonlinear", "--platform", "host", "-o", folder
    return measure("-m", "fmu_builder", "export", folder / "model.py", *options, cache=cache)


@contextmanager
def _warm_cache() -> Iterator[Path]:
    """It has served one other model, so it holds the runtime and the compiler's own files."""
    with tempfile.TemporaryDirectory() as folder:
        _export(CHAIN.format(1), Path(folder), Path(folder, "cache"))
        yield Path(folder, "cache")


def _growth(template: str, sizes: tuple[int, ...], unit: str) -> Results:
    rows, figures = [], []
    with _warm_cache() as cache:
        for size in sizes:
            with tempfile.TemporaryDirectory() as name:
                folder, source = Path(name), template.format(size)
                cold = _export(source, folder, folder / "empty")
                warm = _export(source, folder, shutil.copytree(cache, folder / "warm"))
                again = _export(source, folder, folder / "warm")
                code, evaluation = _inspect(next(folder.glob("*.fmu")))
            print(f"{unit} {size}: cold {cold}; warm {warm}", file=sys.stderr)
            figures.append((warm.seconds, code, evaluation))
            code_size = f"{digits(code / 1e3)} kB"
            rows.append(
                [size, cold, warm, duration(again.seconds), code_size, duration(evaluation)]
            )

    # Over all sizes, fixed costs flatter the exponent. The last two sizes show the trend.
    for label, first in [("Exponent, all sizes", 0), ("Exponent, last two", -2)]:
        columns = zip(*figures[first:], strict=True)
        export, code, evaluation = (exponent(sizes[first:], column) for column in columns)
        rows.append([label, "", export, "", code, evaluation])
    head = [unit, "Cold", "Warm", "Unchanged", "Generated C", "One evaluation"]
    return [], [Table(head, rows)]


def _inspect(path: Path) -> tuple[int, float]:
    """The bytes of generated C, and the seconds for one evaluation of the state derivatives."""
    with zipfile.ZipFile(path) as archive:
        code = sum(f.file_size for f in archive.infolist() if "/generated_" in f.filename)
    fmu = Fmu(path)
    # With more points, the host's own arrays would push a large model out of the cache.
    points = np.random.default_rng(0).uniform(-1e-3, 1e-3, (30, len(fmu.states + fmu.inputs)))
    end, least = time.perf_counter() + 4, np.inf
    while time.perf_counter() < end:
        least = min(least, fmu.accelerations_at(points)[0])
    return code, least / len(points)


def joints() -> Results:
    """From a model file to an FMU, for chains of 7 to 300 joints."""
    return _growth(CHAIN, JOINTS, "Joints")


def elements() -> Results:
    """From a model file to an FMU, for a beam of 4 to 64 elements."""
    return _growth(BEAM, BEAM_ELEMENTS, "Elements")


def stages() -> Results:
    """Assembling, linearizing, exporting and simulating two flexible links."""
    rows = []
    with _warm_cache() as cache:
        for count in LINK_ELEMENTS:
            cost = measure("-m", "benchmarks.stages", count, cache=cache)
            costs = {name: Cost(*pair) for name, pair in json.loads(cost.output).items()}
            rows.append([count, *costs.values(), f"{digits(cost.memory / 1e6)} MB"])
    return [], [Table(["Elements a link", *costs, "Peak with compilers"], rows)]


def startup() -> Results:
    """The time of `fmu-builder --help`."""
    ours, python = (
        duration(min(measure(*arguments).seconds for _ in range(7)))
        for arguments in [("-m", "fmu_builder", "--help"), ("-c", "pass")]
    )
    return [], [f"`fmu-builder --help` takes {ours}, of which Python's own start is {python}."]
