"""The work at the points of a sweep, in a form that can be sent to another process."""

import math
import pickle
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fmu_builder.analysis.equilibrium import Request, evaluated, first_guess
from fmu_builder.analysis.linearization import Linearization
from fmu_builder.analysis.partition import Partition
from fmu_builder.analysis.steady import SteadySolver
from fmu_builder.analysis.sweep_poses import Batch, Poses, is_posed
from fmu_builder.assembly.numeric import State
from fmu_builder.assembly.system import System
from fmu_builder.graph.interpreted import Interpreted
from fmu_builder.linear.matrices import available
from fmu_builder.linear.model import Linear
from fmu_builder.linear.point import OperatingPoint
from fmu_components.errors import FmuBuilderError, UnknownNameError

Seed = np.ndarray | None
"""The solution that a point continues from, or None for the model's own guess."""

FEWEST_POSES = 30
"""A smaller grid is done before the batched equations would be built."""

_RECORDING = threading.Lock()
"""Python's record of warnings is shared by all threads."""


class Outcome(NamedTuple):
    point: int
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
        self._has_states = False
        batched = states is None and self.size >= FEWEST_POSES and is_posed(equations, self.solver)
        self._poses = Poses(equations, self.solver) if batched else None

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

    def run(self, block: range, seeds: dict[int, Seed]) -> Iterator[Outcome | Batch]:
        """The points that need no search, then each other. `seeds` has the parents outside."""
        seeds = dict(seeds)
        if self._poses is not None and self._has_states:
            batch = self._poses.solve(self.guess, block, *self._settings(block))
            seeds.update(zip(batch.points.tolist(), batch.x, strict=True))
            yield batch
        for point in block:
            if point not in seeds:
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
        return Outcome(point, linear, failure, seed, [str(warning.message) for warning in caught])

    def _settings(self, points: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The parameters and the held values, with a row for each point."""
        places = zip(self.grid.items(), np.unravel_index(points, self.shape), strict=True)
        varied = {name: axis[place] for (name, axis), place in places}

        def with_varied(table: np.ndarray, names: Iterable[str]) -> np.ndarray:
            for column, name in enumerate(names):
                if name in varied:
                    table[:, column] = varied[name]
            return table

        p = with_varied(np.tile(list(self.parameters.values()), (len(points), 1)), self.parameters)
        return p, with_varied(self._held.many(p), self.solver.held)

    def _steady(self, point: int, seed: Seed) -> State:
        (p,), (held,) = self._settings([point])
        guess = replace(self.guess, p=p, x=self.guess.x if seed is None else seed)
        return self.solver.solve(guess, held, self.guessed if seed is None else None).state

    def _linear(self, state: State) -> Linear:
        solver = self.solver
        linearization = Linearization(solver.manifold, state, self.states, self._declared_outputs)
        numbers = solver.numeric.named(state)
        parameters = dict(zip(self.parameters, state.p.tolist(), strict=True))
        point = OperatingPoint(numbers, self.guess.time, parameters, solver.held, solver.solved)
        linear = linearization.linear(self.name, point)
        available(linear.state_space)
        linearization.warn_if_changing(self.name)
        # Constraints need checking anew at each point; without any, the partition can stay.
        self.states = linear.states if solver.numeric.constraint_rows else linearization.partition
        self._has_states = True
        return linear


def run_packed(study: bytes, block: range, seeds: dict[int, Seed]) -> list[Outcome | Batch]:
    """A worker's task. The study is pickled once, and unpickled once in each worker."""
    with _RECORDING:
        unpacked = _unpacked(study)
    return list(unpacked.run(block, seeds))


@lru_cache(maxsize=1)
def _unpacked(study: bytes) -> Study:
    unpacked: Study = pickle.loads(study)
    return unpacked
