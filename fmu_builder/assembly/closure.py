"""The constraint equations: loop closures, rigid shapes and the model's own constraints."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from fmu_builder.assembly.equations import Row
from fmu_builder.assembly.mechanism import Mechanism
from fmu_builder.assembly.spatial import CYCLIC, minus, product, transposed
from fmu_builder.graph.terms import Value, total
from fmu_components.component import Quantity
from fmu_components.constraints import Restraint
from fmu_components.errors import ModelError
from fmu_components.flexible import FlexibleLink
from fmu_components.joint import Joint


@dataclass
class Closure:
    """One equation. Where it gives no `velocity`, that is the derivative of its `position`."""

    row: Row
    position: Value | None = None
    velocity: Value | None = None
    restraint: Restraint | None = None


def closures(mechanism: Mechanism, like: Sequence[Row] | None) -> list[Closure]:
    """The holonomic ones first, without those that hold identically."""
    found = [Closure(Row(owner, unit), gap) for owner, unit, gap in mechanism.natural.conditions]
    for joint in mechanism.closing:
        found += _close(mechanism, joint)
    for component in mechanism.model.components:
        if isinstance(component, Restraint):
            found += _restrain(mechanism, component)
    for number, closure in enumerate(found):
        closure.row = replace(closure.row, number=number)
    if like is not None:
        return [found[row.number] for row in like]
    kept = [closure for closure in found if not _is_trivial(closure)]
    return sorted(kept, key=lambda closure: closure.position is None)


def _close(mechanism: Mechanism, joint: Joint) -> Iterator[Closure]:
    """The joint keeps its coordinates, and its child frame A must coincide with the body's, B.

    The angular residual is 2 tan(θ/2) along the axis of R_A R_Bᵀ: unlike sin θ, it has no false
    root at half a turn.
    """
    a, b = mechanism.through(joint), mechanism.anchor(joint.child, joint)
    joints = mechanism.topology.loop(joint)
    ends = Counter(frame.body for member in joints for frame in (member.parent, member.child))
    links = [b for b, count in ends.items() if isinstance(b, FlexibleLink) and count > 1]
    taut = [k for k in links if k.foreshortening and all(f.kind != "stretch" for f in k.fields)]
    loop = tuple(member.name for member in joints), tuple(link.name for link in taut)
    gaps, speeds = minus(a.pose.position, b.pose.position), minus(a.velocity, b.velocity)
    for gap, speed in zip(gaps, speeds, strict=True):
        yield Closure(Row(joint.name, "m", *loop), gap, speed)
    error = product(a.pose.rotation, transposed(b.pose.rotation))
    denominator = 1.0 + total(error[i][i] for i in range(3))
    if isinstance(denominator, float) and denominator < 1e-12:
        raise ModelError(f"The frames of {joint!r} are half a turn apart. Correct their rpy.")
    for (j, k), spin in zip(CYCLIC, minus(a.angular_velocity, b.angular_velocity), strict=True):
        gap = (error[k][j] - error[j][k]) * 2.0 / denominator
        yield Closure(Row(joint.name, "rad", *loop), gap, spin)


def _restrain(mechanism: Mechanism, restraint: Restraint) -> Iterator[Closure]:
    scope = mechanism.scope
    for condition in restraint.conditions(mechanism.model):
        value = scope.value(condition.expression, restraint)
        has_rates = any(
            name in scope.rates
            or (isinstance(name, Quantity) and name.aspect.endswith(_RATE_KINDS))
            for name in condition.expression.free_symbols
        )
        row = Row(restraint.name, condition.unit)
        position, velocity = (None, value) if has_rates else (value, None)
        yield Closure(row, position, velocity, restraint)


_RATE_KINDS = ("velocity", "kinetic_energy")


def _is_trivial(closure: Closure) -> bool:
    values = [value for value in (closure.position, closure.velocity) if value is not None]
    return all(isinstance(value, float) and abs(value) < 1e-13 for value in values)
