"""Run by waiting.py: prints the seconds and resident bytes of each stage, for a two-link arm."""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

from fmu_builder import assemble, export_fmu, linearize, simulate
from support.examples import namespace

DAMPING, STOP_TIME, TOLERANCE = 0.01, 1.0, 1e-4


def main(elements: int) -> None:
    costs = {}

    def stage(name: str, work: Callable[[], Any]) -> Any:
        start = time.perf_counter()
        result = work()
        costs[name] = time.perf_counter() - start, psutil.Process().memory_info().rss
        return result

    model = namespace("flexible_arm")["build"](DAMPING, elements=elements)
    system = stage("Assemble", lambda: assemble(model))
    stage("Linearize", lambda: linearize(system).A)
    with tempfile.TemporaryDirectory() as folder:
        stage("Export", lambda: export_fmu(system, Path(folder, "arm.fmu"), platforms="host"))
    stage("Simulate", lambda: simulate(system, STOP_TIME, tolerance=TOLERANCE))
    print(json.dumps(costs))


if __name__ == "__main__":
    main(int(sys.argv[1]))
