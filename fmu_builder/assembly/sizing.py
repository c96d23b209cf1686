"""How large a mechanism is, so that lengths and angles can be compared."""

import math
from statistics import median_high

import sympy as sp

from fmu_builder.assembly.scope import Scope
from fmu_components.cartesian import CartesianBody
from fmu_components.constraints import Distance, RollingWheel
from fmu_components.flexible import FlexibleLink
from fmu_components.frames import Frame
from fmu_components.placement import Shift


def typical_length(scope: Scope) -> float:
    """The median of the model's lengths and offsets, in m; 1 if it has none."""
    lengths: list[float] = []
    for part in scope.model.components:
        offsets: list[tuple[sp.Expr, ...]] = []
        frames = [value for value in vars(part).values() if isinstance(value, Frame)]
        offsets += [m.offset for f in frames for m in f.placement.moves if isinstance(m, Shift)]
        offsets.append(getattr(part, "com", ()))
        if isinstance(part, FlexibleLink | Distance):
            offsets.append((part.length,))
        elif isinstance(part, RollingWheel):
            offsets.append((part.radius,))
        elif isinstance(part, CartesianBody):
            first = sp.Matrix(part.points[0].declared)
            offsets += [tuple(sp.Matrix(point.declared) - first) for point in part.points]
        lengths += [math.hypot(*(scope.default(x, part) for x in offset)) for offset in offsets]
    # Rounding noise, as CAD exports have it, is no length.
    shortest = 1e-4 * max(lengths, default=0.0)
    real = [length for length in lengths if length > shortest]
    return median_high(real) if real else 1.0


def total_mass(scope: Scope) -> float:
    masses = [
        (part.mass_per_length * part.length).subs(part.x, part.length / 2)
        if isinstance(part, FlexibleLink)
        else getattr(part, "mass", sp.S.Zero)
        for part in scope.model.components
    ]
    return sum(scope.default(mass, "a mass") for mass in masses)


def coordinate_scale(unit: str, length: float) -> float:
    return {"m": length, "rad/m": 1 / length}.get(unit, 1.0)
