"""Programs as straight-line C, cut into functions so that compiling takes linear time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from fmu_builder.native.kernels import Kernel, Settled, Stage, alike
from fmu_builder.native.program import LEAVES, Program
from fmu_builder.native.statements import definition, function, literal
from fmu_builder.native.text import c_array, c_number

STATEMENTS_PER_FUNCTION = 800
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


class _Angles(NamedTuple):
    """One call for the sines and cosines of these steps."""

    arguments: list[int]
    slot: int


class _Call(NamedTuple):
    kernel: Kernel
    stage: Stage
    slot: int

    @property
    def arguments(self) -> list[int]:
        return self.stage.arguments

    @property
    def outputs(self) -> list[int]:
        return [self.stage.operations[number] for number in self.kernel.outputs]


_Item = int | _Angles | _Call


def write_routine(
    name: str,
    program: Program,
    stages: Sequence[Sequence[int]] = (),
    settled: Settled | None = None,
) -> Routine:
    """`stages` are steps to be reached in turn. Where the work between repeats, it is shared."""
    writer = _Writer(name, program, stages, settled or Settled(range(0), range(0)))
    names = [f"{name}_{number}" for number in range(1, len(writer.pieces) + 1)]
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
    parts += [kernel.source() for kernel in writer.kernels]
    return Routine(entry, parts, writer.size, writer.scratch)


def _function(head: str, statements: list[str]) -> str:
    return function(head + SIGNATURE, ["(void)p, (void)r, (void)w;", *statements])


class _Writer:
    def __init__(
        self, name: str, program: Program, stages: Sequence[Sequence[int]], settled: Settled
    ) -> None:
        self.steps, self.settled = program.steps, settled
        self.scratch = 0
        self.slots: dict[int, int] = {}
        self.places: dict[int, list[int]] = defaultdict(list)
        for place, index in enumerate(program.results):
            self.places[index].append(place)

        operations, done = program.operations(), set[int]()
        self.size = len(operations)
        self.kernels: list[Kernel] = []
        order = [*self._angles(operations, done)]
        order += self._share(name, program, operations, stages, done)
        ends = list(accumulate(map(_weight, order)))
        count = -(-max(ends, default=0) // STATEMENTS_PER_FUNCTION)
        self.pieces: list[list[_Item]] = [[] for _ in range(count)]
        for item, end in zip(order, ends, strict=True):
            self.pieces[(end - 1) * count // ends[-1]].append(item)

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

    def _operands(self, item: _Item) -> Sequence[int]:
        if not isinstance(item, int):
            return item.arguments
        return () if self.steps[item][0] in ("sin", "cos") else self.steps[item][1:]

    def _angles(self, operations: list[int], done: set[int]) -> Iterator[_Item]:
        """The operations up to the last sine, with all the angles that are ready in one call."""
        depths: dict[int, int] = {}
        waves: dict[int, list[int]] = defaultdict(list)
        for index in operations:
            step = self.steps[index]
            depths[index] = max(depths.get(step[1], 0), depths.get(step[-1], 0))
            if step[0] in ("sin", "cos"):
                waves[depths[index]].append(index)
                depths[index] += 1

        for depth in sorted(waves):
            angles = list(dict.fromkeys(self.steps[index][1] for index in waves[depth]))
            yield from Program(0, self.steps, angles).operations(done)
            call = _Angles(angles, self._reserve(3 * len(angles)))
            yield call
            slots = {angle: slot for slot, angle in enumerate(angles, call.slot)}
            for index in waves[depth]:
                name, angle = self.steps[index]
                self.slots[index] = slots[angle] + len(angles) * (1 if name == "sin" else 2)
            yield from Program(0, self.steps, waves[depth]).operations(done)

    def _share(
        self,
        name: str,
        program: Program,
        operations: list[int],
        stages: Sequence[Sequence[int]],
        done: set[int],
    ) -> list[_Item]:
        """The remaining operations in order, with a call in place of each stage that repeats."""
        live = set(operations)
        groups = [
            Program(0, self.steps, [index for index in ends if index in live]).operations(done)
            for ends in stages
        ]
        repeated = alike(self.steps, groups, self.settled)
        owners = {index: group[0] for group in groups for index in group}
        wanted = set(program.results).union(
            operand
            for index in (operations if repeated else ())
            for operand in self.steps[index][1:]
            if owners.get(operand) != owners.get(index)
        )
        self.kernels = [
            Kernel(f"{name}_kernel_{number}", shape, members, wanted)
            for number, (shape, members) in enumerate(repeated, 1)
        ]
        kernels = {s.operations[0]: (kernel, s) for kernel in self.kernels for s in kernel.stages}
        origins: dict[int, tuple[Stage, int]] = {}
        order: list[_Item] = []
        for group in groups:
            if not group or group[0] not in kernels:
                order += group
                continue
            kernel, stage = kernels[group[0]]
            order.append(call := _Call(kernel, stage, self._reserve(len(kernel.outputs))))
            for offset, index in enumerate(call.outputs):
                origins[index], self.slots[index] = (stage, offset), call.slot + offset
        for kernel in self.kernels:
            kernel.arrange(self.steps, self.settled, origins.get)
        return order + program.operations(done)

    def _value(self, index: int, piece: int) -> str:
        step = self.steps[index]
        if step[0] == "input":
            return f"p[{step[1]}]"
        if step[0] == "const":
            return literal(step[1])
        return f"x{index}" if self.homes.get(index) == piece else f"w[{self.slots[index]}]"

    def prototypes(self, piece: int) -> str:
        called = {item.kernel: None for item in self.pieces[piece] if isinstance(item, _Call)}
        return "".join(f"{kernel.head};\n" for kernel in called)

    def statements(self, piece: int) -> list[str]:
        lines = []
        for item in self.pieces[piece]:
            operands = [self._value(operand, piece) for operand in self._operands(item)]
            made = []
            if isinstance(item, _Angles):
                count = len(operands)
                lines += [f"w[{slot}] = {angle};" for slot, angle in enumerate(operands, item.slot)]
                arrays = ", ".join(f"w + {item.slot + k * count}" for k in range(3))
                lines.append(f"sines_and_cosines({count}, {arrays});")
            elif isinstance(item, _Call):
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

    def _call(self, call: _Call, operands: list[str]) -> list[str]:
        """A block that does not lie as the kernel expects is copied first."""
        kernel, arguments, lines = call.kernel, call.arguments, []
        settled = self.settled.line_up(arguments[number] for number in kernel.settled)
        passed = [f"w + {call.slot}", f"p + {settled}"]
        for block in kernel.blocks:
            firsts = {self.slots.get(arguments[k], -1) - offset for k, offset in block.items()}
            if len(firsts) > 1 or min(firsts) < 0:
                first = self._reserve(max(block.values()) + 1)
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


def _weight(item: _Item) -> int:
    """About how many statements it is."""
    return 10 if isinstance(item, _Call) else 1
