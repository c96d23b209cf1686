"""What a simulation gives back."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fmu_builder.files import PathLike, replacing, write_file
from fmu_builder.formats.names import spreadsheet_text
from fmu_components.errors import FileError, SimulationError, listing, unknown_name

_MOST_PANELS = 8
_MOST_LABELS = 10


class Statistics(NamedTuple):
    """The work that the solver did."""

    steps: int
    implicit_steps: int
    rejected_steps: int
    evaluations: int
    jacobians: int
    events: int


class Result(Mapping[str, np.ndarray]):
    """Every input, output, position and rate by name, at the instants in `time`."""

    def __init__(
        self,
        name: str,
        time: np.ndarray,
        columns: Mapping[str, np.ndarray],
        *,
        units: Mapping[str, str],
        inputs: Sequence[str],
        outputs: Sequence[str],
        statistics: Statistics | None = None,
    ) -> None:
        self.name = name
        self.time = time
        self.units = {key: units.get(key, "") for key in columns}
        self.inputs, self.outputs = list(inputs), list(outputs)
        self.statistics = statistics
        """None for a linear model, which needs no solver."""
        self._columns = dict(columns)

    def __getitem__(self, name: object) -> np.ndarray:
        if str(name) in self._columns:
            return self._columns[str(name)]
        if str(name) == "time":
            return self.time
        raise unknown_name("variable", name, self._columns)

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __contains__(self, name: object) -> bool:
        return str(name) in self._columns

    # A mapping would compare its values, and arrays do not say yes or no.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __repr__(self) -> str:
        return (
            f"<Result of {self.name!r}: {listing(self)} at {len(self.time)} times "
            f"from {self.time[0]:g} to {self.time[-1]:g} s>"
        )

    def csv_text(self) -> str:
        """A header of `time` and the names, then a row for each time, with every digit."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["time", *map(spreadsheet_text, self)])
        writer.writerows(np.column_stack([self.time, *self.values()]).tolist())
        return text.getvalue()

    def to_csv(self, path: PathLike) -> Path:
        """Write `csv_text` as UTF-8."""
        return write_file(path, self.csv_text())

    def to_pandas(self) -> Any:
        """A DataFrame with a column for each name, indexed by time."""
        try:
            import pandas as pd
        except ImportError:
            raise SimulationError("This needs pandas. Install fmu-builder[pandas].") from None
        return pd.DataFrame(self._columns, index=pd.Index(self.time, name="time"))

    def plot(self, path: PathLike | None = None, *, names: Sequence[object] | None = None) -> Any:
        """A Matplotlib figure of these names, or else of the outputs and inputs.

        With a path it is saved there, in the format of its suffix, and needs no display. Without
        one it is a pyplot figure, which a notebook shows, as does `matplotlib.pyplot.show()`.
        """
        chosen = [names] if isinstance(names, str) else names or [*self.outputs, *self.inputs]
        curves = {str(name): self[name] for name in chosen}
        panels: dict[str, list[str]] = {}
        for name in curves:
            unit = self.units.get(name, "s")
            label = f"{name} [{unit}]" if unit else name
            panels.setdefault(label if len(curves) <= _MOST_PANELS else unit, []).append(name)

        figure = _figure(on_screen=path is None, height=1.2 + 1.5 * len(panels))
        axes = figure.subplots(max(len(panels), 1), sharex=True, squeeze=False)[:, 0]
        for plot, (label, members) in zip(axes, panels.items(), strict=False):
            lines = [plot.plot(self.time, curves[name], linewidth=1.2)[0] for name in members]
            plot.set_ylabel(label, parse_math=False)
            plot.grid(alpha=0.3)
            if len(curves) > _MOST_PANELS and len(members) <= _MOST_LABELS:
                legend = plot.legend(lines, members, loc="center left", bbox_to_anchor=(1, 0.5))
                for text in legend.get_texts():
                    text.set(parse_math=False, fontsize="small")
        axes[0].set_title(self.name, parse_math=False)
        axes[-1].set_xlabel("time [s]")
        if path is not None:
            _save(figure, path)
        return figure


def _figure(on_screen: bool, height: float) -> Any:
    if on_screen:
        from matplotlib.pyplot import figure

        return figure(figsize=(8, height), layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=(8, height), layout="constrained")


def _save(figure: Any, path: PathLike) -> None:
    if Path(path).suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise FileError(f"Cannot tell which kind of picture '{path}' is. Use .png, .svg or .pdf.")
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=150)
