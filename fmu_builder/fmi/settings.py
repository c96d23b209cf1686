"""The solver settings that an FMU starts with."""

import math
from dataclasses import dataclass
from numbers import Real

from fmu_components.errors import ExportError, suggestion

METHODS = ("auto", "explicit", "implicit")
DEFAULT_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Settings:
    tolerance: float = DEFAULT_TOLERANCE
    fixed_step: float | None = None
    method: str = METHODS[0]

    def __post_init__(self) -> None:
        if not (is_number(self.tolerance) and 1e-13 <= self.tolerance <= 1e-1):
            raise ExportError(
                f"The tolerance must be a number from 1e-13 to 0.1, not {self.tolerance!r}."
            )
        if self.fixed_step is not None and not (is_number(self.fixed_step) and self.fixed_step > 0):
            raise ExportError(
                f"fixed_step must be a positive number of seconds, not {self.fixed_step!r}. "
                "Leave it out for error control."
            )
        if self.method not in METHODS:
            raise ExportError(
                f"There is no method {self.method!r}. {suggestion(self.method, METHODS)}"
            )

    @property
    def numbers(self) -> tuple[float, float, float]:
        """As the FMU's parameters hold them."""
        return float(self.tolerance), float(self.fixed_step or 0), float(METHODS.index(self.method))


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
