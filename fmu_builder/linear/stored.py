"""Loading the JSON file that `Linear.save` writes."""

import json
import math
from collections import Counter
from dataclasses import replace
from typing import Any

from fmu_builder.files import PathLike
from fmu_builder.formats.plant import SECOND_ORDER, STATE_SPACE
from fmu_builder.formats.text import MEGABYTE, decoded, read_bytes
from fmu_builder.linear.matrices import SecondOrder, checked_matrix, checked_names
from fmu_builder.linear.model import Linear
from fmu_builder.linear.point import OperatingPoint
from fmu_builder.linear.saving import FORMAT, VERSION
from fmu_components.errors import FileError, FmuBuilderError, listing, suggestion

LARGEST = 200 * MEGABYTE
_KEYS = (
    *("format", "version", "name", "states", "inputs", "outputs", *STATE_SPACE, *SECOND_ORDER),
    *("sample_time", "point", "time", "held", "solved", "parameters", "drift", "units"),
    "closed_form",
)
_KINDS = {float: "a finite number", str: "text", list: "a list", dict: "an object"}
_REQUIRED = object()


def load_linear(path: PathLike) -> Linear:
    """The linear model in a JSON file, with every number as it was saved."""
    data = read_bytes(path, LARGEST)
    if data.startswith(b"MATLAB "):
        raise FileError(f"Cannot load '{path}', which is a MAT-file. Save the model as .json.")
    text = decoded(data, path)
    try:
        return _linear(json.loads(text, parse_int=float, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        problem = (
            f"It is not JSON at line {error.lineno}, column {error.colno}: {error.msg}. "
            "Mend it there, or save the model again as .json."
        )
    except RecursionError:
        problem = "It is nested far deeper than a linear model. Check that it is the right file."
    except FmuBuilderError as error:
        problem = str(error)
    raise FileError(f"Cannot load '{path}'. {problem}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
    if repeated:
        raise FileError(f"The key {listing(repeated)} comes twice in one object. Remove one.")
    return dict(pairs)


def _linear(document: Any) -> Linear:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise FileError(f'It lacks "format": "{FORMAT}". Give a file from Linear.save().')
    version = _entry(document, "version", float)
    if version != VERSION:
        raise FileError(
            f"It has format version {version:g}, and this release reads version {VERSION}. "
            "Upgrade fmu-builder."
        )
    for key in document:
        if key not in _KEYS:
            raise FileError(f"The key {key!r} is unknown. {suggestion(key, _KEYS)}")
    states, inputs, outputs = (
        checked_names(key, _entry(document, key, list, of=str))
        for key in ("states", "inputs", "outputs")
    )
    common: dict[str, Any] = {
        "inputs": inputs,
        "name": _entry(document, "name", str),
        "point": _point(document, states + inputs + outputs),
        "units": _entry(document, "units", dict, of=str, default={}),
    }
    half = len(states) // 2
    second = _matrices(document, SECOND_ORDER) if document.keys() & SECOND_ORDER else None
    if second and not document.keys() & STATE_SPACE:
        common |= {"positions": states[:half], "rates": states[half:]}
        linear = replace(Linear.from_second_order(*second, **common), outputs=outputs)
    else:
        period = _entry(document, "sample_time", float, default=None)
        first = _matrices(document, STATE_SPACE)
        linear = Linear.from_matrices(
            *first, states=states, outputs=outputs, sample_time=period, **common
        )
        if second:
            sizes = zip(SECOND_ORDER, second, (half, half, half, len(inputs)), strict=True)
            form = SecondOrder(*(checked_matrix(key, rows, half, n) for key, rows, n in sizes))
            linear = replace(linear, second_order=form)
    return replace(linear, drift=_entry(document, "drift", dict, of=float, default={}))


def _point(document: dict[str, Any], names: list[str]) -> OperatingPoint:
    numbers = _entry(document, "point", dict, of=float)
    missing = [name for name in names if name not in numbers]
    if missing:
        raise FileError(f"Its 'point' has no value for {listing(missing)}. Add one.")
    return OperatingPoint(
        numbers,
        _entry(document, "time", float, default=0.0),
        _entry(document, "parameters", dict, of=float, default={}),
        tuple(_entry(document, "held", list, of=str, default=())),
        tuple(_entry(document, "solved", list, of=str, default=())),
    )


def _matrices(document: dict[str, Any], keys: tuple[str, ...]) -> list[Any]:
    for key in keys:
        for row in _entry(document, key, list):
            for entry in row if isinstance(row, list) else [row]:
                _require(entry, float, f"An entry of {key!r}")
    return [document[key] for key in keys]


def _entry(
    document: dict[str, Any], key: str, kind: type, of: type | None = None, default: Any = _REQUIRED
) -> Any:
    """The value under `key`, which must be a `kind` that holds only values of the type `of`."""
    value = document.get(key)
    if value is None:
        if default is _REQUIRED:
            raise FileError(f"It has no {key!r}. Add it, or save the model again.")
        return default
    _require(value, kind, f"Its {key!r}")
    if of is not None:
        for item in value.values() if isinstance(value, dict) else value:
            _require(item, of, f"An entry of {key!r}")
    return value


def _require(value: Any, kind: type, what: str) -> None:
    if not isinstance(value, kind) or (isinstance(value, float) and not math.isfinite(value)):
        raise FileError(f"{what} is {json.dumps(value)[:40]}. Make it {_KINDS[kind]}.")
