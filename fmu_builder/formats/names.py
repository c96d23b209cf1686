"""Users' names in tools that allow fewer characters than we do."""

from collections.abc import Callable, Iterable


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
