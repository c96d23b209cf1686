"""Users' names, of files and of signals, in tools that allow less than we do."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from fmu_builder.files import PathLike
from fmu_components.errors import FileError, listing


def renamed(
    names: Iterable[str], legal: Callable[[str], str], taken: Iterable[str] = ()
) -> dict[str, str]:
    """A distinct legal name for each name. Those that are legal already have the first claim."""
    used, result = set(taken), {}
    for name in sorted(dict.fromkeys(names), key=lambda name: legal(name) != name):
        candidate = legal(name)
        while candidate in used:
            candidate += "_"
        used.add(candidate)
        result[name] = candidate
    return result


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it stays on its line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def spreadsheet_text(text: str) -> str:
    """A CSV cell that a spreadsheet will show, not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def checked_suffix(path: PathLike, suffixes: Sequence[str]) -> str:
    """The suffix in lower case. Checking it also keeps a slip from overwriting a model file."""
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        raise FileError(f"The name '{path}' shows no known format. End it in {listing(suffixes)}.")
    return suffix
