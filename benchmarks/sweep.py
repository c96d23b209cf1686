"""Holding torques, A and B of a 7-joint arm at 10,000 poses: `sweep` beside a Pinocchio loop.

    python benchmarks/sweep.py [POINTS_PER_AXIS]

Pinocchio gives the derivatives of a tree directly. It solves for no equilibrium and checks none,
so its figure is the floor for any general method.
"""

import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pinocchio as pin

from fmu_builder import System, assemble, equilibrium, linearize, load_urdf, sweep

JOINTS = 7
POSE = {f"j{i}.q": 0.1 * i for i in range(JOINTS) if i not in (1, 3)}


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
            at = POSE | {"j1.q": shoulder, "j3.q": elbow}
            linearize(system, equilibrium(system, at=at, solve_for="all"))


def main(count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "arm.urdf").write_text(arm_urdf())
        model = load_urdf(Path(folder, "arm.urdf"))
    grid, request = grid_of(count), {"at": POSE, "solve_for": "all"}

    def report(label: str, start: float, points: int = count**2) -> None:
        print(f"{label:44}{points / (time.perf_counter() - start):8.0f} points/s")

    start = time.perf_counter()
    result = sweep(model, grid, **request)
    report(f"sweep, {count**2} points, assembly included", start)

    start = time.perf_counter()
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        shared = sweep(model, grid, pool, **request)
    report("the same on two processes, start included", start)

    system = assemble(model)
    start = time.perf_counter()
    one_by_one(system, grid_of(20))
    report("equilibrium and linearize in a loop", start, 400)

    start = time.perf_counter()
    theirs = with_pinocchio(grid)
    report("Pinocchio in a Python loop", start)

    for label, found in (("in process", result), ("on two processes", shared)):
        ours = np.concatenate([found.A, found.B], axis=-1)[..., JOINTS:, :].reshape(theirs.shape)
        print(f"Largest gap to Pinocchio in A and B, {label}: {np.abs(ours - theirs).max():.1e}")

    for side in (count // 5, count // 2):
        tracemalloc.start()
        kept = sum(a.nbytes for a in sweep(system, grid_of(side), **request).arrays.values())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{side**2:6} points: {kept / 1e6:5.1f} MB of results, {peak / 1e6:5.1f} MB at the peak"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
