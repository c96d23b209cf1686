"""Rigid bodies."""

import numpy as np
import sympy as sp

from fmu_components.errors import ModelError
from fmu_components.frames import Body
from fmu_components.values import Scalar, Vector, is_sequence, scalars, vanishes, vector

INERTIA_SLACK = 1e-6
"""Relative: lets a thin plate or rod through when its entries were rounded."""
_NO_INERTIA = sp.ImmutableMatrix.zeros(3, 3)


class MassiveBody(Body):
    """A body with a mass in kg, a mass centre in m and an inertia tensor about it in kg·m²."""

    def __init__(self, name: str, mass: Scalar, com: Vector, inertia: Vector | None) -> None:
        super().__init__(name)
        self.mass = self.not_negative(mass, "mass")
        self.com = vector(com, f"The mass centre of {self!r}")
        self.inertia = self._tensor(inertia)

    def _tensor(self, inertia: Vector | None) -> sp.ImmutableMatrix:
        what = f"The inertia of {self!r}"
        if inertia is None:
            return _NO_INERTIA
        if isinstance(inertia, sp.MatrixBase) and inertia.shape == (3, 3):
            inertia = inertia.tolist()
        rows = list(inertia) if is_sequence(inertia) else []
        if len(rows) != 3:
            raise ModelError(f"{what} is {inertia!r}. Give three diagonal entries or a 3×3 tensor.")
        if not any(map(is_sequence, rows)):
            return sp.ImmutableMatrix.diag(*scalars(rows, what, 3))
        tensor = [scalars(row, f"A row of the inertia of {self!r}", 3) for row in rows]
        size = sum(abs(float(entry)) for row in tensor for entry in row if entry.is_number)
        for i, j in ((0, 1), (0, 2), (1, 2)):
            if tensor[i][j] == tensor[j][i]:
                continue
            gap = tensor[i][j] - tensor[j][i]
            if abs(float(gap)) > 1e-9 * size if gap.is_number else sp.simplify(gap) != 0:
                raise ModelError(
                    f"{what} is not symmetric. Make entry [{i}][{j}] equal [{j}][{i}]."
                )
        return sp.ImmutableMatrix(
            [[tensor[min(i, j)][max(i, j)] for j in range(3)] for i in range(3)]
        )

    def require_physical_inertia(self) -> None:
        """The second moments ∫r rᵀ dm = tr(I)/2 − I must be positive semi-definite.

        A tensor with one nonzero entry, on the diagonal, passes too: it is how the moment of
        inertia of a body that moves in a plane is usually given.
        """
        moments = {at: entry for at, entry in self.inertia.todok().items() if not vanishes(entry)}
        if len(moments) <= 1 and all(i == j for i, j in moments):
            for moment in moments.values():
                self.not_negative(moment, "inertia")
            return
        message = (
            f"The inertia of {self!r} is impossible: no principal moment can be negative or "
            "exceed the sum of the other two. Check its entries (about the mass centre, with "
            "Ixy = −∫xy dm), or pass check_inertia=False to use it as it is."
        )
        if all(entry.is_number for entry in moments.values()):
            principal = np.linalg.eigvalsh(np.array(self.inertia.tolist(), dtype=float))
            if principal[2] > (principal[0] + principal[1]) + INERTIA_SLACK * abs(principal[2]):
                raise ModelError(message)
            return
        spread = self.inertia.trace() * (sp.S.Half + INERTIA_SLACK) * sp.eye(3) - self.inertia
        if spread.is_diagonal():
            margins = list(spread.diagonal())
        else:
            (a, d, e), (_, b, f), (_, _, c) = spread.tolist()
            determinant = a * (b * c - f * f) - d * (d * c - f * e) + e * (d * f - b * e)
            margins = [a, b, c, a * b - d * d, a * c - e * e, b * c - f * f, determinant]
        for margin in margins:
            self.require(margin, message)


class RigidBody(MassiveBody):
    """A rigid body, placed by the joints that connect it.

    `inertia` is about the mass centre `com`, in body axes: three diagonal entries or a 3×3 tensor
    with Ixy = −∫xy dm. None is a point mass. `check_inertia=False` accepts a tensor that no real
    body has, as CAD exports often give.
    """

    def __init__(
        self,
        name: str,
        mass: Scalar,
        com: Vector = (0, 0, 0),
        inertia: Vector | None = None,
        *,
        check_inertia: bool = True,
    ) -> None:
        super().__init__(name, mass, com, inertia)
        if check_inertia:
            self.require_physical_inertia()
