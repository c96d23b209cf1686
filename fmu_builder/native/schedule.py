"""The order of a program's operations in C, cut into pieces so that compiling takes linear time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from fmu_builder.native.kernels import Kernel, Settled, Stage, alike
from fmu_builder.native.program import Program

STATEMENTS_PER_FUNCTION = 800


class Angles(NamedTuple):
    """One call for the sines and cosines of these steps."""

    arguments: list[int]
    slot: int


class Call(NamedTuple):
    kernel: Kernel
    stage: Stage
    slot: int

    @property
    def arguments(self) -> list[int]:
        return self.stage.arguments

    @property
    def outputs(self) -> list[int]:
        return [self.stage.operations[number] for number in self.kernel.outputs]


Item = int | Angles | Call


class Schedule:
    def __init__(
        self, name: str, program: Program, stages: Sequence[Sequence[int]], settled: Settled
    ) -> None:
        self.steps, self.settled = program.steps, settled
        self.scratch = 0
        self.slots: dict[int, int] = {}
        """Where in the scratch array a step is kept, if it is."""

        operations, done = program.operations(), set[int]()
        self.size = len(operations)
        self.kernels: list[Kernel] = []
        order = [*self._angles(operations, done)]
        order += self._share(name, program, operations, stages, done)
        ends = list(accumulate(map(_weight, order)))
        count = -(-max(ends, default=0) // STATEMENTS_PER_FUNCTION)
        self.pieces: list[list[Item]] = [[] for _ in range(count)]
        for item, end in zip(order, ends, strict=True):
            self.pieces[(end - 1) * count // ends[-1]].append(item)

        self.homes: dict[int, int] = {}
        """The piece in which a step is a local variable."""
        for number, piece in enumerate(self.pieces):
            for item in piece:
                for operand in self.operands(item):
                    if self.homes.get(operand, number) != number and operand not in self.slots:
                        self.slots[operand] = self.reserve(1)
                if isinstance(item, int) and item not in self.slots:
                    self.homes[item] = number

    def reserve(self, count: int) -> int:
        """The first of `count` new slots."""
        self.scratch += count
        return self.scratch - count

    def operands(self, item: Item) -> Sequence[int]:
        if not isinstance(item, int):
            return item.arguments
        return () if self.steps[item][0] in ("sin", "cos") else self.steps[item][1:]

    def _angles(self, operations: list[int], done: set[int]) -> Iterator[Item]:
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
            call = Angles(angles, self.reserve(3 * len(angles)))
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
    ) -> list[Item]:
        """The remaining operations in order, with a call in place of each stage that repeats."""
        live = set(operations)
        groups = [
            _frugal(Program(0, self.steps, [index for index in ends if index in live]), done)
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
        order: list[Item] = []
        for group in groups:
            if not group or group[0] not in kernels:
                order += group
                continue
            kernel, stage = kernels[group[0]]
            order.append(call := Call(kernel, stage, self.reserve(len(kernel.outputs))))
            for offset, index in enumerate(call.outputs):
                origins[index], self.slots[index] = (stage, offset), call.slot + offset
        for kernel in self.kernels:
            kernel.arrange(self.steps, self.settled, origins.get)
        return order + _frugal(program, done)


def _frugal(program: Program, done: set[int]) -> list[int]:
    """As `Program.operations`, but one that frees a register is done as soon as it can be."""
    steps, waiting = program.steps, dict.fromkeys(program.operations(done))
    users: dict[int, list[int]] = defaultdict(list)
    for index in waiting:
        for operand in set(steps[index][1:]):
            users[operand].append(index)
    order = []
    pending = list(waiting)[::-1]
    while pending:
        index = pending.pop()
        if index not in waiting:
            continue
        del waiting[index]
        order.append(index)
        operands = set(steps[index][1:])
        for operand in operands:
            users[operand].remove(index)
        for value in (*sorted(operands, key=steps[index].index), index):
            if len(users[value]) == 1 and waiting.keys().isdisjoint(steps[users[value][0]][1:]):
                pending += users[value]
    return order


def _weight(item: Item) -> int:
    """About how many statements it is."""
    return 10 if isinstance(item, Call) else 1
