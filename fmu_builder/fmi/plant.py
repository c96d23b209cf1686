"""Every kind of linear model in the one form that its FMU runs: see runtime/linear.h."""

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fmu_builder.analysis.table import LinearTable, Sample
from fmu_builder.formats.names import renamed
from fmu_builder.linear.model import Linear
from fmu_components.errors import ExportError

if TYPE_CHECKING:
    import casadi as ca

    from fmu_builder.analysis.recipe import Recipe
    from fmu_builder.assembly.equations import Signal

MOST_STATES = 2000
"""Of states plus four times the inputs, which is the order of the matrix exponential."""


@dataclass(frozen=True, eq=False)
class Relinearization:
    recipe: "Recipe"
    parameters: tuple["Signal", ...]
    """The model's, with their exported values. The recipe's held values follow them."""
    point: "ca.SX"
    """Of the recipe's (z, s): the plant's numbers after the matrices."""
    is_position: np.ndarray
    """For each entry of z."""


@dataclass(frozen=True, eq=False)
class LinearPlant:
    name: str
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    units: dict[str, str]
    time: float
    sample: Sample
    """At `time`."""
    output_rates: np.ndarray
    pattern: np.ndarray
    """The entries of [A B; C D] that can be nonzero, at any time and for any parameters."""
    moving: np.ndarray
    """Likewise, the states and outputs whose reference can move."""
    deviations: bool
    others: dict[str, float] = field(default_factory=dict)
    """The part of the operating point that is no state, input or output."""
    sample_time: float | None = None
    table: LinearTable | None = None
    relinearization: Relinearization | None = None

    def __post_init__(self) -> None:
        if len(self.states) + 4 * len(self.inputs) > MOST_STATES:
            raise ExportError(
                f"The linear model {self.name!r} has {len(self.states)} states and "
                f"{len(self.inputs)} inputs, but the states and four times the inputs may come "
                f"to {MOST_STATES} at most. Export a smaller one, such as linear.reduce(order)."
            )
        if not np.isfinite(self.numbers()).all():
            raise ExportError(
                f"The linear model {self.name!r} holds a number that is not finite. Check its "
                "matrices and its operating point."
            )

    @property
    def parameters(self) -> tuple["Signal", ...]:
        return self.relinearization.parameters if self.relinearization else ()

    @property
    def held(self) -> tuple[str, ...]:
        """The names in the operating point that are parameters too."""
        return self.relinearization.recipe.held if self.relinearization else ()

    @property
    def settings(self) -> np.ndarray:
        """The defaults of the parameters and then of the held values."""
        return self.relinearization.recipe.settings if self.relinearization else np.zeros(0)

    def numbers(self) -> np.ndarray:
        """In the order of `Plant` in runtime/linear.h."""
        return np.concatenate([self.sample.flat(), self.output_rates, list(self.others.values())])

    def point_entries(self) -> dict[str, int]:
        """Where each name of the operating point is among the numbers after the matrices."""
        unnamed = [None] * (2 * len(self.states) + len(self.outputs))
        entries: dict[str, int] = {}
        for entry, name in enumerate(
            [*self.states, *self.inputs, *self.outputs, *unnamed, *self.others]
        ):
            if name is not None:
                entries.setdefault(name, entry)
        return entries


def constant_plant(linear: Linear, deviations: bool) -> LinearPlant:
    A, B, C, D = linear.A, linear.B, linear.C, linear.D
    names = linear.states, linear.inputs, linear.outputs
    x, u, y = (np.array([linear.point[name] for name in group], dtype=float) for group in names)
    rates, _, output_rates = (np.array([linear.drift.get(n, 0.0) for n in g]) for g in names)
    signals = set().union(*names)
    return LinearPlant(
        linear.name,
        *names,
        units=linear.units,
        time=float(linear.point.time),
        sample=Sample(A, B, C, D, x, u, y, rates, np.zeros_like(x)),
        output_rates=output_rates,
        pattern=np.block([[A, B], [C, D]]) != 0,
        moving=np.concatenate([rates, output_rates]) != 0,
        deviations=deviations,
        others={name: value for name, value in linear.point.items() if name not in signals},
        sample_time=linear.sample_time,
    )


def varying_plant(table: LinearTable, deviations: bool) -> LinearPlant:
    n, m, p = len(table.states), len(table.inputs), len(table.outputs)
    used = table.coefficients.any(axis=(0, 1))
    A, B, C, D = np.split(used, np.cumsum([n * n, n * m, p * n, p * m]))[:4]
    time = float(table.times[0])
    return LinearPlant(
        table.name,
        table.states,
        table.inputs,
        table.outputs,
        units=table.units,
        time=time,
        sample=table.evaluate(time),
        output_rates=np.zeros(p),
        pattern=np.block([[A.reshape(n, n), B.reshape(n, m)], [C.reshape(p, n), D.reshape(p, m)]]),
        moving=np.ones(n + p, dtype=bool),
        deviations=deviations,
        table=table,
    )


def from_control(system: Any, unnamed: str) -> Linear:
    """A python-control system. It is called `unnamed` if that library made up its name."""
    import control

    name = unnamed if re.match(r"sys\[\d+\]", system.name) else system.name
    if system.dt is True:
        raise ExportError(
            f"The discrete system {name!r} has no sample time. Give it one in seconds, with dt=."
        )
    try:
        space = control.ss(system)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise ExportError(
            f"The system {name!r} has no state-space form ({error}). Export a control.StateSpace."
        ) from None
    inputs, outputs = list(space.input_labels), list(space.output_labels)
    legal = renamed(space.state_labels, str, taken=inputs)
    return Linear.from_matrices(
        space.A,
        space.B,
        space.C,
        space.D,
        states=[legal[state] for state in space.state_labels],
        inputs=inputs,
        outputs=outputs,
        name=name,
        sample_time=space.dt or None,
    )
