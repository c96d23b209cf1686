"""A linear model as LaTeX to `\\input` into any document. It needs no package."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from fmu_builder.formats.names import printable
from fmu_builder.formats.plant import Plant

_SYMBOLS = {"mass": "M", "damping": "C_q", "stiffness": "K", "forcing": "F"}
_PLAIN_SYMBOL = re.compile(r"[A-Za-z]+[0-9]*(_[A-Za-z0-9]+)*")


def latex_fragment(plant: Plant, closed_form: Any = None) -> str:
    """With `closed_form`, its SymPy matrices and conditions take the place of the numbers."""
    write: Callable[[Any], str] = _number if closed_form is None else expression
    parts = [rf"\paragraph{{Linear model of {typewriter(plant.name)}}}"]
    for symbol, names in (("x", plant.states), ("u", plant.inputs), ("y", plant.outputs)):
        if names:
            values = [_value(plant, closed_form, name) for name in names]
            parts.append(
                rf"\[ {symbol} = {_array([typewriter(name)] for name in names)}, \qquad"
                f"\n{symbol}_0 = {_array([value] for value in values)} \\]"
            )
    parts.append(_equations(plant))
    for name, numbers in plant.matrices.items():
        if numbers.size:
            matrix = numbers if closed_form is None else getattr(closed_form, name)
            rows = _array(map(write, row) for row in matrix.tolist())
            parts.append(rf"\[ {_SYMBOLS.get(name, name)} = {rows} \]")
    if closed_form is not None and closed_form.conditions:
        parts.append("The operating point satisfies")
        parts += [rf"\[ {expression(condition)} \]" for condition in closed_form.conditions]
    return "\n".join(parts) + "\n"


def typewriter(text: str) -> str:
    """Any text as itself, in text mode or in math mode."""
    escaped = re.sub(r"[\\{}$&#^_~%<>|]", lambda c: rf"\symbol{{{ord(c[0])}}}", printable(text))
    return rf"\texttt{{{escaped}}}"


def expression(formula: Any) -> str:
    """A SymPy expression. Names like `m_1` and `theta` are set as mathematics, others as text."""
    import sympy as sp

    formula = sp.sympify(formula, strict=True)
    names = {
        symbol: typewriter(symbol.name)
        for symbol in formula.free_symbols
        if not _PLAIN_SYMBOL.fullmatch(symbol.name)
    }
    return str(sp.latex(formula, symbol_names=names))


def _value(plant: Plant, closed_form: Any, name: str) -> str:
    if closed_form is not None and name in closed_form.point:
        value = expression(closed_form.point[name])
    else:
        value = _number(plant.point[name])
    if plant.drift.get(name):
        since = f"(t - {_number(plant.time)})" if plant.time else "t"
        value += rf" + {_number(plant.drift[name])}\,{since}".replace("+ -", "- ")
    return value.replace("- -", "+ ")


def _equations(plant: Plant) -> str:
    def driven(matrix: str, step: str = "") -> str:
        return rf" + {matrix}\,\delta u{step}" if plant.inputs else ""

    lines = [r"On the deviations $\delta x = x - x_0$, and likewise for the other signals,"]
    if "A" in plant.matrices:
        k = "" if plant.sample_time is None else "_k"
        left = r"\delta\dot x" if plant.sample_time is None else r"\delta x_{k+1}"
        period = (
            "" if plant.sample_time is None else rf", \qquad T_s = {_number(plant.sample_time)}"
        )
        lines.append(
            rf"\[ {left} = A\,\delta x{k}{driven('B', k)}, \qquad "
            rf"\delta y{k} = C\,\delta x{k}{driven('D', k)}{period} \]"
        )
    if "mass" in plant.matrices:
        force = r"F\,\delta u" if plant.inputs else "0"
        lines.append("with $q$ the first half of $x$,")
        lines.append(rf"\[ M\,\delta\ddot q + C_q\,\delta\dot q + K\,\delta q = {force} \]")
    return "\n".join(lines)


def _array(rows: Iterable[Iterable[str]]) -> str:
    cells = [list(row) for row in rows]
    body = " \\\\\n".join("  " + " & ".join(row) for row in cells)
    return f"\\left[\\begin{{array}}{{{'c' * len(cells[0])}}}\n{body}\n\\end{{array}}\\right]"


def _number(value: float) -> str:
    digits, _, exponent = f"{value + 0.0:.6g}".partition("e")
    return rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits
