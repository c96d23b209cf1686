"""Carriages and sleeves: the Pa and Pb joints of My et al. (2019)."""

import fmpy
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.integrate import simpson

from fmu_builder import (
    Carriage,
    FlexibleLink,
    Model,
    ModelError,
    Prismatic,
    Revolute,
    RigidBody,
    SimulationError,
    Sleeve,
    Weld,
    assemble,
    export_fmu,
    linearize,
    simulate,
)
from support.examples import namespace
from support.mechanisms import frequencies


def build(name, **options):
    return namespace(name)["build"](**options)


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        (
            {"locked": True, "extension": 0.8, "rear": False},
            [2.430759847, 18.72959228, 56.47491039],
        ),
        ({"locked": True}, [5.712869709, 23.73536593, 50.16104875, 148.7469992]),
        ({"extension": 0.8, "rear": False}, [4.876740364, 20.35043642, 57.55011763]),
        ({}, [8.626198264, 23.75090796, 51.96922819]),
    ],
)
def test_rpb_robot_converges_to_the_roots_of_its_frequency_equation(options, exact):
    linear = linearize(build("rpb_robot", elements=14, **options))
    assert_allclose(frequencies(linear, above=0.1)[: len(exact)], exact, rtol=1e-4)


@pytest.mark.parametrize(
    ("inertia", "elements", "expected"),
    [
        (0, 5, [6.817163264, 32.63723493, 130.0736888, 222.9779206]),
        (0, 20, [6.816940484, 32.59613568, 129.5940127, 218.2185155]),
        (0.002, 5, [6.761523866, 32.59884855, 105.0873799, 213.3574289]),
        (0.002, 20, [6.761203434, 32.56212528, 102.8473453, 201.2655427]),
    ],
)
def test_a_carriage_between_nodes_reads_the_shapes_where_it_stands(inertia, elements, expected):
    linear = linearize(
        build("parked_carriage", elements=elements), parameters={"slider_inertia": inertia}
    )
    assert_allclose(frequencies(linear)[:4], expected, rtol=1e-8)


def chain(kinds, section=None, **shapes):
    """Flexible links on these joints, each driven so that it travels while the links ring."""
    model = Model("-".join(kinds), gravity=(0, -1, 0))
    previous, power = None, 0
    for i, kind in enumerate(kinds):
        link = model.add(
            FlexibleLink(f"link{i}", 1, section or 1, (section or 1) * 60 / 3**i, **shapes)
        )
        mount = model.ground if previous is None else previous.tip
        holder = model.add(RigidBody(f"holder{i}", 0.2, inertia=(0, 0, 0.01)))
        effort = sp.sin(7 * model.time + i) + 0.3
        turned = holder.at(rpy=(0, 0, 0.5))
        if kind == "Pb":
            model.add(Weld(f"mount{i}", mount, holder))
            joint = Sleeve(f"joint{i}", turned, link, q=0.6, v=0.5, effort=effort)
        else:
            model.add(Weld(f"mount{i}", turned, link))
            if kind == "R":
                joint = Revolute(f"joint{i}", mount, holder, v=1, effort=effort)
            elif previous is None:
                joint = Prismatic(f"joint{i}", mount, holder, v=0.5, effort=effort)
            else:
                joint = Carriage(f"joint{i}", previous, holder, q=0.95, v=-0.8, effort=effort)
        power += effort * model.add(joint).v
        previous = link
    model.output("power", power)
    model.output("energy", model.kinetic_energy + model.potential_energy)
    model.output("bend", previous.deflection(1)[1])
    return model


def assert_energy_changes_by_the_work_done(model, joints):
    result = simulate(model, 0.35, times=np.linspace(0, 0.35, 4001), tolerance=1e-10)
    energy = result["energy"]
    assert min(np.ptp(result[f"joint{i}.q"]) for i in range(joints)) > 0.03
    assert np.ptp(result["bend"]) > 1e-5
    assert (
        abs(energy[-1] - energy[0] - simpson(result["power"], x=result.time))
        < 1e-6 * np.abs(energy).max()
    )


@pytest.mark.parametrize("second", ["R", "Pa", "Pb"])
@pytest.mark.parametrize("first", ["R", "Pa", "Pb"])
def test_energy_changes_by_the_work_done_in_all_nine_combinations(first, second):
    assert_energy_changes_by_the_work_done(
        chain([first, second], modes=1 + ("Pb" not in first + second)), 2
    )


@pytest.mark.parametrize(("kinds", "shapes"), [
    (["R", "Pa"], {"elements": 4}),  # The carriage passes a node.
    (["Pb"], {"elements": 2}),
    (["Pb"], {"modes": 2, "section": 2 - FlexibleLink.x}),
    (["R", "Pa", "Pb"], {"modes": 1}),
])  # fmt: skip
def test_energy_balances_with_elements_tapers_and_longer_chains(kinds, shapes):
    assert_energy_changes_by_the_work_done(chain(kinds, **shapes), len(kinds))


def bang_bang(size, time):
    return sp.Piecewise((size, time < 0.5), (-size, time < 1), (0, True))


def robot(kind, EI):
    """A robot of the paper under bang-bang efforts; rigid if EI is None."""
    model = Model(kind)
    t = model.time
    density = 0.942 if kind == "PaR" else 0.35325
    if EI is None:
        mass = 0.8 * density
        link = model.add(RigidBody("link", mass, (0.4, 0, 0), (0, 0, mass * 0.8**2 / 12)))
    else:
        link = model.add(FlexibleLink("link", 0.8, density, model.parameter("EI", EI), modes=2))
    tip = link.at((0.8, 0, 0))
    model.add(Weld("grip", tip, model.add(RigidBody("payload", 0.1))))
    if kind == "PaR":
        base = model.add(RigidBody("carriage", 1.4))
        model.add(Prismatic("first", model.ground, base, effort=bang_bang(1, t)))
        mount = base.at((0, 0.2, 0), (0, 0, np.pi / 2))
        model.add(Revolute("second", mount, link, effort=bang_bang(0.1, t)))
    else:
        base = model.add(RigidBody("arm", 3.9, (0.1, 0, 0), (0, 0, 0.013)))
        model.add(Revolute("first", model.ground, base, effort=bang_bang(0.03, t)))
        options = {"q": 0.48, "effort": bang_bang(0.1, t)}
        if EI is None:
            model.add(Prismatic("second", base.at((0.2 - 0.8, 0, 0)), link, **options))
        else:
            model.add(Sleeve("second", base.at((0.2, 0, 0)), link, **options))
    model.output("x", tip.position[0])
    model.output("y", tip.position[1])
    return model


@pytest.mark.parametrize(("kind", "EI"), [("PaR", 1.8), ("RPb", 0.1688)])
def test_under_bang_bang_the_fmus_tend_to_the_rigid_robots(kind, EI, tmp_path):
    path = export_fmu(robot(kind, EI), tmp_path / "robot.fmu", platforms="host")
    rigid = simulate(robot(kind, None), 1.5, times=np.linspace(0, 1.5, 151), tolerance=1e-10)
    gaps = []
    for factor in (1, 10, 100):
        run = fmpy.simulate_fmu(
            path, stop_time=1.5, output_interval=0.01, start_values={"EI": EI * factor}
        )
        gaps.append(np.hypot(run["x"] - rigid["x"], run["y"] - rigid["y"]).max())
    assert gaps[0] > 1e-3
    assert gaps[1] < gaps[0] / 5
    assert gaps[2] < gaps[1] / 5


def sliding(rear=True, **options):
    model = Model("boom")
    link = model.add(FlexibleLink("boom", 1, 1, 5, modes=1, q=[0.001]))
    model.add(Sleeve("guide", model.ground, link, rear, **options))
    return model, link


def test_slow_extension_keeps_the_adiabatic_invariant():
    """Energy over frequency: amplitude² · mass · frequency, with mass ∝ l and frequency ∝ 1/l²."""
    model, _ = sliding(rear=False, motion=0.3 + 0.002 * Model.time)
    result = simulate(model, 100, tolerance=1e-10)
    length = result["guide.q"]
    frequency = 1.875104068711961**2 * np.sqrt(5) / length**2
    invariant = (result["boom.q1"] ** 2 + (result["boom.v1"] / frequency) ** 2) / length
    assert_allclose(invariant, invariant[0], rtol=1e-3)


def test_running_off_an_end_is_a_clear_error():
    with pytest.raises(SimulationError, match=r"'boom' ran out of Sleeve 'guide'.*rear=False"):
        simulate(sliding(q=0.9, v=1)[0], 1)
    with pytest.raises(ModelError, match="rear=False"):
        simulate(sliding(q=1)[0], 1)
    with pytest.raises(ModelError, match=r"Carriage 'ride' ran off the tip of FlexibleLink 'beam'"):
        assemble(build("parked_carriage"), parameters={"station": 0.9})


def test_a_carriage_cannot_pass_through_the_guide():
    model, link = sliding(motion=0.5)
    model.add(Carriage("ride", link, model.add(RigidBody("slider", 1)), q=0.6, v=-1))
    with pytest.raises(SimulationError, match="ran into the guide"):
        simulate(model, 0.3)


def test_a_sleeves_reaction_is_about_its_guide():
    model, _ = sliding(motion=0.75)
    model.gravity = (0, -0.1, 0)
    model.output("moment", model.joint("guide").reaction_torque[2])
    assert linearize(model).point["moment"] == pytest.approx(0.1 * 0.25, rel=1e-4)
