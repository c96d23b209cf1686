"""The values at which a model is linearized."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from fmu_components.errors import ModelError, unknown_name


@dataclass(frozen=True, eq=False, repr=False)
class OperatingPoint(Mapping[str, float]):
    """Every position, rate, input and output by name: `point["hinge.q"]`."""

    numbers: dict[str, float]
    time: float = 0.0
    parameters: dict[str, float] = field(default_factory=dict)
    held: tuple[str, ...] = ()
    """The names whose values were asked for."""
    solved: tuple[str, ...] = ()
    """The inputs whose values were solved for."""

    def __getitem__(self, name: object) -> float:
        for table in (self.numbers, self.parameters):
            if str(name) in table:
                return table[str(name)]
        raise unknown_name("variable", name, self.numbers)

    def __contains__(self, name: object) -> bool:
        return str(name) in self.numbers

    def __iter__(self) -> Iterator[str]:
        return iter(self.numbers)

    def __len__(self) -> int:
        return len(self.numbers)

    def __repr__(self) -> str:
        entries = ", ".join(f"{name}={value:.6g}" for name, value in self.numbers.items())
        return f"OperatingPoint({entries})"


def completed(point: Mapping[str, float] | None, names: list[str]) -> OperatingPoint:
    """The point with a value for each of `names`: zero where it has none."""
    zeros = dict.fromkeys(names, 0.0)
    if isinstance(point, OperatingPoint):
        return replace(point, numbers=point.numbers | {n: 0.0 for n in names if n not in point})
    for name, value in (point or {}).items():
        if str(name) not in zeros:
            raise unknown_name("state, input or output", name, zeros)
        try:
            zeros[str(name)] = float(value)
        except (TypeError, ValueError):
            zeros[str(name)] = math.nan
        if not math.isfinite(zeros[str(name)]):
            raise ModelError(f"The point's {str(name)!r} must be a finite number, not {value!r}.")
    return OperatingPoint(zeros)
