"""What the engine evaluates, in the order that runtime/mechanism.h lays down."""

from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

import casadi as ca

from fmu_builder.assembly.equations import Equations

RESTING_DECAY = 10.0
"""In 1/s: how fast a drift from the constraints fades while the mechanism is at rest."""
MOST_RATES_BY_RESIDUAL = 64
"""Up to here, differentiating a tree's residual and solving with M beats differentiating a."""


class Pull(NamedTuple):
    """Terms that vanish on the constraints, and elsewhere pull back toward them."""

    position_rates: ca.SX
    """Added to q'."""
    constraints: ca.SX
    """Added to G a + γ."""


def stabilization(equations: Equations) -> Pull:
    """Baumgarte's terms 2 α ψ + α² φ, and their like for the length of each quaternion.

    The rate α follows the motion's own, so it suits slow and fast mechanisms alike, and asks
    an importer's solver for no shorter steps than the motion does.
    """
    e = equations
    lengths = ca.SX.zeros(e.q.numel())
    for first in e.quaternions:
        part = slice(first, first + 4)
        decay = ca.sqrt(RESTING_DECAY**2 + 4 * ca.sumsqr(e.q_rate[part]))
        lengths[part] = decay / 2 * (1 - ca.sumsqr(e.q[part])) * e.q[part]
    if not e.rows:
        return Pull(lengths, ca.SX(0, 1))
    squared = RESTING_DECAY**2 + ca.sumsqr(e.v / ca.DM(e.scales))
    gaps = column(e.position_constraints, ca.SX.zeros(len(e.rows) - e.holonomic))
    return Pull(lengths, 2 * ca.sqrt(squared) * e.velocity_constraints + squared * gaps)


def column(*parts: ca.SX) -> ca.SX:
    """The parts end to end, as one dense column. Any of them may be empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *(ca.vec(part) for part in parts if part.numel())))


class Expressions:
    """The point's symbols, and the columns that become routines and tapes."""

    def __init__(self, equations: Equations) -> None:
        e = equations
        gain = ca.SX.sym("gain")
        parts = (
            column(e.q, e.v, e.u),
            column(e.a, e.multipliers),
            column(e.t, gain, e.modes, e.kick),
            column(e.p),
            column(e.start),
        )
        self.point = column(*parts)
        ends = accumulate((part.numel() for part in parts), initial=0)
        knowns, self.solved, _, self.parameters, starts = starmap(range, pairwise(ends))

        pull = stabilization(e)
        q_rate = e.q_rate + gain * pull.position_rates
        self.recursive = e.accelerations is not None
        self.mass = self.constraint = ca.SX(0, 0)
        by_residual = self.recursive and e.v.numel() <= MOST_RATES_BY_RESIDUAL
        if e.accelerations is not None:
            dynamics = column(q_rate, e.accelerations)
            motion = column(e.residual if by_residual else e.accelerations)
        else:
            self.mass = ca.triu(e.mass)
            gamma = closure = ca.SX(0, 1)
            if e.rows:
                self.constraint = e.jacobian
                gamma = e.gamma + gain * pull.constraints
                closure = e.acceleration_constraints + gain * pull.constraints
            residuals = column(e.position_constraints, e.velocity_constraints)
            nonzeros = self.mass.nz[:], self.constraint.nz[:]
            dynamics = column(q_rate, -e.bias, gamma, residuals, *nonzeros)
            motion = column(e.residual, closure)

        conditions = (s.indicator if s.time is None else s.time for s in e.switches)
        self.routines = {
            "dynamics": dynamics,
            "position_rates": column(e.q_rate) if e.rows else column(),
            "output_values": column(e.outputs),
            "variable_values": column(e.variables),
            "margins": column(*(limit.margin for limit in e.limits)),
            "kicked_rates": column(e.kicked_rates),
            "conditions": column(*conditions),
        }
        self.stages = e.stages if self.recursive else []
        """Of the dynamics."""
        self.tapes = {
            "defaults": column(e.start_defaults),
            "placing": _placing(e),
            "kinematics": column(q_rate),
            "motion": motion,
            "readings": column(e.outputs, e.variables),
        }
        self.varying = {
            "placing": starts if e.rows else range(0),
            "kinematics": knowns,
            "motion": range(self.solved.stop) if by_residual else knowns,
            "readings": range(self.solved.stop),
        }
        """The places in the point that each tape has derivatives by."""


def _placing(e: Equations) -> ca.SX:
    if not e.rows:
        return column(e.start_state)
    residuals = column(e.position_constraints, e.velocity_constraints)
    return column(e.start_state, ca.substitute(residuals, column(e.q, e.v), column(e.start_state)))
