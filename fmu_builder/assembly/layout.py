"""The vectors q, v and a of a mechanism, and how they change with time."""

from collections.abc import Sequence
from itertools import accumulate, chain

import casadi as ca
import sympy as sp

from fmu_builder.assembly import attitude
from fmu_builder.assembly.closure import Closure
from fmu_builder.assembly.equations import Signal
from fmu_builder.assembly.mechanism import Mechanism
from fmu_builder.assembly.scope import Uses, Variable
from fmu_builder.graph.terms import Term, Value, column, entries, node, symbol
from fmu_components.errors import ModelError


class Layout:
    """Until `prescribe`, expressions treat prescribed coordinates like any other."""

    def __init__(self, mechanism: Mechanism, rows: list[Closure]) -> None:
        self._mechanism, self.scope = mechanism, mechanism.scope
        self.free = [variable for variable in self.scope.variables if not variable.slot.known]
        self.prescribed = [variable for variable in self.scope.variables if variable.slot.known]
        self.v = column(variable.rate for variable in self.free)
        self.a = column(variable.slot.acceleration for variable in self.free)
        self._lay_out_positions()
        self._lower_motions()
        self._input_rates: list[tuple[Term, Term]] = []
        self._add_input_derivatives(rows)

    def prescribe(self, expression: ca.SX) -> ca.SX:
        """With each prescribed coordinate replaced by its motion."""
        expression = ca.SX(expression) if expression.numel() else ca.SX(0, 1)
        if not (self._laws and expression.numel()):
            return expression
        symbols, laws = (column(side) for side in zip(*self._laws, strict=True))
        return ca.substitute(expression, symbols, laws)

    def derivative(self, expression: ca.SX) -> ca.SX:
        """d/dt, between events."""
        if expression.numel() == 0:
            return expression
        variables = self.scope.variables
        pairs = [
            (self.scope.time, 1.0),
            *((variable.position, variable.rate) for variable in self.prescribed),
            *((variable.rate, variable.slot.acceleration) for variable in variables),
            *self._input_rates,
        ]
        symbols, rates = (column(side) for side in zip(*pairs, strict=True))
        return ca.densify(
            ca.jtimes(expression, ca.vertcat(self.q, symbols), ca.vertcat(self.q_rate, rates))
        )

    def start_defaults(self) -> ca.SX:
        starts = [(v.freedom.position_start, v) for v in self.free]
        starts += [(v.freedom.rate_start, v) for v in self.free]
        return column(self.scope.fixed(x, f"the start values of {v.owner!r}") for x, v in starts)

    def start_state(self, start: ca.SX) -> ca.SX:
        values, count = entries(start), len(self.free)
        positions = dict(zip(self.free, values[:count], strict=True))
        rates = dict(zip(self.free, values[count:], strict=True))

        def state() -> ca.SX:
            stored: dict[Variable, Sequence[Value]] = {v: [x] for v, x in positions.items()}
            for first, group in self._quaternions.items():
                vector = [positions[variable] for variable in group]
                stored |= dict.fromkeys(group, ())
                stored[first] = attitude.quaternion_of(vector, self.scope)
            return column(chain(*stored.values(), rates.values()))

        for followers in filter(None, (self._mechanism.natural.hidden, self._mechanism.converted)):
            follow = self.prescribe(column(chain(*(pair for _, *pair in followers))))
            placed = entries(ca.substitute(follow, ca.vertcat(self.q, self.v), state()))
            for index, (variable, *_) in enumerate(followers):
                positions[variable], rates[variable] = placed[2 * index : 2 * index + 2]
        return state()

    def _lay_out_positions(self) -> None:
        """q and q' = N(q) v."""
        stored: dict[Variable, Sequence[Value]] = {v: [v.position] for v in self.free}
        rates: dict[Variable, Sequence[Value]] = {v: [v.rate] for v in self.free}
        self._quaternions: dict[Variable, list[Variable]] = {}
        for move, quaternion in self._mechanism.attitudes.items():
            first, *others = group = [self.scope.positions[name] for name in move.variables]
            vector, spin = [v.position for v in group], [v.rate for v in group]
            stored |= {first: quaternion or vector} | dict.fromkeys(others, ())
            rates |= dict.fromkeys(others, ())
            if quaternion is None:
                rates[first] = attitude.vector_rate(vector, spin, self.scope)
            else:
                rates[first] = attitude.quaternion_rate(quaternion, spin)
                self._quaternions[first] = group
        places = dict(zip(stored, accumulate(map(len, stored.values()), initial=0), strict=False))
        self.quaternion_places = [places[first] for first in self._quaternions]
        self.q = column(chain(*stored.values()))
        self.q_rate = column(chain(*rates.values()))

    def _lower_motions(self) -> None:
        time = self.scope.time.node
        self.kicks: list[Term] = []
        self.kicked_rates: list[Value] = []
        self._laws: list[tuple[Value, Value]] = []
        for variable in self.prescribed:
            what = f"the motion of {variable.owner!r}"
            position = node(self.scope.value(variable.freedom.motion, what, Uses.TIME))
            rate = ca.jtimes(position, time, ca.SX(1))
            law = entries(ca.vertcat(position, rate, ca.jtimes(rate, time, ca.SX(1))))
            if self.scope.modes and ca.depends_on(rate, column(self.scope.modes)):
                self.kicks.append(symbol(f"kick {len(self.kicks)}"))
                self.kicked_rates.append(law[1])
                law[2] = law[2] + self.kicks[-1]
            own = (variable.position, variable.rate, variable.slot.acceleration)
            self._laws += zip(own, law, strict=True)

    def _add_input_derivatives(self, rows: list[Closure]) -> None:
        """A constraint moves with its inputs, so their derivatives must come in too."""
        scope = self.scope
        gaps = column(c.position for c in rows if c.position is not None)
        slips = column(c.velocity for c in rows if c.position is None)
        for signal, term in list(zip(scope.input_signals, scope.inputs.values(), strict=True)):
            needed = 2 if _uses(gaps, term) else 1 if _uses(slips, term) else 0
            last = signal
            for suffix in ("rate", "acceleration")[:needed]:
                name = f"{signal.name}_{suffix}"
                if name in {*scope.model.inputs, *scope.model.parameters, *scope.model.outputs}:
                    raise ModelError(
                        f"A constraint uses the input {signal.name!r}, so its {suffix} becomes "
                        f"the input {name!r}. That name is taken: rename the other one."
                    )
                last = Signal(name, f"{last.unit or 1}/s", derivative_of=last.name)
                scope.input_signals.append(last)
                self._input_rates.append((term, term := symbol(name)))
                scope.inputs[sp.Symbol(name)] = term


def _uses(expression: ca.SX, term: Term) -> bool:
    return bool(expression.numel()) and bool(ca.depends_on(expression, term.node))
