"""Expressions as Python functions that a person can read."""

import keyword
import math
import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi as ca

from fmu_builder.fmi.python.runtime import elementary
from fmu_builder.formats.names import printable
from fmu_builder.native.expressions import column
from fmu_builder.native.program import Program, flatten, hoist
from fmu_components.errors import ExportError

MOST_OPERATIONS = 1_000_000
"""In all functions together. The importer has to compile them each time it unpacks the FMU."""
_LONGEST_INLINED = 40
"""In characters. Two of these and an operator fit on a line."""

_SUM, _PRODUCT, _SIGNED, _ATOM = range(4)
_OPERATORS = {"add": ("+", _SUM), "sub": ("-", _SUM), "mul": ("*", _PRODUCT)}
_TESTS = {
    "lt": "{} < {}",
    "le": "{} <= {}",
    "eq": "{} == {}",
    "ne": "{} != {}",
    "not": "{} == 0",
    "and": "{} != 0 and {} != 0",
    "or": "{} != 0 or {} != 0",
}
_RENAMED = {"pow": "power", "constpow": "power", "div": "divide"}


class Vector(NamedTuple):
    """A function's argument or result. Entries that have no names go by their numbers."""

    entries: ca.SX
    names: Sequence[str] = ()


class Function(NamedTuple):
    summary: str
    results: Mapping[str, Vector]


class _Text(NamedTuple):
    code: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.code if self.binding >= binding else f"({self.code})"


def tangent(summary: str, results: Mapping[str, Vector], symbols: ca.SX, seed: ca.SX) -> Function:
    """The results' derivatives along `seed`, which is a change of the symbols."""
    changes = {}
    for name, (entries, names) in results.items():
        varies = entries.numel() and symbols.numel()
        change = ca.jtimes(entries, symbols, seed) if varies else ca.SX.zeros(entries.numel())
        changes[name] = Vector(change, names)
    return Function(summary, changes)


def write_equations(
    legend: str,
    arguments: Mapping[str, Vector],
    functions: Mapping[str, Function],
    constant: str | None = None,
) -> str:
    """The body of a module, with `legend` as its docstring.

    The work on the argument named `constant` alone goes into a function `constants`, whose
    result the others take as the argument `c`.
    """
    places = [
        (name, k) for name, vector in arguments.items() for k in range(vector.entries.numel())
    ]
    results = [
        column(*(vector.entries for vector in f.results.values())) for f in functions.values()
    ]
    programs = flatten([column(*(vector.entries for vector in arguments.values()))], results)
    if constant is not None:
        own = [place for place, (name, _) in enumerate(places) if name == constant] or [0, -1]
        hoisted, programs = hoist(programs, range(own[0], own[-1] + 1))
        summary = "The work that depends on the parameters alone."
        first = Function(summary, {"c": Vector(ca.SX.zeros(len(hoisted.results)))})
        functions, programs = {"constants": first, **functions}, [hoisted, *programs]
        places += [("c", k) for k in range(len(hoisted.results))]

    size = sum(len(program.operations()) for program in programs)
    if size > MOST_OPERATIONS:
        raise ExportError(
            f"The model is too large for a Python FMU: its equations take {size:,} operations, "
            f"and the limit is {MOST_OPERATIONS:,}. Use the C runtime, or fewer bodies or elements."
        )
    writer = _Writer(arguments, places)
    bodies = [
        writer.function(*both, p) for both, p in zip(functions.items(), programs, strict=True)
    ]
    head = [f'"""{legend}"""\n']
    if writer.imports:
        head.append(_listed("from .elementary import (", sorted(writer.imports), ")"))
    head.append(_listed("__all__ = [", [f'"{name}"' for name in functions], "]"))
    return "\n\n".join(["\n".join(head), *bodies])


def _listed(opening: str, items: Sequence[str], closing: str) -> str:
    lines = textwrap.wrap(", ".join(items), 96)
    return "\n    ".join([opening, *lines]) + f"\n{closing}\n"


class _Writer:
    def __init__(self, arguments: Mapping[str, Vector], places: Sequence[tuple[str, int]]) -> None:
        self.imports: set[str] = set()
        self._places = places
        self._aliases: dict[tuple[str, int], str] = {}
        taken = {*arguments, "c", "float", "__debug__", *keyword.kwlist, *vars(elementary)}
        for argument, vector in arguments.items():
            for index, name in enumerate(vector.names):
                alias = _identifier(name)
                while alias in taken:
                    alias += "_"
                taken.add(alias)
                self._aliases[argument, index] = alias

    def function(self, name: str, function: Function, program: Program) -> str:
        steps, operations = program.steps, program.operations()
        texts = {index: self._number(steps[index][1]) for index in program.leaves("const")}
        read = sorted((steps[index][1], index) for index in program.leaves("input"))
        lines = [f'"""{function.summary}"""']
        for place, index in read:
            entry = "{}[{}]".format(*self._places[place])
            alias = self._aliases.get(self._places[place])
            texts[index] = _Text(alias or entry)
            if alias:
                lines.append(f"{alias} = {entry}")

        uses = Counter(program.results)
        for index in operations:
            uses.update(steps[index][1:] * (2 if steps[index][0] == "sq" else 1))
        count = 0
        for index in operations:
            operation, *operands = steps[index]
            texts[index] = self._operation(operation, [texts[operand] for operand in operands])
            if uses[index] > 1 or len(texts[index].code) > _LONGEST_INLINED:
                count += 1
                lines.append(f"e{count} = {texts[index].code}")
                texts[index] = _Text(f"e{count}")

        lines.append("return {")
        ends = iter(program.results)
        for result, (entries, names) in function.results.items():
            labels = [f"  # {printable(label)}" for label in names] or [""] * entries.numel()
            rows = [f"        {texts[next(ends)].code},{label}" for label in labels]
            lines += [f'    "{result}": [', *rows, "    ],"] if rows else [f'    "{result}": [],']
        signature = ", ".join(dict.fromkeys(self._places[place][0] for place, _ in read))
        return f"def {name}({signature}):\n" + "".join(f"    {line}\n" for line in [*lines, "}"])

    def _number(self, value: float) -> _Text:
        code = repr(float(value))
        if not math.isfinite(value):
            self.imports.add(code.lstrip("-"))
        return _Text(code, _SIGNED if code.startswith("-") else _ATOM)

    def _operation(self, name: str, operands: list[_Text]) -> _Text:
        """Brackets keep the order of the operations, and with it their rounding."""
        if name in ("sq", "twice", "inv"):
            left = {"sq": operands[0], "twice": _Text("2.0"), "inv": _Text("1.0")}[name]
            name, operands = "div" if name == "inv" else "mul", [left, *operands]
        if name in ("add", "mul") and operands[1].binding == _OPERATORS[name][1]:
            operands = operands[::-1]
        if name in _OPERATORS:
            sign, binding = _OPERATORS[name]
            code = f"{operands[0].within(binding)} {sign} {operands[1].within(binding + 1)}"
            return _Text(code, binding)
        codes = [operand.code for operand in operands]
        if name == "neg":
            return _Text(f"-{operands[0].within(_ATOM)}", _SIGNED)
        if name == "if_else_zero":
            return _Text(f"({codes[1]} if {codes[0]} else 0.0)")
        if name in _TESTS:
            return _Text(f"float({_TESTS[name].format(*codes)})")
        name = _RENAMED.get(name, name)
        if not hasattr(elementary, name):
            raise ExportError(
                f"A Python FMU has no function {name!r}. Write it with elementary functions."
            )
        self.imports.add(name)
        return _Text(f"{name}({', '.join(codes)})")


def _identifier(name: str) -> str:
    """One that is unlike the intermediate results' e1, e2 and so on."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_")[:40] or "unnamed"
    return f"_{words}" if re.fullmatch(r"\d.*|e\d+", words) else words
