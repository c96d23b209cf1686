"""The matrices of a linear model with their labels, in numbers and in closed form."""

from collections.abc import Iterator
from typing import Any

import sympy as sp
from markupsafe import Markup

from fmu_builder.formats.plant import SECOND_ORDER, STATE_SPACE, Plant
from fmu_builder.linear.display import matrix_tables, number
from fmu_builder.linear.matrices import Unavailable
from fmu_builder.linear.model import Linear
from fmu_builder.linear.saving import plant_of
from fmu_builder.report.blocks import Blocks, folded, group, heading, paragraph, table
from fmu_builder.report.deadline import Deadline
from fmu_builder.report.mathml import LONGEST_LINE, length, mathml
from fmu_components.errors import ClosedFormError, FmuBuilderError

LARGEST_MATRIX = 60
LARGEST_OPEN = 16
"""A larger matrix is folded away until it is asked for."""
LARGEST_ZERO = 4
"""A matrix of zeros with more rows is named, not written out."""
MOST_CLOSED_STATES = 16
TOO_LONG = "(too long to read)"
LONGEST_ENTRY, LONGEST_MATRIX = 300, 3000
"""In symbols, numbers and operations."""


def numbers(linear: Linear) -> Blocks:
    plant = plant_of(linear)
    if not (linear.states or linear.inputs):
        yield paragraph("With no state and no input, every matrix is empty.", "missing")
        return
    step, after = ("[k]", "δx[k+1]") if linear.sample_time else ("", "δx′")
    first = f"{after} = A δx{step} + B δu{step},   δy{step} = C δx{step} + D δu{step}"
    second = "mass δq″ + damping δq′ + stiffness δq = forcing δu"
    yield paragraph("δ is the deviation from the operating point. Units are those of the signals.")
    for title, form, names in (
        (first, linear.state_space, STATE_SPACE),
        (second, linear.second_order, SECOND_ORDER),
    ):
        yield heading(title)
        if isinstance(form, Unavailable):
            yield paragraph(form.reason, "missing")
        else:
            yield group(_numeric(plant, name) for name in names if plant.matrices[name].size)


def _numeric(plant: Plant, name: str) -> Markup:
    rows, columns = plant.matrices[name].shape
    title = f"{name}, {rows} × {columns}"
    if rows > LARGEST_ZERO and not plant.matrices[name].any():
        return paragraph(f"{name} is zero.")
    if max(rows, columns) > LARGEST_MATRIX:
        return paragraph(f"{title}, is too large to read here. Linear.save() writes it.", "missing")
    shown = table(*matrix_tables(plant, [name])[0], "matrix")
    return shown if max(rows, columns) <= LARGEST_OPEN else folded(title, [shown])


def closed_forms(linear: Linear, deadline: Deadline) -> Blocks:
    plant, closed = plant_of(linear), linear.closed_form()
    if not linear.states:
        raise ClosedFormError("With no state, there is no closed form to show.")
    if len(linear.states) > MOST_CLOSED_STATES:
        raise ClosedFormError(
            f"The closed form of {len(linear.states)} states would be too large to read; the "
            f"report shows it for up to {MOST_CLOSED_STATES}. Linear.closed_form() works out "
            "each matrix when it is read."
        )
    deadline.check()
    unknowns = closed.unknowns  # If the point itself has no closed form, say so only once.
    names = [
        n for n in (*SECOND_ORDER, *STATE_SPACE) if n in plant.matrices and plant.matrices[n].size
    ]
    shown: dict[str, Markup] = {}
    try:
        for name in names:
            deadline.check()
            shown[name] = group(_symbolic(plant, name, getattr(closed, name)), "stack")
    except FmuBuilderError as error:  # Those that follow are mostly larger still.
        reason = f"Stopped at the matrix {name}. {error}"
    else:
        reason = ""
    for form in (SECOND_ORDER, STATE_SPACE):
        yield group(shown[name] for name in form if name in shown)
    if reason:
        raise ClosedFormError(reason)
    yield from _point(closed, unknowns)


def _symbolic(plant: Plant, name: str, matrix: sp.Matrix) -> Blocks:
    """An entry that is too long for its cell is named there, and written out below."""
    if matrix.rows > LARGEST_ZERO and not matrix.values():
        yield paragraph(f"{name} is zero.")
        return
    lengths = {entry: length(entry, LONGEST_ENTRY) for entry in matrix}
    if sum(lengths.values()) > LONGEST_MATRIX:
        yield paragraph(f"{name} is too long to read. Linear.closed_form() gives it.", "missing")
        return
    rows, columns = plant.labels(name)
    long: dict[sp.Expr, str] = {}

    def cell(entry: sp.Expr, row: int, column: int) -> str:
        if lengths[entry] <= LONGEST_LINE:
            return mathml(entry) if entry != 0 else "0"
        if lengths[entry] > LONGEST_ENTRY:
            return TOO_LONG
        return long.setdefault(entry, f"{name}[{row + 1},{column + 1}]")

    cells = [
        [label, *(cell(entry, i, j) for j, entry in enumerate(matrix.row(i)))]
        for i, label in enumerate(rows)
    ]
    yield table([name, *columns], cells, "matrix")
    entries = [_formula(f"{label} = ", entry) for entry, label in long.items()]
    yield from entries if len(entries) <= 3 else [folded(f"The entries of {name}", entries)]


def _point(closed: Any, unknowns: dict[sp.Symbol, float]) -> Blocks:
    solved = {n: x for n, x in closed.point.items() if x.free_symbols and x not in unknowns}
    if solved:
        yield heading("The operating point")
        yield from (_formula(f"{name} = ", value) for name, value in solved.items())
    if unknowns:
        values = ", ".join(f"{symbol} = {number(value)}" for symbol, value in unknowns.items())
        yield paragraph(f"These values have no closed form, and stay as symbols: {values}.")
    if closed.conditions:
        equations: Iterator[Markup] = (_formula("", condition) for condition in closed.conditions)
        yield folded("The equations that the operating point satisfies", equations)


def _formula(prefix: str, expression: sp.Basic) -> Markup:
    if length(expression, LONGEST_ENTRY) > LONGEST_ENTRY:
        return paragraph(f"{prefix}{TOO_LONG}", "formula")
    return Markup('<p class="formula">{}{}</p>').format(prefix, mathml(expression))
