"""Whole simulations at equal error, beside MuJoCo and Exudyn. Ours are Co-Simulation FMUs."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from benchmarks.chains import chain, links, mujoco_xml
from benchmarks.contest import contest, counts, our_ladders
from benchmarks.host import Fmu, Mujoco, RunFailed, Timed
from benchmarks.ladders import Ladder
from benchmarks.results import Results, agree
from fmu_builder import Model, Torque
from support import exudyn_models
from support.examples import example, namespace
from support.exudyn_parts import Simulation, Solver, exu

SAMPLES = 50
"""The instants at which a deflection is compared."""

ANDREWS = {
    "beta.q": 15.81077119629904,
    "theta.q": -15.75637105984298,
    "gamma.q": 0.04082224013073101,
    "delta.q": 0.5244099658805304,
    "phi.q": -0.5347301163226948,
    "epsilon.q": 1.048080741042263,
    "omega.q": 0.5347301163226948,
}
"""At 0.03 s, from the IVP test set."""
GOVERNOR = {0.5: 0.74324942, 1: 0.50142092, 2: 0.50590929, 5: 0.53556310, 10: 0.61962292}
"""The collar's height by time, from two stiff integrators that agree to 1e-9."""
SPIN_UP_PEAK = 0.573751
"""Of an inextensible beam with exact large rotations, by Ritz's method."""

TRAPEZOIDAL = Solver("TrapezoidalIndex2", newton_tolerance=1e-2, on_increments=False)
ALPHA = replace(TRAPEZOIDAL, method="GeneralizedAlpha")


def exudyn_ladder(
    simulation: Simulation, solver: Solver, samples: int, steps: range, label: str = ""
) -> Ladder:
    """What a run of one tiny step takes, which is Python's call and the set-up, is taken off."""

    def solve(count: int, stop_time: float | None = None) -> float:
        settings = simulation.settings(solver, count, samples, stop_time)
        start = time.perf_counter()
        try:
            finished = simulation.solve(settings)
        except exu.ExudynError:
            finished = False
        if not finished and stop_time is None:
            raise RunFailed(solver)
        return time.perf_counter() - start

    def run(count: int) -> Timed:
        return solve(count) - overhead, simulation.readings()

    overhead = min(solve(1, simulation.stop_time / steps.stop) for _ in range(5))
    for count in counts(steps.start // samples, steps.stop // samples):
        yield f"{label}{count * samples:,} steps, {solver}", partial(run, count * samples)


def free_running(
    model: Model, stop_time: float, samples: int, outputs: Sequence[str], **options: object
) -> Iterator[Ladder]:
    inputs = np.tile([declared.value for declared in model.inputs.values()], (samples, 1))
    return our_ladders(Fmu(model), stop_time / samples, inputs, outputs, **options)


def arm() -> Results:
    """10 s of the 7-joint arm in Co-Simulation, with new torques every 1 ms."""
    # Springs and dampers keep the motion from being chaotic, so that an error can be measured.
    parts, laws, step = links(7), {"stiffness": 60.0, "damping": 1.0}, 1e-3
    torques = 30 * np.sin(np.outer(step * np.arange(10_000), np.linspace(1, 4, 7)))
    fmu, mujoco = Fmu(chain(parts, **laws)), Mujoco(mujoco_xml(parts, **laws))
    reference = mujoco.cosimulate(step, torques, "RK4", 8)[1]
    theirs = [
        [
            (f"{name}, step {step / k:.2g}", partial(mujoco.cosimulate, step, torques, name, k))
            for k in (1, 2, 3, 4)
        ]
        for name in ("RK4", "Euler", "implicitfast", "implicit")
    ]
    return contest(
        "7-joint arm, 10 s in steps of 1 ms",
        "Largest error in an angle, rad",
        lambda angles: np.abs(angles - reference).max(),
        {5e-3: None, 1e-6: 3},
        our_ladders(fmu, step, torques, fmu.states[:7]),
        "MuJoCo",
        theirs,
    )


def andrews() -> Results:
    """Andrews' squeezing mechanism."""
    simulation = exudyn_models.andrews()
    solvers = [
        replace(TRAPEZOIDAL, fresh_jacobians=True),
        replace(TRAPEZOIDAL, fresh_jacobians=True, linear="EXUdense"),
        replace(TRAPEZOIDAL, newton_tolerance=1e-4),
        replace(TRAPEZOIDAL, newton_tolerance=1e-6),
    ]
    return contest(
        "Andrews' mechanism",
        "Largest error in an angle at the end, rad",
        lambda angles: np.abs(angles[-1] - list(ANDREWS.values())).max(),
        {1e-3: 10, 1e-5: 10},
        free_running(example("andrews"), 0.03, 1, list(ANDREWS)),
        "Exudyn",
        [exudyn_ladder(simulation, solver, 1, range(200, 15_000)) for solver in solvers],
    )


def governor() -> Results:
    """The stiff flyball governor."""
    tree, bodies = exudyn_models.governor_tree(), exudyn_models.governor_bodies()
    rows, steps = [round(2 * t) - 1 for t in GOVERNOR], range(600, 20_000)
    dense = replace(TRAPEZOIDAL, linear="EigenDense")
    theirs = [
        exudyn_ladder(tree, dense, 20, steps, "tree, "),
        exudyn_ladder(tree, replace(dense, method=ALPHA.method), 20, steps, "tree, "),
        exudyn_ladder(bodies, replace(dense, fresh_jacobians=True), 20, steps, "free bodies, "),
    ]
    return contest(
        "Stiff governor",
        "Largest error in the collar's height, m",
        lambda heights: np.abs(heights[rows, 0] - list(GOVERNOR.values())).max(),
        {1e-3: 10, 1e-4: 10},
        free_running(example("governor"), 10, 20, ["height"]),
        "Exudyn",
        theirs,
    )


def _flexible(
    title: str,
    reference: np.ndarray,
    ours: Iterable[Ladder],
    theirs: list[Ladder],
    handicaps: dict[str, Iterator[Ladder]] | None = None,
) -> Results:
    def error(deflections: np.ndarray) -> float:
        return np.abs(deflections - reference).max() / np.abs(reference).max()

    return contest(
        title,
        "Largest error / peak deflection",
        error,
        {5e-3: 50},
        ours,
        "Exudyn",
        theirs,
        handicaps,
    )


def _shapes(**choices: Sequence[int]) -> Iterator[tuple[dict[str, int], str]]:
    return (({kind: n}, f"{kind}={n}, ") for kind, numbers in choices.items() for n in numbers)


def spin_up() -> Results:
    """The spin-up of a flexible beam."""
    reference = exudyn_models.spin_up(16, 2.8e7).run(16_000, SAMPLES)
    agree("The spin-up's peak", np.abs(reference).max(), np.array(SPIN_UP_PEAK), 1e-3)
    build = namespace("spin_up")["build"]
    ours = [
        ladder
        for shapes, label in _shapes(modes=(3, 2, 1), elements=(2, 1))
        for ladder in free_running(
            build(**shapes), 20, SAMPLES, ["tip_deflection"], label=label, digits=6
        )
    ]
    solver = Solver(spectral_radius=0.8, newton_tolerance=1e-3, fresh_jacobians=True)
    theirs = [
        exudyn_ladder(
            exudyn_models.spin_up(n, EA, quadrature=2),
            replace(solver, linear=linear),
            SAMPLES,
            range(300, 4000),
            f"{n} elements, EA {EA:.0e}, ",
        )
        for n in (2, 3, 4)
        for EA in (3e6, 2.8e7)
        for linear in ("EigenDense", "EigenSparse", "EXUdense")
    ]
    return _flexible("Beam spin-up", reference, ours, theirs)


def _driven_arm(**shapes: int) -> Model:
    """The torques are part of the model, as they are in Exudyn's."""
    model = namespace("flexible_arm")["build"](**shapes)
    shoulder, elbow = exudyn_models.arm_torques(model.time, sp.sin)
    model.add(Torque("shoulder_motor", model.body("shoulder_rotor"), (0, 0, shoulder)))
    model.add(Torque("elbow_motor", model.body("elbow_rotor"), (0, 0, elbow)))
    model.add(Torque("elbow_reaction", model.body("upper").tip, (0, 0, -elbow)))
    return model


def flexible_arm() -> Results:
    """Two flexible links in a large swing."""
    reference = exudyn_models.flexible_arm(12, 1e8).run(32_000, SAMPLES)
    outputs = ["upper_deflection", "fore_deflection"]

    def ours(choices: Iterable[tuple[dict[str, int], str]]) -> Iterator[Ladder]:
        for shapes, label in choices:
            model = _driven_arm(**shapes)
            yield from free_running(model, 1.5, SAMPLES, outputs, label=label, digits=5)

    shaped = ours(({"modes": n, "shaped": True}, f"modes={n}, shaped, ") for n in (2, 3))
    plain = {"without shaped modes": ours(_shapes(modes=(5, 4, 3), elements=(3, 2)))}
    dense = [replace(ALPHA, linear=linear) for linear in ("EigenDense", "EXUdense")]
    theirs = [
        exudyn_ladder(
            exudyn_models.flexible_arm(n, EA, quadrature),
            solver,
            SAMPLES,
            range(600, 8000),
            f"{n} elements, EA {EA:.0e}, ",
        )
        for n in (2, 3, 4)
        for EA, quadrature in ((3e6, 2), (1e7, 1))
        for solver in (ALPHA, TRAPEZOIDAL, *dense)
    ]
    return _flexible("Two-link flexible arm", reference, shaped, theirs, plain)
