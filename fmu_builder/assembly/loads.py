"""Applied forces: joint efforts, springs, forces and torques."""

from fmu_builder.assembly import attitude
from fmu_builder.assembly.mechanism import Mechanism
from fmu_builder.assembly.spatial import ZERO, dot, minus, scaled, times
from fmu_builder.graph.jets import square_root
from fmu_builder.graph.terms import Value, apply, total, where
from fmu_components.forces import Force, Spring, Torque
from fmu_components.joint import Joint


def add_loads(mechanism: Mechanism) -> None:
    for component in mechanism.model.components:
        if isinstance(component, Joint):
            _add_joint_springs(mechanism, component)
        elif isinstance(component, Spring):
            _add_spring(mechanism, component)
    # These come second, as they may use the potential energy.
    for component in mechanism.model.components:
        if isinstance(component, Joint):
            _add_efforts(mechanism, component)
        elif isinstance(component, Force | Torque):
            _add_load(mechanism, component)


def _add_efforts(mechanism: Mechanism, joint: Joint) -> None:
    """effort − damping·v, along each coordinate."""
    scope, ledger = mechanism.scope, mechanism.ledger
    for freedom, effort, damping in zip(joint.freedoms, joint.effort, joint.damping, strict=True):
        variable = scope.positions[freedom.position]
        force = scope.value(effort, joint) - scope.value(damping, joint) * variable.rate
        ledger.add_load(ledger.form(variable.jet), force)


def _add_joint_springs(mechanism: Mechanism, joint: Joint) -> None:
    """−stiffness·(q − rest), along each coordinate."""
    scope, ledger = mechanism.scope, mechanism.ledger
    variables = [scope.positions[freedom.position] for freedom in joint.freedoms]
    strains = [
        v.position - scope.value(r, joint) for v, r in zip(variables, joint.rest, strict=True)
    ]
    pulls = [scope.value(k, joint) * x for k, x in zip(joint.stiffness, strains, strict=True)]
    energy = dot(pulls, strains) * 0.5
    ledger.potential.append(lambda: energy)
    names = tuple(freedom.position for freedom in joint.freedoms[-3:])
    if any(move.variables == names for move in mechanism.attitudes):
        # The spring's force is conjugate to r', not to ω.
        vector = [-variable.position for variable in variables[-3:]]
        pulls[-3:] = attitude.vector_rate(vector, pulls[-3:], scope)
        if not all(stiffness.is_zero for stiffness in joint.stiffness[-3:]):
            message = (
                f"{joint!r} is turned by over 3 rad, and its spring reverses at half a turn. To "
                "wind a spring further, use Revolute joints."
            )
            scope.limit(9.0 - dot(vector, vector), message, fatal=False)
    for variable, pull in zip(variables, pulls, strict=True):
        ledger.add_load(ledger.form(variable.jet), -pull)


def _add_spring(mechanism: Mechanism, spring: Spring) -> None:
    a, b = (mechanism.anchor(frame, spring, oriented=False) for frame in (spring.a, spring.b))
    stiffness, length, damping = (
        mechanism.scope.value(value, spring)
        for value in (spring.stiffness, spring.length, spring.damping)
    )
    offset = minus(b.pose.position, a.pose.position)
    square = dot(offset, offset)
    distance = square_root(square)
    separating = dot(offset, minus(b.velocity, a.velocity))
    # Written so that a spring of no length and no damping is smooth where its ends meet.
    per_length = stiffness + total([
        _unless_zero(length, -stiffness * length / _nonzero(distance)),
        _unless_zero(damping, damping * separating / _nonzero(square)),
    ])  # fmt: skip
    mechanism.scope.limit(
        where(
            apply("or", apply("ne", length, 0.0), apply("ne", damping, 0.0)), square - 1e-30, 1.0
        ),
        f"The ends of {spring!r} coincide, so its force has no direction. Keep them apart, or "
        "give it neither a length nor damping.",
    )
    a.add_wrench(ZERO, scaled(per_length, offset))
    b.add_wrench(ZERO, scaled(-per_length, offset))
    mechanism.ledger.potential.append(
        lambda: stiffness * (distance - length) * (distance - length) * 0.5
    )


def _unless_zero(switch: Value, value: Value) -> Value:
    return where(apply("ne", switch, 0.0), value, 0.0)


def _nonzero(value: Value) -> Value:
    """A constant zero would stop Python's division; the limit on the spring reports it."""
    return 1.0 if isinstance(value, float) and value == 0 else value


def _add_load(mechanism: Mechanism, load: Force | Torque) -> None:
    vector = [mechanism.scope.value(component, load) for component in load.vector]
    if load.axes is not None:
        vector = list(times(mechanism.anchor(load.axes, load).pose.rotation, vector))
    if isinstance(load, Torque):
        mechanism.attach(load.frame.placement, load)
        mechanism.anchor(load.frame, load).add_wrench(vector, ZERO)
    else:
        mechanism.anchor(load.frame, load, oriented=False).add_wrench(ZERO, vector)
