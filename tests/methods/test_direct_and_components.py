"""Parish's four examples, from their Lagrangians and from components."""

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

from fmu_builder import linearize
from support import lagrangians as parish
from support.examples import example, namespace
from support.fmus import STEPPING, Exported


def by_name(matrix):
    names = {"m_e": "elbow_mass"}
    return matrix.xreplace({s: sp.Symbol(names.get(s.name, s.name)) for s in matrix.free_symbols})


@pytest.mark.parametrize("name", ["turning_hub_arm", "accelerating_hub"])
def test_the_discrete_examples_agree_in_symbols(name):
    direct, assembled = getattr(parish, name)(), linearize(example(name)).closed_form()
    for part in ("mass", "damping", "stiffness"):
        assert (by_name(getattr(direct, part)) - getattr(assembled, part)).expand().is_zero_matrix


def test_the_flexible_hub_has_the_same_matrices():
    assembled = linearize(namespace("flexible_hub")["build"](elements=3))
    direct = parish.flexible_hub().discretize(parish.FLEXIBLE_HUB, elements=3)
    for part in ("mass", "damping", "stiffness", "forcing"):
        np.testing.assert_allclose(getattr(direct, part), getattr(assembled, part), atol=1e-10)


def test_the_rotating_t_has_the_same_equilibrium_and_poles():
    assembled = linearize(namespace("rotating_t")["build"](elements=3))
    tip = {"tip": parish.w2.subs(parish.x, parish.l2)}
    direct = parish.rotating_t().discretize(parish.TEE, elements=3, outputs=tip)
    assert direct.point["tip"] == pytest.approx(assembled.point["left_tip"], rel=1e-9)
    np.testing.assert_allclose(abs(direct.eigenvalues), abs(assembled.eigenvalues), rtol=1e-8)


def test_a_discretized_lagrangian_runs_as_an_fmu():
    outputs = {"tip": parish.w.subs(parish.x, parish.l), "angle": parish.theta}
    linear = parish.flexible_hub().discretize(parish.FLEXIBLE_HUB, degree=5, outputs=outputs)
    result = Exported(linear).run(STEPPING, 0.2, 0.01, {"u": 1.0})
    n = len(linear.states)
    step = expm(0.2 * np.block([[linear.A, linear.B], [np.zeros((1, n + 1))]]))[:n, n]
    assert [result[name][-1] for name in outputs] == pytest.approx(linear.C @ step, rel=1e-5)
    assert result["angle"][-1] == pytest.approx(0.2**2 / 2 / 0.27166666667, rel=0.2)
