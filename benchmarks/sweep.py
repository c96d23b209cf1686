"""Holding torques, A and B of a 7-joint arm at 10,000 poses: `sweep` beside a Pinocchio loop.

With every joint held there is nothing to search for, which is the job that Pinocchio's derivatives
do too. With the last joint hanging free, each point needs an equilibrium; Pinocchio has no solver
for that, so a loop over our own `equilibrium` and `linearize` stands beside it.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pinocchio as pin

from benchmarks.results import Ratio, Results, Table, agree, digits
from fmu_builder import Model, Sweep, System, assemble, equilibrium, linearize, load_urdf, sweep

JOINTS, SIDE = 7, 100
POSE = {f"j{i}.q": 0.1 * i for i in range(JOINTS) if i not in (1, 3)}
HELD = {"at": POSE, "solve_for": "all"}
HANGING = {
    "at": {name: angle for name, angle in POSE.items() if name != "j6.q"},
    "solve_for": [f"j{i}.effort" for i in range(JOINTS - 1)],
}


def arm_urdf() -> str:
    parts = ['<link name="l0"/>']
    for i in range(JOINTS):
        parts.append(
            f'<link name="l{i + 1}"><inertial><origin xyz="0.01 0.03 0.1" rpy="0.1 0.2 0.3"/>'
            f'<mass value="{4 - i / 2}"/>'
            '<inertia ixx="0.03" ixy="0" ixz="0" iyy="0.025" iyz="0" izz="0.01"/></inertial></link>'
            f'<joint name="j{i}" type="continuous"><parent link="l{i}"/><child link="l{i + 1}"/>'
            f'<origin xyz="0.02 0 0.2"/><axis xyz="0 {i % 2} {1 - i % 2}"/></joint>'
        )
    return f'<robot name="arm">{"".join(parts)}</robot>'


def grid_of(count: int) -> dict[str, np.ndarray]:
    return {"j1.q": np.linspace(-1.5, 1.5, count), "j3.q": np.linspace(-2, 2, count)}


def with_pinocchio(grid: dict[str, np.ndarray]) -> np.ndarray:
    """The lower rows of (A B) at each point."""
    model = pin.buildModelFromXML(arm_urdf())
    data, zero, rows = model.createData(), np.zeros(JOINTS), []
    angles = np.array([POSE.get(f"j{i}.q", 0.0) for i in range(JOINTS)])
    for angles[1] in grid["j1.q"]:
        for angles[3] in grid["j3.q"]:
            q = pin.integrate(model, pin.neutral(model), angles)
            torques = pin.computeGeneralizedGravity(model, data, q)
            rows.append(np.hstack(pin.computeABADerivatives(model, data, q, zero, torques)))
    return np.array(rows)


def one_by_one(system: System, grid: dict[str, np.ndarray]) -> None:
    for shoulder in grid["j1.q"]:
        for elbow in grid["j3.q"]:
            at = HANGING["at"] | {"j1.q": shoulder, "j3.q": elbow}
            linearize(system, equilibrium(system, at=at, solve_for=HANGING["solve_for"]))


def on_two_processes(model: Model, grid: dict[str, np.ndarray]) -> Sweep:
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        return sweep(model, grid, pool, **HANGING)


def sweeps() -> Results:
    """Gain schedules of a 7-joint arm."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "arm.urdf").write_text(arm_urdf())
        model = load_urdf(Path(folder, "arm.urdf"))
    system, rows = assemble(model), []

    def timed(joints: str, method: str, side: int, work: Callable[..., Any]) -> tuple[float, Any]:
        start = time.perf_counter()
        result = work(grid_of(side))
        seconds = time.perf_counter() - start
        rows.append([joints, method, f"{side**2:,}", digits(side**2 / seconds)])
        return seconds, result

    ours, held = timed("All held", "`sweep`", SIDE, lambda grid: sweep(model, grid, **HELD))
    theirs, expected = timed("All held", "Pinocchio in a Python loop", SIDE, with_pinocchio)
    lower = np.concatenate([held.A, held.B], axis=-1)[..., JOINTS:, :]
    gap = agree("The swept A and B", lower.reshape(expected.shape), expected, 1e-9)

    free, side = "The last hangs free", SIDE // 2
    _, alone = timed(free, "`sweep`", side, lambda grid: sweep(model, grid, **HANGING))
    _, shared = timed(free, "`sweep` on two processes", side, partial(on_two_processes, model))
    agree("A on two processes", shared.A, alone.A, 1e-9)
    timed(free, "`equilibrium` and `linearize`, one by one", 10, partial(one_by_one, system))

    return [Ratio("A and B at 10,000 poses, from Python", ours, "Pinocchio", theirs)], [
        Table(["Joints", "Method", "Points", "Points a second"], rows),
        f"A and B agree with Pinocchio's to {gap:.0e}.",
        memory(system),
    ]


def memory(system: System) -> Table:
    rows = []
    for side in (SIDE // 2, SIDE, 2 * SIDE):
        tracemalloc.start()
        kept = sum(array.nbytes for array in sweep(system, grid_of(side), **HELD).arrays.values())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([f"{side**2:,}", *(f"{digits(size / 1e6)} MB" for size in (kept, peak))])
    return Table(["Points", "Results", "Peak of Python's and NumPy's allocations"], rows)
