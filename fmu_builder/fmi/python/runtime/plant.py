"""The numbers of a linear model, and how they are found for another time or other parameters."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fmu_builder.numerics.roots import RootProblem

from .model import LinearModel, Recipe, Schedule
from .routines import Failure, Point, Routine, Warn, largest

_REACH = 0.3
"""The most that a position may move in a stage, in its scale."""
_CHANGED = "With these parameters and held values,"


class Plant:
    """Views of one array. With δx = x − states and δu = u − inputs:

    x' = rates + A δx + B δu        δx' = residual + A δx + B δu        y = outputs + C δx + D δu
    """

    def __init__(self, model: LinearModel, numbers: np.ndarray) -> None:
        n, m, p = model.states, model.inputs, model.outputs
        self.numbers = numbers
        self.matrices, self.point = np.split(numbers, [(n + p) * (n + m)])
        A, B, C, D = np.split(self.matrices, np.cumsum([n * n, n * m, p * n]))
        self.A, self.B = A.reshape(n, n), B.reshape(n, m)
        self.C, self.D = C.reshape(p, n), D.reshape(p, m)
        parts = np.split(self.point, np.cumsum([n, m, p, n, n, p]))
        self.states, self.inputs, self.outputs = parts[:3]
        self.rates, self.residual, self.output_rates = parts[3:6]


class Piece(NamedTuple):
    """One polynomial of a schedule."""

    number: int
    turns: int
    """Whole periods before it."""
    start: float
    stop: float

    def fill(self, table: Schedule, time: float, plant: Plant) -> None:
        s = min(max(2 * (time - self.start) / (self.stop - self.start) - 1, -1), 1)
        terms = table.coefficients[self.number]
        plant.numbers[table.columns] = (
            s ** np.arange(len(terms)) @ terms + self.turns * table.advance
        )


def piece_after(table: Schedule, time: float) -> Piece:
    """The piece that goes on from `time`, or else the nearest."""
    times = table.times
    time += 16 * math.ulp(abs(time) + abs(times[0]) + abs(times[-1]))
    turns = math.floor((time - times[0]) / table.period) if table.period else 0
    shift = turns * table.period
    number = int(np.searchsorted(times[1:-1], time - shift, "right"))
    return Piece(number, turns, float(times[number] + shift), float(times[number + 1] + shift))


def require_covered(table: Schedule, time: float) -> None:
    first, last = table.times[[0, -1]]
    slack = 1e-9 * (last - first) + 16 * math.ulp(time)
    if not (table.period or first - slack <= time <= last + slack):
        raise Failure(
            f"The reference motion is known from {first:g} s to {last:g} s, not at {time:.12g} s. "
            "Export the model again with a longer span."
        )


def relinearized(
    model: LinearModel,
    recipe: Recipe,
    routines: Mapping[str, Routine],
    settings: np.ndarray,
    warn: Warn,
) -> np.ndarray:
    """The plant's numbers for these parameters and held values."""

    def checked(z: np.ndarray, on_parameters: bool) -> Point:
        point = {"z": z.tolist(), "s": settings.tolist()}
        found = routines["operating_point"](point)
        for limit, margin in zip(recipe.limits, found["margins"], strict=True):
            if limit.on_parameters == on_parameters and not margin >= 0:
                if limit.fatal:
                    raise Failure(limit.message)
                warn(limit.message)
        return point | {name: values.tolist() for name, values in found.items()}

    checked(recipe.start, on_parameters=True)
    z = _operating_point(recipe, routines, model.parameters, settings, warn)
    point = checked(z, on_parameters=False)
    numbers = np.concatenate([*_matrices(model.states, recipe, routines, point), point["numbers"]])
    if not np.isfinite(numbers).all():
        raise Failure(f"{_CHANGED} the operating point or the matrices are not finite.")
    return numbers


def _operating_point(
    recipe: Recipe,
    routines: Mapping[str, Routine],
    exported: np.ndarray,
    settings: np.ndarray,
    warn: Warn,
) -> np.ndarray:
    """The settings change in stages, so that an upright pendulum stays upright."""
    seeds, nowhere = np.eye(len(recipe.start)), np.zeros(len(recipe.start), dtype=bool)

    def root(last: np.ndarray, share: float, reach: float) -> np.ndarray | None:
        s = (settings + (1 - share) * (exported - settings)).tolist()
        found = RootProblem(
            lambda z: routines["steady"]({"z": z.tolist(), "s": s})["steady"],
            lambda z: routines["steady_tangent"].jacobian({"z": z.tolist(), "s": s}, seeds)[
                "steady"
            ],
            recipe.row_scales,
            recipe.scales,
            linear=~recipe.is_position,
            uncounted=nowhere,
            angles=nowhere,
            restless=nowhere,
        ).local(last, last)
        moved = largest(((found.z - last) / recipe.scales)[recipe.is_position])
        return found.z if found.found and moved <= reach else None

    z, done, stage = recipe.start, 0.0, 1.0
    for _ in range(300):
        goal = min(1.0, done + stage)
        further = root(z, goal, _REACH)
        if further is None:
            stage = (goal - done) / 3
            if stage < 1e-5:
                break
        elif goal == 1:
            return further
        else:
            z, done, stage = further, goal, 2 * stage

    # The settings in between may have no operating point, although the new ones do.
    other = root(recipe.start, 1.0, 10 * _REACH)
    if other is None:
        raise Failure(
            f"{_CHANGED} no operating point was found: {done:.0%} of the way from the exported "
            "ones, the forces no longer balance or a loop no longer closes. Change them less, or "
            "export the model again with them."
        )
    warn(
        "The exported operating point does not carry on to these parameters and held values. "
        "Another was found: check op."
    )
    return other


def _matrices(
    n: int, recipe: Recipe, routines: Mapping[str, Routine], point: Point
) -> list[np.ndarray]:
    """With F(w, x, u) = 0 and H = (x', y):  (A B; C D) = H_(x,u) − H_w F_w⁻¹ F_(x,u)."""
    w = len(point["w"])
    seeds = np.eye(w + len(point["x"]) + len(point["u"]))
    tangents = routines["motion_tangent"].jacobian(point, seeds)
    F, H = tangents["implicit"], tangents["explicit"]
    if not (np.isfinite(F).all() and np.isfinite(H).all()):
        raise Failure(f"{_CHANGED} the model has no finite derivative at its operating point.")
    total = H[:, w:] - H[:, :w] @ _solved(F[:, :w], F[:, w:])
    on_states, on_dropped, on_inputs = np.hsplit(total, [n, n + recipe.dropped])
    if (1e-8 * (1 + np.abs(on_states).max(axis=1, initial=0)) < np.abs(on_dropped).T).any():
        raise Failure(
            f"{_CHANGED} the model depends on a state that the FMU leaves out. Export it again "
            "with all its states."
        )
    return [part.ravel() for part in (on_states[:n], on_inputs[:n], on_states[n:], on_inputs[n:])]


def _solved(square: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Its rows and columns have all kinds of units, so they are scaled before it is judged."""
    if not square.size:
        return right
    rows, columns = np.ones((len(square), 1)), np.ones(len(square))
    for _ in range(4):
        sizes = np.abs(square * rows * columns).max(axis=1, keepdims=True)
        rows /= np.sqrt(np.where(sizes > 0, sizes, 1))
        sizes = np.abs(square * rows * columns).max(axis=0)
        columns /= np.sqrt(np.where(sizes > 0, sizes, 1))
    scaled = square * rows * columns
    if not np.linalg.cond(scaled) < 1e13:
        raise Failure(
            f"{_CHANGED} the states do not fix the other coordinates, or a motion moves no mass. "
            "Change them, or export the model again with other states."
        )
    return np.asarray(columns[:, None] * np.linalg.solve(scaled, rows * right))
