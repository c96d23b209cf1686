"""The options that commands share, and the reading of their values. Nothing is evaluated."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

MOST_POINTS = 1_000_000

_DECIMAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_VALUE = re.compile(
    rf"([-+]?)(?:({_DECIMAL}) ?(deg|°)?|(?:({_DECIMAL})\*?)?(?:pi|π)(?:/([1-9]\d*))?)",
    re.IGNORECASE | re.ASCII,
)


def _repeated(flag: str, metavar: str, text: str, panel: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)


_MODEL, _POINT = "Model", "Operating point"
Texts = list[str] | None
ModelFile = Annotated[
    Path,
    typer.Argument(metavar="MODEL", help="A Python file that defines `model`, or a URDF file."),
]
Set = Annotated[
    Texts, _repeated("--set", "PARAMETER=VALUE", "Change a parameter or a start value.", _MODEL)
]
Floating = Annotated[
    bool, typer.Option("--floating", help="URDF: free the root link.", rich_help_panel=_MODEL)
]
Lock = Annotated[
    Texts, _repeated("--lock", "JOINT[=VALUE]", "URDF: weld a joint, or all `massless`.", _MODEL)
]
At = Annotated[
    Texts, _repeated("--at", "NAME=VALUE", "Hold a position, rate, input or output.", _POINT)
]
Guess = Annotated[Texts, _repeated("--guess", "NAME=VALUE", "Search from this value.", _POINT)]
SolveFor = Annotated[
    Texts, _repeated("--solve-for", "INPUT|all", "Find the input that holds the point.", _POINT)
]


@dataclass(frozen=True)
class Source:
    """Which model to load, and how."""

    path: Path
    parameters: dict[str, float]
    floating: bool
    lock: dict[str, float]

    @classmethod
    def parse(cls, path: Path, settings: Texts, floating: bool, lock: Texts) -> "Source":
        locks = [text if "=" in text else f"{text}=0" for text in lock or ()]
        return cls(path, _values("--set", settings), floating, _values("--lock", locks))


def point_request(at: Texts, guess: Texts, solve_for: Texts) -> dict[str, Any]:
    """The keywords of `equilibrium` that the options give."""
    request = {
        "at": _values("--at", at),
        "guess": _values("--guess", guess),
        "solve_for": "all" if "all" in (solve_for or ()) else solve_for,
    }
    return {keyword: value for keyword, value in request.items() if value}


def ranges(texts: list[str]) -> dict[str, tuple[float, float, int]]:
    """The start, stop and count of each NAME=START:STOP:COUNT."""
    found = {}
    for name, text in _assignments("--vary", texts, "NAME=START:STOP:COUNT").items():
        *ends, count = text.split(":")
        if len(ends) != 2 or not re.fullmatch(r" *[1-9][0-9]{0,17} *", count):
            raise _bad("--vary", f"{text!r} is not START:STOP:COUNT, such as 0:10:101.")
        found[name] = _value("--vary", ends[0]), _value("--vary", ends[1]), int(count)
    if math.prod(count for _, _, count in found.values()) > MOST_POINTS:
        raise _bad("--vary", f"The grid has more than {MOST_POINTS:,} points. Lower a count.")
    return found


def _values(flag: str, texts: Texts) -> dict[str, float]:
    pairs = _assignments(flag, texts or [], "NAME=VALUE")
    return {name: _value(flag, text) for name, text in pairs.items()}


def _assignments(flag: str, texts: list[str], form: str) -> dict[str, str]:
    pairs = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name:
            raise _bad(flag, f"{text!r} is not {form}. Write it without spaces, or in quotes.")
        if name in pairs:
            raise _bad(flag, f"{name!r} is given twice. Remove one.")
        pairs[name] = value
    return pairs


def _value(flag: str, text: str) -> float:
    match = _VALUE.fullmatch(text.strip().replace("−", "-"))
    value = math.nan
    if match:
        sign, plain, degrees, multiple, divisor = match.groups()
        value = float(plain) if plain else float(multiple or 1) * math.pi / float(divisor or 1)
        value = (math.radians(value) if degrees else value) * (-1 if sign == "-" else 1)
    if not math.isfinite(value):
        raise _bad(flag, f"{text!r} is not a finite number. Write it as 0.5, 1e-3, 30deg or pi/2.")
    return value


def _bad(flag: str, message: str) -> typer.BadParameter:
    return typer.BadParameter(message, param_hint=flag)
