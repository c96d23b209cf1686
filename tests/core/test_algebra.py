"""The polynomial arithmetic behind closed forms, against SymPy's own."""

import numpy as np
import pytest
import sympy as sp

from fmu_builder.graph.algebra import Algebra
from fmu_builder.graph.elimination import solve

a, b, c = SYMBOLS = sp.symbols("a b c")
VALUES = {a: 0.7, b: -1.3, c: 2.1}


def random_sum(random, atoms, count):
    def term():
        powers = (atom ** int(random.integers(0, 3)) for atom in atoms)
        return sp.Mul(
            sp.Rational(int(random.integers(-9, 10)), int(random.integers(1, 4))), *powers
        )

    return sp.Add(*(term() for _ in range(count)))


@pytest.mark.parametrize("seed", range(5))
def test_long_sums_are_the_very_ones_that_sympy_builds(seed):
    random, algebra = np.random.default_rng(seed), Algebra(VALUES)
    for expression in (random_sum(random, SYMBOLS, 20) for _ in range(4)):
        assert algebra.summed(algebra.of(expression)).args == expression.args


@pytest.mark.parametrize("seed", range(10))
def test_tidying_keeps_the_value(seed):
    random, algebra = np.random.default_rng(seed), Algebra(VALUES)
    atoms = [a, sp.sin(b), sp.cos(b), sp.sqrt(a + c), 1 / (a + c**2)]
    expression = random_sum(random, atoms, 4) * random_sum(random, atoms, 3) / (1 + a * sp.cos(b))
    elsewhere = {a: 0.4, b: -0.2, c: 1.1}
    assert float(algebra.expression(expression).subs(elsewhere)) == pytest.approx(
        float(expression.subs(elsewhere))
    )


@pytest.mark.parametrize(
    ("untidy", "tidy"),
    [
        (a * sp.sin(b) ** 2 + a * sp.cos(b) ** 2, a),
        ((a**2 - c**2) / (a + c), a - c),
        (sp.sqrt(a**2 * b**2 * c), -a * b * sp.sqrt(c)),
        (0.25 * a + a / 3, 7 * a / 12),
    ],
)
def test_identities_and_signs_are_used(untidy, tidy):
    assert Algebra(VALUES).expression(untidy) == tidy


@pytest.mark.parametrize("seed", range(3))
def test_linear_systems(seed):
    random, algebra = np.random.default_rng(seed), Algebra(VALUES)
    both = sp.Matrix(3, 4, lambda i, j: random_sum(random, SYMBOLS, int(random.integers(1, 3))))
    table = np.array([[algebra.of(entry) for entry in row] for row in both.tolist()])
    solution = sp.Matrix(
        [algebra.expression(x) for x in solve(algebra, table[:, :3], table[:, 3:])[:, 0]]
    )
    assert (both[:, :3] * solution - both[:, 3]).applyfunc(sp.cancel).is_zero_matrix
