"""Time events, state events and limits, in both versions and both kinds."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from fmu_builder import Carriage, FlexibleLink, Force, Model, Prismatic, Revolute, RigidBody, Weld
from support.fmus import KINDS, STEPPING, VERSIONS, Exported

each_flavour = pytest.mark.parametrize(("fmi", "kind"), [(v, k) for v in VERSIONS for k in KINDS])


@cache
def switching(fmi):
    """A block that meets a spring at x = 1; and a pendulum whose pivot jumps to 2 m/s."""
    model = Model("switching")
    when, level = model.parameter("when", 0.5, unit="s"), model.input("level")
    block, cart = (model.add(RigidBody(name, mass=1)) for name in ("block", "cart"))
    bob = model.add(RigidBody("bob", mass=1, com=(0, -0.5, 0)))
    rail = model.add(Prismatic("rail", model.ground, block, v=2))
    model.add(
        Force("spring", block, (sp.Piecewise((-100 * (rail.q - 1), rail.q > 1), (0, True)), 0, 0))
    )
    motion = sp.Piecewise((0, model.time < when), (2 * (model.time - when), True))
    model.add(Prismatic("pivot", model.ground, cart, motion=motion))
    hinge = model.add(Revolute("hinge", cart, bob))
    model.output("x", rail.q, unit="m")
    model.output("spin", hinge.v, unit="rad/s")
    model.add(Force("load", block, (0, sp.Piecewise((1, level > 3), (0, True)), 0)))
    model.output("high", rail.reaction_force[1] ** 2)
    return Exported(model, fmi)


@pytest.mark.parametrize("fmi", VERSIONS)
def test_switches_on_time_need_no_indicator(fmi):
    assert switching(fmi).description.numberOfEventIndicators == 2
    assert validate_fmu(switching(fmi).path) == []


@each_flavour
def test_a_block_bounces_off_a_one_sided_spring(fmi, kind):
    result = switching(fmi).run(kind, 1.5, 0.03)
    since = result["time"] - 0.5
    pressed = 0.2 * np.sin(10 * since)
    expected = np.select(
        [since < 0, since < np.pi / 10], [2 * since, pressed], np.pi / 5 - 2 * since
    )
    assert result["x"] == pytest.approx(1 + expected, abs=1e-6)


@each_flavour
def test_a_jump_in_a_prescribed_rate_keeps_the_momentum(fmi, kind):
    result = switching(fmi).run(kind, 1, 0.1, {"when": 0.37})
    assert result["spin"] == pytest.approx(np.where(result["time"] < 0.37, 0, -4), abs=1e-6)


@pytest.mark.parametrize("fmi", VERSIONS)
def test_an_input_that_flips_a_switch_is_declared_and_acts_at_once(fmi):
    fmu = switching(fmi)
    high = next(known for known in fmu.description.outputs if known.variable.name == "high")
    assert "level" in [variable.name for variable in high.dependencies]
    with fmu.instance(STEPPING) as instance:
        instance.start().step(0.1)
        for level, expected in (4.0, 1), (2.0, 0):
            instance.set({"level": level})
            assert instance["high"] == expected


@cache
def runaway(fmi):
    model = Model("runaway")
    beam = model.add(FlexibleLink("beam", 1, mass_per_length=1, EI=10, modes=1))
    model.add(Weld("clamp", model.ground, beam))
    model.add(Carriage("ride", beam, model.add(RigidBody("slider", 0.5)), q=0.5, v=1))
    return Exported(model, fmi)


@each_flavour
def test_running_off_a_link_is_an_error_that_names_the_joint(fmi, kind):
    assert runaway(fmi).run(kind, 0.45, 0.05)["ride.q"][-1] == pytest.approx(0.95)
    with pytest.raises(FMICallException) as failure:
        runaway(fmi).run(kind, 1, 0.05)
    assert "'ride'" in failure.value.__notes__[0]
