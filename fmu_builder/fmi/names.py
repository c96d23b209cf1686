"""Users' names in the structured naming convention of FMI."""

import re
import unicodedata

from fmu_builder.formats.names import printable

_PART = r"[A-Za-z_][A-Za-z0-9_]*(?:\[[0-9]+(?:,[0-9]+)*\])?"
_PLAIN = re.compile(rf"{_PART}(?:\.{_PART})*")
_QUOTABLE = re.compile(r"[ -_a-~]*")
"""Printable ASCII, but for the backtick."""


def fmi_name(name: str) -> str:
    """The name as it is, or with the part that is outside the grammar quoted: `'joint 1'.q`."""
    if _PLAIN.fullmatch(name):
        return name
    owner, _, last = name.rpartition(".")
    if owner and _PLAIN.fullmatch(last):
        return f"{_quoted(owner)}.{last}"
    return _quoted(name)


def _quoted(text: str) -> str:
    return "'" + printable(re.sub(r"""(['"\\])""", r"\\\1", text)) + "'"


def is_structured(name: str) -> bool:
    """Whether a result of `fmi_name` is within the grammar, which has no way to quote accents."""
    return _QUOTABLE.fullmatch(name) is not None


def model_identifier(name: str) -> str:
    """A name for the binaries, which must be a C identifier and a file name on every system."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    identifier = re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_")[:80]
    if not identifier:
        return "model"
    # Windows keeps its device names for itself, whatever the suffix.
    unfit = re.fullmatch(r"\d.*|con|prn|aux|nul|(com|lpt)\d", identifier, re.IGNORECASE)
    return f"model_{identifier}" if unfit else identifier
