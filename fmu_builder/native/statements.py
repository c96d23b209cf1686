"""One step of a program, and a function of such steps, in C."""

from collections.abc import Iterable, Sequence

from fmu_builder.native.tables import operation_number
from fmu_builder.native.text import c_number

_FORMATS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "neg": "-{0}",
    "sq": "{0} * {0}",
    "twice": "{0} + {0}",
    "inv": "1 / {0}",
    "constpow": "pow({0}, {1})",
    "if_else_zero": "{0} != 0 ? {1} : 0",
    "sign": "{0} > 0 ? 1 : {0} < 0 ? -1 : {0}",
    "lt": "{0} < {1}",
    "le": "{0} <= {1}",
    "eq": "{0} == {1}",
    "ne": "{0} != {1}",
    "not": "{0} == 0",
    "and": "{0} != 0 && {1} != 0",
    "or": "{0} != 0 || {1} != 0",
}


def definition(number: int, operation: str, operands: Sequence[str]) -> str:
    """The statement that defines x`number`."""
    if operation in _FORMATS:
        return f"const double x{number} = {_FORMATS[operation].format(*operands)};"
    operation_number(operation)  # Refuses a function that math.h does not have.
    return f"const double x{number} = {operation}({', '.join(operands)});"


def literal(value: float) -> str:
    """A number that can follow an operator."""
    text = c_number(value)
    return f"({text})" if text.startswith("-") else text


def function(head: str, statements: Iterable[str]) -> str:
    body = "".join(f"    {statement}\n" for statement in statements)
    return f"{head} {{\n{body}}}\n"
