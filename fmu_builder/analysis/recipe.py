"""How a linear FMU finds its equilibrium and its matrices anew, as expressions for it to run."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from fmu_builder.analysis.equilibrium import evaluated
from fmu_builder.analysis.linearize import Derivation
from fmu_builder.analysis.persistence import STRIDES
from fmu_builder.assembly.equations import Limit
from fmu_builder.assembly.numeric import stacked
from fmu_builder.linear.model import Linear
from fmu_builder.numerics.roots import TOLERANCE


@dataclass(frozen=True)
class Recipe:
    """With the settings s = (parameters, held values):

    1. Solve `steady`(z, s) = 0 from `z_start`. Rows may be redundant and unknowns indifferent, so
       take least-squares steps of least norm in z / `z_scales`, with the rows over `row_scales`,
       until each row is below `tolerance` · (1 + Σ |∂row/∂z| |z|).
    2. Evaluate w, x and u there, from `at_point`.
    3. (A B; C D) = H_(x,u) − H_w F_w⁻¹ F_(x,u), where F = `implicit` is square in w and
       H = `explicit` = (x', y). They take (w, x, u, z, s); z and s are constants in them.

    x holds the states, then `dropped` more, on which the states' rows of A and the rows of C must
    not depend. Every condition is live, so no modes are needed.
    """

    s: ca.SX
    settings: np.ndarray
    """The values of s for the linear model as it is."""
    parameters: tuple[str, ...]
    held: tuple[str, ...]
    held_defaults: ca.SX
    """Of s: a held value may be an expression of parameters, and follows them unless it is set."""

    z: ca.SX
    steady: ca.SX
    z_start: np.ndarray
    z_scales: np.ndarray
    row_scales: np.ndarray
    tolerance: float
    limits: tuple[Limit, ...]
    point: ca.SX
    """Of (z, s): the entries of `linear.point`, in order."""
    drift: ca.SX
    """Of (z, s): their rates."""

    w: ca.SX
    x: ca.SX
    u: ca.SX
    dropped: int
    at_point: ca.SX
    """Of (z, s): w, x and u."""
    implicit: ca.SX
    explicit: ca.SX


def recipe(linear: Linear) -> Recipe | None:
    """None for a linear model that is not, or is no longer, that of a mechanism's equilibrium."""
    origin = linear.origin
    if not isinstance(origin, Derivation):
        return None
    found, equations, numeric = origin.point, origin.system.equations, origin.system.numeric
    steady, columns, rows = found.steady, numeric.columns, numeric.rows
    symbols, stack = stacked(equations)
    for index, switch in enumerate(equations.switches):  # The phase of a motion is the point's.
        if switch.time is not None:
            stack = ca.substitute(stack, equations.modes[index], found.time >= switch.time)
    stack = equations.live(stack)
    held, z = ca.SX.sym("held", len(found.held)), ca.SX.sym("z", len(steady.unknowns))

    values = ca.vertsplit(ca.SX(steady.state.x))
    targets = [ca.SX(0)] * len(steady.rows)
    measured = iter(
        range(len(steady.rows) - len(set(found.held) - numeric.places.keys()), len(targets))
    )
    for index, name in enumerate(found.held):
        if name in numeric.places:
            values[numeric.places[name]] = held[index]
        else:
            targets[next(measured)] = held[index]
    for index, place in enumerate(steady.unknowns):
        values[place] = z[index]
    solution = _column(values)

    def at(expression: ca.SX, x: ca.SX = solution) -> ca.SX:
        return ca.substitute(
            expression, ca.vertcat(symbols, equations.t), ca.vertcat(x, found.time)
        )

    named = {s.name: stack[int(i)] for s, i in zip(numeric.outputs, rows.outputs, strict=True)}
    named |= {s.name: stack[int(i)] for s, i in zip(numeric.variables, rows.variables, strict=True)}
    named |= {s.name: symbols[int(i)] for s, i in zip(numeric.inputs, columns.u, strict=True)}
    point = _column([named[name] for name in found])
    moving = ca.vertcat(equations.q, equations.v, equations.t)
    drift = ca.jtimes(point, moving, ca.vertcat(equations.q_rate, equations.a, 1))

    positions, rates = origin.partition.positions, origin.partition.rates
    kept = [
        *columns.q[positions.independent[: positions.kept]],
        *columns.v[rates.independent[: rates.kept]],
    ]
    rest = [
        *columns.q[positions.independent[positions.kept :]],
        *columns.v[rates.independent[rates.kept :]],
    ]
    following = [
        *columns.q[positions.dependent],
        *columns.v[rates.dependent],
        *columns.a,
        *columns.multipliers[rates.rows],
    ]
    used = [
        *rows.position_constraints[positions.rows],
        *rows.velocity_constraints[rates.rows],
        *rows.acceleration_constraints[rates.rows],
        *rows.residual,
    ]
    free = [*following, *kept, *rest, *columns.u]
    varied = list(values)
    for place in free:
        varied[place] = symbols[int(place)]
    explicit = ca.vertcat(
        _picked(stack, rows.q_rate[positions.independent[: positions.kept]]),
        _picked(symbols, columns.a[rates.independent[: rates.kept]]),
        _picked(stack, rows.outputs[origin.outputs]),
    )
    limits = [Limit(at(equations.live(x.margin)), x.message, x.fatal) for x in equations.limits]
    return Recipe(
        s=ca.vertcat(equations.p, held),
        settings=np.concatenate([steady.state.p, evaluated(origin.system, found.request.at)]),
        parameters=tuple(found.parameters),
        held=found.held,
        held_defaults=equations.express(list(found.request.at.values())),
        z=z,
        steady=at(_picked(stack, steady.rows)) - _column(targets),
        z_start=steady.state.x[steady.unknowns],
        z_scales=steady.scales,
        row_scales=steady.row_scales,
        tolerance=TOLERANCE,
        limits=(*limits, *_stays_steady(origin, stack, at, solution)),
        point=at(point),
        drift=at(ca.densify(drift)),
        w=_picked(symbols, following),
        x=_picked(symbols, [*kept, *rest]),
        u=equations.u,
        dropped=len(rest),
        at_point=_picked(solution, free),
        implicit=at(_picked(stack, used), _column(varied)),
        explicit=at(explicit, _column(varied)),
    )


def _stays_steady(
    origin: Derivation, stack: ca.SX, at: Callable[..., ca.SX], x: ca.SX
) -> list[Limit]:
    """New settings can make a steady motion unsteady, as when they unbalance a wheel.

    Without constraints, the forces must balance a little later too. With them the multipliers
    may change on the way, so only holonomic models are checked, by their accelerations.
    """
    equations, numeric, steady = origin.system.equations, origin.system.numeric, origin.point.steady
    if not numeric.scales.size:
        return []
    message = "With these settings the motion does not stay steady. Use the nonlinear FMU."
    rates = at(ca.vertcat(equations.v / numeric.scales, 1))
    squared_rate = ca.sumsqr(rates)
    if equations.rows:
        watched = np.flatnonzero(~numeric.mask("internal"))
        if numeric.uses_time or equations.holonomic < len(equations.rows):
            return []
        changes = at(_picked(equations.a / numeric.scales, watched))
        return [Limit(1e-7 * squared_rate - ca.norm_inf(changes), message)]
    step = STRIDES[1] / ca.sqrt(squared_rate)
    later = ca.vertcat(
        x[: len(numeric.scales)] + step * at(equations.q_rate), x[len(numeric.scales) :]
    )
    excess = ca.substitute(
        _picked(stack, numeric.rows.residual),
        ca.vertcat(stacked(equations)[0], equations.t),
        ca.vertcat(later, origin.point.time + step),
    )
    return [
        Limit(
            1e-8 * squared_rate - ca.norm_inf(excess / steady.row_scales[: excess.numel()]), message
        )
    ]


def _picked(vector: ca.SX, places: Iterable[int]) -> ca.SX:
    return _column([vector[int(place)] for place in places])


def _column(entries: list[ca.SX]) -> ca.SX:
    return ca.vcat([ca.SX(0, 1), *entries])
