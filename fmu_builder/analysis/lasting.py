"""What must last all along a motion: states that determine the rest, and smooth forces."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fmu_builder.analysis.partition import Partition, choose_partition
from fmu_builder.assembly.numeric import State
from fmu_builder.assembly.system import System
from fmu_builder.numerics.rank import null_space
from fmu_components.errors import LinearizationError, listing, warn

SURVEY = 129
"""The number of instants at which a span is looked over."""


def lasting_states(
    system: System, survey: list[State], solved: np.ndarray | None
) -> list[str] | None:
    """The positions that were not `solved` for, unless the usual choice somewhere is far better."""
    choices = []
    if solved is not None:
        own = [i for i in range(len(system.positions)) if i not in solved]
        if len(own) == null_space(system.manifold.jacobian(survey[0])).shape[1]:
            choices.append((own, own))
    for state in survey[::16]:
        with suppress(LinearizationError):
            partition = choose_partition(system.manifold, state)
            choices.append((partition.positions.independent, partition.rates.independent))
    if not choices:
        return None
    spaces = [null_space(system.manifold.jacobian(state)) for state in survey]
    margins = [_margins(spaces, rates).min() for _, rates in choices]
    positions, rates = next(
        c for c, m in zip(choices, margins, strict=True) if m >= max(margins) / 20
    )
    return [system.positions[i] for i in positions] + [system.rates[i] for i in rates]


def require_no_dead_centre(system: System, survey: list[State], partition: Partition) -> None:
    rates = partition.rates.independent
    margins = _margins([null_space(system.manifold.jacobian(state)) for state in survey], rates)
    if margins.min() < 1e-6:
        raise LinearizationError(
            f"Near t = {survey[np.argmin(margins)].time:.3g} s the states "
            f"{listing(system.rates[i] for i in rates)} pass a dead centre, where they do not "
            "determine the rest. Pass other `states`, or a shorter span."
        )


def warn_of_jumps(system: System, survey: list[State], reference: Callable[[float], State]) -> None:
    """A holds neither an impulse, nor how a deviation shifts the instant at which a force jumps."""
    numeric = system.numeric
    for index, condition in enumerate(numeric.switches):
        crossings = [(a, b) for a, b in pairwise(survey) if a.modes[index] != b.modes[index]]
        if not crossings:
            continue
        before, after = crossings[0]
        for _ in range(40):
            middle = reference((before.time + after.time) / 2)
            same = middle.modes[index] == before.modes[index]
            before, after = (middle, after) if same else (before, middle)
        jump = np.abs(numeric.stack(replace(before, modes=after.modes)) - numeric.stack(before))
        for signal, size in zip(numeric.variables, jump[numeric.rows.variables], strict=True):
            if size > 1e-6:
                warn(
                    f"The prescribed {signal.name!r} jumps at t = {after.time:.4g} s. The linear "
                    "model misses that impulse, and is wrong after it. Round the motion's corner."
                )
        forces = jump[numeric.rows.residual]
        sizes = (
            np.abs(numeric.jacobian(before, numeric.columns.a))[numeric.rows.residual]
            @ numeric.scales
        )
        if not numeric.timed[index] and np.any(
            forces > 1e-4 * (numeric.force_scales + 1e-2 * sizes)
        ):
            warn(
                f"A force jumps at t = {after.time:.4g} s, where {condition} switches. The linear "
                "model misses how deviations shift that instant, and is wrong after it. Smooth the "
                "jump, as with tanh."
            )


def _margins(spaces: list[np.ndarray], rates: list[int]) -> np.ndarray:
    """How well these rates determine the others in each tangent space.

    Across a dead centre the tangent flips through infinity, and the margin is then 0.
    """
    margins, last = np.ones(len(spaces)), None
    for k, space in enumerate(spaces):
        if not rates or space.shape[1] != len(rates):
            continue
        margins[k] = np.linalg.svd(space[rates], compute_uv=False)[-1]
        tangent = space @ np.linalg.pinv(space[rates])
        if last is not None and np.linalg.det(last.T @ tangent) <= 0:
            margins[k] = 0.0
        last = tangent
    return margins
