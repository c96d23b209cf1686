"""A linear model as a version 5 MAT-file, for MATLAB and Octave.

SciPy's writer stores text as UTF-8 with a count of characters, which Octave reads as a count of
bytes and cuts short. MATLAB itself stores UTF-16, which both read; so does this writer.
"""

import struct
from typing import Any

import numpy as np

from fmu_builder.formats.plant import Plant

# Element types and array classes, from MathWorks' "MAT-File Format".
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _UTF16 = 1, 5, 6, 9, 14, 17
_CELL_CLASS, _CHAR_CLASS, _DOUBLE_CLASS = 1, 4, 6
_HEADER = b"MATLAB 5.0 MAT-file, written by fmu-builder".ljust(116) + bytes(8) + b"\x00\x01IM"


def matlab_file(plant: Plant) -> bytes:
    """`ss(A, B, C, D, Ts)` is the model, on deviations from x0, u0 and y0."""
    variables: dict[str, Any] = {
        "name": plant.name,
        **plant.matrices,
        "Ts": plant.sample_time or 0.0,
        "t0": plant.time,
        "parameters": list(plant.parameters),
        "p0": np.array(list(plant.parameters.values())),
    }
    for kind, letter, names in (
        ("state", "x", plant.states),
        ("input", "u", plant.inputs),
        ("output", "y", plant.outputs),
    ):
        variables[f"{kind}s"] = names
        variables[f"{kind}_units"] = [plant.units.get(name, "") for name in names]
        variables[f"{letter}0"] = plant.values(names)
        if kind != "input":
            variables[f"{letter}_drift"] = plant.drifts(names)
    return mat_file(variables)


def mat_file(variables: dict[str, Any]) -> bytes:
    return _HEADER + b"".join(_array(value, name) for name, value in variables.items())


def _array(value: Any, name: str = "") -> bytes:
    """Text as a row of characters, a list as a column of cells, a vector as a column."""
    shape: tuple[int, ...]
    if isinstance(value, str):
        # SciPy cannot read a character that takes two code units, so those are spelled out.
        spelled = "".join(c if ord(c) <= 0xFFFF else f"\\U{ord(c):08x}" for c in value)
        text = spelled.encode("utf-16-le", "replace")
        kind, shape, body = _CHAR_CLASS, (min(len(text), 1), len(text) // 2), _element(_UTF16, text)
    elif isinstance(value, list):
        kind, shape, body = _CELL_CLASS, (len(value), 1), b"".join(map(_array, value))
    else:
        numbers = np.asarray(value, dtype="<f8")
        kind, body = _DOUBLE_CLASS, _element(_DOUBLE, numbers.tobytes(order="F"))
        shape = numbers.shape if numbers.ndim > 1 else (numbers.size, 1)
    flags = _element(_UINT32, struct.pack("<II", kind, 0))
    dimensions = _element(_INT32, struct.pack(f"<{len(shape)}i", *shape))
    return _element(_MATRIX, flags + dimensions + _element(_INT8, name.encode()) + body)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)
