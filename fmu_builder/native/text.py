"""Pieces of C: literals, arrays, and the runtime's own files."""

import math
from collections.abc import Iterable
from importlib.resources import files

LONGEST_STRING = 4000
"""In bytes. C99 promises string literals of 4,095."""

_PLAIN = frozenset(range(32, 127)) - frozenset(b'"\\?*')
_PER_LINE = {"int": 15, "double": 4}


def c_string(text: str) -> str:
    """A literal that holds any text as UTF-8, and can form no trigraph or comment."""
    encoded = text.encode(errors="replace")[:LONGEST_STRING].decode(errors="ignore").encode()
    return '"' + "".join(chr(b) if b in _PLAIN else f"\\{b:03o}" for b in encoded) + '"'


def c_number(value: float) -> str:
    """A literal that reads back as the same double. Those that are not finite need math.h."""
    if math.isnan(value):
        return "NAN"
    return repr(float(value)).replace("inf", "HUGE_VAL")


def c_array(kind: str, name: str, entries: Iterable[object]) -> str:
    """A static constant array of C expressions. C has no empty array, so that gets one zero."""
    items = [str(entry) for entry in entries] or ["0"]
    width = _PER_LINE.get(kind, 1)
    lines = (", ".join(items[first : first + width]) for first in range(0, len(items), width))
    return f"static {kind} const {name}[] = {{\n    " + ",\n    ".join(lines) + "\n};\n"


def runtime_sources(*stems: str) -> dict[str, str]:
    """The runtime's .c and .h files by name: those with these stems ("tape"), or else all."""
    folder = files("fmu_builder.native") / "runtime"
    return {
        path.name: path.read_text(encoding="utf-8")
        for path in sorted(folder.iterdir(), key=lambda path: path.name)
        if path.name.endswith((".c", ".h")) and (not stems or path.name[:-2] in stems)
    }
