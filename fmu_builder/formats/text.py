"""Reading a text file in whatever encoding it was saved."""

import codecs
import os
from pathlib import Path

from fmu_builder.files import PathLike
from fmu_components.errors import FileError, suggestion

MEGABYTE = 10**6

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: PathLike, largest: int) -> bytes:
    """The content of a file of at most `largest` bytes."""
    file = Path(path)
    try:
        with file.open("rb") as stream:
            data = stream.read(largest + 1)
    except FileNotFoundError:
        readable = file.parent.is_dir() and os.access(file.parent, os.R_OK)
        alike = (
            [f.name for f in file.parent.iterdir() if f.suffix == file.suffix] if readable else []
        )
        hint = suggestion(file.name, alike) if alike else "Check the path."
        raise FileError(f"There is no file '{file}'. {hint}") from None
    except OSError as error:
        raise FileError(
            f"Cannot read '{file}': {error.strerror or error}. Give the path of a readable file."
        ) from None
    if len(data) > largest:
        raise FileError(
            f"'{file}' is larger than the limit of {largest // MEGABYTE} MB for its kind. "
            "Check that it is the right file, or make it smaller."
        )
    return data


def decoded(data: bytes, path: PathLike, encoding: str | None = None) -> str:
    """The text, with LF line ends.

    A byte-order mark or the zero bytes of UTF-16 decide first, then `encoding`, then UTF-8.
    What is none of these is read as Windows-1252.
    """
    chosen = _marked_encoding(data) or encoding
    for candidate in [chosen] if chosen else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(candidate)
        except LookupError:
            raise FileError(
                f"The encoding {candidate!r} of '{path}' is unknown. Save the file as UTF-8."
            ) from None
        except UnicodeError:
            continue
        text = text.lstrip("\ufeff").rstrip("\x00\x1a")
        if "\x00" in text:
            raise FileError(f"'{path}' is not a text file. Save or export it as UTF-8 text.")
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise FileError(f"'{path}' is not valid {chosen} text. Save it again as UTF-8.")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None
