"""The linear model that users design controllers from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from fmu_builder.linear.point import OperatingPoint
from fmu_components.errors import ClosedFormError, LinearizationError


class StateSpace(NamedTuple):
    """δx' = A δx + B δu and δy = C δx + D δu."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


class SecondOrder(NamedTuple):
    """M δq'' + C δq' + K δq = F δu, ordered as the position states."""

    mass: np.ndarray
    damping: np.ndarray
    stiffness: np.ndarray
    forcing: np.ndarray


@dataclass(frozen=True)
class Unavailable:
    """Stands in for matrices that do not exist, and says why."""

    reason: str


class Origin(Protocol):
    """What a linear model was derived from."""

    def closed_form(self) -> Any:
        """The matrices in SymPy, as attributes named like the numeric ones."""


@dataclass(frozen=True, eq=False, repr=False)
class Linear:
    """A minimal linear model, on deviations from `point`."""

    name: str
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    state_space: StateSpace | Unavailable
    point: OperatingPoint
    """Holds a value for every state, input and output."""
    second_order: SecondOrder | Unavailable = Unavailable(
        "This linear model has no mass, damping and stiffness matrices. Use A, B, C and D."
    )
    units: dict[str, str] = field(default_factory=dict)
    drift: dict[str, float] = field(default_factory=dict)
    """In a steady motion, the rate at which the point's states and outputs move, by name. An
    absolute value is point + drift · (t − point.time) + deviation."""
    sample_time: float | None = None
    """In seconds, for a discrete model: δx[k+1] = A δx[k] + B δu[k]."""
    finite_poles: np.ndarray | None = None
    """The eigenvalues, where a singular mass matrix leaves no A to take them from."""
    origin: Origin | None = None

    @property
    def A(self) -> np.ndarray:
        return _available(self.state_space).A

    @property
    def B(self) -> np.ndarray:
        return _available(self.state_space).B

    @property
    def C(self) -> np.ndarray:
        return _available(self.state_space).C

    @property
    def D(self) -> np.ndarray:
        return _available(self.state_space).D

    @property
    def mass(self) -> np.ndarray:
        return _available(self.second_order).mass

    @property
    def damping(self) -> np.ndarray:
        """Includes the gyroscopic terms."""
        return _available(self.second_order).damping

    @property
    def stiffness(self) -> np.ndarray:
        """Includes the constraint forces times the constraints' curvature."""
        return _available(self.second_order).stiffness

    @property
    def forcing(self) -> np.ndarray:
        return _available(self.second_order).forcing

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """The finite poles in 1/s, slowest first."""
        poles = np.linalg.eigvals(self.A) if self.finite_poles is None else self.finite_poles
        poles = np.asarray(poles, dtype=complex)
        return poles[np.lexsort((poles.imag, poles.real, np.abs(poles)))]

    def closed_form(self) -> Any:
        """The same matrices in SymPy, in terms of the model's parameters."""
        if self.origin is None:
            raise ClosedFormError(
                f"The linear model {self.name!r} holds numbers only. "
                "Take the closed form from the result of linearize()."
            )
        return self.origin.closed_form()


def _available(matrices: Any) -> Any:
    if isinstance(matrices, Unavailable):
        raise LinearizationError(matrices.reason)
    return matrices
