"""The linear model that users design controllers from."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fmu_builder.linear.matrices import (
    SecondOrder,
    StateSpace,
    Unavailable,
    checked_matrix,
    checked_names,
    first_order,
    is_singular,
    pencil,
)
from fmu_builder.linear.point import OperatingPoint, completed
from fmu_components.errors import ClosedFormError, LinearizationError, ModelError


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

    @classmethod
    def from_matrices(
        cls,
        A: ArrayLike,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        *,
        states: Iterable[str],
        inputs: Iterable[str] = (),
        outputs: Iterable[str] | None = None,
        name: str = "linear",
        point: Mapping[str, float] | None = None,
        units: Mapping[str, str] | None = None,
        sample_time: float | None = None,
    ) -> "Linear":
        """The model δx' = A δx + B δu, δy = C δx + D δu, or with `sample_time` its discrete kin.

        Without C and `outputs`, the outputs are the states. D is zero unless given, and so are
        the values that `point` leaves out.
        """
        states, inputs = checked_names("states", states), checked_names("inputs", inputs)
        checked_names("states and inputs", states + inputs)
        if (C is None) != (outputs is None):
            raise ModelError("Give both C and the names of the outputs, or neither.")
        outputs = list(states) if outputs is None else checked_names("outputs", outputs)
        n, m, p = len(states), len(inputs), len(outputs)
        matrices = StateSpace(
            checked_matrix("A", A, n, n),
            checked_matrix("B", () if B is None else B, n, m),
            np.eye(n) if C is None else checked_matrix("C", C, p, n),
            np.zeros((p, m)) if D is None else checked_matrix("D", D, p, m),
        )
        return cls(
            name,
            states,
            inputs,
            outputs,
            matrices,
            completed(point, states + inputs + outputs),
            units=dict(units or {}),
            sample_time=None if sample_time is None else _checked_period(sample_time),
        )

    @classmethod
    def from_second_order(
        cls,
        mass: ArrayLike,
        damping: ArrayLike,
        stiffness: ArrayLike,
        forcing: ArrayLike | None = None,
        *,
        positions: Iterable[str],
        rates: Iterable[str] | None = None,
        inputs: Iterable[str] = (),
        name: str = "linear",
        point: Mapping[str, float] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> "Linear":
        """The model M δq'' + C δq' + K δq = F δu. Its states and outputs are (q, q').

        By default the rate of `hinge.q` is named `hinge.v`, and that of `x` is `x_dot`. With a
        singular M there is no A, but there are still eigenvalues and modes.
        """
        positions, inputs = checked_names("positions", positions), checked_names("inputs", inputs)
        rates = checked_names("rates", map(_rate_name, positions) if rates is None else rates)
        n = len(positions)
        if len(rates) != n:
            raise ModelError(f"There are {n} positions but {len(rates)} rates. Name one for each.")
        states = positions + rates
        checked_names("positions, rates and inputs", states + inputs)
        form = SecondOrder(
            checked_matrix("mass", mass, n, n),
            checked_matrix("damping", damping, n, n),
            checked_matrix("stiffness", stiffness, n, n),
            checked_matrix("forcing", () if forcing is None else forcing, n, len(inputs)),
        )
        singular = Unavailable(
            f"The mass matrix of {name!r} is singular, so it has no A, B, C and D. Use its "
            "eigenvalues, modes and second-order matrices, or give every motion some mass."
        )
        where = completed(point, states + inputs)
        linear = cls(name, states, inputs, list(states), singular, where, form, dict(units or {}))
        if not is_singular(form.mass):
            return replace(linear, state_space=first_order(form))
        from fmu_builder.numerics.pencil import finite_eigenvalues

        return replace(linear, finite_poles=finite_eigenvalues(*pencil(form)))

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


def _checked_period(sample_time: object) -> float:
    if not isinstance(sample_time, Real) or not 0 < float(sample_time) < math.inf:
        raise ModelError(
            f"The sample time must be a positive number of seconds, not {sample_time!r}."
        )
    return float(sample_time)


def _rate_name(position: str) -> str:
    rate, found = re.subn(r"\.q(\d*)$", r".v\1", position)
    return rate if found else f"{position}_dot"
