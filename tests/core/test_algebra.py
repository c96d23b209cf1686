"""The polynomial arithmetic behind closed forms, against SymPy's own."""

import numpy as np
import pytest
import sympy as sp

from fmu_builder import assemble
from fmu_builder.graph.algebra import Algebra
from fmu_builder.graph.angles import with_angle_sums
from fmu_builder.graph.elimination import solve
from support.examples import example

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
        (a / (a + c) + c / (a + c) - 1, 0),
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


@pytest.mark.parametrize("seed", range(12))
def test_results_are_the_very_expressions_that_sympy_builds(seed):
    random, algebra = np.random.default_rng(seed), Algebra(VALUES)
    angles = [sp.sin(b), sp.sin(a + 0.5 * c), sp.sin(2 * b), sp.pi, sp.Dummy("a")]
    atoms = [a, c, *angles[: seed % 6], *[sp.exp(a), sp.sqrt(c)][: seed // 9]]
    scales = [1, -1, sp.Rational(-3, 2), sp.sqrt(2.0), a / c**2, -sp.cos(b), 1 / (a + c)]
    for scale in scales:
        first, second = random_sum(random, atoms, 2), random_sum(random, atoms, 3)
        for product in (first, first * second, first**2 * second, second + sp.sqrt(3.0)):
            found = algebra.expression(scale * product)
            # A number stays outside its sum, where SymPy would multiply it in.
            _, rest = found.as_coeff_Mul()
            for part in sp.preorder_traversal(rest if rest.is_Add else found):
                again = part.func(*part.args) if part.args else part
                assert (part, part.args, hash(part)) == (again, again.args, hash(again))


@pytest.mark.parametrize("seed", range(30))
def test_short_sums_have_the_factors_that_sympy_finds(seed):
    random, algebra = np.random.default_rng(seed), Algebra(VALUES)
    atoms = [*SYMBOLS, *sp.symbols("d e")]
    first, second = (
        sp.Add(*(int(random.integers(-3, 4)) * random.choice(atoms) * random.choice([1, *atoms])
                 for _ in range(count)))
        for count in (2, 3)
    )  # fmt: skip
    product = sp.expand(first ** (1 + seed % 2) * second)

    def shape(expression):
        parts = (factor.as_base_exp() for factor in sp.Mul.make_args(expression))
        return {(frozenset({base, -base}), n) for base, n in parts if not base.is_Number}

    found = algebra.expression(product)
    assert sp.expand(found) == product
    assert shape(found) == shape(sp.factor(product))


@pytest.mark.parametrize("seed", range(10))
def test_the_content_has_each_lowest_exponent(seed):
    random, algebra = np.random.default_rng(seed), Algebra(VALUES)
    exponents = random.integers(-3 * (seed % 2), 5, (4, 3))
    x = algebra.of(sp.Add(*(sp.Mul(*map(sp.Pow, SYMBOLS, row)) for row in exponents)))
    found = {algebra.atoms[i].expression: e for i, e in algebra.powers(x.content())}
    assert [found.get(name, 0) for name in SYMBOLS] == exponents.min(axis=0).tolist()


@pytest.mark.parametrize(
    "short",
    [
        sp.cos(a + b) - 3 * sp.sin(a) / 7,
        c * sp.sin(a - b) / (1 + sp.cos(a + b - c)),
        sp.sqrt(c) * sp.cos(2 * a + b) + sp.sin(a + b) / sp.cos(c),
        sp.sin(a) * sp.cos(b) + 1,
    ],
)
def test_angles_are_added_up_where_that_is_shorter(short):
    spread = short.replace(
        lambda part: isinstance(part, sp.sin | sp.cos), lambda wave: sp.expand_trig(wave)
    )
    above, below = map(sp.expand, sp.fraction(spread))
    assert with_angle_sums(above / below) == short


def test_a_loops_closure_is_in_sums_of_angles():
    gaps = assemble(example("four_bar")).closed_form().constraints
    drive, pin, pivot, length = sp.symbols("drive.q pin.q pivot.q coupler_length")
    height = 3 * sp.sin(drive) / 10 + length * sp.sin(drive + pin) - 7 * sp.sin(pivot) / 10
    assert sp.expand(gaps[1]) == height
