import control
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from fmu_builder import ClosedFormError, Linear, LinearizationError, ModelError, UnknownNameError
from support.linear_models import AWKWARD_NAMES, chain, random_linear


def test_second_order_form_gives_the_textbook_state_space():
    linear = Linear.from_second_order(2, 1, 8, 3, positions=["x"], inputs=["force"])
    assert_array_equal(linear.A, [[0, 1], [-4, -0.5]])
    assert_array_equal(linear.B, [[0], [1.5]])
    assert linear.states == linear.outputs == ["x", "x_dot"]
    assert chain(1).states == ["m0.q", "m0.v"]
    with pytest.raises(ClosedFormError, match="numbers only"):
        linear.closed_form()


def test_masses_of_very_different_size_are_not_singular():
    mass = np.diag([1e6, 1e-14])
    linear = Linear.from_second_order(mass, 0 * mass, 4 * mass, positions=["ship", "mirror"])
    assert_allclose(np.abs(linear.eigenvalues), 2)


def test_singular_mass_keeps_the_finite_poles():
    # A mass of 1 on springs of 6 and 3 in series, which make a spring of 2.
    stiffness = [[9, -3], [-3, 3]]
    linear = Linear.from_second_order(
        np.diag([0, 1]), np.zeros((2, 2)), stiffness, positions=["knot", "bob"]
    )
    assert_allclose(np.sort(linear.eigenvalues.imag), [-np.sqrt(2), np.sqrt(2)])
    (mode,) = linear.modes()
    assert mode.shape == pytest.approx({"knot": 1 / 3, "bob": 1})
    assert "singular" in repr(linear)
    with pytest.raises(LinearizationError, match="singular"):
        _ = linear.A


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"A": [[1, 2, 3]]}, r"matrix A has the shape \(1, 3\)"),
        ({"A": [[1, 2], [3]]}, "rectangular"),
        ({"A": [[sp.Symbol("k"), 0], [0, 0]]}, "value for each symbol"),
        ({"A": [[np.nan, 0], [0, 0]]}, "finite"),
        ({"A": [[1j, 0], [0, 0]]}, "real"),
        ({"states": ["a", "a"]}, "'a' comes twice"),
        ({"inputs": ["u"]}, "matrix B"),
        ({"C": [[1, 0]]}, "names of the outputs"),
        ({"sample_time": 0}, "positive"),
        ({"point": {"a": np.inf}}, "finite"),
    ],
)
def test_bad_matrices_are_refused(change, words):
    with pytest.raises(ModelError, match=words):
        Linear.from_matrices(**{"A": np.eye(2), "states": ["a", "b"]} | change)


def test_a_misspelt_point_is_refused():
    with pytest.raises(UnknownNameError, match="Did you mean 'angle'"):
        Linear.from_matrices(1, states=["angle"], point={"angel": 1})


def test_python_control_gets_the_matrices_and_usable_names():
    linear = random_linear(0, ["a.q", "a.v"], ["a.effort", "a_effort"], ["a.q"], name="arm.v2")
    plant = linear.to_control()
    for name in "ABCD":
        assert_array_equal(getattr(plant, name), getattr(linear, name))
    assert plant.state_labels == ["a.q", "a.v"]
    assert plant.input_labels == ["a_effort_", "a_effort"]
    gain = control.ss([], [], [], [[-21]], inputs=["m0_q"], outputs=["force"])
    loop = control.interconnect([chain(1).to_control(), gain], inputs=["force"], outputs=["m0_v"])
    assert_allclose(np.abs(loop.poles()), 11)


def test_python_control_takes_a_model_without_inputs():
    plant = random_linear(1, inputs=0).to_control()
    assert (plant.nstates, plant.ninputs, plant.noutputs) == (5, 0, 3)


@pytest.mark.parametrize("seed", range(3))
def test_a_discrete_step_is_the_continuous_response_to_a_held_input(seed):
    linear = random_linear(seed)
    discrete = linear.discretize(0.3)
    x, u = np.arange(5.0), np.array([1.0, -2.0])
    end = solve_ivp(lambda t, x: linear.A @ x + linear.B @ u, (0, 0.3), x, rtol=1e-11, atol=1e-12)
    assert_allclose(discrete.A @ x + discrete.B @ u, end.y[:, -1], rtol=1e-8)
    assert discrete.to_control().dt == 0.3
    assert_allclose(discrete.eigenvalues.real, np.exp(0.3 * linear.eigenvalues).real)


def test_discretizing_refuses_what_has_no_answer():
    with pytest.raises(LinearizationError, match="shorter sample time"):
        Linear.from_matrices(1e4, states=["x"]).discretize(1)
    with pytest.raises(LinearizationError, match="is discrete"):
        chain(2).discretize(0.1).discretize(0.1)


def test_the_summary_labels_the_matrices_and_keeps_names_as_text():
    lines = repr(chain(1)).splitlines()
    assert lines[0] == "Linear 'linear': 2 states, 1 input, 2 outputs"
    assert [line.split() for line in lines[2:5]] == [
        ["A", "m0.q", "m0.v"],
        ["m0.q", "0", "1"],
        ["m0.v", "-100", "0"],
    ]
    page = random_linear(0, AWKWARD_NAMES, name="<b>")._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "<b>" not in page
    assert len(repr(chain(100)).splitlines()) < 20
