"""The Python flavour of an FMU beside the C one."""

import tempfile
import time
from pathlib import Path

import fmpy
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from benchmarks.results import Results, Table, agree, duration
from fmu_builder import export_fmu
from support.examples import example


def _one_second(name: str, runtime: str, folder: Path) -> tuple[float, np.ndarray]:
    path = export_fmu(example(name), folder / f"{name}.fmu", platforms="host", runtime=runtime)
    unpacked = fmpy.extract(path, folder / f"{name}_{runtime}")
    seconds = np.inf
    for _ in range(2):
        start = time.perf_counter()
        run = fmpy.simulate_fmu(unpacked, stop_time=1, output_interval=0.01, validate=False)
        seconds = min(seconds, time.perf_counter() - start)
    return seconds, structured_to_unstructured(np.asarray(run))[:, 1:]


def python_fmus() -> Results:
    """One simulated second of four examples."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in ("double_pendulum", "four_bar", "governor", "flexible_arm"):
            (slow, ours), (fast, theirs) = (
                _one_second(name, runtime, Path(folder)) for runtime in ("python", "c")
            )
            gap = agree(f"The two flavours of {name}", ours, theirs, 1e-6)
            rows.append([f"`{name}`", duration(slow), duration(fast), f"{gap:.0e}"])
    return [], [Table(["Example", "Python", "C", "Largest relative gap"], rows)]
