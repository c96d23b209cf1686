"""Linear models given by their matrices, with known poles and shapes."""

import numpy as np

from fmu_builder import Linear

AWKWARD_NAMES = [
    'say "hi"\\',
    "<script>alert(1)</script>",
    "50% */ $x$ & #_{}^~",
    "épaule.q",
    "関節",
    "2nd",
    "end",
    "dx",
]


def chain(count, stiffness=100.0, *, anchored=True, damping=0.0):
    """Unit masses joined by springs, and to a wall if `anchored`. A force pushes the last."""
    stretch = (np.eye(count) - np.eye(count, k=-1))[0 if anchored else 1 :]
    K = stiffness * stretch.T @ stretch
    positions = [f"m{i}.q" for i in range(count)]
    return Linear.from_second_order(
        np.eye(count), damping * K, K, np.eye(count)[-1], positions=positions, inputs=["force"]
    )


def random_linear(seed, states=5, inputs=2, outputs=3, **options):
    """Sizes may be counts or lists of names. The point is not zero."""
    rng = np.random.default_rng(seed)
    x, u, y = (
        [f"{letter}{i}" for i in range(given)] if isinstance(given, int) else given
        for letter, given in (("s", states), ("in", inputs), ("out", outputs))
    )
    matrices = [rng.normal(size=(len(a), len(b))) for a, b in ((x, x), (x, u), (y, x), (y, u))]
    point = {name: rng.normal() for name in x + u + y}
    return Linear.from_matrices(*matrices, states=x, inputs=u, outputs=y, point=point, **options)


def response(linear, frequencies):
    """C (jω − A)⁻¹ B + D at each ω."""
    one = np.eye(len(linear.A))
    return np.array(
        [linear.C @ np.linalg.solve(1j * w * one - linear.A, linear.B) for w in frequencies]
    ) + np.asarray(linear.D)
