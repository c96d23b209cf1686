"""The variables of a nonlinear model's FMU. Their slots follow the stored equations."""

from dataclasses import replace

from fmu_builder.assembly.equations import Equations, Signal
from fmu_builder.assembly.system import System
from fmu_builder.fmi.dependencies import Dependencies
from fmu_builder.fmi.names import fmi_name, model_identifier
from fmu_builder.fmi.settings import Settings
from fmu_builder.fmi.variables import (
    Description,
    Role,
    Slot,
    Variable,
    derivative_variable,
    outputs_first,
    solver_variables,
    start_variable,
    time_variable,
)


def describe_nonlinear(system: System, settings: Settings) -> Description:
    e = system.stored
    needs = Dependencies(e)
    outputs = {signal.name for signal in e.output_signals}
    named = {signal.name for signal in e.variable_signals}
    signals = _state_signals(e)
    stored = {signal.name for signal in signals} & named
    started = [c.position for c in e.coordinates] + [c.rate for c in e.coordinates]
    internal = [coordinate.internal for coordinate in e.coordinates] * 2
    switches = [switch for switch in e.switches if switch.time is None]

    def variable(role: Role, entry: int, signal: Signal) -> Variable:
        return Variable(fmi_name(signal.name), Slot(role, entry), signal.unit)

    states = [
        replace(
            variable(Role.STATE, i, signal),
            is_output=signal.name in stored & outputs,
            needs=needs.states[i],
        )
        for i, signal in enumerate(signals)
    ]
    # With none declared, the outputs are the variables. One name is then one variable.
    computed = [
        replace(variable(Role.OUTPUT, i, signal), needs=needs.outputs[i])
        for i, signal in enumerate(e.output_signals)
        if signal.name not in stored
    ]
    variables = [
        time_variable(),
        *(
            replace(
                variable(Role.INPUT, i, signal),
                start=float(signal.value),
                description=_role_of(signal),
            )
            for i, signal in enumerate(e.inputs)
        ),
        *outputs_first(computed + states, [signal.name for signal in e.output_signals]),
        *map(derivative_variable, states, needs.derivatives),
        *(
            replace(variable(Role.LOCAL, i, signal), needs=needs.variables[i])
            for i, signal in enumerate(e.variable_signals)
            if signal.name not in stored and signal.name not in outputs
        ),
        *(
            replace(variable(Role.PARAMETER, i, signal), start=float(system.parameter_values[i]))
            for i, signal in enumerate(e.parameters)
        ),
        *(
            start_variable(signal.name, i, signal.unit, float(value))
            for i, (signal, value) in enumerate(zip(started, system.start_values(), strict=True))
            if not internal[i]
        ),
        *solver_variables(settings),
        *(
            Variable(
                f"solver.indicator{i + 1}",
                Slot(Role.INDICATOR, i),
                description=f"Positive while {switch.description}",
                needs=needs.indicators[i],
            )
            for i, switch in enumerate(switches)
        ),
    ]
    sizes = {
        Role.PARAMETER: len(e.parameters),
        Role.START: len(started),
        Role.INPUT: len(e.inputs),
        Role.STATE: len(states),
        Role.DERIVATIVE: len(states),
        Role.OUTPUT: len(e.output_signals),
        Role.LOCAL: len(e.variable_signals),
        Role.INDICATOR: len(switches),
    }
    notes = [
        "Constraints tie the states together. Start values that you change are kept, and the "
        "others move as little as the constraints allow."
    ]
    return Description(
        system.name,
        model_identifier(system.name),
        f"The nonlinear model of {system.name}.",
        tuple(variables),
        sizes,
        settings,
        step=settings.fixed_step,
        notes=notes if e.rows else [],
    )


def _state_signals(e: Equations) -> list[Signal]:
    """The stored positions and then the rates. An attitude is stored as a quaternion."""
    positions = [coordinate.position for coordinate in e.coordinates]
    for first in sorted(e.quaternions):
        owner = positions[first].name.rpartition(".")[0]
        positions[first : first + 3] = [Signal(f"{owner}.q{axis}", "1") for axis in "wxyz"]
    return positions + [coordinate.rate for coordinate in e.coordinates]


def _role_of(signal: Signal) -> str:
    return f"The time derivative of {signal.derivative_of}" if signal.derivative_of else ""
