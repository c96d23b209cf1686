"""Programs as straight-line C, cut into functions so that compiling takes linear time."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fmu_builder.native.program import LEAVES, Program
from fmu_builder.native.tables import operation_number
from fmu_builder.native.text import c_array, c_number

STATEMENTS_PER_FUNCTION = 800
SIGNATURE = "(const double *restrict p, double *restrict r, double *restrict w)"
"""The point, the results, and scratch for the values that pass from one function to another."""

_MOST_COPIES = 32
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


@dataclass(frozen=True)
class Routine:
    """C for one program: `entry` calls each of the functions in `parts` in turn."""

    entry: str
    parts: list[str]
    operations: int
    scratch: int


class _Angles(NamedTuple):
    """One call for the sines and cosines of these steps."""

    steps: list[int]
    slot: int


def write_routine(name: str, program: Program) -> Routine:
    writer = _Writer(program)
    names = [f"{name}_{number}" for number in range(1, len(writer.pieces) + 1)]
    parts = [
        _function(f"void {part}", writer.statements(number)) for number, part in enumerate(names)
    ]
    tables, copies = writer.copies(name)
    entry = (
        "".join(f"void {part}{SIGNATURE};\n" for part in names)
        + tables
        + _function(f"static void {name}", [*copies, *(f"{part}(p, r, w);" for part in names)])
    )
    return Routine(entry, parts, len(program.operations()), writer.scratch)


def _function(head: str, statements: list[str]) -> str:
    body = "".join(
        f"    {statement}\n" for statement in ["(void)p, (void)r, (void)w;", *statements]
    )
    return f"{head}{SIGNATURE} {{\n{body}}}\n"


class _Writer:
    def __init__(self, program: Program) -> None:
        self.steps = program.steps
        self.scratch = 0
        self.slots: dict[int, int] = {}
        self.places: dict[int, list[int]] = defaultdict(list)
        for place, index in enumerate(program.results):
            self.places[index].append(place)

        order = list(self._schedule(program))
        count = -(-len(order) // STATEMENTS_PER_FUNCTION)
        self.pieces = [
            order[len(order) * k // count : len(order) * (k + 1) // count] for k in range(count)
        ]
        self.homes: dict[int, int] = {}
        for number, piece in enumerate(self.pieces):
            for item in piece:
                for operand in self._operands(item):
                    if self.homes.get(operand, number) != number and operand not in self.slots:
                        self.slots[operand] = self._reserve(1)
                if isinstance(item, int) and item not in self.slots:
                    self.homes[item] = number

    def _reserve(self, count: int) -> int:
        self.scratch += count
        return self.scratch - count

    def _operands(self, item: int | _Angles) -> list[int]:
        if isinstance(item, _Angles):
            return item.steps
        return [] if self.steps[item][0] in ("sin", "cos") else list(self.steps[item][1:])

    def _schedule(self, program: Program) -> Iterator[int | _Angles]:
        """The operations in order, with all the angles that are ready taken in one call."""
        depths: dict[int, int] = {}
        waves: dict[int, list[int]] = defaultdict(list)
        for index in program.operations():
            name, *operands = self.steps[index]
            depths[index] = max(depths.get(operand, 0) for operand in operands)
            if name in ("sin", "cos"):
                waves[depths[index]].append(index)
                depths[index] += 1

        done: set[int] = set()
        for depth in sorted(waves):
            angles = list(dict.fromkeys(self.steps[index][1] for index in waves[depth]))
            yield from Program(0, self.steps, angles).operations(done)
            call = _Angles(angles, self._reserve(3 * len(angles)))
            yield call
            slots = {angle: slot for slot, angle in enumerate(angles, call.slot)}
            for index in waves[depth]:
                name, angle = self.steps[index]
                self.slots[index] = slots[angle] + len(angles) * (1 if name == "sin" else 2)
        yield from program.operations(done)

    def _value(self, index: int, piece: int) -> str:
        step = self.steps[index]
        if step[0] == "input":
            return f"p[{step[1]}]"
        if step[0] == "const":
            literal = c_number(step[1])
            return f"({literal})" if literal.startswith("-") else literal
        return f"x{index}" if self.homes.get(index) == piece else f"w[{self.slots[index]}]"

    def statements(self, piece: int) -> list[str]:
        lines = []
        for item in self.pieces[piece]:
            operands = [self._value(operand, piece) for operand in self._operands(item)]
            if isinstance(item, _Angles):
                count = len(operands)
                lines += [f"w[{slot}] = {angle};" for slot, angle in enumerate(operands, item.slot)]
                arrays = ", ".join(f"w + {item.slot + k * count}" for k in range(3))
                lines.append(f"sines_and_cosines({count}, {arrays});")
                continue
            if operands:
                lines.append(
                    f"const double x{item} = {_expression(self.steps[item][0], operands)};"
                )
                if item in self.slots:
                    lines.append(f"w[{self.slots[item]}] = x{item};")
            lines += [f"r[{k}] = {self._value(item, piece)};" for k in self.places.get(item, ())]
        return lines

    def copies(self, name: str) -> tuple[str, list[str]]:
        """Tables and statements for the results that are plain arguments or constants."""
        tables, lines = "", []
        for kind in LEAVES:
            pairs = sorted(
                (place, index)
                for index, places in self.places.items()
                if self.steps[index][0] == kind
                for place in places
            )
            if len(pairs) <= _MOST_COPIES:
                lines += [f"r[{place}] = {self._value(index, -1)};" for place, index in pairs]
                continue
            stem, origin = f"{name}_{kind}", "p"
            sources = [self.steps[index][1] for _, index in pairs]
            if kind == "const":
                tables += c_array("double", stem, map(c_number, sources))
                origin, sources = stem, list(range(len(pairs)))
            tables += c_array("int", f"{stem}_places", (place for place, _ in pairs))
            tables += c_array("int", f"{stem}_sources", sources)
            lines.append(f"scatter({len(pairs)}, {stem}_places, {stem}_sources, {origin}, r);")
        return tables, lines


def _expression(name: str, operands: list[str]) -> str:
    if name in _FORMATS:
        return _FORMATS[name].format(*operands)
    operation_number(name)  # Refuses a function that math.h does not have.
    return f"{name}({', '.join(operands)})"
