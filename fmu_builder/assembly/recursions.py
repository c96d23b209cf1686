"""The costly parts of the equations, read from the ledger when they are first needed."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, chain
from typing import Any

import casadi as ca

from fmu_builder.assembly.articulation import Solution
from fmu_builder.assembly.closure import Closure
from fmu_builder.assembly.layout import Layout
from fmu_builder.assembly.mechanism import Mechanism
from fmu_builder.assembly.scope import Uses, Variable
from fmu_builder.assembly.spatial import times
from fmu_builder.graph.terms import Term, Value, column, entries, node
from fmu_components.component import Quantity
from fmu_components.errors import ModelError
from fmu_components.frames import Frame
from fmu_components.values import scalar


class LedgerRecursions:
    def __init__(
        self,
        mechanism: Mechanism,
        layout: Layout,
        rows: list[Closure],
        velocity_rows: ca.SX,
        outputs: ca.SX,
    ) -> None:
        self.mechanism, self.scope, self.layout = mechanism, mechanism.scope, layout
        self.closures, self.velocity_rows, self._outputs = rows, velocity_rows, outputs
        self.multipliers = ca.SX.sym("multiplier", len(rows))

    def residual(self) -> ca.SX:
        return self.layout.prescribe(
            column(self._efforts[variable] for variable in self.layout.free)
        )

    def mass(self) -> ca.SX:
        place = {variable.slot: index for index, variable in enumerate(self.layout.free)}
        lower = {
            (place[a], place[b]): value for (a, b), value in self.mechanism.ledger.mass().items()
        }
        full = lower | {(j, i): value for (i, j), value in lower.items()}
        keys = sorted(full, key=lambda key: key[::-1])
        size = len(self.layout.free)
        pattern = ca.Sparsity.triplet(size, size, [i for i, _ in keys], [j for _, j in keys])
        return ca.SX(pattern, self.layout.prescribe(column(full[key] for key in keys)))

    def accelerations(self) -> ca.SX | None:
        solved = self._solution.accelerations if self._solution else None
        if solved is None or any(variable.slot not in solved for variable in self.layout.free):
            return None
        return self.layout.prescribe(column(solved[variable.slot] for variable in self.layout.free))

    def stages(self) -> list[ca.SX]:
        stages = self._solution.stages if self._solution else []
        stages = [[value for value in stage if isinstance(value, Term)] for stage in stages]
        whole = self.layout.prescribe(column(chain(*stages)))
        return list(ca.vertsplit(whole, [0, *accumulate(map(len, stages))])) if stages else []

    def outputs(self) -> ca.SX:
        return self._with_reactions(self._outputs)

    def express(self, expressions: Sequence[Any]) -> ca.SX:
        what, uses = "an expression", Uses.TIME | Uses.STATE | Uses.REACTIONS
        checked = [scalar(expression, "An expression") for expression in expressions]
        return self._with_reactions(
            column(self.scope.value(e, what, uses, events=False) for e in checked)
        )

    @cached_property
    def _solution(self) -> Solution | None:
        return None if self.closures else self.mechanism.ledger.solve()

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

    def _with_reactions(self, expression: ca.SX) -> ca.SX:
        stand_ins = self.mechanism.reactions
        present = {name.element_hash() for name in ca.symvar(expression)} if stand_ins else set()
        used = [q for q, term in stand_ins.items() if term.node.element_hash() in present]
        if used:
            values = column(self._reaction(quantity) for quantity in used)
            expression = ca.substitute(expression, column(stand_ins[q] for q in used), values)
        return self.layout.prescribe(expression)

    def _reaction(self, quantity: Quantity) -> Value:
        source, mechanism = quantity.source, self.mechanism
        if quantity.aspect == "multiplier":
            owners = [closure.restraint for closure in self.closures]
            if source not in owners:
                raise ModelError(f"{source!r} always holds, so it has no multiplier. Remove it.")
            return Term(self.multipliers[owners.index(source)])
        if isinstance(source, Frame):
            linear = quantity.aspect == "acceleration"
            rate = (source.velocity if linear else source.angular_velocity)[quantity.entry]
            return entries(self.layout.derivative(node(self.scope.value(rate, source))))[0]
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
