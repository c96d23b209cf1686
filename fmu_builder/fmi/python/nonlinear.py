"""A mechanism's equations and numbers, in the form that runtime/nonlinear.py runs."""

import casadi as ca
import numpy as np

from fmu_builder.assembly.equations import Equations, Row
from fmu_builder.assembly.system import System
from fmu_builder.fmi.python.runtime.model import Limit, Mechanism, Switch
from fmu_builder.fmi.python.source import Function, Vector, tangent, write_equations
from fmu_builder.native.expressions import column
from fmu_components.errors import listing

_LEGEND = """The equations of motion, in SI units.

    q' = N(q) v     M a = force + G' multipliers
    phi(q, t) = 0   psi = G v + b = 0   G a + gamma = 0

Every argument is a list: the time t, positions q, rates v, accelerations a, inputs u, parameters
p, start values, and the results c of `constants`. A mode is 1 while the condition of a piecewise
expression holds. The kicks are zero except where a prescribed rate jumps.
"""


def nonlinear_model(system: System, state_names: list[str]) -> tuple[Mechanism, str]:
    """The description, and the source of the equations."""
    e = system.stored
    mass, constraint = ca.SX(0, 0), ca.SX(0, 0)
    if e.accelerations is None:
        mass = ca.triu(e.mass)
    if e.rows:
        constraint = e.jacobian
    scales = e.scales.tolist()
    for first in sorted(e.quaternions):
        scales.insert(first, scales[first])
    starts = [(c.position.name, c.position_given) for c in e.coordinates]
    starts += [(c.rate.name, c.rate_given) for c in e.coordinates]
    rates = [[rate.derivative_of == signal.name for rate in e.inputs] for signal in e.inputs]
    on_parameters = {id(limit) for limit in e.parameter_limits[0]}
    model = Mechanism(
        positions=e.q.numel(),
        holonomic=e.holonomic,
        kicks=e.kick.numel(),
        quaternions=list(e.quaternions),
        mass_entries=np.array(mass.sparsity().get_triplet(), dtype=np.int64),
        constraint_entries=np.array(constraint.sparsity().get_triplet(), dtype=np.int64),
        parameters=np.array(system.parameter_values, dtype=float),
        inputs=np.array([signal.value for signal in e.inputs], dtype=float),
        input_rates=np.array(rates, dtype=float),
        starts=np.array(system.start_values(), dtype=float),
        given=np.array([given or name in system.start_overrides for name, given in starts], bool),
        internal=np.array([c.internal for c in e.coordinates] * 2, dtype=bool),
        nominals=np.concatenate([scales, e.scales]),
        row_scales=np.array(system.row_scales, dtype=float),
        switches=[Switch(s.description, s.strict, s.time is not None) for s in e.switches],
        limits=[Limit(x.message, x.fatal, id(x) in on_parameters) for x in e.limits],
        start_names=[name for name, _ in starts],
        state_names=state_names,
        row_names=[_row_name(row) for row in e.rows],
        row_units=[row.unit for row in e.rows],
    )
    return model, _equations(e, model, mass, constraint)


def _row_name(row: Row) -> str:
    if row.loop:
        return f"the closure of the loop through {listing(row.loop, most=20)}"
    return f"the constraint of {row.owner!r}"


def _equations(e: Equations, model: Mechanism, mass: ca.SX, constraint: ca.SX) -> str:
    positions, rates = model.state_names[: model.positions], model.state_names[model.positions :]
    seed = ca.SX.sym("seed", e.start.numel())
    arguments = {
        "t": Vector(e.t, ["time"]),
        "q": Vector(e.q, positions),
        "v": Vector(e.v, rates),
        "u": Vector(e.u, [signal.name for signal in e.inputs]),
        "a": Vector(e.a, [f"der({name})" for name in rates]),
        "multipliers": Vector(e.multipliers),
        "modes": Vector(e.modes),
        "kicks": Vector(e.kick),
        "start": Vector(e.start, [f"{name}_start" for name in model.start_names]),
        "seed": Vector(seed),
        "p": Vector(e.p, [signal.name for signal in e.parameters]),
    }
    kinematics = {"position_rates": Vector(e.q_rate, positions)}
    residuals = {
        "phi": Vector(e.position_constraints, model.row_names[: e.holonomic]),
        "psi": Vector(e.velocity_constraints, model.row_names),
    }
    if e.accelerations is not None:
        motion = {"accelerations": Vector(e.accelerations, rates)}
    else:
        motion = {
            "force": Vector(-e.bias, rates),
            "mass": _nonzeros(mass, rates, rates),
            "constraint": _nonzeros(constraint, model.row_names, rates),
            "gamma": Vector(e.gamma if e.rows else column(), model.row_names),
            **residuals,
        }
    stored, started = column(e.q, e.v), column(e.start_state)
    placed = {
        name: Vector(ca.substitute(entries, stored, started) if entries.numel() else entries, names)
        for name, (entries, names) in residuals.items()
    }

    def margins(on_parameters: bool) -> Vector:
        pairs = zip(e.limits, model.limits, strict=True)
        limits = [limit for limit, kind in pairs if kind.on_parameters == on_parameters]
        return Vector(column(*(x.margin for x in limits)), [x.message for x in limits])

    conditions = column(*(s.indicator if s.time is None else s.time for s in e.switches))
    readings = {
        "outputs": ("The outputs.", Vector(e.outputs, [s.name for s in e.output_signals])),
        "variables": (
            "Every named position and rate.",
            Vector(e.variables, [signal.name for signal in e.variable_signals]),
        ),
        "conditions": (
            "For each mode, what is positive while it is on, or the instant of a time event.",
            Vector(conditions, [switch.description for switch in e.switches]),
        ),
        "kicked_rates": ("The prescribed rates that may jump.", Vector(e.kicked_rates)),
        "margins": ("What must not become negative during a motion.", margins(False)),
        "parameter_margins": ("What the parameters must not make negative.", margins(True)),
    }
    functions = {
        "dynamics": Function(
            "The accelerations, or the terms that they are solved from.", kinematics | motion
        ),
        "kinematics": Function("N(q) v, for any v.", kinematics),
        **{name: Function(summary, {name: vector}) for name, (summary, vector) in readings.items()},
        "defaults": Function(
            "The model's start values.", {"start": Vector(e.start_defaults, model.start_names)}
        ),
        "placing": Function(
            "The state for these start values, and how far it is off the constraints.",
            {"state": Vector(started, model.state_names), **placed},
        ),
        "placing_tangent": tangent(
            "The derivatives of `placing` along a change `seed` of the start values.",
            placed,
            e.start,
            seed,
        ),
    }
    return write_equations(_LEGEND, arguments, functions, constant="p")


def _nonzeros(matrix: ca.SX, rows: list[str], columns: list[str]) -> Vector:
    places = zip(*matrix.sparsity().get_triplet(), strict=True)
    return Vector(column(*matrix.nonzeros()), [f"{rows[i]}, {columns[j]}" for i, j in places])
