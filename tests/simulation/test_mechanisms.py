"""Published benchmarks, and mechanisms at the edges of what the engine handles."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import fmu_builder as fb
from support.engine_models import G, X, Z, four_bar, top
from support.examples import example

# At t = 0.03 s, from the IVP test set.
ANDREWS = {
    "beta.q": 15.81077119629904,
    "theta.q": -15.75637105984298,
    "gamma.q": 0.04082224013073101,
    "phi.q": -0.5347301163226948,
    "delta.q": 0.5244099658805304,
    "omega.q": 0.5347301163226948,
    "epsilon.q": 1.048080741042263,
}


def parallel_branch(angle, rate, stop):
    """The double four-bar while its rods stay parallel: 3 θ'' = 3.5 g sin θ."""
    solution = solve_ivp(
        lambda t, x: [x[1], 3.5 / 3 * G * np.sin(x[0])],
        (0, stop),
        [angle, rate],
        rtol=1e-12,
        atol=1e-12,
    )
    return solution.y[0, -1]


@pytest.fixture(scope="module")
def double_four_bar():
    return fb.assemble(example("double_four_bar"))


def test_andrews_mechanism():
    result = fb.simulate(example("andrews"), 0.03, tolerance=1e-7)
    assert {name: result[name][-1] for name in ANDREWS} == pytest.approx(ANDREWS, abs=1e-7)


def test_the_stiff_governor():
    """The IFToMM problem; the heights are from two independent stiff integrators."""
    result = fb.simulate(example("governor"), 10, times=[0.5, 2, 10])
    assert result["height"] == pytest.approx([0.74324942, 0.50590929, 0.61962292], abs=1e-6)
    assert result.statistics.steps < 1500


@pytest.mark.parametrize("method", ["auto", "implicit"])
@pytest.mark.parametrize("tolerance", [1e-6, 1e-7, 1e-8, 1e-9, 1e-10])
def test_the_double_four_bar_passes_its_singular_positions(double_four_bar, method, tolerance):
    result = fb.simulate(double_four_bar, 10, tolerance=tolerance, method=method)
    assert result["base2.q"][-1] == pytest.approx(parallel_branch(0, -1, 10), abs=1e-4)


@pytest.mark.parametrize("step", [0.0005, 0.0011, 0.003])
def test_so_it_does_with_fixed_steps(double_four_bar, step):
    result = fb.simulate(double_four_bar, 10, times=[10], fixed_step=step)
    assert result["base2.q"][-1] == pytest.approx(parallel_branch(0, -1, 10), abs=1e-4)


def test_a_start_in_a_singular_position_follows_its_rates(double_four_bar):
    signs = {"base": 1, "left": -1, "right": -1}
    start = {
        name: signs[name[:-3]] * (-np.pi / 2 if name.endswith("q") else -3.0)
        for name in double_four_bar.positions + double_four_bar.rates
    }
    result = fb.simulate(double_four_bar, 1, tolerance=1e-8, start=start)
    assert result["base2.q"][-1] == pytest.approx(parallel_branch(-np.pi / 2, -3, 1), abs=1e-5)


def test_solving_with_the_mass_matrix_agrees_with_the_recursion():
    solved = fb.assemble(top().model)
    vars(solved.stored)["accelerations"] = None  # As for a model too large to unroll.
    ours, theirs = (fb.simulate(s, 2, tolerance=1e-10, method="implicit") for s in (solved, top()))
    for name in theirs:
        assert ours[name] == pytest.approx(theirs[name], abs=1e-7)


def test_cartesian_coordinates_move_alike_from_a_new_start():
    options = {"tolerance": 1e-9, "start": {"a.q": 2.0, "a.v": -3.0}}
    natural = fb.simulate(fb.assemble(four_bar(), "cartesian"), 1, **options)
    assert natural["d.q"] == pytest.approx(fb.simulate(four_bar(), 1, **options)["d.q"], abs=1e-7)


def test_a_model_with_no_states():
    model = fb.Model("driven")
    block = model.add(fb.RigidBody("block", mass=2))
    rail = model.add(fb.Prismatic("rail", model.ground, block, axis=X, motion=sp.sin(model.time)))
    model.output("effort", rail.driving_effort)
    for method in "auto", "implicit":
        result = fb.simulate(model, 3, method=method)
        assert result["effort"] == pytest.approx(-2 * np.sin(result.time))


def test_a_linkage_driven_past_its_reach_says_when():
    model = fb.Model("reach")
    arm = model.add(fb.RigidBody("arm", mass=1, com=X))
    hinge = model.add(fb.Revolute("hinge", model.ground, arm, axis=Z))
    model.add(fb.Constraint("lift", sp.sin(hinge.q) - model.time))
    system = fb.assemble(model)
    result = fb.simulate(system, 0.99)
    assert result["hinge.q"] == pytest.approx(np.arcsin(result.time), abs=1e-10)
    for tolerance in 1e-2, 1e-6, 1e-10:
        with pytest.raises(fb.SimulationError, match=r"At t = (0\.9999|1 |1\.0000).*locked"):
            fb.simulate(system, 2, tolerance=tolerance)


def test_limits_warn_once_or_end_the_run():
    model = fb.Model("overrun")
    link = model.add(fb.FlexibleLink("link", 1, mass_per_length=1, EI=10, modes=1))
    model.add(fb.Weld("clamp", model.ground, link))
    load = model.add(fb.RigidBody("load", mass=0.1))
    model.add(fb.Carriage("carriage", link, load, q=0.5))
    system = fb.assemble(model)
    with pytest.raises(fb.SimulationError, match=r"At t = 0\.5\d* s: .*'carriage'"):
        fb.simulate(system, 1, start={"carriage.v": 1})
    with pytest.warns(fb.FmuBuilderWarning, match="'link'") as caught:
        fb.simulate(system, 2, start={"carriage.q": 0.01, "link.v1": 3})
    assert len(caught) == 1
