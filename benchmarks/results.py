"""What a benchmark hands back, and how that is printed and put into the docs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np


class Disagreement(Exception):
    """The answers differ, so their times say nothing."""


def agree(what: str, ours: np.ndarray, theirs: np.ndarray, within: float) -> float:
    """The largest gap, as a share of the largest entry."""
    gap = float(np.abs(ours - theirs).max() / np.abs(theirs).max())
    if not gap <= within:
        raise Disagreement(f"{what}: the answers differ by {gap:.1e}, which is over {within:g}.")
    return gap


@dataclass(frozen=True)
class Table:
    head: Sequence[str]
    rows: Sequence[Sequence[object]]

    def __str__(self) -> str:
        lines = [self.head, ["---"] * len(self.head), *self.rows]
        return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


@dataclass(frozen=True)
class Ratio:
    work: str
    ours: float
    peer: str
    theirs: float
    goal: float | None = None

    def cells(self) -> list[str]:
        ratio = self.theirs / self.ours
        goal = (
            f"{self.goal:g}, {'met' if ratio >= self.goal else '**missed**'}" if self.goal else ""
        )
        times = duration(self.ours), self.peer, duration(self.theirs)
        return [self.work, *times, f"**{digits(ratio)}**", goal]


Results = tuple[list[Ratio], list[Table | str]]
"""Rows for the summary, and the tables and sentences of the benchmark's own section."""


def summary(ratios: Sequence[Ratio], older: Sequence[list[str]] = ()) -> Table:
    """An older row stays unless a ratio for the same work takes its place."""
    head = ["Work", "Ours", "Peer", "Theirs", "Times faster", "Goal"]
    return Table(head, list({row[0]: row for row in [*older, *map(Ratio.cells, ratios)]}.values()))


def digits(number: float) -> str:
    return f"{float(f'{number:.3g}'):,g}"


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 0.1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{digits(seconds * scale)} {unit}"


def exponent(sizes: Sequence[float], values: Sequence[float]) -> str:
    """p in value ∝ sizeᵖ, by least squares."""
    return f"{np.polyfit(np.log(sizes), np.log(values), 1)[0]:.2f}"


def rows(page: Path, name: str) -> list[list[str]]:
    """Of the table in a block of the page."""
    lines = _find(page.read_text(encoding="utf-8"), name)[1].strip().splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:]]


def replace_block(page: Path, name: str, content: str) -> None:
    """A block is the text between `<!-- name -->` and the next `<!-- end -->`."""
    text = page.read_text(encoding="utf-8")
    start, end = _find(text, name).span(1)
    page.write_text(f"{text[:start]}\n\n{content}\n\n{text[end:]}", encoding="utf-8")


def _find(text: str, name: str) -> re.Match[str]:
    found = re.search(f"<!-- {name} -->(.*?)<!-- end -->", text, re.DOTALL)
    if not found:
        raise LookupError(f"The page has no block '<!-- {name} -->' ... '<!-- end -->'.")
    return found
