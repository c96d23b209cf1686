"""The result of a sweep: a linear model at each point of a grid, kept as stacked arrays."""

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from fmu_builder.files import PathLike, write_file
from fmu_builder.formats.matlab import mat_file
from fmu_builder.formats.names import checked_suffix, spreadsheet_text
from fmu_builder.formats.plant import SECOND_ORDER, STATE_SPACE
from fmu_builder.linear.matrices import (
    SecondOrder,
    StateSpace,
    Unavailable,
    available,
    slowest_first,
)
from fmu_builder.linear.model import Linear
from fmu_builder.linear.spectrum import cleaned, spectrum
from fmu_components.errors import EquilibriumError, LinearizationError, ModelError, unknown_name

Index = tuple[int, ...]

LARGEST = 8e9
"""In bytes, for all the arrays."""
NOT_REACHED = "The sweep was interrupted before this point."
UNPAIRED = Unavailable(
    "Positions and rates do not pair here, so there are no second-order matrices. "
    "Use A, B, C and D."
)


def _stacked(name: str) -> Any:
    def read(self: "Sweep") -> np.ndarray:
        if name not in self.arrays or np.isnan(self.arrays[name][self.ok]).any():
            raise LinearizationError(UNPAIRED.reason)
        return self.arrays[name]

    return property(read, doc=f"The matrix {name} of every point: `{name}[i, j]` is one matrix.")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """Arrays have the grid's axes first, and hold NaN where a point is not `ok`.

    `sweep[i, j]` is the `Linear` at one point, and `sweep["name"]` the operating value of a
    variable or parameter at all points.
    """

    grid: dict[str, np.ndarray]
    ok: np.ndarray
    failures: dict[Index, str]
    """Why each point failed, by its index."""
    interrupted: bool
    sample: Linear
    """One point's model, for the names and units that all share."""
    arrays: dict[str, np.ndarray]

    SUFFIXES: ClassVar = (".csv", ".mat")

    A, B, C, D = map(_stacked, STATE_SPACE)
    mass, damping, stiffness, forcing = map(_stacked, SECOND_ORDER)

    @property
    def shape(self) -> Index:
        return self.ok.shape

    @property
    def states(self) -> list[str]:
        return self.sample.states

    @property
    def inputs(self) -> list[str]:
        return self.sample.inputs

    @property
    def outputs(self) -> list[str]:
        return self.sample.outputs

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """The poles in 1/s, slowest first at each point."""
        poles = np.full(self.A.shape[:-1], complex(math.nan, math.nan))
        poles[self.ok] = slowest_first(np.linalg.eigvals(self.A[self.ok]))
        return poles

    @cached_property
    def growth_rate(self) -> np.ndarray:
        """The largest real part in 1/s, rigid-body modes aside: positive where unstable."""
        rates, matrices = np.full(self.shape, math.nan), self.A
        for index in map(tuple, np.argwhere(self.ok)):
            poles, _, errors = spectrum(matrices[index])
            poles = cleaned(poles, errors)
            rates[index] = max(poles[poles != 0].real, default=0.0)
        return rates

    def values_at(self, index: Index) -> dict[str, float]:
        """The grid's values at one point."""
        return {n: float(axis[i]) for (n, axis), i in zip(self.grid.items(), index, strict=True)}

    def __len__(self) -> int:
        return self.ok.size

    def __iter__(self) -> Iterator[Linear | None]:
        """Every point's model, the last axis fastest, with None where there is none."""
        return (self._linear(i) if self.ok[i] else None for i in np.ndindex(self.shape))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) or hasattr(key, "is_Symbol"):
            return self._values(str(key))
        given = key if isinstance(key, tuple) else (key,)
        if len(given) != len(self.shape) or not all(isinstance(i, Integral) for i in given):
            raise IndexError(
                f"The grid has the shape {self.shape}. Give one whole number for each axis, or "
                "slice an array such as .A."
            )
        index = tuple(range(n)[i] for n, i in zip(self.shape, given, strict=True))
        if not self.ok[index]:
            reason = self.failures.get(index, NOT_REACHED)
            raise EquilibriumError(f"There is no linear model at {self.values_at(index)}. {reason}")
        return self._linear(index)

    def __repr__(self) -> str:
        axes = " × ".join(f"{len(axis)} values of {name!r}" for name, axis in self.grid.items())
        left = len(self) - self.ok.sum() - len(self.failures)
        return (
            f"Sweep of {self.sample.name!r} over {axes}: {self.ok.sum()} linear models, "
            f"{len(self.failures)} failed" + (f", {left} not reached" if left else "")
        )

    def save(self, path: PathLike) -> Path:
        """Write a .csv with a row for each point, or a .mat with all the matrices."""
        suffix = checked_suffix(path, self.SUFFIXES)
        return write_file(path, self._csv() if suffix == ".csv" else self._mat())

    def _values(self, name: str) -> np.ndarray:
        point = self.sample.point
        if name in self.grid:
            meshes = np.meshgrid(*self.grid.values(), indexing="ij", copy=False)
            return meshes[list(self.grid).index(name)].copy()
        if name in point:
            return self.arrays["point"][..., list(point).index(name)]
        if name in point.parameters:
            return np.full(self.shape, point.parameters[name])
        raise unknown_name("variable", name, [*point, *point.parameters])

    def _linear(self, index: Index) -> Linear:
        here = {name: array[index].copy() for name, array in self.arrays.items()}
        point = self.sample.point
        varied = {n: value for n, value in self.values_at(index).items() if n in point.parameters}
        paired = "mass" in here and not np.isnan(here["mass"]).any()
        rates = zip(point, here["drift"].tolist(), strict=True)
        return replace(
            self.sample,
            state_space=StateSpace(*(here[name] for name in STATE_SPACE)),
            second_order=SecondOrder(*(here[n] for n in SECOND_ORDER)) if paired else UNPAIRED,
            point=replace(
                point,
                numbers=dict(zip(point, here["point"].tolist(), strict=True)),
                parameters=point.parameters | varied,
            ),
            drift={name: rate for name, rate in rates if rate},
        )

    def _csv(self) -> str:
        columns = [(name, self[name]) for name in dict.fromkeys([*self.grid, *self.sample.point])]
        columns.append(("growth_rate", self.growth_rate))
        for number, poles in enumerate(np.moveaxis(self.eigenvalues, -1, 0), 1):
            columns += [(f"pole{number}_real", poles.real), (f"pole{number}_imag", poles.imag)]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*(spreadsheet_text(name) for name, _ in columns), "failure"])
        for index in np.ndindex(self.shape):
            numbers = (float(values[index]) for _, values in columns)
            failure = "" if self.ok[index] else self.failures.get(index, NOT_REACHED)
            writer.writerow([*("" if math.isnan(n) else n for n in numbers), failure])
        return text.getvalue()

    def _mat(self) -> bytes:
        """As in MATLAB's arrays of models, the grid's axes come last: `ss(A, B, C, D)` works."""
        matrices = [name for name in STATE_SPACE + SECOND_ORDER if name in self.arrays]
        variables: dict[str, Any] = {
            name: np.moveaxis(self.arrays[name], (-2, -1), (0, 1)) for name in matrices
        }
        variables |= {"grid_names": list(self.grid), "grid_values": list(self.grid.values())}
        variables |= {"ok": self.ok, "growth_rate": self.growth_rate}
        point = np.moveaxis(self.arrays["point"], -1, 0)
        for kind, values in (("states", "x0"), ("inputs", "u0"), ("outputs", "y0")):
            variables[kind] = names = list(getattr(self, kind))
            variables[values] = point[[list(self.sample.point).index(name) for name in names]]
        return mat_file(variables)


class Collector:
    """Gathers the points of a sweep, counted in C order, into its arrays.

    Where states are dropped, some points may lack some of `outputs`. Those that all have stay.
    """

    def __init__(self, grid: dict[str, np.ndarray], outputs: list[str]) -> None:
        self.sample: Linear | None = None
        self._grid, self._rows = grid, {name: row for row, name in enumerate(outputs)}
        self._shape = tuple(len(axis) for axis in grid.values())
        self._ok = np.zeros(math.prod(self._shape), dtype=bool)
        self._failures: dict[int, str] = {}
        self._arrays: dict[str, np.ndarray] = {}

    def put(self, point: int, linear: Linear | str) -> None:
        """Keep a point's model, or the reason why it has none."""
        if isinstance(linear, str):
            self._failures[point] = linear
            return
        values = available(linear.state_space)._asdict()
        if isinstance(linear.second_order, SecondOrder):
            values |= linear.second_order._asdict()
        if len(linear.outputs) < len(self._rows):
            for name in ("C", "D"):
                whole = np.full((len(self._rows), values[name].shape[1]), math.nan)
                whole[[self._rows[output] for output in linear.outputs]] = values[name]
                values[name] = whole
        values["point"] = np.array(list(linear.point.numbers.values()))
        values["drift"] = np.array([linear.drift.get(name, 0.0) for name in linear.point.numbers])
        if values.keys() - self._arrays.keys():
            self._allocate(values)
        for name, value in values.items():
            self._arrays[name][point] = value
        self.sample = self.sample or linear
        self._ok[point] = True

    def put_many(self, points: np.ndarray, arrays: dict[str, np.ndarray]) -> None:
        """Keep a row of each array for each point. An earlier point must have had them all."""
        for name, rows in arrays.items():
            self._arrays[name][points] = rows
        self._ok[points] = True

    def sweep(self, interrupted: bool) -> Sweep:
        assert self.sample is not None
        arrays = self._arrays
        for array in arrays.values():
            array[~self._ok] = math.nan  # Ctrl-C may have come in the middle of a point.
        shared = ~np.isnan(arrays["C"][:, :, :1][self._ok]).any(axis=(0, 2))
        if not shared.all():
            arrays["C"], arrays["D"] = arrays["C"][:, shared], arrays["D"][:, shared]
        outputs = [name for name, row in self._rows.items() if shared[row]]
        rows = [self.sample.outputs.index(name) for name in outputs]
        A, B, C, D = available(self.sample.state_space)
        return Sweep(
            self._grid,
            self._ok.reshape(self._shape),
            {self._index(point): self._failures[point] for point in sorted(self._failures)},
            interrupted,
            replace(self.sample, outputs=outputs, state_space=StateSpace(A, B, C[rows], D[rows])),
            {name: array.reshape(self._shape + array.shape[1:]) for name, array in arrays.items()},
        )

    def _index(self, point: int) -> Index:
        return tuple(map(int, np.unravel_index(point, self._shape)))

    def _allocate(self, values: dict[str, np.ndarray]) -> None:
        size = self._ok.size * sum(value.nbytes for value in values.values())
        if size > LARGEST:
            raise ModelError(
                f"The results would take {size / 1e9:.3g} GB, and the limit is {LARGEST / 1e9:g}. "
                "Sweep the grid in parts."
            )
        for name, value in values.items():
            if name not in self._arrays:
                self._arrays[name] = np.full((self._ok.size, *value.shape), math.nan)
