"""Stages of a program that do the same work on other values, as one C function.

Long straight-line code runs only as fast as the processor can fetch it. A function that serves
every joint of a chain stays decoded, and is compiled once.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from fmu_builder.graph.tape import Step
from fmu_builder.native.statements import definition, function, literal

SIZES = range(30, 2000)
"""In operations. A shorter kernel would not pay for its call, and a longer one compiles slowly."""

Shape = tuple[Step, ...]
"""Steps whose operands are earlier steps of the stage, or ~k for its k-th argument."""


@dataclass
class Settled:
    """The places in the point that change only with the parameters."""

    parameters: range
    hoisted: range
    copies: list[int] = field(default_factory=list)
    """Steps to be copied behind the hoisted values, so that each call finds its own in a row."""

    def holds(self, step: Step) -> bool:
        if step[0] != "input":
            return step[0] == "const"
        return step[1] in self.parameters or step[1] in self.hoisted

    def line_up(self, steps: Iterable[int]) -> int:
        """The place of the first copy."""
        first = self.hoisted.stop + len(self.copies)
        self.copies += steps
        return first


@dataclass(frozen=True, eq=False)
class Stage:
    operations: list[int]
    arguments: list[int]
    """The steps outside it that it reads."""


def alike(
    steps: Sequence[Step], groups: Iterable[list[int]], settled: Settled
) -> list[tuple[Shape, list[Stage]]]:
    """The groups of operations whose shape occurs more than once, by that shape."""
    found: dict[tuple[Shape, tuple[bool, ...]], list[Stage]] = defaultdict(list)
    for operations in groups:
        if len(operations) not in SIZES:
            continue
        own = [steps[index] for index in operations]
        numbers = {index: number for number, index in enumerate(operations)}
        arguments = list({k: None for step in own for k in step[1:] if k not in numbers})
        numbers |= {index: ~number for number, index in enumerate(arguments)}
        shape = tuple((step[0], *map(numbers.__getitem__, step[1:])) for step in own)
        kinds = tuple(settled.holds(steps[index]) for index in arguments)
        found[shape, kinds].append(Stage(operations, arguments))
    return [(shape, stages) for (shape, _), stages in found.items() if len(stages) > 1]


class Kernel:
    """The function for stages of one shape. Its parameters are, in order:

    - `out`, for the values that are read afterwards;
    - `k`, the settled arguments that differ from stage to stage;
    - a pointer for each block of arguments that usually lie together in the scratch array;
    - the remaining arguments, by value.
    """

    def __init__(self, name: str, shape: Shape, stages: list[Stage], wanted: set[int]) -> None:
        self.name, self.shape, self.stages = name, shape, stages
        self.outputs = [
            number
            for number in range(len(shape))
            if any(stage.operations[number] in wanted for stage in stages)
        ]
        self.literals: dict[int, float] = {}
        self.settled: list[int] = []
        self.blocks: list[dict[int, int]] = []
        """For each, the offset of each of its arguments."""
        self.singles: list[int] = []

    def arrange(
        self,
        steps: Sequence[Step],
        settled: Settled,
        origin: Callable[[int], tuple[Stage, int] | None],
    ) -> None:
        """Sort the arguments. `origin` says which call puts a step out, and at what offset."""
        typical = self.stages[len(self.stages) // 2]
        blocks: dict[Stage, dict[int, int]] = defaultdict(dict)
        for number, index in enumerate(typical.arguments):
            same = all(stage.arguments[number] == index for stage in self.stages)
            if same and steps[index][0] == "const":
                self.literals[number] = steps[index][1]
            elif settled.holds(steps[index]):
                self.settled.append(number)
            elif source := origin(index):
                blocks[source[0]][number] = source[1]
            else:
                self.singles.append(number)
        for block in blocks.values():
            first = min(block.values())
            self.blocks.append({number: offset - first for number, offset in block.items()})

    @property
    def head(self) -> str:
        parameters = [
            "double *restrict out",
            "const double *restrict k",
            *(f"const double *restrict in{number}" for number in range(len(self.blocks))),
            *(f"double a{number}" for number in self.singles),
        ]
        return f"void {self.name}({', '.join(parameters)})"

    def source(self) -> str:
        names = {~number: literal(value) for number, value in self.literals.items()}
        names |= {~number: f"k[{place}]" for place, number in enumerate(self.settled)}
        names |= {~number: f"a{number}" for number in self.singles}
        for which, block in enumerate(self.blocks):
            names |= {~number: f"in{which}[{offset}]" for number, offset in block.items()}
        places = {number: place for place, number in enumerate(self.outputs)}
        lines = ["(void)k;"]
        for number, (operation, *reads) in enumerate(self.shape):
            lines.append(definition(number, operation, [names.get(k, f"x{k}") for k in reads]))
            if number in places:
                lines.append(f"out[{places[number]}] = x{number};")
        return function(self.head, lines)
