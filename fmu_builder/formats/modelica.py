"""A linear model as one Modelica model that needs no library."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from fmu_builder.formats.names import printable, renamed
from fmu_builder.formats.plant import STATE_SPACE, Plant

_RESERVED = frozenset(
    """algorithm and annotation block break class connect connector constant constrainedby der
    discrete each else elseif elsewhen encapsulated end enumeration equation expandable extends
    external false final flow for function if import impure in initial inner input loop model not
    operator or outer output package parameter partial protected public pure record redeclare
    replaceable return stream then true type when while within time Real Integer Boolean
    String""".split()  # noqa: SIM905
)
_OWN_NAMES = (*STATE_SPACE, "dx", "du", "dy", "x0", "u0", "y0", "t0", "y_drift")
_FACTOR = r"[A-Za-z]+(-?\d)?"
_UNIT = re.compile(rf"(1|{_FACTOR}(\.{_FACTOR})*)(/({_FACTOR}|\({_FACTOR}(\.{_FACTOR})*\)))?")


def modelica_model(plant: Plant, class_name: str) -> str:
    """The inputs and outputs are absolute values, and the state `dx` is the deviation from x0."""
    title = renamed([class_name], identifier, _RESERVED)[class_name]
    inputs = renamed(plant.inputs, identifier, _RESERVED | {title})
    outputs = renamed(plant.outputs, identifier, {*_RESERVED, title, *inputs.values()})
    own = renamed(_OWN_NAMES, str, {title, *inputs.values(), *outputs.values()})
    y_drift = plant.drifts(plant.outputs)
    parameters = [
        *((name, plant.matrices[name], "") for name in STATE_SPACE),
        ("x0", plant.values(plant.states), "The states at the operating point"),
        ("u0", plant.values(plant.inputs), "The inputs at the operating point"),
        ("y0", plant.values(plant.outputs), "The outputs at the operating point"),
    ]
    if y_drift.any():
        parameters += [
            ("y_drift", y_drift, "The rates of the outputs in the steady motion"),
            ("t0", np.array(plant.time), "The time of the operating point"),
        ]

    lines = [f"model {title} {_string(f'{plant.name}, linearized by fmu-builder')}"]
    lines += [_signal("input", inputs[name], name, plant) for name in plant.inputs]
    lines += [_signal("output", outputs[name], name, plant) for name in plant.outputs]
    lines += [_parameter(own[name], value, note) for name, value, note in parameters if value.size]
    dx, du, dy = own["dx"], own["du"], own["dy"]
    if plant.states:
        declaration = f"{dx}[{len(plant.states)}](each start = 0, each fixed = true)"
        lines.append(f"  Real {declaration} {_string('Deviations of ' + ', '.join(plant.states))};")
    for vector, names in ((du, plant.inputs), (dy, plant.outputs)):
        lines += [f"  Real {vector}[{len(names)}];"] * bool(names)

    def response(to_states: str, to_inputs: str) -> str:
        terms = [f"{own[to_states]} * {dx}"] * bool(plant.states)
        terms += [f"{own[to_inputs]} * {du}"] * bool(plant.inputs)
        return " + ".join(terms) or f"zeros({len(plant.outputs)})"

    lines.append("equation")
    for i, name in enumerate(plant.inputs, 1):
        lines.append(f"  {du}[{i}] = {inputs[name]} - {own['u0']}[{i}];")
    lines += [f"  der({dx}) = {response('A', 'B')};"] * bool(plant.states)
    lines += [f"  {dy} = {response('C', 'D')};"] * bool(plant.outputs)
    for i, name in enumerate(plant.outputs, 1):
        drift = f" + {own['y_drift']}[{i}] * (time - {own['t0']})" if y_drift[i - 1] else ""
        lines.append(f"  {outputs[name]} = {own['y0']}[{i}]{drift} + {dy}[{i}];")
    return "\n".join([*lines, f"end {title};", ""])


def identifier(name: str) -> str:
    """The name in ASCII letters, digits and underscores: `épaule.q` becomes `epaule_q`."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spelled = "".join(c if c.isascii() or not c.isalnum() else f"u{ord(c):04X}" for c in plain)
    legal = re.sub(r"[^A-Za-z0-9_]", "_", spelled)
    return legal if re.match(r"[A-Za-z_]", legal) else f"_{legal}"


def _signal(direction: str, legal_name: str, name: str, plant: Plant) -> str:
    unit = plant.units.get(name, "")
    spelled = re.sub(r"[*·]", ".", unit).replace("^", "")
    if _UNIT.fullmatch(spelled):
        return f'  {direction} Real {legal_name}(unit = "{spelled}") {_string(name)};'
    return f"  {direction} Real {legal_name} {_string(f'{name} [{unit}]' if unit else name)};"


def _parameter(name: str, value: np.ndarray, note: str) -> str:
    if value.ndim == 2:
        rows = ",\n".join("    " + _braces(map(repr, row)) for row in value.tolist())
        literal = f"{{\n{rows}}}"
    else:
        literal = _braces(map(repr, value.tolist())) if value.ndim else repr(float(value))
    size = list(value.shape) if value.ndim else ""
    return f"  parameter Real {name}{size} = {literal}{' ' + _string(note) if note else ''};"


def _braces(entries: Iterable[str]) -> str:
    return "{" + ", ".join(entries) + "}"


def _string(text: str) -> str:
    escaped = printable(text).replace("\\", "\\\\").replace('"', '\\"')
    # Some front ends take the end of `\\"` for an escaped quote.
    return f'"{escaped} "' if escaped.endswith("\\") else f'"{escaped}"'
