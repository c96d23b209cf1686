"""The variables of a linear model's FMU."""

from dataclasses import replace

import numpy as np

from fmu_builder.fmi.names import fmi_name, model_identifier
from fmu_builder.fmi.patterns import slots
from fmu_builder.fmi.plant import LinearPlant
from fmu_builder.fmi.settings import Settings
from fmu_builder.fmi.variables import (
    TIME,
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

MOST_MATRIX_ENTRIES = 10_000
"""In A, B, C and D together. Past this they are no variables, since importers list every one."""


def describe_linear(plant: LinearPlant, settings: Settings) -> Description:
    n, m, p = len(plant.states), len(plant.inputs), len(plant.outputs)
    discrete = plant.sample_time is not None
    sizes = {
        Role.PARAMETER: len(plant.settings),
        Role.START: n,
        Role.INPUT: m,
        Role.STATE: 0 if discrete else n,
        Role.DERIVATIVE: 0 if discrete else n,
        Role.OUTPUT: p,
        Role.LOCAL: n if discrete else 0,
        Role.POINT: len(plant.numbers()) - plant.pattern.size,
        Role.MATRIX: plant.pattern.size if plant.pattern.size <= MOST_MATRIX_ENTRIES else 0,
    }
    parameters = frozenset(slots({Role.PARAMETER: sizes[Role.PARAMETER]}))
    x, u = plant.sample.states, plant.sample.inputs
    if plant.deviations:
        x, u = np.zeros(n), np.zeros(m)
    variables = [
        time_variable(),
        *(
            Variable(
                fmi_name(name), Slot(Role.INPUT, i), plant.units.get(name, ""), start=float(u[i])
            )
            for i, name in enumerate(plant.inputs)
        ),
        *_dynamics(plant, parameters),
        *(
            Variable(
                fmi_name(signal.name),
                Slot(Role.PARAMETER, i),
                signal.unit,
                start=float(signal.value),
            )
            for i, signal in enumerate(plant.parameters)
        ),
        *(
            start_variable(name, i, plant.units.get(name, ""), float(x[i]))
            for i, name in enumerate(plant.states)
        ),
        *_point(plant, parameters),
        *(solver_variables(settings)[:2] if plant.table else ()),
        *(_matrices(plant) if sizes[Role.MATRIX] else ()),
    ]
    kind = "discrete linear" if discrete else "time-varying linear" if plant.table else "linear"
    values = "deviations from the operating point" if plant.deviations else "absolute values"
    bounded = plant.table is not None and plant.table.period is None
    return Description(
        plant.name,
        # Some importers keep all binaries in one folder, where the nonlinear FMU's may be too.
        model_identifier(plant.name.removesuffix("linear") + " linear"),
        f"The {kind} model of {plant.name}, in {values}.",
        tuple(variables),
        sizes,
        settings,
        start_time=plant.time,
        stop_time=float(plant.table.times[-1]) if plant.table and bounded else None,
        step=plant.sample_time or settings.fixed_step,
        notes=_notes(plant),
    )


def _dynamics(plant: LinearPlant, parameters: frozenset[Slot]) -> list[Variable]:
    """The outputs, the states and their derivatives."""
    n, discrete = len(plant.states), plant.sample_time is not None
    pace = "discrete" if discrete else "continuous"
    # A discrete state is no known of the standard's, so only initialization depends on it.
    knowns = slots({Role.START if discrete else Role.STATE: n, Role.INPUT: len(plant.inputs)})
    drifting = plant.moving & (not plant.deviations)
    timed = plant.pattern[:, :n] @ drifting[:n] | (plant.table is not None)
    timed[n:] |= drifting[n:]
    needs = [
        parameters | {knowns[j] for j in np.flatnonzero(row)} | ({TIME} if moves else set())
        for row, moves in zip(plant.pattern, timed, strict=True)
    ]

    same = {name for name in set(plant.states) & set(plant.outputs) if _is_its_state(plant, name)}
    outputs = [
        Variable(
            fmi_name(name),
            Slot(Role.OUTPUT, i),
            plant.units.get(name, ""),
            pace=pace,
            needs=needs[n + i],
        )
        for i, name in enumerate(plant.outputs)
        if discrete or name not in same
    ]
    states = [
        Variable(
            fmi_name(name)
            if name in same or name not in plant.outputs
            else f"state.{fmi_name(name)}",
            Slot(Role.LOCAL if discrete else Role.STATE, i),
            plant.units.get(name, ""),
            is_output=name in same,
            pace=pace,
            needs=parameters | {Slot(Role.START, i)} | ({TIME} if drifting[i] else set()),
        )
        for i, name in enumerate(plant.states)
        if not (discrete and name in same)
    ]
    derivatives = () if discrete else map(derivative_variable, states, needs)
    return [*outputs_first(outputs + states, plant.outputs), *derivatives]


def _is_its_state(plant: LinearPlant, name: str) -> bool:
    """Whether the output of this name is the state of this name."""
    n, row, column = len(plant.states), plant.outputs.index(name), plant.states.index(name)
    if plant.relinearization is not None or plant.table is not None:
        return True  # They come from a model, in which a name has one meaning.
    unit = np.eye(1, n + len(plant.inputs), column)[0]
    return np.allclose([*plant.sample.C[row], *plant.sample.D[row]], unit, rtol=0, atol=1e-12)


def _point(plant: LinearPlant, parameters: frozenset[Slot]) -> list[Variable]:
    values = plant.numbers()[plant.pattern.size :]
    variables = []
    for name, entry in plant.point_entries().items():
        variable = Variable(
            f"op.{fmi_name(name)}",
            Slot(Role.POINT, entry),
            plant.units.get(name, ""),
            "The reference motion" if plant.table else f"As exported: {values[entry]:.9g}",
            pace="continuous" if plant.table else "fixed",
            needs=parameters,
        )
        if name in plant.held:
            place = len(plant.parameters) + plant.held.index(name)
            variable = replace(
                variable,
                slot=Slot(Role.PARAMETER, place),
                description="Held while the operating point is found",
                start=float(plant.settings[place]),
                needs=frozenset(),
            )
        variables.append(variable)
    return variables


def _matrices(plant: LinearPlant) -> list[Variable]:
    x, u, y = plant.states, plant.inputs, plant.outputs
    entries = [
        (f"matrices.{letter}[{i},{j}]", f"Row {row}, column {column}")
        for letter, rows, columns in (("A", x, x), ("B", x, u), ("C", y, x), ("D", y, u))
        for i, row in enumerate(rows, 1)
        for j, column in enumerate(columns, 1)
    ]
    pace = "continuous" if plant.table else "fixed"
    return [
        Variable(name, Slot(Role.MATRIX, entry), description=text, pace=pace)
        for entry, (name, text) in enumerate(entries)
    ]


def _notes(plant: LinearPlant) -> list[str]:
    notes = []
    if plant.pattern.size <= MOST_MATRIX_ENTRIES:
        notes.append(
            "The matrices read as matrices.A[i,j], and so on for B, C and D, counted from 1. "
            f"The states are, in order: {', '.join(plant.states) or 'none'}."
        )
    if plant.relinearization is not None:
        notes.append(
            "After a change of a parameter or of a held op. value, the FMU finds the new "
            "operating point and matrices at initialization. Start values and inputs that were "
            "left alone follow the new point. They never move it."
        )
    if plant.table is not None:
        first, last = plant.table.times[[0, -1]]
        repeats = ", and then repeats" if plant.table.period else ""
        notes.append(
            f"The reference motion runs from {first:g} s to {last:g} s{repeats}. It reads as op. "
            "An input that is never set follows it."
        )
    if plant.sample_time is not None:
        notes.append(f"The inputs are sampled every {plant.sample_time:g} s from the start time.")
    return notes
