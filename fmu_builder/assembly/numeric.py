"""The DAE in numbers: every equation stacked in one function of one vector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from fmu_builder.assembly.equations import Equations
from fmu_builder.graph.interpreted import Derivative, Interpreted


class Columns(NamedTuple):
    """Where each part of x is."""

    q: np.ndarray
    v: np.ndarray
    a: np.ndarray
    multipliers: np.ndarray
    u: np.ndarray


class Rows(NamedTuple):
    """Where each part of the stack is."""

    position_constraints: np.ndarray
    velocity_constraints: np.ndarray
    acceleration_constraints: np.ndarray
    residual: np.ndarray
    q_rate: np.ndarray
    outputs: np.ndarray
    variables: np.ndarray


@dataclass(frozen=True)
class State:
    """One instant. It need not satisfy any equation."""

    time: float
    x: np.ndarray
    """(q, v, a, λ, u)."""
    p: np.ndarray
    modes: np.ndarray

    def changed(self, columns: np.ndarray, values: Any) -> "State":
        x = self.x.copy()
        x[columns] = values
        return replace(self, x=x)


def stacked(equations: Equations) -> tuple[ca.SX, ca.SX]:
    """x, and the stack of equations in it, with no kick."""
    x = ca.vcat([getattr(equations, name) for name in Columns._fields])
    stack = ca.vcat([getattr(equations, name) for name in Rows._fields])
    if equations.kick.numel():
        stack = ca.substitute(stack, equations.kick, ca.SX.zeros(equations.kick.numel()))
    return ca.SX(x), ca.densify(ca.SX(stack))


class Numeric:
    """It holds no SymPy and no symbols, so it can be pickled and sent to a worker."""

    def __init__(self, equations: Equations) -> None:
        self.coordinates, self.constraint_rows = equations.coordinates, equations.rows
        self.inputs, self.outputs = equations.inputs, equations.output_signals
        self.variables, self.parameters = equations.variable_signals, equations.parameters
        self.scales, self.length = equations.scales, equations.length
        self.total_mass = equations.total_mass
        masses, reaches = np.array([(c.mass, c.reach) for c in self.coordinates]).reshape(-1, 2).T
        slides = np.array([c.position.unit == "m" for c in self.coordinates], dtype=bool)
        levers = np.where(slides, self.scales, reaches)
        self.negligible_inertias = 1e-15 * masses * levers**2
        """For each scaled coordinate, what rounding may leave of no inertia."""
        self.force_scales = (
            1e-3 * masses * (equations.gravity + 0.1 * reaches) * levers / self.scales
        )
        """A floor for the size of each generalized force, from the weight that it carries."""
        self.columns = Columns(*_ranges(equations, Columns._fields))
        self.rows = Rows(*_ranges(equations, Rows._fields))
        parts = self.columns._asdict() | self.rows._asdict()
        self.slices = {n: slice(p[0], p[-1] + 1) if p.size else slice(0) for n, p in parts.items()}
        self._masks: dict[str, np.ndarray] = {}
        x, stack = stacked(equations)
        self.size = x.numel()
        self.uses_time = bool(ca.depends_on(stack, equations.t))
        self.curved_inputs = self.columns.u[_curved(equations)]
        """The columns of inputs that do not act linearly, as a rotor's speed does not."""
        self.switches = [switch.description for switch in equations.switches]
        self.timed = [switch.time is not None for switch in equations.switches]
        self.limits = [(limit.message, limit.fatal) for limit in equations.limits]
        self._handedness = [i for i, limit in enumerate(equations.limits) if limit.handedness]
        arguments = [x, equations.t, equations.p, equations.modes]
        self._graph: Any = [ca.vertcat(x, equations.t), equations.p, equations.modes], stack
        self._stack = Interpreted(arguments, stack)
        self._margins = Interpreted(
            arguments, _joined([limit.margin for limit in equations.limits])
        )
        self._indicators = Interpreted(
            arguments, _joined([s.indicator for s in equations.switches])
        )
        self._modes = Interpreted(arguments[:3], equations.live(equations.modes))
        self._start = Interpreted(
            [equations.t, equations.p, equations.start], equations.start_state
        )
        self.start_defaults = Interpreted([equations.p], equations.start_defaults)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_derivative": self._derivative, "_graph": None}

    @cached_property
    def _derivative(self) -> Derivative:
        return Derivative(*self._graph)

    def state(self, start: np.ndarray, p: np.ndarray, time: float = 0.0) -> State:
        """From each coordinate's position and rate, with the inputs at their declared values."""
        x = np.zeros(self.size)
        x[: len(start)] = self._start(time, p, start)
        x[self.columns.u] = [signal.value for signal in self.inputs]
        return self.settled(State(time, x, p, np.zeros(0)))

    def settled(self, state: State) -> State:
        """The state with each mode set by its condition."""
        if not self.switches:
            return state
        return replace(state, modes=self._modes(state.x, state.time, state.p))

    def stack(self, state: State) -> np.ndarray:
        return self._stack(state.x, state.time, state.p, state.modes)

    def jacobian(self, state: State, columns: np.ndarray) -> np.ndarray:
        """Of the stack, with respect to these entries of x."""
        return self._derivative(columns, np.append(state.x, state.time), state.p, state.modes)

    def mass(self, state: State) -> np.ndarray:
        """M, also where a force has no derivative. Not finite if a force is not.

        The residual is linear in a, and an acceleration of 2¹⁰⁰ leaves nothing else of it.
        """
        push, rows = 2.0**100, self.rows.residual
        columns = [self.stack(state.changed(index, push))[rows] for index in self.columns.a]
        with np.errstate(invalid="ignore"):
            return (np.reshape(columns, (len(rows),) * 2) - self.stack(state)[rows]).T / push

    def rate(self, state: State, motion: np.ndarray) -> np.ndarray:
        """The time derivative of the stack, where that of x is `motion`."""
        moving = np.flatnonzero(motion)
        columns = self.jacobian(state, np.append(moving, self.size))
        return np.asarray(columns @ np.append(motion[moving], 1.0))

    def indicators(self, state: State) -> np.ndarray:
        return self._indicators(state.x, state.time, state.p, state.modes)

    def broken_limits(self, state: State) -> list[tuple[str, bool]]:
        """The message of each, and whether it is fatal."""
        margins = self._margins(state.x, state.time, state.p, state.modes)
        return [
            limit for limit, margin in zip(self.limits, margins, strict=True) if not margin >= 0
        ]

    def is_mirrored(self, state: State) -> bool:
        """Whether a body in natural coordinates has become its mirror image."""
        if not self._handedness:
            return False
        margins = self._margins(state.x, state.time, state.p, state.modes)
        return bool((margins[self._handedness] < 0).any())

    def named(self, state: State) -> dict[str, float]:
        """Every variable, input and output."""
        stack = self.stack(state)
        values = [*stack[self.rows.variables], *state.x[self.columns.u], *stack[self.rows.outputs]]
        signals = (*self.variables, *self.inputs, *self.outputs)
        return {signal.name: float(x) + 0.0 for signal, x in zip(signals, values, strict=True)}

    @cached_property
    def places(self) -> dict[str, int]:
        """The column of each position, rate and input that can be set."""
        found = {signal.name: int(i) for signal, i in zip(self.inputs, self.columns.u, strict=True)}
        for index, coordinate in enumerate(self.coordinates):
            if not coordinate.internal:
                found[coordinate.position.name] = index
                found[coordinate.rate.name] = index + len(self.coordinates)
        return found

    def mask(self, attribute: str) -> np.ndarray:
        """Which coordinates have this flag."""
        if attribute not in self._masks:
            flags = [getattr(coordinate, attribute) for coordinate in self.coordinates]
            self._masks[attribute] = np.array(flags, dtype=bool)
        return self._masks[attribute]

    @cached_property
    def angles(self) -> np.ndarray:
        units = np.array([c.position.unit == "rad" for c in self.coordinates], dtype=bool)
        return np.asarray(units & ~self.mask("elastic"))

    @cached_property
    def rigid(self) -> np.ndarray:
        """The coordinates of joints, points and vectors."""
        return ~(self.mask("elastic") | self.mask("internal"))

    def straight(self, state: State, rows: np.ndarray) -> np.ndarray:
        """Which positions these rows are linear in, as they are in the angle of a geared motor."""
        here, there = (self.jacobian(s, self.columns.q)[rows] for s in (state, self.shaken(state)))
        return is_unchanged(here, there)

    def shaken(self, state: State) -> State:
        """A nearby state, at which nothing vanishes by accident."""
        shake = np.random.default_rng(1).uniform(-0.3, 0.3, len(self.scales)) * self.scales
        shake[self.mask("elastic")] = 0.0
        return state.changed(self.columns.q, state.x[self.columns.q] + shake)


def _ranges(equations: Equations, names: Sequence[str]) -> list[np.ndarray]:
    ends = accumulate((getattr(equations, name).numel() for name in names), initial=0)
    return [np.arange(start, end) for start, end in pairwise(ends)]


def is_unchanged(here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """For each column."""
    sizes = np.maximum(np.abs(here), np.abs(there)).max(axis=1, keepdims=True, initial=0.0)
    return np.asarray((np.abs(here - there) <= 1e-12 * sizes).all(axis=0))


def _curved(equations: Equations) -> np.ndarray:
    if not (equations.inputs and equations.coordinates):
        return np.zeros(len(equations.inputs), dtype=bool)
    return np.array(
        ca.which_depends(equations.live(equations.residual), equations.u, 2), dtype=bool
    )


def _joined(parts: list[ca.SX]) -> ca.SX:
    return ca.vcat(parts) if parts else ca.SX(0, 1)
