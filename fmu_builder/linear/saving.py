"""Writing a linear model in the format that a path's suffix names."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fmu_builder.files import PathLike, write_file
from fmu_builder.formats.latex import latex_fragment
from fmu_builder.formats.matlab import matlab_file
from fmu_builder.formats.modelica import modelica_model
from fmu_builder.formats.names import checked_suffix
from fmu_builder.formats.plant import SECOND_ORDER, STATE_SPACE, Plant
from fmu_builder.linear.matrices import Unavailable
from fmu_components.errors import FileError, LinearizationError, warn

if TYPE_CHECKING:
    from fmu_builder.linear.model import Linear

SUFFIXES = (".mat", ".mo", ".json", ".tex")
WITH_FORMULAS = (".json", ".tex")
FORMAT = "fmu-builder linear model"
VERSION = 1


def save(linear: "Linear", path: PathLike, closed_form: bool) -> Path:
    suffix = checked_suffix(path, SUFFIXES)
    if closed_form and suffix not in WITH_FORMULAS:
        raise FileError(f"'{path}' cannot hold closed forms. Save them as .tex or .json.")
    if isinstance(linear.state_space, Unavailable):
        if suffix == ".mo" or isinstance(linear.second_order, Unavailable):
            raise LinearizationError(linear.state_space.reason)
        warn(f"'{path}' holds the second-order matrices only. {linear.state_space.reason}")
    if suffix == ".json":
        return write_file(path, json_text(linear, closed_form))
    if suffix == ".mat":
        return write_file(path, matlab_file(plant_of(linear)))
    if suffix == ".tex":
        formulas = linear.closed_form() if closed_form else None
        return write_file(path, latex_fragment(plant_of(linear), formulas))
    if linear.sample_time is not None:
        raise FileError(
            f"'{path}' cannot hold a discrete model. Save the continuous one, or use .mat or .json."
        )
    return write_file(path, modelica_model(plant_of(linear), Path(path).stem))


def plant_of(linear: "Linear") -> Plant:
    """The model as plain data, with the matrices that it has."""
    forms = [f for f in (linear.state_space, linear.second_order) if not isinstance(f, Unavailable)]
    return Plant(
        linear.name,
        list(linear.states),
        list(linear.inputs),
        list(linear.outputs),
        {name: matrix for form in forms for name, matrix in form._asdict().items()},
        linear.point,
        linear.point.time,
        linear.point.parameters,
        linear.units,
        linear.drift,
        linear.sample_time,
    )


def json_text(linear: "Linear", closed_form: bool = False) -> str:
    """One object, with a line for each key and for each row of a matrix."""
    plant = plant_of(linear)
    entries: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "name": plant.name,
        "states": plant.states,
        "inputs": plant.inputs,
        "outputs": plant.outputs,
        **{name: (matrix + 0.0).tolist() for name, matrix in plant.matrices.items()},
        "sample_time": plant.sample_time,
        "point": dict(plant.point),
        "time": plant.time,
        "held": list(linear.point.held),
        "solved": list(linear.point.solved),
        "parameters": plant.parameters,
        "drift": plant.drift,
        "units": plant.units,
    }
    if closed_form:
        formulas = linear.closed_form()
        entries["closed_form"] = {
            **{name: _texts(getattr(formulas, name)) for name in plant.matrices},
            "point": {name: str(value) for name, value in formulas.point.items()},
            "conditions": [str(condition) for condition in formulas.conditions],
        }
    lines = [f'  "{key}": {_json_value(key, value)}' for key, value in entries.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _json_value(key: str, value: Any) -> str:
    if key in STATE_SPACE + SECOND_ORDER and value:
        return "[\n" + ",\n".join(f"    {json.dumps(row)}" for row in value) + "\n  ]"
    return json.dumps(value, default=float)


def _texts(matrix: Any) -> list[list[str]]:
    return [[str(entry) for entry in row] for row in matrix.tolist()]
