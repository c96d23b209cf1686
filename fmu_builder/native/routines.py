"""A program as C functions."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from fmu_builder.native.kernels import Settled
from fmu_builder.native.program import LEAVES, Program
from fmu_builder.native.schedule import Angles, Call, Schedule
from fmu_builder.native.statements import definition, function, literal
from fmu_builder.native.text import c_array, c_number

SIGNATURE = "(const double *restrict p, double *restrict r, double *restrict w)"
"""The point, the results, and scratch for the values that pass from one function to another."""

_MOST_COPIES = 32


@dataclass(frozen=True)
class Routine:
    """C for one program: `entry` calls the functions in `parts`."""

    entry: str
    parts: list[str]
    operations: int
    scratch: int


def write_routine(
    name: str,
    program: Program,
    stages: Sequence[Sequence[int]] = (),
    settled: Settled | None = None,
) -> Routine:
    """`stages` are steps to be reached in turn. Where the work between repeats, it is shared."""
    schedule = Schedule(name, program, stages, settled or Settled(range(0), range(0)))
    writer = _Writer(program, schedule)
    names = [f"{name}_{number}" for number in range(1, len(schedule.pieces) + 1)]
    parts = [
        writer.prototypes(number) + _function(f"void {part}", writer.statements(number))
        for number, part in enumerate(names)
    ]
    tables, copies = writer.copies(name)
    entry = (
        "".join(f"void {part}{SIGNATURE};\n" for part in names)
        + tables
        + _function(f"static void {name}", [*copies, *(f"{part}(p, r, w);" for part in names)])
    )
    parts += [kernel.source() for kernel in schedule.kernels]
    return Routine(entry, parts, schedule.size, schedule.scratch)


def _function(head: str, statements: list[str]) -> str:
    return function(head + SIGNATURE, ["(void)p, (void)r, (void)w;", *statements])


class _Writer:
    def __init__(self, program: Program, schedule: Schedule) -> None:
        self.steps, self.schedule, self.slots = program.steps, schedule, schedule.slots
        self.places: dict[int, list[int]] = defaultdict(list)
        for place, index in enumerate(program.results):
            self.places[index].append(place)

    def _value(self, index: int, piece: int) -> str:
        step = self.steps[index]
        if step[0] == "input":
            return f"p[{step[1]}]"
        if step[0] == "const":
            return literal(step[1])
        return f"x{index}" if self.schedule.homes.get(index) == piece else f"w[{self.slots[index]}]"

    def prototypes(self, piece: int) -> str:
        called = {
            item.kernel: None for item in self.schedule.pieces[piece] if isinstance(item, Call)
        }
        return "".join(f"{kernel.head};\n" for kernel in called)

    def statements(self, piece: int) -> list[str]:
        lines = []
        for item in self.schedule.pieces[piece]:
            operands = [self._value(operand, piece) for operand in self.schedule.operands(item)]
            made = []
            if isinstance(item, Angles):
                count = len(operands)
                lines += [f"w[{slot}] = {angle};" for slot, angle in enumerate(operands, item.slot)]
                arrays = ", ".join(f"w + {item.slot + k * count}" for k in range(3))
                lines.append(f"sines_and_cosines({count}, {arrays});")
            elif isinstance(item, Call):
                lines += self._call(item, operands)
                made = item.outputs
            else:
                made = [item]
                if operands:
                    lines.append(definition(item, self.steps[item][0], operands))
                    if item in self.slots:
                        lines.append(f"w[{self.slots[item]}] = x{item};")
            for index in made:
                if index in self.places:
                    lines += [f"r[{k}] = {self._value(index, piece)};" for k in self.places[index]]
        return lines

    def _call(self, call: Call, operands: list[str]) -> list[str]:
        """A block that does not lie as the kernel expects is copied first."""
        kernel, arguments, lines = call.kernel, call.arguments, []
        settled = self.schedule.settled.line_up(arguments[number] for number in kernel.settled)
        passed = [f"w + {call.slot}", f"p + {settled}"]
        for block in kernel.blocks:
            firsts = {self.slots.get(arguments[k], -1) - offset for k, offset in block.items()}
            if len(firsts) > 1 or min(firsts) < 0:
                first = self.schedule.reserve(max(block.values()) + 1)
                lines += [f"w[{first + offset}] = {operands[k]};" for k, offset in block.items()]
                firsts = {first}
            passed.append(f"w + {firsts.pop()}")
        passed += [operands[number] for number in kernel.singles]
        return [*lines, f"{kernel.name}({', '.join(passed)});"]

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
