"""Holding torques, A and B of a 7-joint arm at 10,000 poses: `sweep` beside a Pinocchio loop.

    python benchmarks/sweep.py [POINTS_PER_AXIS]

With every joint held there is nothing to search for, which is the job that Pinocchio's derivatives
do too. With the last joint hanging free, each point needs an equilibrium; Pinocchio has no solver
for that, so a loop over our own `equilibrium` and `linearize` stands beside it.
"""

import os
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pinocchio as pin

from fmu_builder import Model, Sweep, System, assemble, equilibrium, linearize, load_urdf, sweep

JOINTS = 7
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


def timed(label: str, points: int, work: Callable[[], Any]) -> Any:
    wall, cpu = time.perf_counter(), sum(os.times()[:4])
    result = work()
    wall, cpu = time.perf_counter() - wall, sum(os.times()[:4]) - cpu
    print(f"{label:42}{points / wall:7.0f} points/s {points / cpu:7.0f} points per CPU second")
    return result


def main(count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "arm.urdf").write_text(arm_urdf())
        model = load_urdf(Path(folder, "arm.urdf"))
    grid, points, system = grid_of(count), count**2, assemble(model)

    print(f"{points} points. The times of sweep include assembly and the start of any workers.")
    held = timed("All held: sweep", points, lambda: sweep(model, grid, **HELD))
    theirs = timed("All held: Pinocchio in a Python loop", points, lambda: with_pinocchio(grid))
    ours = np.concatenate([held.A, held.B], axis=-1)[..., JOINTS:, :].reshape(theirs.shape)
    print(f"  Largest gap in A and B: {np.abs(ours - theirs).max():.1e}")

    alone = timed("One free: sweep", points, lambda: sweep(model, grid, **HANGING))
    shared = timed(
        "One free: sweep on two processes", points, lambda: on_two_processes(model, grid)
    )
    print(f"  Largest gap in A: {np.abs(alone.A - shared.A).max():.1e}")
    timed("One free: one by one, 400 points", 400, lambda: one_by_one(system, grid_of(20)))

    for side in (count // 2, count, 2 * count):
        tracemalloc.start()
        kept = sum(a.nbytes for a in sweep(system, grid_of(side), **HELD).arrays.values()) / 1e6
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{side**2:6} points: {kept:5.1f} MB of results, {peak:5.1f} MB at the peak")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
