"""The nonlinear mechanism near the operating point of its linear model."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from fmu_builder.analysis.linearize import Derivation
from fmu_builder.assembly.numeric import State
from fmu_builder.drawing.sketch import Sketch
from fmu_builder.graph.interpreted import Interpreted
from fmu_builder.linear.model import Linear
from fmu_builder.linear.point import OperatingPoint
from fmu_builder.simulation.result import Result
from fmu_builder.simulation.simulate import simulate
from fmu_components.errors import FmuBuilderWarning, LinearizationError


class Surroundings:
    def __init__(self, linear: Linear) -> None:
        if not isinstance(linear.origin, Derivation):
            raise LinearizationError(
                "This linear model holds numbers only, with no mechanism behind it. "
                "Report on the result of linearize() to have this part."
            )
        self.linear, self.system = linear, linear.origin.system
        self._state, self._partition = linear.origin.point.steady.state, linear.origin.partition
        numeric = self.system.numeric
        places = np.array([numeric.places[name] for name in linear.states], dtype=int)
        self.is_position = places < len(numeric.scales)
        self.scales = np.tile(numeric.scales, 2)[places]
        """A typical size of each state: 1 for an angle, the mechanism's size for a length."""
        self._places = places

    @cached_property
    def sketch(self) -> Sketch:
        return Sketch(self.system)

    def posed(self, change: np.ndarray) -> np.ndarray:
        """The sketch's vectors with the position states changed, and the loops closed."""
        state = self._closed(np.where(self.is_position, change, 0.0))
        return self.sketch.vectors(self.system.numeric.named(state), state.time)

    def released(
        self, change: np.ndarray, steps: Mapping[str, float], times: np.ndarray, tolerance: float
    ) -> tuple[Result, str]:
        """The motion after a change in the states and inputs, and any warning that it gave.

        `times` count from the operating point's.
        """
        point, state = self.linear.point, self._closed(change)
        held = np.isin(self.system.numeric.columns.q, self._partition.rates.independent)
        numbers = self.system.numeric.named(self.system.manifold.moving(state, held))
        start = OperatingPoint(numbers, point.time, point.parameters)
        inputs = {name: point[name] + step for name, step in steps.items()}
        times = point.time + times
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FmuBuilderWarning)
            result = simulate(self.system, times[-1], inputs, times, tolerance, start=start)
        return result, str(caught[0].message) if caught else ""

    def time_to_next_event(self) -> float:
        """The point is steady only until a piecewise motion or load changes its formula."""
        equations, state = self.system.equations, self._state
        instants = [switch.time for switch in equations.switches if switch.time is not None]
        waits = [Interpreted([equations.p], t)(state.p)[0] - state.time for t in instants]
        return min((float(wait) for wait in waits if wait > 0), default=math.inf)

    def _closed(self, change: np.ndarray) -> State:
        x = self._state.x.copy()
        x[self._places] += change
        held = np.isin(self.system.numeric.columns.q, self._partition.positions.independent)
        return self.system.manifold.closed(replace(self._state, x=x), held)
