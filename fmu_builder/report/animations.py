"""Mode shapes and motions as animated drawings."""

import numpy as np
from markupsafe import Markup

from fmu_builder.drawing.scene import compose
from fmu_builder.drawing.sketch import Kind
from fmu_builder.drawing.svg import svg_text
from fmu_builder.drawing.view import extent
from fmu_builder.linear.modes import Mode
from fmu_builder.report.deadline import Deadline
from fmu_builder.report.surroundings import Surroundings
from fmu_builder.report.validity import Comparison, disturbances, duration, leading_mode
from fmu_builder.simulation.result import Result
from fmu_components.errors import ModelError, SimulationError

MODE_SIZE, MOTION_SIZE = (400, 330), (640, 460)
_SWING = 0.14
"""The largest displacement in a drawn mode, as a share of the mechanism's size."""
_TURN = 0.4
"""In rad: the largest rotation in a drawn mode, and the largest from one frame to the next."""
_SAMPLES = 1201


def mode_count(near: Surroundings) -> int:
    """How many modes to draw: fewer of a large mechanism, to keep the file small."""
    return int(np.clip(1200 // max(len(near.sketch.parts), 1), 2, 12))


def frame_count(near: Surroundings) -> int:
    return int(np.clip(8000 // max(len(near.sketch.parts), 1), 16, 160)) + 1


def mode_animation(near: Surroundings, mode: Mode) -> Markup:
    """One cycle of Re(shape · exp(jθ)), with the loops closed and no link stretched."""
    shape = shape_of(near, mode)
    shape *= visible_amplitude(near, shape)
    cycle = np.exp(1j * np.linspace(0, 2 * np.pi, 17))
    for share in (1, 0.3, 0.1):
        try:
            frames = np.array([near.posed(share * (shape * turn).real) for turn in cycle])
        except ModelError:  # So wide a swing would pass a dead centre.
            continue
        return Markup(svg_text(compose(near.sketch, frames, MODE_SIZE), seconds=2))
    raise ModelError("The loops do not close at a visible amplitude, so it is not drawn.")


def visible_amplitude(near: Surroundings, shape: np.ndarray) -> float:
    """The factor at which a shape is plain to see, and still small for every part."""
    sketch, largest = near.sketch, np.abs(shape / near.scales)[near.is_position].max(initial=0.0)
    if largest < 1e-9 * np.abs(shape / near.scales).max():
        return 0.0
    probe = 1e-4 / largest
    rest, real, imaginary = (
        near.posed(probe * part) for part in (0 * shape.real, shape.real, shape.imag)
    )
    change = (real - rest + 1j * (imaginary - rest)) / probe
    sizes = np.linalg.norm(change, axis=1)
    shares = [
        sizes[sketch.points] / (_SWING * extent(sketch, rest)),
        sizes[sketch.directions] / _TURN,
    ]
    for part in sketch.parts:
        if part.kind is Kind.BEAM:
            bends, lengths = (
                np.linalg.norm(np.diff(x[part.points], axis=0), axis=1) for x in (change, rest)
            )
            shares.append(bends / lengths / (1.5 * _TURN))
    return float(1 / max(np.concatenate(shares).max(initial=0.0), 0.1 * largest))


def free_motion(near: Surroundings, modes: list[Mode], deadline: Deadline) -> tuple[Result, str]:
    """A motion that is typical of the mechanism, and a sentence that says how it was started."""
    index, seconds = leading_mode(modes), duration(near, modes, growth=7)
    change, steps, how = np.zeros(len(near.scales)), {}, "Undisturbed"
    if index is not None:
        shape = shape_of(near, modes[index])
        change = shape.real * visible_amplitude(near, shape) * (0.1 if modes[index].unstable else 1)
        how = f"Released in mode {index + 1}"
    elif modes:
        push = Comparison(near, disturbances(near, modes)[0], seconds)
        change, steps, how = push.states, push.steps, push.title
    held = f", with the {'other ' * bool(steps)}inputs held" * (
        len(near.linear.inputs) > len(steps)
    )
    attempts = [(1, 1), (1, 0.5), (0.2, 0.5), (0.2, 0.1)]
    with deadline.enforced("Compiling the model"):  # Every later run gains by it.
        near.released(0 * change, {}, np.zeros(1), 1e-6)
    with deadline.share(0.3).enforced("Simulating a motion"):
        while True:  # A wide or long motion may run a slider off its link.
            share, length = attempts.pop(0)
            times = np.linspace(0, length * seconds, _SAMPLES)
            try:
                smaller = {name: share * step for name, step in steps.items()}
                result, note = near.released(share * change, smaller, times, 1e-6)
            except (SimulationError, ModelError):
                if not attempts:
                    raise
            else:
                return (
                    result,
                    f"{how}{held}. {note}",
                )


def motion_animation(near: Surroundings, result: Result) -> tuple[Markup, float, float]:
    """The drawing, the time at which it ends, and the seconds that it takes to play.

    It ends early if the frames could not follow the fastest turning joint to the end.
    """
    numeric, count = near.system.numeric, frame_count(near)
    elastic = {c.position.name for c in numeric.coordinates if c.elastic}
    angles = [
        result[s.name] for s in numeric.variables if s.unit == "rad" and s.name not in elastic
    ]
    steps = np.abs(np.diff(np.reshape(angles, (len(angles), len(result.time))), axis=1))
    # A rotation vector jumps at half a turn, which is no motion.
    travel = np.cumsum(np.where(steps < np.pi, steps, 0).max(axis=0, initial=0.0))
    last = min(max(int(np.searchsorted(travel, 0.6 * _TURN * count)), count), len(travel))
    wanted = np.linspace(result.time[0], result.time[last], count)
    rows = np.minimum(np.searchsorted(result.time, wanted - 1e-12 * np.abs(wanted)), last)
    frames = [
        near.sketch.vectors({name: result[name][row] for name in numeric.places}, result.time[row])
        for row in rows
    ]
    playing = float(np.clip(wanted[-1] - wanted[0], 5, 10))
    scene = compose(near.sketch, np.array(frames), MOTION_SIZE)
    return Markup(svg_text(scene, playing)), float(wanted[-1]), playing


def shape_of(near: Surroundings, mode: Mode) -> np.ndarray:
    return np.array([mode.shape.get(name, 0) for name in near.linear.states], dtype=complex)
