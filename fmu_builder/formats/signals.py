"""Input signals from a CSV file."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fmu_builder.files import PathLike
from fmu_builder.formats.spreadsheet import Sheet, find_sheet
from fmu_builder.formats.text import MEGABYTE, decoded, read_bytes
from fmu_builder.formats.units import Unit, parse_unit
from fmu_components.errors import FileError, listing, suggestion, warn

LARGEST = 50 * MEGABYTE
Signals = dict[str, tuple[np.ndarray, np.ndarray]]

_TIME_NAMES = ("time", "zeit", "temps", "tiempo", "tempo", "tijd", "timestamp", "t")
_TIME_WITH_SUFFIX = re.compile(r"(time|t)[_ /](\w+)", re.IGNORECASE)
_WITH_UNIT = re.compile(
    r"(.+?)(?:(?!\[\d+\]$)\s*\[([^\[\]]*)\]|\s*\(((?:[^()]|\([^()]*\))*)\)| (?:/|in) (\S+))",
    re.DOTALL,
)
_LONGEST_HEADING = 300


class _Column(NamedTuple):
    place: int
    name: str
    unit: str


def load_signals(
    path: PathLike, model: Any = None, *, decimal: str | None = None, encoding: str | None = None
) -> Signals:
    """Each column as `(times, values)` by name, which is what `simulate(inputs=)` takes.

    Values with a unit in the header come back in SI units and radians. Given the `model` (or its
    `System` or `Linear`), columns match its inputs in any letter case, and units are checked
    against those of the inputs and converted to them. `decimal` is "." or ",", and is needed only
    where the numbers leave it open.
    """
    if decimal not in (None, ".", ","):
        raise FileError(f"The decimal mark is {decimal!r}. Give '.' or ','.")
    text = decoded(read_bytes(path, LARGEST), path, encoding)
    try:
        return _signals(text, path, None if model is None else _input_units(model), decimal)
    except FileError as error:
        raise FileError(f"Cannot read signals from '{path}'. {error}") from None


def _input_units(model: Any) -> dict[str, str]:
    model = getattr(model, "model", model)
    if isinstance(model.inputs, Mapping):
        return {name: declared.unit for name, declared in model.inputs.items()}
    return {name: model.units.get(name, "") for name in model.inputs}


def _signals(
    text: str, path: PathLike, inputs: dict[str, str] | None, decimal: str | None
) -> Signals:
    sheet = find_sheet(text, lambda header: _time_column(header, inputs or {}) is not None)
    clock = _time_column(sheet.header, inputs or {}) if sheet else None
    if sheet is None or clock is None:
        raise FileError(
            "It has no header with a time column. Start it with a row of names, such as "
            "'time,force' or 'time [s];force [N]'."
        )
    columns = [clock] + [
        _Column(place, *_name_and_unit(heading, inputs or {}))
        for place, heading in enumerate(sheet.header)
        if heading and place != clock.place
    ]
    clock, *columns = _with_row_of_units(sheet, columns)
    columns = _wanted(sheet, columns, inputs, path)
    factors = [_factor(clock, "s")] + [_factor(c, (inputs or {}).get(c.name, "")) for c in columns]
    with np.errstate(over="ignore"):
        table = sheet.numbers([column.place for column in (clock, *columns)], decimal) * factors
    if np.isinf(table).any():
        raise FileError("A value is too large once its unit is converted. Check the units.")
    lines = np.array([line for line, _ in sheet.rows])
    times = table[:, 0]
    _require_ordered(times, lines)

    signals: Signals = {}
    for column, values in zip(columns, table.T[1:], strict=True):
        given = ~np.isnan(values)
        if column.name in signals:
            raise FileError(f"Two columns are named {column.name!r}. Remove or rename one.")
        if not given.any():
            raise FileError(f"The column {column.name!r} has no values. Fill it in or remove it.")
        if not given.all():
            warn(
                f"In '{path}', {column.name!r} is empty in {np.sum(~given)} of {len(given)} rows, "
                f"first on line {lines[~given][0]}. It is interpolated there, not zero."
            )
        signals[column.name] = times[given], values[given]
    return signals


def _name_and_unit(heading: str, names: Mapping[str, str]) -> tuple[str, str]:
    """`force [N]`, `force (N)`, `force / N` or `force in N`, unless all of it is a name."""
    whole = len(heading) > _LONGEST_HEADING or _folded(heading) in map(_folded, names)
    match = None if whole else _WITH_UNIT.fullmatch(heading)
    if match is None:
        return heading, ""
    return match[1].strip(), (match[2] or match[3] or match[4] or "").strip()


def _time_column(header: list[str], inputs: Mapping[str, str]) -> _Column | None:
    candidates = []
    for place, heading in enumerate(header):
        name, unit = _name_and_unit(heading, {})
        suffixed = _TIME_WITH_SUFFIX.fullmatch(heading)
        if suffixed and _converter(suffixed[2], "s") is not None:
            name, unit = suffixed[1], suffixed[2]
        if name.casefold() in _TIME_NAMES and not {name, heading} & inputs.keys():
            # Beside `t`, a `T` is a torque.
            candidates.append((_TIME_NAMES.index(name.casefold()), name == "T", place, name, unit))
    return _Column(*min(candidates)[2:]) if candidates else None


def _with_row_of_units(sheet: Sheet, columns: list[_Column]) -> list[_Column]:
    """Take the row under the header out of the sheet, if it holds the units."""
    cells = dict(enumerate(sheet.rows[0][1])) if sheet.rows else {}
    units = [re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", cells.get(c.place, "")) for c in columns]
    if not units[0] or (units[0] != "-" and _converter(units[0], "s") is None):
        return columns
    if any(re.fullmatch(r"[-+\d.,]*\d", unit) and unit != "1" for unit in units):
        return columns
    del sheet.rows[0]
    units = ["" if unit == "-" else unit for unit in units]
    for column, unit in zip(columns, units, strict=True):
        if column.unit and unit and column.unit != unit:
            raise FileError(f"{column.name!r} has two units, {column.unit} and {unit}. Keep one.")
    return [c._replace(unit=c.unit or unit) for c, unit in zip(columns, units, strict=True)]


def _wanted(
    sheet: Sheet, columns: list[_Column], inputs: dict[str, str] | None, path: PathLike
) -> list[_Column]:
    """The columns of inputs, under the inputs' own names. With no model, those of numbers."""
    matched, strangers = [], []
    for column in columns:
        alike = [name for name in inputs or () if _folded(name) == _folded(column.name)]
        if column.name in alike or (inputs is None and not sheet.is_text(column.place)):
            matched.append(column)
        elif len(alike) == 1:
            matched.append(column._replace(name=alike[0]))
        else:
            strangers.append(column)
    missing = [name for name in inputs or () if all(column.name != name for column in matched)]
    for column in strangers:
        if (missing or not matched) and not sheet.is_text(column.place):
            raise FileError(
                f"The column {column.name!r} is not an input of the model. "
                f"{suggestion(column.name, missing)} Rename the column or remove it."
            )
    if not matched:
        raise FileError("It has no column of values for an input. Add one, with numbers in it.")
    if strangers:
        names = listing(column.name for column in strangers)
        warn(f"In '{path}', these columns give no input and are not read: {names}.")
    return matched


def _factor(column: _Column, wanted: str) -> float:
    if not column.unit or column.unit == wanted:
        return 1.0
    factor = _converter(column.unit, wanted)
    if factor is not None:
        return factor
    problem = "is unknown or ambiguous"
    if parse_unit(column.unit) is not None:
        problem = f"does not convert to {wanted!r}"
    raise FileError(
        f"The unit {column.unit!r} of {column.name!r} {problem}. "
        f"Give that column in {wanted or 'SI units'}, and say so in its header."
    )


def _converter(unit: str, wanted: str) -> float | None:
    """The factor from `unit` to `wanted`, or to SI if that is empty."""
    source = parse_unit(unit)
    target = parse_unit(wanted) if wanted else source and Unit(1.0, source.exponents)
    if source is None or target is None or source.exponents != target.exponents:
        return None
    return source.factor / target.factor


def _require_ordered(times: np.ndarray, lines: np.ndarray) -> None:
    if not times.size:
        raise FileError("It has no rows of numbers under its header. Add at least one.")
    if np.isnan(times).any():
        raise FileError(f"Line {lines[np.isnan(times)][0]} has no time. Give one or remove it.")
    backward = np.flatnonzero(np.diff(times) < 0)
    if backward.size:
        row = backward[0] + 1
        raise FileError(
            f"On line {lines[row]} the time goes back, from {times[row - 1]:g} s to "
            f"{times[row]:g} s. Sort the rows by time."
        )


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
