"""One evaluation of a rigid chain, and of its A and B, beside Pinocchio and MuJoCo."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pinocchio as pin
from scipy.spatial.transform import Rotation

from benchmarks.chains import chain, links, mujoco_xml
from benchmarks.host import Fmu, Mujoco, Timed
from benchmarks.results import Ratio, Results, Table, agree, duration
from support.mechanisms import GRAVITY, Link

POINTS = 200
SECONDS = 15
"""Of one race. On a shared machine, a core is left alone only now and then."""
CASES = [("7 joints", 7, False, 4), ("30 joints", 30, False, 2.5)]
CASES += [("100 joints", 100, False, 2.5), ("a tree of 30 joints", 30, True, 2.5)]


def random_points(joints: int) -> np.ndarray:
    """Each differs from the last in every position, rate and torque, so no cache can help."""
    return np.random.default_rng(0).uniform(-3, 3, (POINTS, 3 * joints))


def race(**runners: Callable[[], Timed]) -> dict[str, Timed]:
    """The least time for one point. They take turns, so that all meet the same machine."""
    runs: dict[str, Timed] = {}
    end = time.perf_counter() + SECONDS
    while time.perf_counter() < end:
        for name, run in runners.items():
            seconds, answer = run()
            runs[name] = min(seconds / POINTS, runs.get(name, (np.inf,))[0]), answer
    return runs


def pinocchio_model(parts: list[Link]) -> Any:
    model = pin.Model()
    model.gravity.linear = np.array(GRAVITY)
    for i, link in enumerate(parts):
        placement = pin.SE3(Rotation.from_euler("xyz", link.rpy).as_matrix(), link.position)
        joint = model.addJoint(link.parent + 1, pin.JointModelRZ(), placement, f"j{i}")
        inertia = pin.Inertia(link.mass, link.com, link.inertia)
        model.appendBodyToJoint(joint, inertia, pin.SE3.Identity())
    return model


def python_loop(function: Any, parts: list[Link], *options: Any) -> Callable[[], Timed]:
    """On a model without joints, this measures what Python and the bindings cost."""
    model = pinocchio_model(parts)
    data = model.createData()
    points = random_points(len(parts))
    calls = [(model, data, *map(np.array, np.split(point, 3)), *options) for point in points]
    answer = np.array([np.array(function(*call)) for call in calls])

    def run() -> Timed:
        start = time.perf_counter()
        for call in calls:
            function(*call)
        return time.perf_counter() - start, answer

    return run


def batched_aba(parts: list[Link]) -> Callable[[], Timed]:
    """Pinocchio's own loop in C++, on one thread."""
    pool = pin.ModelPool(pinocchio_model(parts), 1)
    columns = [np.asfortranarray(x.T) for x in np.hsplit(random_points(len(parts)), 3)]

    def run() -> Timed:
        start = time.perf_counter()
        answer = pin.abaInParallel(1, pool, *columns)
        return time.perf_counter() - start, answer.T

    return run


def _derivatives(parts: list[Link]) -> tuple[float, float, float, float]:
    """Our time, Pinocchio's and MuJoCo's, and the largest gap."""
    fmu, mujoco, points = Fmu(chain(parts)), Mujoco(mujoco_xml(parts)), random_points(len(parts))
    runs = race(
        ours=lambda: fmu.accelerations_at(points),
        mujoco=lambda: mujoco.accelerations_at(points),
        local=python_loop(pin.aba, parts, pin.Convention.LOCAL),
        world=python_loop(pin.aba, parts, pin.Convention.WORLD),
        batched=batched_aba(parts),
        empty=python_loop(pin.aba, [], pin.Convention.LOCAL),
    )
    (ours, answer), (overhead, _) = runs.pop("ours"), runs.pop("empty")
    gap = max(agree(f"Accelerations, {k}", answer, theirs, 1e-8) for k, (_, theirs) in runs.items())
    looped = min(runs["local"][0], runs["world"][0]) - overhead
    return ours, min(looped, runs["batched"][0]), runs["mujoco"][0], gap


def derivatives() -> Results:
    """State derivatives of chains and a tree."""
    ratios, rows = [], []
    for label, joints, branching, goal in CASES:
        *times, gap = _derivatives(links(joints, branching))
        theirs, peer = min(zip(times[1:], ["Pinocchio", "MuJoCo"], strict=True))
        ratios.append(Ratio(f"State derivatives, {label}", times[0], peer, theirs, goal))
        rows.append([label.capitalize(), *map(duration, times), f"{gap:.0e}"])
    head = ["", "Ours", "Pinocchio `aba`", "MuJoCo `mj_forward`", "Largest relative gap"]
    return ratios, [Table(head, rows)]


def jacobians() -> Results:
    """A and B of the 7-joint chain at a new point."""
    parts = links(7)
    fmu, points = Fmu(chain(parts)), random_points(7)
    runs = race(
        ours=lambda: fmu.jacobians_at(points),
        theirs=python_loop(pin.computeABADerivatives, parts),
        empty=python_loop(pin.computeABADerivatives, []),
    )
    (ours, answer), (theirs, blocks), (overhead, _) = runs.values()
    gap = agree("A and B", answer, np.concatenate(blocks.swapaxes(0, 1), axis=-1), 1e-9)
    note = (
        f"Ours takes {duration(ours)}. Pinocchio's call takes {duration(theirs)}, of which "
        f"{duration(overhead)} is taken off as Python's. The matrices agree to {gap:.0e}."
    )
    return [Ratio("A and B at a new point, 7 joints", ours, "Pinocchio", theirs - overhead, 1)], [
        note
    ]
