import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fmu_builder import equilibrium, linearize, load_urdf
from support.robots import pinocchio_at_rest, random_urdf

pytestmark = pytest.mark.filterwarnings("ignore:.*joint limits")


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "robot.urdf").write_text(text)
        return load_urdf(tmp_path / "robot.urdf", **options)

    return load


def assert_same(model, angles, torques, M, C, K):
    """The model, held at these joints' angles, has these torques and this A and B."""
    point = equilibrium(model, at={f"{n}.q": q for n, q in angles.items()}, solve_for="all")
    linear = linearize(model, point)
    inputs = [f"{name}.effort" for name in angles]
    rows = [linear.states.index(f"{name}.{kind}") for kind in "qv" for name in angles]
    columns = [linear.inputs.index(name) for name in inputs]
    zero, one, inverse = 0 * M, np.eye(len(M)), np.linalg.inv(M)
    close = {"rtol": 1e-9, "atol": 1e-9}
    assert (len(linear.states), len(linear.inputs)) == (len(rows), len(columns))
    assert_allclose([point[name] for name in inputs], torques, **close)
    A = np.block([[zero, one], [-inverse @ K, -inverse @ C]])
    assert_allclose(linear.A[np.ix_(rows, rows)], A, **close)
    assert_allclose(linear.B[np.ix_(rows, columns)], np.vstack([zero, inverse]), **close)


def random_angles(seed):
    return {f"j{i}": q for i, q in enumerate(np.random.default_rng(seed).uniform(-2, 2, 20))}


@pytest.mark.parametrize("seed", range(10))
def test_random_trees(load, seed):
    text, angles = random_urdf(seed, joints=2 + seed), random_angles(seed)
    names, *expected = pinocchio_at_rest(text, angles)
    assert_same(load(text), {name: angles[name] for name in names}, *expected)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("locked", [False, True])
def test_a_chain_of_mimics_and_a_lock_project_the_free_tree(load, seed, locked):
    text, angles = random_urdf(seed, 5, ("revolute", "prismatic")), random_angles(seed)
    angles["j2"] = -2 * angles["j4"] + 0.3
    angles["j5"] = 0.5 * angles["j2"] - 0.1
    names, torques, *matrices = pinocchio_at_rest(text, angles)
    for name, mimic in (
        ("j2", '"j4" multiplier="-2" offset="0.3"'),
        ("j5", '"j2" multiplier=".5" offset="-.1"'),
    ):
        text = re.sub(f'(<joint name="{name}".*?>)', rf"\1<mimic joint={mimic}/>", text)
    motions = {"j1": {"j1": 1}, "j3": {"j3": 1}, "j4": {"j4": 1, "j2": -2, "j5": -1}}
    if locked:
        del motions["j4"]
    T = np.array([[motion.get(name, 0) for motion in motions.values()] for name in names])
    model = load(text, lock={"j4": angles["j4"]} if locked else ())
    held = {name: angles[name] for name in motions}
    assert_same(model, held, T.T @ torques, *(T.T @ matrix @ T for matrix in matrices))


@pytest.mark.parametrize("kind", ["base", "floating", "planar"])
def test_joints_of_several_axes_give_the_same_mass_matrix(load, kind):
    pin = pytest.importorskip("pinocchio")
    text = random_urdf(4, 3, ("revolute",))
    if kind == "base":
        theirs = pin.buildModelFromXML(text, pin.JointModelFreeFlyer())
    else:
        text = text.replace(
            "</robot>",
            f'<link name="world"/><joint name="base" type="{kind}"><axis xyz="0 0 1"/>'
            '<parent link="world"/><child link="l0"/></joint></robot>',
        )
        theirs = pin.buildModelFromXML(text)
    model = load(text, floating=kind == "base")
    model.gravity = (0, 0, 0)
    base = ["q1", "q2", "q3"] if kind == "planar" else ["x", "y", "z", "rx", "ry", "rz"]
    names = [f"base.{axis}" for axis in base] + [f"{name}.q" for name in list(theirs.names)[2:]]
    linear = linearize(model)
    order = [linear.states.index(name) for name in names]
    M = pin.crba(theirs, theirs.createData(), pin.neutral(theirs))
    assert_allclose(np.triu(linear.mass[np.ix_(order, order)]), np.triu(M), atol=1e-12)
    assert len(linear.inputs) == 3 + len(base) * (kind != "base")
