"""What every part of a model has in common."""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from fmu_components.errors import ModelError
from fmu_components.values import (
    Scalar,
    Vector,
    checked_name,
    name_of,
    scalar,
    squared_length,
    vector,
)


class Quantity(sp.Dummy):
    """A symbol for something that assembly works out, such as one component of a velocity."""

    source: Any
    aspect: str
    entry: int

    @classmethod
    def of(cls, source: object, aspect: str, entry: int = 0, label: str = "") -> "Quantity":
        symbol = cls(label or f"{getattr(source, 'name', source)}.{aspect}")
        symbol.source, symbol.aspect, symbol.entry = source, aspect, entry
        return symbol  # type: ignore[no-any-return]

    @classmethod
    def matrix(cls, source: Any, aspect: str, columns: int = 1) -> sp.ImmutableMatrix:
        """Three rows of quantities, whose entries count row by row."""
        labels = [f"{source.name}.{aspect}[{entry}]" for entry in range(3 * columns)]
        return sp.ImmutableMatrix(
            3, columns, [cls.of(source, aspect, *entry) for entry in enumerate(labels)]
        )

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        # A copy must differ from the original, or SymPy's cache would hand back the original.
        return (self.name,), {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__


@dataclass(frozen=True)
class Freedom:
    """A position and its rate, with their start values."""

    position: sp.Symbol
    rate: sp.Symbol
    unit: str
    position_start: sp.Expr = sp.S.Zero
    rate_start: sp.Expr = sp.S.Zero
    position_given: bool = False
    """Otherwise the start value is a guess, which constraints may move."""
    rate_given: bool = False
    motion: sp.Expr | None = None
    """The position as a function of time, if it is prescribed."""

    @property
    def rate_unit(self) -> str:
        return f"{self.unit or 1}/s"


@dataclass(frozen=True)
class Requirement:
    """`margin >= 0` must hold for the parameters, also for those set later in an FMU."""

    margin: sp.Expr
    message: str


SMALLEST = sp.Float(1e-300)


class Component:
    """A named part of a model."""

    def __init__(self, name: str) -> None:
        self.name = checked_name(name, type(self).__name__)
        self.requirements: list[Requirement] = []
        self.freedoms: tuple[Freedom, ...] = ()

    def __repr__(self) -> str:
        return f"{type(self).__name__} {self.name!r}"

    def require(self, margin: sp.Expr, message: str) -> None:
        """Check `margin >= 0` now if it is a number, and else whenever parameters are set."""
        if not margin.is_number:
            self.requirements.append(Requirement(margin, message))
        elif float(margin) < 0:
            raise ModelError(message)

    def not_negative(self, value: Scalar, what: str) -> sp.Expr:
        subject = f"The {what} of {self!r}"
        checked = scalar(value, subject)
        self.require(checked, f"{subject}, {_shown(checked)}, is negative. Make it zero or more.")
        return checked

    def positive(self, value: Scalar, what: str) -> sp.Expr:
        subject = f"The {what} of {self!r}"
        checked = scalar(value, subject)
        message = f"{subject}, {_shown(checked)}, is not positive. Make it more than zero."
        self.require(checked - SMALLEST, message)
        return checked

    def direction(self, values: Vector, what: str) -> tuple[sp.Expr, ...]:
        subject = f"The {what} of {self!r}"
        checked = vector(values, subject)
        message = f"{subject} is zero. Give a direction of any nonzero length, such as (0, 0, 1)."
        if not any(entry.is_number and abs(float(entry)) > 1e-100 for entry in checked):
            self.require(squared_length(checked) - SMALLEST, message)
        return checked

    def expose(self, freedoms: list[Freedom]) -> None:
        """Take these freedoms, and offer `NAME.q` and the like as attributes."""
        self.freedoms = tuple(freedoms)
        for freedom in freedoms:
            for symbol in (freedom.position, freedom.rate):
                setattr(self, symbol.name.rpartition(".")[2], symbol)

    def variable(self, suffix: str) -> sp.Symbol:
        return sp.Symbol(f"{self.name}.{suffix}")


def _shown(value: sp.Expr) -> str:
    return f"{float(value):g}" if value.is_number else name_of(value)
