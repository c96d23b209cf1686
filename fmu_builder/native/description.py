"""The numbers and names in a model's `Mechanism`, as C arrays by the name of their field."""

from collections.abc import Iterable, Sequence

import numpy as np

from fmu_builder.assembly.equations import Equations, Row
from fmu_builder.assembly.system import System
from fmu_builder.native.text import c_array, c_number, c_string
from fmu_components.errors import listing


def default_values(system: System) -> dict[str, np.ndarray]:
    """The fields that depend on the parameters' values."""
    return {
        "parameter_defaults": np.asarray(system.parameter_values, dtype=float),
        "start_defaults": np.asarray(system.start_values(), dtype=float),
        "row_scales": np.asarray(system.row_scales, dtype=float),
    }


def describe(system: System, on_parameters: Sequence[bool], defaults: bool) -> dict[str, str]:
    """`on_parameters` says, for each limit, whether it depends on nothing else."""
    e = system.stored
    states = [e.coordinates[index] for index in _coordinate_of_each_position(e)]
    nominals = np.array([coordinate.scale for coordinate in (*states, *e.coordinates)])
    overridden = system.start_overrides if defaults else {}
    numbers = (default_values(system) if defaults else {}) | {
        "input_defaults": np.array([signal.value for signal in e.inputs]),
        "nominals": nominals,
    }
    rates = {signal.derivative_of: index for index, signal in enumerate(e.inputs)}
    indices = {
        "input_rates": [rates.get(signal.name, -1) for signal in e.inputs],
        "quaternion_starts": list(e.quaternions),
    }
    texts = {
        "parameter_names": [signal.name for signal in e.parameters],
        "input_names": [signal.name for signal in e.inputs],
        "state_names": [c.position.name for c in states] + [c.rate.name for c in e.coordinates],
        "reading_names": [signal.name for signal in e.output_signals + e.variable_signals],
        "row_names": [_row_name(row) for row in e.rows],
        "row_units": [row.unit for row in e.rows],
    }
    starts = [(c.position.name, c.scale, c.position_given) for c in e.coordinates]
    starts += [(c.rate.name, c.scale, c.rate_given) for c in e.coordinates]
    records = {
        "switch_list": _records(
            "Switch", ((s.description, s.strict, s.time is not None) for s in e.switches)
        ),
        "limit_list": _records(
            "Limit",
            ((l.message, l.fatal, on) for l, on in zip(e.limits, on_parameters, strict=True)),
        ),
        "start_list": _records(
            "Start",
            ((name, scale, given or name in overridden) for name, scale, given in starts),
        ),
    }
    return (
        {name: c_array("double", name, map(c_number, items)) for name, items in numbers.items()}
        | {name: c_array("int", name, items) for name, items in indices.items()}
        | {name: c_array("char const *", name, map(c_string, t)) for name, t in texts.items()}
        | {name: c_array(kind, name, items) for name, (kind, items) in records.items()}
    )


def _coordinate_of_each_position(equations: Equations) -> list[int]:
    """A quaternion's first two entries both count as the attitude's first coordinate."""
    indices = list(range(len(equations.coordinates)))
    for first in sorted(equations.quaternions):
        indices.insert(first, indices[first])
    return indices


def _row_name(row: Row) -> str:
    if row.loop:
        return f"the closure of the loop through {listing(row.loop, most=20)}"
    return f"the constraint of {row.owner!r}"


def _records(kind: str, rows: Iterable[tuple[str, float, float]]) -> tuple[str, list[str]]:
    """Initializers for structs that hold a text and two numbers. C needs at least one."""
    return kind, [
        f"{{{c_string(text)}, {', '.join(f'{float(number):.17g}' for number in numbers)}}}"
        for text, *numbers in list(rows) or [("", 0, 0)]
    ]
