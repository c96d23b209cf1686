"""What each result of the nonlinear model depends on, for any values of its parameters.

A pattern is a Boolean matrix with a row for each result and a column for each known.
"""

from collections.abc import Sequence
from itertools import compress

import casadi as ca
import numpy as np

from fmu_builder.assembly.equations import Equations
from fmu_builder.fmi.patterns import chained, linked, pattern, slots
from fmu_builder.fmi.variables import Role, Slot
from fmu_builder.native.expressions import stabilization


class Dependencies:
    """Each attribute holds, for each entry of its array, the slots that it is calculated from."""

    def __init__(self, equations: Equations) -> None:
        e = self._equations = equations
        self._pull = stabilization(e)
        knowns = {
            Role.TIME: e.t,
            Role.PARAMETER: e.p,
            Role.START: e.start,
            Role.INPUT: e.u,
            Role.STATE: ca.vertcat(e.q, e.v),
        }
        self._slots = slots({role: symbols.numel() for role, symbols in knowns.items()})
        self._knowns = ca.vertcat(*knowns.values())
        self._is_state = np.array([slot.role is Role.STATE for slot in self._slots])
        internal = [c.internal for c in e.coordinates] * 2
        self._is_given = ~self._is_state & [
            not (role is Role.START and internal[entry]) for role, entry in self._slots
        ]

        # Symbols that are no knowns, each with the pattern of what it stands for.
        self._hidden = ca.SX(0, 1)
        self._behind = np.zeros((0, len(self._slots)), dtype=bool)
        indicators = ca.vertcat(ca.SX(0, 1), *(switch.indicator for switch in e.switches))
        self._reveal(e.modes, self._settled(indicators))
        self._reveal(ca.vertcat(e.a, e.multipliers), self._solved())
        # An indicator may read accelerations, and then so does all that its switch decides.
        for _ in range(len(e.switches)):
            modes = self._through(indicators)
            if np.array_equal(modes, self._behind[: len(e.switches)]):
                break
            self._behind[: len(e.switches)] = modes
            self._behind[len(e.switches) :] = self._solved()

        accelerations = self._behind[len(e.switches) :][: e.v.numel()]
        on_states = [k for k, switch in enumerate(e.switches) if switch.time is None]
        rates = np.vstack([self._through(e.q_rate + self._pull.position_rates), accelerations])
        self.derivatives = self._named(rates)
        self.outputs = self._named(self._through(e.outputs))
        self.variables = self._named(self._through(e.variables))
        self.indicators = self._named(self._behind[on_states])
        self.states = self._named(self._started())

    def _named(self, rows: np.ndarray) -> Sequence[frozenset[Slot]]:
        distinct = {row.tobytes(): row for row in rows}  # Along a chain, most are the same.
        named = {key: frozenset(compress(self._slots, row)) for key, row in distinct.items()}
        return [named[row.tobytes()] for row in rows]

    def _reveal(self, symbols: ca.SX, rows: np.ndarray) -> None:
        self._hidden = ca.vertcat(self._hidden, symbols)
        self._behind = np.vstack([self._behind, rows])

    def _through(self, expression: ca.SX) -> np.ndarray:
        both = pattern(expression, ca.vertcat(self._knowns, self._hidden))
        direct, hidden = np.hsplit(both, [len(self._slots)])
        return direct | chained(hidden, self._behind)

    def _settled(self, indicators: ca.SX) -> np.ndarray:
        """An indicator may read the modes of earlier switches."""
        rows = pattern(indicators, self._knowns)
        for k, earlier in enumerate(pattern(indicators, self._equations.modes)):
            rows[k] |= rows[earlier].any(axis=0)
        return rows

    def _solved(self) -> np.ndarray:
        """The accelerations and multipliers. Each depends on all in the equations linked to it."""
        e = self._equations
        modes = self._behind[: len(e.switches)]

        def read(expression: ca.SX) -> np.ndarray:
            through_modes = chained(pattern(expression, e.modes), modes)
            return pattern(expression, self._knowns) | through_modes

        if e.accelerations is not None:
            return read(e.accelerations)
        balance = ca.vertcat(e.residual, e.acceleration_constraints + self._pull.constraints)
        return chained(linked(pattern(balance, ca.vertcat(e.a, e.multipliers))), read(balance))

    def _constrained(self) -> np.ndarray:
        """For each state, all that is read by the constraints that can move it."""
        e = self._equations
        G = pattern(e.velocity_constraints, e.v)
        reach = chained(linked(chained(G.T, G)), G.T)
        on_positions = chained(reach[:, : e.holonomic], self._through(e.position_constraints))
        on_rates = chained(reach, self._through(e.velocity_constraints)) | on_positions
        return np.vstack([chained(pattern(e.q_rate, e.v), on_positions), on_rates])

    def _started(self) -> np.ndarray:
        """What each state starts from. Constraints pass on the starts of the states they read."""
        e = self._equations
        own, tied = self._through(e.start_state), self._constrained()
        own |= chained(pattern(e.start_state, e.start), pattern(e.start_defaults, self._knowns))
        return (own | tied | chained(tied[:, self._is_state], own)) & self._is_given
