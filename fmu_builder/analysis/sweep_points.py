"""The work at the points of a sweep, in a form that can be sent to another process."""

import math
import pickle
import threading
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fmu_builder.analysis.equilibrium import Request, evaluated, first_guess
from fmu_builder.analysis.linearization import Linearization
from fmu_builder.analysis.partition import Partition
from fmu_builder.analysis.persistence import STRIDES, ahead, is_moving
from fmu_builder.analysis.steady import SteadySolver
from fmu_builder.assembly.numeric import State
from fmu_builder.assembly.system import System
from fmu_builder.graph.interpreted import Interpreted
from fmu_builder.linear.matrices import available
from fmu_builder.linear.model import Linear
from fmu_builder.linear.point import OperatingPoint
from fmu_components.errors import EquilibriumError, FmuBuilderError, UnknownNameError, warn

Seed = np.ndarray | None
"""The solution that a point continues from, or None for the model's own guess."""

_RECORDING = threading.Lock()
"""Python's record of warnings is shared by all threads."""


class Outcome(NamedTuple):
    linear: Linear | None
    failure: FmuBuilderError | None
    seed: Seed
    """For the points that continue from this one. A point without a solution passes its own on."""
    warnings: list[str]


class Study:
    """A model, a request and a grid, in numbers alone. Points are counted in C order."""

    def __init__(
        self,
        system: System,
        request: Request,
        grid: dict[str, np.ndarray],
        states: Sequence[object] | None,
    ) -> None:
        self.name, self.grid, self.parameters = system.name, grid, system.parameters
        self.shape = tuple(len(axis) for axis in grid.values())
        self.size = math.prod(self.shape)
        self.solver = SteadySolver(system.manifold, tuple(request.at), request.solved)
        self.guess, self.guessed = first_guess(system, request)
        self.states: list[str] | Partition | None = None
        if states is not None:
            self.states = [states] if isinstance(states, str) else list(map(str, states))
        self._declared_outputs = bool(system.model.outputs)
        evaluated(system, request.at)  # Refuses symbols that are not parameters.
        equations = system.equations
        self._held = Interpreted([equations.p], equations.express(list(request.at.values())))

    def parent(self, point: int) -> int:
        """The neighbour that a point continues from: one step back on the last axis that can.

        So every line of the grid is followed in the same direction. The first point has −1.
        """
        stride = 1
        for count in reversed(self.shape):
            if point // stride % count:
                return point - stride
            stride *= count
        return -1

    def run(self, block: range, seeds: dict[int, Seed]) -> Iterator[Outcome]:
        """The outcome at each point, given the seed of each parent outside the block."""
        seeds = dict(seeds)
        for point in block:
            outcome = self.visit(point, seeds[self.parent(point)])
            seeds[point] = outcome.seed
            yield outcome

    def visit(self, point: int, seed: Seed, linearize: bool = True) -> Outcome:
        """The first linear model settles the states of all later ones."""
        linear, failure = None, None
        with _RECORDING, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                state = self._steady(point, seed)
                seed = state.x
                linear = self._linear(state) if linearize else None
            except UnknownNameError:
                raise
            except FmuBuilderError as error:
                failure = type(error)(str(error))  # Without the frames that it would keep alive.
        return Outcome(linear, failure, seed, [str(warning.message) for warning in caught])

    def _steady(self, point: int, seed: Seed) -> State:
        place = np.unravel_index(point, self.shape)
        values = {name: axis[i] for (name, axis), i in zip(self.grid.items(), place, strict=True)}
        p = np.array([values.get(name, value) for name, value in self.parameters.items()])
        asked = zip(self.solver.held, self._held(p), strict=True)
        held = np.array([values.get(name, value) for name, value in asked])
        guess = replace(self.guess, p=p, x=self.guess.x if seed is None else seed)
        return self.solver.solve(guess, held, self.guessed if seed is None else None).state

    def _linear(self, state: State) -> Linear:
        solver = self.solver
        numbers = solver.numeric.named(state)
        for name, value in numbers.items():
            if not math.isfinite(value):
                raise EquilibriumError(f"{name!r} is not finite there. Correct its formula.")
        parameters = dict(zip(self.parameters, state.p.tolist(), strict=True))
        point = OperatingPoint(numbers, state.time, parameters, solver.held, solver.solved)
        linearization = Linearization(solver.manifold, state, self.states, self._declared_outputs)
        linear = linearization.linear(self.name, point)
        available(linear.state_space)
        if is_moving(solver.numeric, state):
            later = ahead(solver.manifold, state, STRIDES[1], np.zeros_like(self.guessed))
            if linearization.differs_at(later):
                warn(
                    "The linear model changes along the steady motion, so A holds at one instant "
                    "only. Leave the turning positions out of `states`."
                )
        # Constraints need checking anew at each point; without any, the partition can stay.
        self.states = linear.states if solver.numeric.constraint_rows else linearization.partition
        return linear


def run_packed(study: bytes, block: range, seeds: dict[int, Seed]) -> list[Outcome]:
    """A worker's task. The study is pickled once, and unpickled once in each worker."""
    with _RECORDING:
        unpacked = _unpacked(study)
    return list(unpacked.run(block, seeds))


@lru_cache(maxsize=1)
def _unpacked(study: bytes) -> Study:
    unpacked: Study = pickle.loads(study)
    return unpacked
