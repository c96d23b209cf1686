"""Random URDF trees, and what Pinocchio makes of them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation


def random_urdf(
    seed, joints=6, kinds=("revolute", "continuous", "prismatic", "fixed"), chain=False
):
    """Links l0, l1, … and joints j1, j2, …, in any order, with rotated inertias and damping."""
    rng = np.random.default_rng(seed)

    def triple(size):
        return " ".join(map(repr, rng.uniform(-size, size, 3).tolist()))

    def origin():
        return f'<origin xyz="{triple(0.4)}" rpy="{triple(3)}"/>'

    elements = []
    for i in range(joints + 1):
        spread = Rotation.random(random_state=rng).as_matrix() * rng.uniform(0.05, 0.3, 3)
        tensor = np.sum(spread**2) * np.eye(3) - spread @ spread.T
        moments = " ".join(
            f'i{"xyz"[a]}{"xyz"[b]}="{tensor[a, b]}"' for a in range(3) for b in range(a, 3)
        )
        elements.append(
            f'<link name="l{i}"><inertial>{origin()}<mass value="{rng.uniform(0.5, 3)}"/>'
            f"<inertia {moments}/></inertial></link>"
        )
        if i:
            kind = rng.choice(kinds) if i > 1 else kinds[0]
            elements.append(
                f'<joint name="j{i}" type="{kind}">{origin()}<axis xyz="{triple(2)}"/>'
                f'<parent link="l{i - 1 if chain else rng.integers(i)}"/><child link="l{i}"/>'
                f'<dynamics damping="{rng.uniform(0, 1)}"/>'
                '<limit lower="-9" upper="9" effort="1" velocity="1"/></joint>'
            )
    return f'<robot name="tree">{"".join(rng.permutation(elements))}</robot>'


def pinocchio_at_rest(text, angles):
    """The joints' names in Pinocchio's order, the holding torques, and M, C and K."""
    pin = pytest.importorskip("pinocchio")
    model = pin.buildModelFromXML(text)
    data, names = model.createData(), list(model.names)[1:]
    q = pin.integrate(model, pin.neutral(model), np.array([angles[name] for name in names]))
    zero = np.zeros(model.nv)
    K, _, M = (matrix.copy() for matrix in pin.computeRNEADerivatives(model, data, q, zero, zero))
    torques = pin.computeGeneralizedGravity(model, data, q)
    return names, torques, np.triu(M) + np.triu(M, 1).T, np.diag(model.damping), K
