"""Gathers a mechanism's ledger and closures into `Equations`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, chain
from typing import Any

import casadi as ca
import sympy as sp

from fmu_builder.assembly import attitude
from fmu_builder.assembly.closure import Closure, closures
from fmu_builder.assembly.equations import Coordinate, Equations, Signal
from fmu_builder.assembly.loads import add_loads
from fmu_builder.assembly.mechanism import Mechanism
from fmu_builder.assembly.scope import Uses, Variable
from fmu_builder.assembly.spatial import times
from fmu_builder.graph.terms import Term, Value, column, entries, node, symbol
from fmu_components.cartesian import Point
from fmu_components.component import Quantity
from fmu_components.errors import ModelError
from fmu_components.flexible import FlexibleLink
from fmu_components.frames import Frame
from fmu_components.joint import Joint
from fmu_components.model import Model
from fmu_components.values import scalar


def build_equations(
    model: Model,
    cartesian: bool = False,
    quaternions: bool = False,
    exact: bool = False,
    like: Equations | None = None,
) -> Equations:
    """With `like`, the constraint rows are the same as its."""
    mechanism = Mechanism(model, cartesian, quaternions, exact)
    add_loads(mechanism)
    return _Builder(mechanism, closures(mechanism, like.rows if like else None)).equations()


class _Builder:
    """Until `_prescribe`, expressions treat prescribed coordinates like any other."""

    def __init__(self, mechanism: Mechanism, rows: list[Closure]) -> None:
        self.mechanism, self.scope, self.model = mechanism, mechanism.scope, mechanism.model
        scope = self.scope
        self.closures = rows
        self.free = [variable for variable in scope.variables if not variable.slot.known]
        self.prescribed = [variable for variable in scope.variables if variable.slot.known]
        self.v = column(variable.rate for variable in self.free)
        self.a = column(variable.slot.acceleration for variable in self.free)
        self.multipliers = ca.SX.sym("multiplier", len(self.closures))
        self._lay_out_positions()
        self._lower_motions()
        self._input_rates: list[tuple[Term, Term]] = []
        self._add_input_derivatives()
        self.velocity_rows = self._velocity_rows()

    def equations(self) -> Equations:
        scope, mechanism = self.scope, self.mechanism
        has_decimals = scope.has_decimals  # Limits and start values appear in no closed form.
        for component in self.model.components:
            for requirement in component.requirements:
                scope.limit(scope.fixed(requirement.margin, component), requirement.message)
        named = [variable for variable in scope.variables if not variable.internal]
        outputs = self._declared_outputs(named)
        self._outputs = column(value for _, value in outputs)
        gaps = column(c.position for c in self.closures if c.position is not None)
        start = ca.SX.sym("start", 2 * len(self.free))
        start_defaults, start_state = self._start_defaults(), self._start_state(start)
        margins = entries(self._prescribe(ca.vcat([limit.margin for limit in scope.limits])))
        indicators = entries(self._prescribe(ca.vcat([s.indicator for s in scope.switches])))
        return Equations(
            t=scope.time.node,
            q=self.q,
            v=self.v,
            a=self.a,
            multipliers=self.multipliers,
            u=column(scope.inputs.values()),
            p=column(scope.parameters.values()),
            modes=column(scope.modes),
            kick=column(self._kicks),
            kicked_rates=column(self._kicked_rates),
            coordinates=self._coordinates(),
            length=mechanism.sizes.length,
            total_mass=mechanism.sizes.whole.mass,
            gravity=mechanism.sizes.gravity,
            inputs=tuple(scope.input_signals),
            parameters=tuple(Signal(n, d.unit, d.value) for n, d in self.model.parameters.items()),
            output_signals=tuple(signal for signal, _ in outputs),
            variable_signals=(*map(_position_signal, named), *map(_rate_signal, named)),
            rows=tuple(closure.row for closure in self.closures),
            switches=tuple(
                replace(switch, indicator=node(value))
                for switch, value in zip(scope.switches, indicators, strict=True)
            ),
            limits=tuple(
                replace(limit, margin=node(value))
                for limit, value in zip(scope.limits, margins, strict=True)
            ),
            variables=self._prescribe(
                column([v.position for v in named] + [v.rate for v in named])
            ),
            q_rate=self.q_rate,
            quaternions=tuple(self._quaternion_places),
            position_constraints=self._prescribe(gaps),
            velocity_constraints=self._prescribe(self.velocity_rows),
            acceleration_constraints=self._prescribe(self._derivative(self.velocity_rows)),
            start=start,
            start_defaults=start_defaults,
            start_state=start_state,
            recursions=self,
            express=self._express,
            constants=scope.constants,
            has_decimals=has_decimals,
        )

    def residual(self) -> ca.SX:
        return self._prescribe(column(self._efforts[variable] for variable in self.free))

    def mass(self) -> ca.SX:
        place = {variable.slot: index for index, variable in enumerate(self.free)}
        lower = {
            (place[a], place[b]): value for (a, b), value in self.mechanism.ledger.mass().items()
        }
        full = lower | {(j, i): value for (i, j), value in lower.items()}
        keys = sorted(full, key=lambda key: key[::-1])
        size = len(self.free)
        pattern = ca.Sparsity.triplet(size, size, [i for i, _ in keys], [j for _, j in keys])
        return ca.SX(pattern, self._prescribe(column(full[key] for key in keys)))

    def accelerations(self) -> ca.SX | None:
        solved = None if self.closures else self.mechanism.ledger.accelerations()
        if solved is None or any(variable.slot not in solved for variable in self.free):
            return None
        return self._prescribe(column(solved[variable.slot] for variable in self.free))

    def outputs(self) -> ca.SX:
        return self._with_reactions(self._outputs)

    @cached_property
    def _efforts(self) -> dict[Variable, Value]:
        """M a + c − f − Gᵀλ for every coordinate: what a prescribed one needs to follow along."""
        variables, residuals = self.scope.variables, self.mechanism.ledger.residuals()
        carried: Sequence[Value] = [0.0] * len(variables)
        if self.closures and variables:
            rates = column(variable.rate for variable in variables)
            carried = entries(ca.jtimes(self.velocity_rows, rates, self.multipliers, True))
        return {
            variable: residuals.get(variable.slot, 0.0) - force
            for variable, force in zip(variables, carried, strict=True)
        }

    def _express(self, expressions: Sequence[Any]) -> ca.SX:
        what, uses = "an expression", Uses.TIME | Uses.STATE | Uses.REACTIONS
        checked = [scalar(expression, "An expression") for expression in expressions]
        return self._with_reactions(
            column(self.scope.value(e, what, uses, events=False) for e in checked)
        )

    def _with_reactions(self, expression: ca.SX) -> ca.SX:
        stand_ins = self.mechanism.reactions
        used = [q for q, term in stand_ins.items() if ca.depends_on(expression, term.node)]
        if used:
            values = column(self._reaction(quantity) for quantity in used)
            expression = ca.substitute(expression, column(stand_ins[q] for q in used), values)
        return self._prescribe(expression)

    def _reaction(self, quantity: Quantity) -> Value:
        source, mechanism = quantity.source, self.mechanism
        if quantity.aspect == "multiplier":
            owners = [closure.restraint for closure in self.closures]
            if source not in owners:
                raise ModelError(f"{source!r} always holds, so it has no multiplier. Remove it.")
            return Term(self.multipliers[owners.index(source)])
        if isinstance(source, Frame):
            rates = (
                source.velocity if quantity.aspect == "acceleration" else source.angular_velocity
            )
            return entries(self._derivative(node(self.scope.value(rates[quantity.entry], source))))[
                0
            ]
        if quantity.aspect == "acceleration":
            return self.scope.rates[source.freedoms[quantity.entry].rate].slot.acceleration
        if quantity.aspect == "driving_effort":
            return self._efforts[self.scope.positions[source.freedoms[quantity.entry].position]]
        if source not in mechanism.probes:
            raise ModelError(f"The reaction of {source!r} is known only to model.output. Add one.")
        probes = mechanism.probes[source]
        probes = probes[:3] if quantity.aspect == "reaction_force" else probes[3:]
        rotation = mechanism.anchor(source.child, source).pose.rotation
        return times(rotation, [self._efforts[probe] for probe in probes])[quantity.entry]

    def _lay_out_positions(self) -> None:
        """q and q' = N(q) v."""
        stored: dict[Variable, Sequence[Value]] = {v: [v.position] for v in self.free}
        rates: dict[Variable, Sequence[Value]] = {v: [v.rate] for v in self.free}
        self._quaternions: dict[Variable, list[Variable]] = {}
        for move, quaternion in self.mechanism.attitudes.items():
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
        self._quaternion_places = [places[first] for first in self._quaternions]
        self.q = column(chain(*stored.values()))
        self.q_rate = column(chain(*rates.values()))

    def _lower_motions(self) -> None:
        time = self.scope.time.node
        self._kicks: list[Term] = []
        self._kicked_rates: list[Value] = []
        self._laws: list[tuple[Value, Value]] = []
        for variable in self.prescribed:
            what = f"the motion of {variable.owner!r}"
            position = node(self.scope.value(variable.freedom.motion, what, Uses.TIME))
            rate = ca.jtimes(position, time, ca.SX(1))
            law = entries(ca.vertcat(position, rate, ca.jtimes(rate, time, ca.SX(1))))
            if self.scope.modes and ca.depends_on(rate, column(self.scope.modes)):
                self._kicks.append(symbol(f"kick {len(self._kicks)}"))
                self._kicked_rates.append(law[1])
                law[2] = law[2] + self._kicks[-1]
            own = (variable.position, variable.rate, variable.slot.acceleration)
            self._laws += zip(own, law, strict=True)

    def _prescribe(self, expression: ca.SX) -> ca.SX:
        expression = ca.SX(expression) if expression.numel() else ca.SX(0, 1)
        if not (self._laws and expression.numel()):
            return expression
        symbols, laws = (column(side) for side in zip(*self._laws, strict=True))
        return ca.substitute(expression, symbols, laws)

    def _add_input_derivatives(self) -> None:
        """A constraint moves with its inputs, so their derivatives must come in too."""
        scope = self.scope
        gaps = column(c.position for c in self.closures if c.position is not None)
        slips = column(c.velocity for c in self.closures if c.position is None)
        for signal, term in list(zip(scope.input_signals, scope.inputs.values(), strict=True)):
            needed = 2 if _uses(gaps, term) else 1 if _uses(slips, term) else 0
            last = signal
            for suffix in ("rate", "acceleration")[:needed]:
                name = f"{signal.name}_{suffix}"
                if name in {*self.model.inputs, *self.model.parameters, *self.model.outputs}:
                    raise ModelError(
                        f"A constraint uses the input {signal.name!r}, so its {suffix} becomes "
                        f"the input {name!r}. That name is taken: rename the other one."
                    )
                last = Signal(name, f"{last.unit or 1}/s", derivative_of=last.name)
                scope.input_signals.append(last)
                self._input_rates.append((term, term := symbol(name)))
                scope.inputs[sp.Symbol(name)] = term

    def _velocity_rows(self) -> ca.SX:
        underived = column(c.position for c in self.closures if c.velocity is None)
        derived = iter(entries(self._derivative(underived)))
        rows = column(next(derived) if c.velocity is None else c.velocity for c in self.closures)
        for closure in self.closures:
            if closure.position is None and self.free:
                gradient = ca.gradient(node(closure.velocity), self.v)
                if ca.depends_on(gradient, self.v):
                    raise ModelError(
                        f"The constraint {closure.row.owner!r} is not linear in the rates, so its "
                        "force is not defined. Write it as Σ a(q, t)·rate + b(q, t)."
                    )
        return rows

    def _derivative(self, expression: ca.SX) -> ca.SX:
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

    def _declared_outputs(self, named: list[Variable]) -> list[tuple[Signal, Value]]:
        uses = Uses.TIME | Uses.STATE | Uses.REACTIONS
        if self.model.outputs:
            return [
                (
                    Signal(name, output.unit),
                    self.scope.value(output.value, f"the output {name!r}", uses, events=False),
                )
                for name, output in self.model.outputs.items()
            ]
        parts = [c for c in self.model.components if isinstance(c, Joint | Point)]
        wanted = {freedom.position for part in parts for freedom in part.freedoms}
        shown = [variable for variable in named if variable.freedom.position in wanted]
        positions = [(_position_signal(variable), variable.position) for variable in shown]
        return positions + [(_rate_signal(variable), variable.rate) for variable in shown]

    def _coordinates(self) -> tuple[Coordinate, ...]:
        sizes = self.mechanism.sizes
        carried = sizes.by_position(self._tied())
        inputs = self.scope.inputs.keys()
        links = [c for c in self.model.components if isinstance(c, FlexibleLink)]
        elastic = {freedom.position for link in links for freedom in link.freedoms}
        driven = {
            freedom.position
            for joint in self.mechanism.topology.joints
            for freedom, effort in zip(joint.freedoms, joint.effort, strict=True)
            if effort.free_symbols & inputs
        }
        return tuple(
            Coordinate(
                _position_signal(variable),
                _rate_signal(variable),
                variable.owner,
                sizes.scale(variable.freedom.unit),
                *carried.get(variable.freedom.position, sizes.whole),
                # A link should not start bent or ringing just to help a loop close.
                variable.freedom.position_given or variable.freedom.position in elastic,
                variable.freedom.rate_given or variable.freedom.position in elastic,
                driven=variable.freedom.position in driven,
                elastic=variable.freedom.position in elastic,
                internal=variable.internal,
            )
            for variable in self.free
        )

    def _tied(self) -> list[set[sp.Symbol]]:
        """For each constraint row, the positions between which it passes force."""
        tied: list[set[sp.Symbol]] = [set() for _ in self.closures]
        if self.closures and self.free:
            pattern = ca.jacobian_sparsity(self.velocity_rows, self.v)
            for row, index in zip(*pattern.get_triplet(), strict=True):
                variable, loop = self.free[index], self.closures[row].row.loop
                if not loop or variable.owner in loop or variable.internal:
                    tied[row].add(variable.freedom.position)
        return tied

    def _start_defaults(self) -> ca.SX:
        starts = [(v.freedom.position_start, v) for v in self.free]
        starts += [(v.freedom.rate_start, v) for v in self.free]
        return column(self.scope.fixed(x, f"the start values of {v.owner!r}") for x, v in starts)

    def _start_state(self, start: ca.SX) -> ca.SX:
        values, count = entries(start), len(self.free)
        positions = dict(zip(self.free, values[:count], strict=True))
        rates = dict(zip(self.free, values[count:], strict=True))
        for variable, declared in self.mechanism.natural.hidden:
            positions[variable], rates[variable] = declared, 0.0

        def state() -> ca.SX:
            stored: dict[Variable, Sequence[Value]] = {v: [x] for v, x in positions.items()}
            for first, group in self._quaternions.items():
                vector = [positions[variable] for variable in group]
                stored |= dict.fromkeys(group, ())
                stored[first] = attitude.quaternion_of(vector, self.scope)
            return column(chain(*stored.values(), rates.values()))

        if converted := self.mechanism.converted:
            follow = self._prescribe(column(chain(*(pair for _, *pair in converted))))
            placed = entries(ca.substitute(follow, ca.vertcat(self.q, self.v), state()))
            for index, (variable, *_) in enumerate(converted):
                positions[variable], rates[variable] = placed[2 * index : 2 * index + 2]
        return state()


def _uses(expression: ca.SX, term: Term) -> bool:
    return bool(expression.numel()) and bool(ca.depends_on(expression, term.node))


def _position_signal(variable: Variable) -> Signal:
    return Signal(variable.freedom.position.name, variable.freedom.unit)


def _rate_signal(variable: Variable) -> Signal:
    return Signal(variable.freedom.rate.name, variable.freedom.rate_unit)
