"""Gathers a mechanism's ledger and closures into `Equations`."""

from dataclasses import replace

import casadi as ca
import sympy as sp

from fmu_builder.assembly.closure import Closure, closures
from fmu_builder.assembly.equations import Coordinate, Equations, Signal
from fmu_builder.assembly.layout import Layout
from fmu_builder.assembly.loads import add_loads
from fmu_builder.assembly.mechanism import Mechanism
from fmu_builder.assembly.recursions import LedgerRecursions
from fmu_builder.assembly.scope import Uses, Variable
from fmu_builder.graph.terms import Value, column, entries, node
from fmu_components.cartesian import Point
from fmu_components.errors import ModelError
from fmu_components.flexible import FlexibleLink
from fmu_components.joint import Joint
from fmu_components.model import Model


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
    def __init__(self, mechanism: Mechanism, rows: list[Closure]) -> None:
        self.mechanism, self.scope, self.model = mechanism, mechanism.scope, mechanism.model
        self.closures, self.layout = rows, Layout(mechanism, rows)
        self.velocity_rows = self._velocity_rows()

    def equations(self) -> Equations:
        scope, mechanism, layout = self.scope, self.mechanism, self.layout
        has_decimals = scope.has_decimals
        named = [variable for variable in scope.variables if not variable.internal]
        outputs = self._declared_outputs(named)
        values = column(value for _, value in outputs)
        # Reactions are yet to be built. Limits and start values appear in no closed form.
        is_exact = scope.is_exact and not mechanism.reactions
        for component in self.model.components:
            for requirement in component.requirements:
                scope.limit(scope.fixed(requirement.margin, component), requirement.message)
        recursions = LedgerRecursions(mechanism, layout, self.closures, self.velocity_rows, values)
        gaps = column(c.position for c in self.closures if c.position is not None)
        start = ca.SX.sym("start", 2 * len(layout.free))
        start_defaults, start_state = layout.start_defaults(), layout.start_state(start)
        margins = entries(layout.prescribe(ca.vcat([limit.margin for limit in scope.limits])))
        indicators = entries(layout.prescribe(ca.vcat([s.indicator for s in scope.switches])))
        return Equations(
            t=scope.time.node,
            q=layout.q,
            v=layout.v,
            a=layout.a,
            multipliers=recursions.multipliers,
            u=column(scope.inputs.values()),
            p=column(scope.parameters.values()),
            modes=column(scope.modes),
            kick=column(layout.kicks),
            kicked_rates=column(layout.kicked_rates),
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
            variables=layout.prescribe(
                column([v.position for v in named] + [v.rate for v in named])
            ),
            q_rate=layout.q_rate,
            quaternions=tuple(layout.quaternion_places),
            position_constraints=layout.prescribe(gaps),
            velocity_constraints=layout.prescribe(self.velocity_rows),
            acceleration_constraints=layout.prescribe(layout.derivative(self.velocity_rows)),
            start=start,
            start_defaults=start_defaults,
            start_state=start_state,
            recursions=recursions,
            express=recursions.express,
            constants=scope.constants,
            has_decimals=has_decimals,
            is_exact=is_exact,
        )

    def _velocity_rows(self) -> ca.SX:
        underived = column(c.position for c in self.closures if c.velocity is None)
        derived = iter(entries(self.layout.derivative(underived)))
        rows = column(next(derived) if c.velocity is None else c.velocity for c in self.closures)
        for closure in self.closures:
            if closure.position is None and self.layout.free:
                gradient = ca.gradient(node(closure.velocity), self.layout.v)
                if ca.depends_on(gradient, self.layout.v):
                    raise ModelError(
                        f"The constraint {closure.row.owner!r} is not linear in the rates, so its "
                        "force is not defined. Write it as Σ a(q, t)·rate + b(q, t)."
                    )
        return rows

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
            for variable in self.layout.free
        )

    def _tied(self) -> list[set[sp.Symbol]]:
        """For each constraint row, the positions between which it passes force."""
        tied: list[set[sp.Symbol]] = [set() for _ in self.closures]
        if self.closures and self.layout.free:
            pattern = ca.jacobian_sparsity(self.velocity_rows, self.layout.v)
            for row, index in zip(*pattern.get_triplet(), strict=True):
                variable, loop = self.layout.free[index], self.closures[row].row.loop
                if not loop or variable.owner in loop or variable.internal:
                    tied[row].add(variable.freedom.position)
        return tied


def _position_signal(variable: Variable) -> Signal:
    return Signal(variable.freedom.position.name, variable.freedom.unit)


def _rate_signal(variable: Variable) -> Signal:
    return Signal(variable.freedom.rate.name, variable.freedom.rate_unit)
