"""The DAE of a mechanism as CasADi expressions: what assembly hands to everything above it.

    q' = N(q) v            M(q, t) a + bias(q, v, u, t) = Gᵀ λ,     a = v'
    φ(q, t) = 0            G v + b = 0            G a + γ = 0

Prescribed coordinates are already replaced by their motions. Every vector is a dense column.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import casadi as ca
import numpy as np

from fmu_builder.graph.interpreted import Interpreted
from fmu_builder.graph.terms import Term


@dataclass(frozen=True)
class Signal:
    """A named number: a parameter, an input, a variable or an output."""

    name: str
    unit: str = ""
    value: float = 0.0
    """The declared default of a parameter or an input."""
    derivative_of: str | None = None
    """A constraint that uses an input needs its rate, and perhaps its acceleration. These are
    further inputs, and this names the input that each is the time derivative of."""


@dataclass(frozen=True)
class Coordinate:
    """One free degree of freedom before constraints: an entry of v, a column of G."""

    position: Signal
    rate: Signal
    owner: str
    """The name of the joint, point, vector or link that it belongs to."""
    scale: float
    """A typical size of the position: 1 for an angle, the mechanism's size for a length."""
    mass: float
    """Of all that it moves, in kg. With `reach`, it tells rounding from a force or an inertia."""
    reach: float
    position_given: bool = False
    """The model fixes the start value. Otherwise it is a guess that constraints may move."""
    rate_given: bool = False
    driven: bool = False
    """An input acts on it directly."""
    elastic: bool = False
    """It belongs to a flexible link."""
    internal: bool = False
    """Assembly made it up. It is no variable and has no start value of its own."""


@dataclass(frozen=True)
class Row:
    """One constraint equation: a row of G."""

    owner: str
    """The constraint, the body, or the joint that closes a loop."""
    unit: str
    """Of its residual, if known."""
    loop: tuple[str, ...] = ()
    """The joints around the loop that it closes."""
    inextensible: tuple[str, ...] = ()
    """The links in that loop that cannot stretch."""
    number: int = 0
    """Its place among all rows, before those that hold identically were left out."""


@dataclass(frozen=True)
class Switch:
    """A condition in a piecewise expression. Its mode is 1 where it holds, and 0 elsewhere.

    Expressions read the mode, never the condition, so they are smooth between events. An
    indicator may use the modes of earlier switches: settle them in order.
    """

    description: str
    indicator: ca.SX
    """The condition is `indicator > 0`, or `>= 0` if not `strict`."""
    strict: bool
    time: ca.SX | None = None
    """For a time event, its instant in terms of parameters. The condition is then t >= time."""


@dataclass(frozen=True)
class Limit:
    """A requirement `margin >= 0` on parameters alone, or on the state too."""

    margin: ca.SX
    message: str
    fatal: bool = True
    """Otherwise it deserves one warning."""
    handedness: bool = False
    """It tells a body from its mirror image, which a search should pass over."""


class Recursions(Protocol):
    """The costly expressions, which are built when first read."""

    def residual(self) -> ca.SX: ...
    def mass(self) -> ca.SX: ...
    def accelerations(self) -> ca.SX | None: ...
    def stages(self) -> list[ca.SX]: ...
    def outputs(self) -> ca.SX: ...


@dataclass(frozen=True, eq=False)
class Equations:
    """The symbols, the expressions in them, and their names."""

    t: ca.SX
    q: ca.SX
    """Stored positions: one for each coordinate, except that an attitude may be a quaternion."""
    v: ca.SX
    a: ca.SX
    multipliers: ca.SX
    u: ca.SX
    p: ca.SX
    modes: ca.SX
    kick: ca.SX
    """Added to the accelerations of the piecewise motions, and zero except at an event. Where
    `kicked_rates` jumps by Δ, momentum is kept by v += a(kick = Δ) − a(kick = 0)."""
    kicked_rates: ca.SX

    coordinates: tuple[Coordinate, ...]
    inputs: tuple[Signal, ...]
    parameters: tuple[Signal, ...]
    output_signals: tuple[Signal, ...]
    """With none declared, these are variables, under the same names."""
    variable_signals: tuple[Signal, ...]
    """Every named position, then every named rate, prescribed ones included."""
    rows: tuple[Row, ...]
    """The holonomic rows come first."""
    switches: tuple[Switch, ...]
    limits: tuple[Limit, ...]
    length: float
    """A typical length of the mechanism, in m."""
    total_mass: float
    """In kg, at the declared parameters."""
    gravity: float
    """In m/s², at the declared parameters."""

    variables: ca.SX
    q_rate: ca.SX
    """N(q) v. It is linear in v, so q += N(q) δ moves the positions along a step δ."""
    quaternions: tuple[int, ...]
    """Where each quaternion (w, x, y, z) starts in q. Their lengths affect nothing else."""
    position_constraints: ca.SX
    """φ. Where it vanishes, its time derivative is the first rows of G v + b."""
    velocity_constraints: ca.SX
    """G v + b."""
    acceleration_constraints: ca.SX
    """G a + γ."""

    start: ca.SX
    """Symbols for the start values: each coordinate's position, then each one's rate."""
    start_defaults: ca.SX
    """The model's values for them, in terms of parameters."""
    start_state: ca.SX
    """(q, v) from `start`, before constraints. Internal coordinates follow from the others."""

    recursions: Recursions
    express: Callable[[Sequence[Any]], ca.SX]
    """Turns SymPy expressions of the model's symbols and frame quantities into a column."""
    constants: dict[Any, Term]
    """In an exact graph, the further symbols that stand for SymPy numbers."""
    has_decimals: bool
    """In an exact graph, whether the model gave any of them as a float."""
    is_exact: bool
    """The DAE and the outputs are known to hold no rounded number, as when the model has only
    parameters and integers. `express` may still round."""

    @cached_property
    def residual(self) -> ca.SX:
        """M a + bias − Gᵀ λ, by a recursion whose size is linear in the model's."""
        return self.recursions.residual()

    @cached_property
    def mass(self) -> ca.SX:
        """M: sparse, symmetric, and with constraints only semi-definite."""
        return self.recursions.mass()

    @cached_property
    def bias(self) -> ca.SX:
        """The velocity-dependent inertia forces less the applied ones: c − f."""
        return _at_zero(self.residual, ca.vertcat(self.a, self.multipliers))

    @cached_property
    def accelerations(self) -> ca.SX | None:
        """a, by the articulated-body recursion.

        None with constraints, or where unrolling would be large: solve with `mass` then.
        """
        return self.recursions.accelerations()

    @property
    def stages(self) -> list[ca.SX]:
        """Values on the way to `accelerations`. From one to the next, like joints do like work."""
        return self.recursions.stages()

    @cached_property
    def jacobian(self) -> ca.SX:
        """G, sparse. Its rows may be redundant."""
        return ca.jacobian(self.velocity_constraints, self.v)

    @cached_property
    def gamma(self) -> ca.SX:
        return _at_zero(self.acceleration_constraints, self.a)

    @cached_property
    def outputs(self) -> ca.SX:
        """The outputs. Reactions and driving efforts use `a` and `multipliers`."""
        return self.recursions.outputs()

    @property
    def holonomic(self) -> int:
        """The number of rows that have a φ."""
        return int(self.position_constraints.numel())

    @cached_property
    def has_attitude(self) -> bool:
        """Otherwise q' = v."""
        return bool(self.q.numel() and ca.depends_on(self.q_rate, self.q))

    @cached_property
    def scales(self) -> np.ndarray:
        return np.array([coordinate.scale for coordinate in self.coordinates], dtype=float)

    @cached_property
    def parameter_limits(self) -> tuple[list[Limit], Interpreted]:
        """The limits on parameters alone, and their margins as a function of p."""
        names = {symbol.element_hash() for symbol in ca.vertsplit(self.p) if symbol.numel()}
        limits = [
            x for x in self.limits if all(s.element_hash() in names for s in ca.symvar(x.margin))
        ]
        return limits, Interpreted([self.p], ca.vcat([ca.SX(0, 1), *(x.margin for x in limits)]))

    def live(self, expression: ca.SX) -> ca.SX:
        """The expression with no kick, and with each mode replaced by its condition."""
        for index, switch in reversed(list(enumerate(self.switches))):
            holds = switch.indicator > 0 if switch.strict else switch.indicator >= 0
            expression = ca.substitute(expression, self.modes[index], holds)
        return _at_zero(expression, self.kick)


def _at_zero(expression: ca.SX, symbols: ca.SX) -> ca.SX:
    if symbols.numel() == 0:
        return expression
    return ca.substitute(expression, symbols, ca.SX.zeros(symbols.numel()))
