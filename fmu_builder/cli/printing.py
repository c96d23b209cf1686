"""What the commands print: tables of a linear model, a simulation and a sweep."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fmu_builder.formats.names import printable
from fmu_builder.formats.plant import SECOND_ORDER, STATE_SPACE
from fmu_builder.linear.display import (
    Table,
    headline,
    matrix_tables,
    number,
    point_table,
    pole_table,
)
from fmu_builder.linear.family import Sweep
from fmu_builder.linear.model import Linear
from fmu_builder.linear.saving import plant_of

LARGEST_MATRIX = 40
WIDEST_FORMULA = 32
MOST_ROWS = 250

Part = str | Table


def linear_parts(linear: Linear, matrices: Iterable[str]) -> Iterator[Part]:
    """The operating point, these matrices and the poles; without an A, the second-order form."""
    plant = plant_of(linear)
    yield headline(plant)
    notes = dict.fromkeys(linear.point.held, "held") | dict.fromkeys(linear.point.solved, "solved")
    notes |= {name: f"moves by {number(rate)}/s" for name, rate in linear.drift.items() if rate}
    yield point_table(linear.point, linear.units, notes)
    if len(linear.states) > LARGEST_MATRIX:
        yield "The matrices are too large to print. Get them with `linearize --json` or `-o FILE`."
    else:
        yield from matrix_tables(plant, matrices if "A" in plant.matrices else SECOND_ORDER)
    if "A" in plant.matrices and linear.states:
        yield pole_table(linear.modes())


def closed_form_parts(linear: Linear) -> Iterator[Part]:
    """The small matrices come first, so that they are shown even if A proves too large."""
    plant, formulas = plant_of(linear), linear.closed_form()
    yield "Closed form"
    values = [[name, str(value)] for name, value in formulas.point.items() if value != 0]
    if values:
        yield "\n".join(printable(f"{name} = {value}") for name, value in values)
    if formulas.conditions:
        yield "\n".join(printable(f"where {_equation(c)}") for c in formulas.conditions)
    for name in (*SECOND_ORDER, *shown_matrices(linear)):
        if name not in plant.matrices or not plant.matrices[name].size:
            continue
        rows, columns = plant.labels(name)
        cells = [[str(entry) for entry in row] for row in getattr(formulas, name).tolist()]
        if max(len(cell) for row in cells for cell in row) <= WIDEST_FORMULA:
            yield Table([name, *columns], [[r, *row] for r, row in zip(rows, cells, strict=True)])
        else:
            yield "\n".join(
                printable(f"{name}[{rows[i]}, {columns[j]}] = {cell}")
                for i, row in enumerate(cells)
                for j, cell in enumerate(row)
                if cell != "0"
            )


def shown_matrices(linear: Linear) -> tuple[str, ...]:
    """C and D say nothing where the outputs are the states."""
    return STATE_SPACE[:2] if list(linear.outputs) == list(linear.states) else STATE_SPACE


def range_table(result: Any, names: Iterable[str]) -> Table:
    rows = []
    for name in names:
        values = result[name]
        rows.append([name, *map(number, (values[0], values[-1], values.min(), values.max()))])
    end = f"at {number(result.time[-1])} s"
    return Table(["Output", f"at {number(result.time[0])} s", end, "least", "most"], rows)


def sweep_parts(result: Sweep) -> Iterator[Part]:
    """A row for each point: its values, the inputs that hold it, and its stability."""
    yield repr(result)
    rates = result.growth_rate
    if len(result) > MOST_ROWS:
        yield f"{np.sum(rates > 0)} are unstable. To see each point, save them with -o FILE.csv."
        return
    columns = {name: result[name] for name in (*result.grid, *result.sample.point.solved)}
    rows = []
    for index in np.ndindex(result.shape):
        values = [float(column[index]) for column in (*columns.values(), rates)]
        verdict = "failed" if index in result.failures else "not reached"
        if result.ok[index]:
            verdict = ("stable", "marginal", "unstable")[int(np.sign(rates[index])) + 1]
        rows.append([*("" if np.isnan(value) else number(value) for value in values), verdict])
    yield Table([*columns, "growth rate (1/s)", ""], rows)
    yield "The growth rate is the largest real part of a pole, leaving out any rigid-body modes."


def _equation(condition: Any) -> str:
    return f"{condition.lhs} = {condition.rhs}" if condition.is_Equality else f"{condition} = 0"
