"""Which coordinates are states, and which follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fmu_builder.assembly.manifold import Manifold
from fmu_builder.assembly.numeric import State
from fmu_builder.numerics.rank import null_space, pivot_columns
from fmu_components.errors import LinearizationError, listing, unknown_name

_ILL_CONDITIONED = 1e-7


@dataclass(frozen=True)
class Split:
    """Coordinates at one level, positions or rates, and the constraint rows that are used."""

    independent: list[int]
    """Those that are kept as states come first."""
    kept: int
    dependent: list[int]
    rows: list[int]


@dataclass(frozen=True)
class Partition:
    positions: Split
    rates: Split


def choose_partition(
    manifold: Manifold, state: State, states: Sequence[object] | None = None
) -> Partition:
    """Around the user's `states`, if any; positions alone bring their rates with them."""
    numeric = manifold.numeric
    matrix = manifold.jacobian(state)
    if not np.isfinite(matrix).all():
        raise LinearizationError(
            "The constraints have no finite derivative at this point. Move it."
        )
    if complaint := manifold.singularity(state):
        raise LinearizationError(complaint)
    holonomic = matrix[: len(numeric.rows.position_constraints)]
    positions, rates = (None, None) if states is None else _requested(manifold, states)
    preference = np.ones(len(numeric.scales))
    if rates is not None:
        preference[rates] = 1e-3
    first = _split(manifold, holonomic, positions, preference, "position")
    preference = np.where(np.isin(numeric.columns.q, first.dependent), 1e5, 1.0)
    second = _split(manifold, matrix, rates, preference * manifold.rolling_preference, "rate")
    return Partition(first, second)


def _requested(manifold: Manifold, states: Sequence[object]) -> tuple[list[int], list[int]]:
    numeric, count = manifold.numeric, len(manifold.numeric.scales)
    names = [states] if isinstance(states, str) else [str(name) for name in states]
    places = {name: place for name, place in numeric.places.items() if place < 2 * count}
    for name in names:
        if names.count(name) > 1:
            raise LinearizationError(f"The state {name!r} is listed twice. List it once.")
        if name not in places and any(signal.name == name for signal in numeric.variables):
            raise LinearizationError(f"{name!r} follows a motion, so it is no state. Leave it out.")
        if name not in places:
            raise unknown_name("position or rate", name, places)
    positions = [places[name] for name in names if places[name] < count]
    rates = [places[name] - count for name in names if places[name] >= count]
    return positions, rates or positions


def _split(
    manifold: Manifold,
    matrix: np.ndarray,
    wanted: list[int] | None,
    preference: np.ndarray,
    level: str,
) -> Split:
    numeric = manifold.numeric
    dependent = best = manifold.dependent(matrix, preference)
    if wanted and set(wanted) & set(best):
        allowed = ~np.isin(numeric.columns.q, wanted)
        dependent = manifold.dependent(matrix, preference * allowed, _ILL_CONDITIONED)
    others = [index for index in range(len(numeric.scales)) if index not in dependent]
    if len(dependent) < len(best):
        names = [getattr(coordinate, level).name for coordinate in numeric.coordinates]
        tied = np.abs(null_space(matrix[:, dependent].T).T @ matrix).max(axis=0)
        culprits = [names[i] for i in wanted or () if tied[i] > _ILL_CONDITIONED]
        choice = [names[i] for i in range(len(names)) if i not in best]
        raise LinearizationError(
            f"The states {listing(culprits)} are dependent at this point: the constraints fix "
            f"them or tie them together. Choose independent ones, such as {listing(choice, 12)}."
        )
    if any(numeric.coordinates[index].internal for index in others):
        raise LinearizationError(manifold.lost_rank(null_space(matrix.T)))
    kept = others if wanted is None else wanted
    rows = pivot_columns(matrix[:, dependent].T, tolerance=0.0)
    return Split(
        kept + [i for i in others if i not in kept], len(kept), sorted(dependent), sorted(rows)
    )
