"""Long mechanisms, whose joints share their compiled code."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
import sympy as sp

import fmu_builder as fb
from fmu_builder.native.codegen import model_sources
from support.engine import Engine
from support.examples import namespace
from support.mechanisms import GRAVITY, pinocchio_tree, random_links, tree


def routines(system):
    sources = model_sources(system)
    return "".join(text for name, text in sources.items() if name.startswith("generated_routines"))


def chain_links(seed, count):
    links = enumerate(random_links(seed, count))
    return [replace(link, parent=i - 1, slides=False, axis=np.eye(3)[2]) for i, link in links]


def chain(links, prescribed=()):
    """The masses are parameters."""
    model = fb.Model("chain", gravity=GRAVITY)
    parent = model.ground
    for i, link in enumerate(links):
        mass = model.parameter(f"m{i}", link.mass)
        body = model.add(fb.RigidBody(f"b{i}", mass, link.com, link.inertia))
        law = {"motion": sp.sin(model.time + i)} if i in prescribed else {}
        model.add(fb.Revolute(f"j{i}", parent.at(link.position, link.rpy), body, link.axis, **law))
        parent = body
    return model


def moved(engine, seed, size=2.0):
    """Puts the engine in a random state, and returns the positions and the rates."""
    states = np.random.default_rng(seed).uniform(-size, size, len(engine.states()))
    engine.set_states(states)
    return np.split(states, 2)


@pytest.mark.parametrize("seed", range(4))
def test_random_trees_agree_with_pinocchio(seed):
    pin = pytest.importorskip("pinocchio")
    links = random_links(seed, 40)
    engine, peer = Engine(tree(links)), pinocchio_tree(pin, links)
    efforts = np.cos(np.arange(40.0))
    for index, effort in enumerate(efforts):
        engine.set_input(index, effort)
    q, v = moved(engine, seed)
    assert "kernel" in routines(engine.system)
    expected = pin.aba(peer, peer.createData(), q, v, efforts)
    assert engine.derivatives()[40:] == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_a_parameter_reaches_the_shared_code():
    pin = pytest.importorskip("pinocchio")
    links = chain_links(5, 20)
    engine = Engine(chain(links))
    q, v = moved(engine, 0)
    before = engine.derivatives()
    engine["m9"] = links[9].mass = 7.0
    peer = pinocchio_tree(pin, links)
    expected = pin.aba(peer, peer.createData(), q, v, np.zeros(20))
    assert engine.derivatives()[20:] == pytest.approx(expected, rel=1e-9)
    assert before[20:] != pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "build",
    [
        lambda: chain(chain_links(1, 24), prescribed={0, 7, 8, 15}),
        lambda: namespace("flexible_hub")["build"](elements=16),
    ],
    ids=["prescribed joints", "beam elements"],
)
def test_the_accelerations_satisfy_the_equations_of_motion(build):
    engine = Engine(build())
    e, (q, v) = engine.equations, moved(engine, 2, size=0.01)
    terms = ca.Function("terms", [e.t, e.q, e.v, e.u, e.p], [e.mass, e.bias])
    inputs = [signal.value for signal in e.inputs]
    mass, bias = terms(0, q, v, inputs, engine.system.parameter_values)
    expected = np.linalg.solve(mass.full(), -bias.full().ravel())
    assert "kernel" in routines(engine.system)
    assert engine.derivatives()[len(q) :] == pytest.approx(expected, rel=1e-7)


def test_four_times_the_joints_take_less_than_twice_the_operations_in_code():
    short, long = (routines(fb.assemble(chain(chain_links(3, count)))) for count in (25, 100))
    assert long.count("const double x") < 2 * short.count("const double x")
