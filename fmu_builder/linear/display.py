"""Labelled tables of a linear model, as text and as HTML."""

import unicodedata
from collections.abc import Iterable, Mapping
from html import escape
from typing import NamedTuple

from fmu_builder.formats.names import printable
from fmu_builder.formats.plant import Plant
from fmu_builder.linear.modes import Mode


class Table(NamedTuple):
    """The first cell of each row is its label, and that of the header is the table's title."""

    header: list[str]
    rows: list[list[str]]

    def text(self, width: int = 100) -> str:
        """Aligned columns. Those that do not fit in `width` follow in further blocks."""
        columns = [_aligned(cells, i == 0) for i, cells in enumerate(self._columns())]
        blocks = [[columns[0]]]
        for column in columns[1:]:
            filled = sum(_width(cells[0]) + 2 for cells in blocks[-1])
            if len(blocks[-1]) > 1 and filled + _width(column[0]) > width:
                blocks.append([columns[0]])
            blocks[-1].append(column)
        return "\n\n".join(
            "\n".join("  ".join(cells).rstrip() for cells in zip(*block, strict=True))
            for block in blocks
        )

    def html(self) -> str:
        head = "".join(f"<th>{_inert(cell)}</th>" for cell in self.header)
        body = "".join(
            f"<tr><th>{_inert(label)}</th>{''.join(f'<td>{_inert(c)}</td>' for c in cells)}</tr>"
            for label, *cells in self.rows
        )
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"

    def _columns(self) -> Iterable[tuple[str, ...]]:
        return zip(self.header, *self.rows, strict=True)


def number(value: float) -> str:
    return f"{value + 0.0:.6g}"


def headline(plant: Plant) -> str:
    counts = {"state": plant.states, "input": plant.inputs, "output": plant.outputs}
    sizes = ", ".join(f"{len(v)} {kind}{'s' * (len(v) != 1)}" for kind, v in counts.items())
    period = f", sampled every {number(plant.sample_time)} s" if plant.sample_time else ""
    return f"Linear {plant.name!r}: {sizes}{period}"


def matrix_tables(plant: Plant, names: Iterable[str]) -> list[Table]:
    """A table for each of these matrices that exists and has entries."""
    tables = []
    for name in names:
        if name in plant.matrices and plant.matrices[name].size:
            rows, columns = plant.labels(name)
            entries = zip(rows, plant.matrices[name].tolist(), strict=True)
            cells = [[label, *map(number, row)] for label, row in entries]
            tables.append(Table([name, *columns], cells))
    return tables


def point_table(
    point: Mapping[str, float], units: Mapping[str, str], notes: Mapping[str, str]
) -> Table:
    rows = [[n, number(value), units.get(n, ""), notes.get(n, "")] for n, value in point.items()]
    return Table(["Operating point", "value", "unit", ""], rows)


def pole_table(modes: Iterable[Mode]) -> Table:
    rows = []
    for mode in modes:
        pole = mode.eigenvalue
        text = number(pole.real) + (f" ± {number(pole.imag)}j" if pole.imag else "")
        ratio = "" if mode.rigid else number(mode.damping_ratio)
        note = "rigid body" if mode.rigid else "unstable" * mode.unstable
        rows.append([text, number(mode.frequency), ratio, note])
    return Table(["Poles (1/s)", "frequency (Hz)", "damping ratio", ""], rows)


def as_text(parts: Iterable[str | Table], width: int = 100) -> str:
    return "\n\n".join(p if isinstance(p, str) else p.text(width) for p in parts)


def as_html(parts: Iterable[str | Table]) -> str:
    body = "".join(f"<p>{_inert(p)}</p>" if isinstance(p, str) else p.html() for p in parts)
    # These classes stop a notebook from typesetting what stands between dollar signs in names.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _inert(text: str) -> str:
    return escape(printable(text))


def _aligned(cells: Iterable[str], left: bool) -> list[str]:
    texts = [printable(cell) for cell in cells]
    widest = max(map(_width, texts))
    gaps = [" " * (widest - _width(text)) for text in texts]
    return [text + gap if left else gap + text for text, gap in zip(texts, gaps, strict=True)]


def _width(text: str) -> int:
    """In a terminal's cells: East Asian characters take two, and combining marks none."""
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)
