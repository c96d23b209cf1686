"""The linear model that users design controllers from."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import scipy
from numpy.typing import ArrayLike

from fmu_builder.files import PathLike
from fmu_builder.formats.names import renamed
from fmu_builder.formats.plant import SECOND_ORDER, STATE_SPACE
from fmu_builder.linear import display, reduction, saving
from fmu_builder.linear.matrices import (
    SecondOrder,
    StateSpace,
    Unavailable,
    available,
    checked_matrix,
    checked_names,
    first_order,
    is_singular,
    pencil,
    slowest_first,
)
from fmu_builder.linear.modes import Mode, named_modes, second_order_motions, state_space_motions
from fmu_builder.linear.point import OperatingPoint, completed
from fmu_builder.linear.spectrum import balanced
from fmu_components.errors import (
    ClosedFormError,
    FmuBuilderError,
    LinearizationError,
    ModelError,
    unknown_name,
)

FIRST_ORDER_ONLY = Unavailable(
    "This linear model has no mass, damping and stiffness matrices. Use A, B, C and D."
)
LARGEST_SHOWN = 12
"""The most rows or columns that a matrix may have to appear in `repr` and in a notebook."""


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
    second_order: SecondOrder | Unavailable = FIRST_ORDER_ONLY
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
        return available(self.state_space).A

    @property
    def B(self) -> np.ndarray:
        return available(self.state_space).B

    @property
    def C(self) -> np.ndarray:
        return available(self.state_space).C

    @property
    def D(self) -> np.ndarray:
        return available(self.state_space).D

    @property
    def mass(self) -> np.ndarray:
        return available(self.second_order).mass

    @property
    def damping(self) -> np.ndarray:
        """Includes the gyroscopic terms."""
        return available(self.second_order).damping

    @property
    def stiffness(self) -> np.ndarray:
        """Includes the constraint forces times the constraints' curvature."""
        return available(self.second_order).stiffness

    @property
    def forcing(self) -> np.ndarray:
        return available(self.second_order).forcing

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """The finite poles in 1/s, slowest first. A discrete model's are in the z plane."""
        poles = np.linalg.eigvals(self.A) if self.finite_poles is None else self.finite_poles
        return slowest_first(poles, discrete=self.sample_time is not None)

    def modes(self) -> list[Mode]:
        """One mode for each conjugate pair, real pole and rigid-body motion, slowest first.

        Without an A they come from the second-order matrices, and shapes hold the positions only.
        """
        if isinstance(self.state_space, StateSpace):
            motions = state_space_motions(self.A, self.sample_time)
            paired = isinstance(self.second_order, SecondOrder)
            return named_modes(motions, self.states, len(self.mass if paired else self.A))
        motions = second_order_motions(available(self.second_order), self.eigenvalues)
        return named_modes(motions, self.states[: len(self.mass)], len(self.mass))

    def closed_form(self) -> Any:
        """The same matrices in SymPy, in terms of the model's parameters."""
        if self.origin is None:
            raise ClosedFormError(
                f"The linear model {self.name!r} holds numbers only. "
                "Take the closed form from the result of linearize()."
            )
        return self.origin.closed_form()

    def to_control(self) -> Any:
        """A python-control `StateSpace` on the deviations, with named signals.

        That library keeps the dot for `system.signal`, so in the names of the model, its inputs
        and its outputs each dot becomes an underscore. The states keep their names.
        """
        import control

        legal = renamed([*self.inputs, *self.outputs], lambda name: name.replace(".", "_"))
        return control.StateSpace(
            *available(self.state_space),
            self.sample_time or 0,
            states=list(self.states),
            inputs=[legal[name] for name in self.inputs],
            outputs=[legal[name] for name in self.outputs],
            name=self.name.replace(".", "_"),
            remove_useless_states=False,
        )

    def discretize(self, sample_time: float) -> "Linear":
        """The exact discrete model for inputs that are held for `sample_time` seconds."""
        period = _checked_period(sample_time)
        self._require_continuous("Discretize the continuous model.")
        n, m = self.B.shape
        joined, scales = balanced(np.block([[self.A, self.B], [np.zeros((m, n + m))]]))
        with np.errstate(all="ignore"):
            step = (scales[:, None] * scipy.linalg.expm(joined * period) / scales)[:n]
        if not np.isfinite(step).all():
            raise LinearizationError(
                f"In {period:g} s an unstable mode of {self.name!r} grows beyond any number. "
                "Use a shorter sample time."
            )
        sampled = StateSpace(step[:, :n], step[:, n:], self.C.copy(), self.D.copy())
        return replace(self._derived(sampled), sample_time=period)

    def reduce(self, order: int, method: str = "balanced", *, match_dc: bool = False) -> "Linear":
        """A model with `order` states, `z1`, `z2`, …, and the same inputs and outputs.

        Rigid-body and unstable modes are always kept, and count toward the order. Of the rest,
        "balanced" keeps what carries most from the inputs to the outputs, and "modal" the slowest
        modes. With `match_dc`, what is dropped keeps its static gain, as a part of D.
        """
        self._require_continuous("Reduce the continuous model, then discretize.")
        if method not in reduction.METHODS:
            raise unknown_name("method of reduction", method, reduction.METHODS)
        if not isinstance(order, Integral) or not 0 <= order <= len(self.states):
            raise LinearizationError(
                f"The order of the reduced model is {order!r}. "
                f"Give a whole number of states up to the {len(self.states)} of {self.name!r}."
            )
        small = reduction.METHODS[method](available(self.state_space), int(order), match_dc)
        wanted = [f"z{index + 1}" for index in range(len(small.A))]
        taken = {*self.point, *self.point.parameters} - (set(self.states) - set(self.outputs))
        states = list(renamed(wanted, str, taken).values())
        return replace(
            self._derived(small),
            states=states,
            point=replace(self.point, numbers=self.point.numbers | dict.fromkeys(states, 0.0)),
            units={name: unit for name, unit in self.units.items() if name not in states},
            drift={name: rate for name, rate in self.drift.items() if name not in states},
        )

    def save(self, path: PathLike, *, closed_form: bool = False) -> Path:
        """Write a .mat, .mo, .json or .tex file. The last two can hold the closed form."""
        return saving.save(self, path, closed_form)

    def __repr__(self) -> str:
        return display.as_text(self._summary())

    def _repr_html_(self) -> str:
        return display.as_html(self._summary())

    def _summary(self) -> list[str | display.Table]:
        plant = saving.plant_of(self)
        shown = STATE_SPACE if "A" in plant.matrices else SECOND_ORDER
        small = [n for n, matrix in plant.matrices.items() if max(matrix.shape) <= LARGEST_SHOWN]
        parts: list[str | display.Table] = [display.headline(plant)]
        if isinstance(self.state_space, Unavailable):
            parts.append(self.state_space.reason)
        parts += display.matrix_tables(plant, [name for name in shown if name in small])
        try:
            modes = self.modes()
        except FmuBuilderError:  # A summary shows what there is.
            return parts
        parts += [display.pole_table(modes[:LARGEST_SHOWN])] * bool(modes)
        return parts + [f"modes() lists all {len(modes)}."] * (len(modes) > LARGEST_SHOWN)

    def _derived(self, matrices: StateSpace) -> "Linear":
        """This model with other matrices, and without what described the old ones."""
        return replace(
            self,
            state_space=matrices,
            second_order=FIRST_ORDER_ONLY,
            finite_poles=None,
            origin=None,
        )

    def _require_continuous(self, remedy: str) -> None:
        if self.sample_time is not None:
            raise LinearizationError(f"The linear model {self.name!r} is discrete. {remedy}")


def _checked_period(sample_time: object) -> float:
    if not isinstance(sample_time, Real) or not 0 < float(sample_time) < math.inf:
        raise ModelError(
            f"The sample time must be a positive number of seconds, not {sample_time!r}."
        )
    return float(sample_time)


def _rate_name(position: str) -> str:
    rate, found = re.subn(r"\.q(\d*)$", r".v\1", position)
    return rate if found else f"{position}_dot"
