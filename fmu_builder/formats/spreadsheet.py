"""A table of numbers under a header, as spreadsheets and loggers save it."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fmu_components.errors import FileError

HEADER_WITHIN = 100
"""The header must be among this many first rows that are not empty."""
MOST_LINES = 2_000_000
MOST_CELLS = 25_000_000

Row = tuple[int, list[str]]
"""A line number and its cells."""

_SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", _SPACES)
_WORD = re.compile(r'"([^"]*)"|(\S+(?: ?[\[(][^\[\]()]*[\])])?)')
_LETTER = re.compile(r"[^\W\d]")
_NUMERIC = re.compile(r"[-+−]?[.,]?\d")


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group}'’ \u00a0\u202f]\d{{3}})+|\d+"
    return re.compile(rf"[-+−]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+−]?\d+)?")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("−", "-", ",'’ \u00a0\u202f"),
    ",": str.maketrans("−,", "-.", ".'’ \u00a0\u202f"),
}


@dataclass(frozen=True)
class Sheet:
    """The rows from the header on, without the empty ones and the comments."""

    separator: str
    header: list[str]
    rows: list[Row]

    def is_text(self, column: int) -> bool:
        """Whether the column holds remarks or nothing: no cell of it starts as a number does."""
        return not any(_NUMERIC.match(c[column]) for _, c in self.rows if column < len(c))

    def numbers(self, columns: list[int], decimal: str | None) -> np.ndarray:
        """These columns, with NaN for an empty cell. Without `decimal`, the cells must show it."""
        for number, (line, cells) in enumerate(self.rows):
            extra = [c for i, c in enumerate(cells) if c and not any(self.header[i : i + 1])]
            if not self.header[0] and cells[0] in (str(number), str(number + 1)):
                del extra[0]  # pandas and R number the rows, under no name.
            if extra:
                raise FileError(
                    f"Line {line} has {extra[0][:40]!r} in a column without a name. Name or "
                    "remove that column; with decimal commas, separate the columns by semicolons."
                )
        texts = [cells[i] if i < len(cells) else "" for _, cells in self.rows for i in columns]
        marks = [decimal] if decimal else [".", ","]
        if not decimal and self.separator == "," and not any("," in text for text in texts):
            marks = ["."]

        def cell(index: int) -> str:
            row, column = divmod(index, len(columns))
            name = self.header[columns[column]]
            return f"Line {self.rows[row][0]} has {texts[index][:40]!r} under {name!r}"

        readings = [_read(texts, mark) for mark in marks]
        whole = [reading for reading in readings if len(reading) == len(texts)]
        if not whole:
            raise FileError(
                f"{cell(max(map(len, readings)))}. Write a finite number without a unit, "
                "with the same decimal mark as the others."
            )
        differing = np.flatnonzero((whole[0] != whole[-1]) & ~np.isnan(whole[0]))
        if differing.size:
            index = int(differing[0])
            raise FileError(
                f"{cell(index)}, which could be {whole[0][index]:g} or {whole[1][index]:g}. "
                "Name the decimal mark, with decimal=',' or '.' (--decimal in a command)."
            )
        return whole[0].reshape(len(self.rows), len(columns))


def find_sheet(text: str, is_header: Callable[[list[str]], bool]) -> Sheet | None:
    """The table under the last row before the numbers that `is_header` accepts."""
    lines = text.count("\n")
    if lines > MOST_LINES:
        raise FileError(f"It has more than {MOST_LINES:,} lines. Sample the signals less often.")
    try:
        for separator in _SEPARATORS:
            rows = _rows(text, separator)
            header: list[str] = []
            below: list[Row] = []
            for line, cells in islice(rows, HEADER_WITHIN):
                names = [cells[0].lstrip("#% "), *cells[1:]]
                if sum(bool(_LETTER.search(name)) for name in names) > 1 and is_header(names):
                    header, below = names, []
                elif header:
                    below.append((line, cells))
                    if sum(bool(_NUMERIC.match(cell)) for cell in cells) > 1:
                        break
            if len(header) * lines > MOST_CELLS:
                raise FileError(f"It has more than {MOST_CELLS:,} cells. Remove unused columns.")
            if header:
                data = [row for row in (*below, *rows) if not _is_comment(row[1])]
                return Sheet(separator, header, data)
    except csv.Error as error:
        raise FileError(f"It is not CSV: {error}. Look for a quote that is not closed.") from None
    return None


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet's error, such as #DIV/0!, also starts with #, and must not drop its row."""
    wordy = " " in cells[0] or not cells[0].isupper()
    return cells[0].startswith("#") and wordy and not any(map(_NUMERIC.match, cells[1:]))


def _rows(text: str, separator: str) -> Iterator[Row]:
    stream = io.StringIO(text)
    rows: Iterator[Row]
    if separator == _SPACES:
        words = ([a or b for a, b in _WORD.findall(re.sub("^# ", "#", line))] for line in stream)
        rows = enumerate(words, 1)
    else:
        reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
        rows = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    return (row for row in rows if any(row[1]))


def _read(texts: list[str], decimal: str) -> np.ndarray:
    """The values of the cells, up to the first that is no finite number with this decimal mark."""
    matches, plain = _NUMBERS[decimal].fullmatch, _TO_PLAIN[decimal]
    values = []
    for text in texts:
        value = (
            math.nan if not text else float(text.translate(plain)) if matches(text) else math.inf
        )
        if math.isinf(value):
            break
        values.append(value)
    return np.array(values)
