"""XML as robot tools read it: forgiving about its form, and closed to entities.

This uses Expat directly because ElementTree loses line numbers and refuses the undeclared
prefixes, such as `sensor:`, that real files have.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from fmu_builder.files import PathLike
from fmu_builder.formats.text import MEGABYTE, decoded, read_bytes
from fmu_components.errors import FileError

LARGEST = 20 * MEGABYTE
DEEPEST = 100
MOST_ELEMENTS = 200_000

_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""", re.IGNORECASE)
_SKIPPED = re.compile(
    r"<!--.*?(-->|\Z)|<!\[CDATA\[.*?(\]\]>|\Z)|<\?.*?(\?>|\Z)",
    re.DOTALL,
)
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)


@dataclass(eq=False)
class Element:
    """Tags and attribute names are in lower case. Of text between tags, only that it is there."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    has_text: bool = False

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def descendants(self) -> Iterator["Element"]:
        for child in self.children:
            yield child
            yield from child.descendants()

    def text(self, attribute: str) -> str:
        """An attribute that must be there."""
        if not self.attributes.get(attribute, "").strip():
            raise self.error(f"<{self.tag}> has no {attribute}. Give it one.")
        return self.attributes[attribute]

    def numbers(self, attribute: str, default: tuple[float, ...]) -> tuple[float, ...]:
        """As many finite numbers as `default` has."""
        text = self.attributes.get(attribute, "")
        words = text.split()
        if not words:
            return default
        values = tuple(float(word) if _NUMBER.fullmatch(word) else math.nan for word in words)
        if len(values) != len(default) or not all(map(math.isfinite, values)):
            wanted = "a finite number" if len(default) == 1 else f"{len(default)} finite numbers"
            raise self.error(
                f"<{self.tag}> has {attribute}={text[:60]!r}. Give {wanted}, with a point as the "
                "decimal mark and only spaces between numbers."
            )
        return values

    def number(self, attribute: str, default: float | None = None) -> float:
        """One number, which must be there unless it has a default."""
        if default is None:
            self.text(attribute)
        return self.numbers(attribute, (default or 0.0,))[0]

    def error(self, message: str) -> FileError:
        return FileError(f"Line {self.line}: {message}")


def read_xml(path: PathLike) -> str:
    """The text of an XML file, in the encoding that it marks or declares."""
    data = read_bytes(path, LARGEST)
    declared = _DECLARED.match(data)
    encoding = declared[1].decode() if declared else None
    # A declaration that reads as ASCII is in no wide encoding, whatever it says; and editors
    # save in a code page without changing one that says UTF-8.
    unicode = (encoding or "").lower().startswith(("utf", "unicode"))
    return decoded(data, path, None if unicode else encoding)


def parse_xml(text: str) -> Element:
    """The root element."""
    parser = expat.ParserCreate()
    stack = [Element("", {}, 0)]
    count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        folded = {name.lower(): value for name, value in attributes.items()}
        element = Element(tag.lower(), folded, parser.CurrentLineNumber)
        if len(stack) > DEEPEST or count > MOST_ELEMENTS:
            raise element.error(
                f"The file goes beyond the limits of {MOST_ELEMENTS} elements and {DEEPEST} "
                "levels of nesting. Check that it is the right file."
            )
        stack[-1].children.append(element)
        stack.append(element)

    def note_text(content: str) -> None:
        stack[-1].has_text |= not content.isspace()

    def doctype(name: str, system: str | None, public: str | None, internal: bool) -> None:
        if system or public or internal:
            raise FileError(
                f"Line {parser.CurrentLineNumber}: The <!DOCTYPE> defines or loads entities, "
                "which are refused as unsafe. Remove it, and write their values in place."
            )

    def blank(match: re.Match[str]) -> str:
        return "\n" * match[0].count("\n") if any(match.groups()) else match[0]

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: stack.pop()
    parser.CharacterDataHandler = note_text
    parser.StartDoctypeDeclHandler = doctype
    try:
        # Real files have `--` inside comments, and comments before the declaration.
        parser.Parse(_SKIPPED.sub(blank, text).encode(errors="surrogatepass"), True)
    except expat.ExpatError as error:
        raise FileError(
            f"Line {error.lineno}: The XML is broken ({expat.ErrorString(error.code)}). "
            "Mend it there, or export the file again."
        ) from None
    return stack[0].children[0]
