"""Generated routines and tapes against CasADi's own evaluation, and the runtime's algebra."""

import ctypes
from ctypes import c_bool, c_double, c_int, c_size_t, c_void_p

import casadi as ca
import numpy as np
import pytest

from fmu_builder import ModelError
from fmu_builder.native.program import flatten, hoist
from fmu_builder.native.routines import write_routine
from fmu_builder.native.schedule import STATEMENTS_PER_FUNCTION
from fmu_builder.native.tables import tabulate, tape_source
from fmu_builder.native.text import c_string, runtime_sources
from support.engine import load

ODD_TEXT = 'é "q" \\ %s %n */ /* ??/ \n 1'
x, y = ca.SX.sym("x"), ca.SX.sym("y")
POINT = ca.vertcat(x, y)
UNARY = "sqrt exp expm1 log log1p sin cos tan asin acos atan sinh cosh tanh asinh atanh erf fabs"
EVERY_OPERATION = ca.vertcat(
    *(getattr(ca, name)(x) for name in [*UNARY.split(), "sign", "floor", "ceil", "logic_not"]),
    *(getattr(ca, name)(x, y) for name in ["atan2", "hypot", "copysign", "fmin", "fmax", "fmod"]),
    *(x + y, x - y, x * y, x / y, -x, x * x, 2 * x, 1 / x, x**y, x**2.5, ca.acosh(1 + x)),
    *(x < y, x <= y, x == y, x != y, ca.logic_and(x, y), ca.logic_or(x, y)),
    ca.if_else(y > 0, ca.sqrt(y), x),
)


def tangle():
    """Long enough for several functions, with sines of sines and results that are mere copies."""
    random = np.random.default_rng(3)
    nodes = [x, y, x * y]
    for _ in range(STATEMENTS_PER_FUNCTION):
        a, b = nodes[-1], nodes[random.integers(len(nodes))]
        nodes.append((0.4 * a - 0.5 * b, ca.sin(a) * ca.cos(b))[int(random.random() < 0.05)] + 0.3)
    return ca.vertcat(*nodes[::7], *[x, y] * 20, *np.linspace(-1, 1, 40))


EXPRESSIONS = {"every": EVERY_OPERATION, "tangle": tangle()}
PROTOTYPES = {
    "every": (None, c_void_p, c_void_p, c_void_p),
    "tangle": (None, c_void_p, c_void_p, c_void_p),
    "tape_derivative_work": (c_size_t, c_void_p),
    "tape_linearize": (None, *[c_void_p] * 4),
    "tape_jacobian": (None, c_void_p, c_int, c_int, c_void_p, c_void_p),
    "sines_and_cosines": (None, c_int, *[c_void_p] * 3),
    "dense_lu": (c_bool, c_int, c_void_p, c_void_p),
    "dense_lu_solve": (None, c_int, *[c_void_p] * 3),
    "dense_complex_lu": (c_bool, c_int, c_void_p, c_void_p),
    "dense_complex_lu_solve": (None, c_int, *[c_void_p] * 3),
    "dense_cholesky": (c_int, c_int, c_void_p),
    "dense_cholesky_solve": (None, c_int, c_void_p, c_void_p),
    "dense_damped_solve": (c_bool, c_int, c_int, c_void_p, c_void_p, c_double, c_void_p, c_void_p),
}


@pytest.fixture(scope="module")
def addresses():
    text = f'#include "elementary.h"\n#include "tape.h"\nconst char odd[] = {c_string(ODD_TEXT)};\n'
    for name, expression in EXPRESSIONS.items():
        routine = write_routine(name, flatten([POINT], [expression])[0])
        text += routine.entry + "".join(routine.parts)
        text += tape_source(f"{name}_tape", [POINT], [expression])
    sources = runtime_sources("dense", "tape", "elementary") | {"tested.h": text}
    return load(sources, ["dense.h", "tested.h"], [*PROTOTYPES, "every_tape", "tangle_tape", "odd"])


@pytest.fixture(scope="module")
def call(addresses):
    return lambda name, *arguments: ctypes.CFUNCTYPE(*PROTOTYPES[name])(addresses[name])(
        *(a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments)
    )


@pytest.mark.parametrize("name", EXPRESSIONS)
@pytest.mark.parametrize("point", [(0.3, 0.7), (0.9, -0.4)])
def test_routines_and_tapes_agree_with_casadi(addresses, call, name, point):
    expression, tape, point = EXPRESSIONS[name], addresses[f"{name}_tape"], np.array(point)
    values, slopes = ca.Function("f", [POINT], [expression, ca.jacobian(expression, POINT)])(point)
    compiled, interpreted = np.zeros((2, expression.numel()))
    jacobian, work = np.zeros(slopes.shape), np.zeros(call("tape_derivative_work", tape))

    call(name, point, compiled, work)
    call("tape_linearize", tape, point, interpreted, work)
    call("tape_jacobian", tape, 0, 2, jacobian, work)

    assert compiled == pytest.approx(values.full().ravel(), abs=1e-14)
    assert interpreted == pytest.approx(values.full().ravel(), abs=1e-14)
    assert jacobian == pytest.approx(slopes.full(), abs=1e-13)


def test_work_on_parameters_is_hoisted():
    hoisted, (rest,) = hoist(flatten([POINT], [x * ca.exp(ca.sqrt(y) + 3)]), range(1, 2))
    assert [hoisted.steps[k][0] for k in hoisted.operations()] == ["sqrt", "add", "exp"]
    assert [rest.steps[k][0] for k in rest.operations()] == ["mul"]


def test_a_function_that_c_lacks_is_named():
    with pytest.raises(ModelError, match="erfinv"):
        tabulate(flatten([POINT], [ca.erfinv(x)])[0])


def test_any_text_stays_text(addresses):
    assert ctypes.string_at(addresses["odd"]).decode() == ODD_TEXT


def test_sines_and_cosines_are_accurate_for_any_angle(call):
    random = np.random.default_rng(0)
    sizes = 10 ** random.uniform(-8, 9, 100_000)
    angles = np.append(random.normal(size=sizes.size) * sizes, np.arange(-99, 99) * np.pi / 4)
    sines, cosines = np.zeros((2, angles.size))
    call("sines_and_cosines", angles.size, angles, sines, cosines)
    assert np.abs(sines - np.sin(angles)).max() < 2.3e-16
    assert np.abs(cosines - np.cos(angles)).max() < 2.3e-16


@pytest.mark.parametrize("n", [1, 2, 5, 23])
def test_factorizations_solve_their_systems(call, n):
    random = np.random.default_rng(n)
    a, b, pivots = random.normal(size=(2, n, n)), random.normal(size=(2, n)), np.zeros(n, c_int)

    factors, solution = a[0].copy(), b[0].copy()
    assert call("dense_lu", n, factors, pivots)
    call("dense_lu_solve", n, factors, pivots, solution)
    assert a[0] @ solution == pytest.approx(b[0])

    factors, solution = a.copy(), b.copy()
    assert call("dense_complex_lu", n, factors, pivots)
    call("dense_complex_lu_solve", n, factors, pivots, solution)
    assert (a[0] + 1j * a[1]) @ (solution[0] + 1j * solution[1]) == pytest.approx(b[0] + 1j * b[1])

    factors, solution = np.triu(a[0] @ a[0].T), b[0].copy()
    assert call("dense_cholesky", n, factors) == -1
    call("dense_cholesky_solve", n, factors, solution)
    assert a[0] @ a[0].T @ solution == pytest.approx(b[0])


def test_singular_matrices_are_reported(call):
    assert not call("dense_lu", 2, np.ones((2, 2)), np.zeros(2, c_int))
    assert call("dense_cholesky", 3, np.diag([1.0, 0.0, 1.0])) == 1


def test_slight_damping_gives_the_shortest_solution_of_redundant_rows(call):
    random = np.random.default_rng(1)
    a = random.normal(size=(5, 3)) @ random.normal(size=(3, 7))
    b, solution = a @ random.normal(size=7), np.zeros(7)
    assert call("dense_damped_solve", 5, 7, a, b, 1e-10, solution, np.zeros(30))
    assert solution == pytest.approx(np.linalg.pinv(a) @ b, abs=1e-8)
