"""Each oddity of real files is a small change to one pendulum, whose linear model is known."""

import math
import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from fmu_builder import (
    FileError,
    FmuBuilderError,
    RigidBody,
    UnknownNameError,
    Weld,
    assemble,
    equilibrium,
    linearize,
    load_urdf,
    simulate,
)

PENDULUM = """<?xml version="1.0"?>
<robot name="pendulum">
  <link name="stand"/>
  <link name="bob">
    <inertial>
      <origin xyz="0 0 -0.5"/>
      <mass value="2"/>
      <inertia ixx="0.1" ixy="0" ixz="0" iyy="0.2" iyz="0" izz="0.25"/>
    </inertial>
  </link>
  <joint name="hinge" type="continuous">
    <parent link="stand"/>
    <child link="bob"/>
    <axis xyz="1 0 0"/>
    <dynamics damping="0.3"/>
  </joint>
</robot>
"""
MASS, DAMPING, STIFFNESS = 0.1 + 2 * 0.5**2, 0.3, 2 * 9.81 * 0.5


def joint(name, kind, parent, child, body=""):
    ends = f'<parent link="{parent}"/><child link="{child}"/>'
    return f'<joint name="{name}" type="{kind}">{ends}{body}</joint>'


def with_more(more, text=PENDULUM):
    return text.replace("</robot>", more + "</robot>")


def in_hinge(more, text=PENDULUM):
    return text.replace("</joint>", more + "</joint>")


def with_leaf(kind, body=""):
    return with_more('<link name="tip"/>' + joint("wrist", kind, "bob", "tip", body))


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "robot.urdf"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = load_urdf(path, **options)
        return model, [str(warning.message) for warning in caught]

    return load


def assert_is_the_pendulum(model, name="hinge", mass=MASS, stiffness=STIFFNESS):
    linear = linearize(model)
    assert (linear.states, linear.inputs) == ([f"{name}.q", f"{name}.v"], [f"{name}.effort"])
    assert_allclose(linear.A, [[0, 1], [-stiffness / mass, -DAMPING / mass]], rtol=1e-12)
    assert_allclose(linear.B, [[0], [1 / mass]], rtol=1e-12)


HARMLESS = {
    "clean": PENDULUM,
    "massless connecting link": with_more(
        '<link name="spacer"><inertial/></link>' + joint("mount", "fixed", "spacer", "bob"),
        PENDULUM.replace('child link="bob"', 'child link="spacer"'),
    ),
    "long axis": PENDULUM.replace('"1 0 0"', '" 2.5\t0\n0 "'),
    "missing axis": PENDULUM.replace('<axis xyz="1 0 0"/>', ""),
    "zero axis on a fixed joint": with_leaf("fixed", '<axis xyz="0 0 0"/>'),
    "mimic on a fixed joint": with_leaf("fixed", '<mimic joint="nothing"/>'),
    "absent mesh": PENDULUM.replace(
        "</link>",
        '<visual><geometry><mesh filename="package://$(arg p)/a.dae"/></geometry></visual></link>',
    ),
    "macro left in a colour": PENDULUM.replace("</link>", "<visual><xacro:grey/></visual></link>"),
    "vendor tags": with_more(
        '<gazebo reference="bob"><sensor:camera name="eye"/></gazebo>'
        '<transmission><joint name="hinge"/></transmission>',
        in_hinge('<drake:note value="1"/>'),
    ),
    "namespaces": PENDULUM.replace("<robot", '<robot xmlns="urn:a" xmlns:xacro="urn:b"'),
    "link and joint of one name": PENDULUM.replace('"bob"', '"hinge"'),
    "links named as our own": PENDULUM.replace('"bob"', '"ground"').replace('"stand"', '"base"'),
    "undeclared world": PENDULUM.replace('<link name="stand"/>', "").replace("stand", "world"),
    "no products of inertia": re.sub(r' i(xy|xz|yz)="0"', "", PENDULUM),
    "turned inertia": PENDULUM.replace('-0.5"', f'-0.5" rpy="0 0 {math.pi / 2}"').replace(
        'ixx="0.1" ixy="0" ixz="0" iyy="0.2"', 'ixx="0.2" iyy="0.1"'
    ),
    "capitals": PENDULUM.replace("inertial", "Inertial").replace("xyz", "XYZ"),
    "banner comment": "\n<!------ <!DOCTYPE --- made by CAD ------>\n<!DOCTYPE robot>" + PENDULUM,
    "byte-order mark": PENDULUM.encode("utf-8-sig"),
    "UTF-16": PENDULUM.replace("\n", "\r\n").encode("utf-16"),
    "falsely declared UTF-16": PENDULUM.replace("?>", ' encoding="utf-16"?>'),
    "comment in a code page": with_more("<!-- 90° -->").encode("cp1252"),
}


@pytest.mark.parametrize("content", HARMLESS.values(), ids=HARMLESS)
def test_harmless_oddities_load_in_silence(load, content):
    model, said = load(content)
    assert said == []
    assert_is_the_pendulum(model)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("left arm/joint 1.0", "utf-8"),
        ("関節", "shift_jis"),
        ("плечо", "cp1251"),
        ("base", "ascii"),
    ],
)
def test_names_are_kept(load, name, encoding):
    text = PENDULUM.replace("hinge", name).replace("?>", f' encoding="{encoding}"?>')
    assert_is_the_pendulum(load(text.encode(encoding))[0], name)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (in_hinge('<limit effort="3"/>').replace("continuous", "revolute"), "joint limits"),
        (in_hinge("<limit/>").replace("damping", 'friction="1" damping'), "limits; dry friction"),
        (PENDULUM.replace('izz="0.25"', 'izz="9"'), "inertia of 'bob'.*used as written"),
        (in_hinge('<axis xyz="0 1 0"/>'), "a second <axis> on line 16"),
        (in_hinge('<origin ryp="1 0 0"/>'), "the attribute ryp of <origin>"),
        (in_hinge('<mimmic joint="a"/>'), "misspelt or misplaced <mimmic>"),
        (with_more("<gazebo><springStiffness>9</springStiffness></gazebo>"), "vendor springs"),
        (in_hinge('<damping value="3"/>'), "misspelt or misplaced <damping>"),
        (in_hinge("<origin><rpy>0 1 0</rpy></origin>"), "<origin> on line 16 holds outside"),
        (PENDULUM.replace('<axis xyz="1 0 0"/>', "<axis>0 1 0</axis>"), "<axis> on line 14"),
    ],
    ids=range(10),
)
def test_what_is_not_modelled_is_said_once(load, content, words):
    model, (said,) = load(content)
    assert re.search(words, said)
    assert_is_the_pendulum(model)


def test_a_link_without_an_inertia_is_a_point_mass(load):
    model, (said,) = load(re.sub("<inertia .*", "", PENDULUM))
    assert "point mass" in said
    assert_is_the_pendulum(model, mass=0.5)


def test_a_massless_leaf_warns_and_leaves_the_statics(load):
    model, (said,) = load(with_leaf("continuous"))
    assert re.search("no mass moves with 'wrist'.*lock='massless'", said)
    point = equilibrium(model, at={"hinge.q": 0.5}, solve_for=["hinge.effort"])
    assert point["hinge.effort"] == pytest.approx(STIFFNESS * math.sin(0.5))
    linear = linearize(model)
    assert_allclose(linear.mass, np.diag([MASS, 0]))
    assert_allclose(linear.stiffness, np.diag([STIFFNESS, 0]))
    assert "wrist" in repr(linear)
    for attempt in (lambda: linear.A, lambda: simulate(model, 1)):
        with pytest.raises(FmuBuilderError, match="wrist"):
            attempt()


@pytest.mark.parametrize("lock", ["massless", "wrist", ["wrist"], {"wrist": 0.4}])
def test_a_massless_leaf_can_be_locked(load, lock):
    model, said = load(with_leaf("continuous"), lock=lock)
    assert said == []
    assert_is_the_pendulum(model)


def test_a_massless_link_that_mimics_needs_no_lock(load):
    model, said = load(with_leaf("continuous", '<mimic joint="hinge" offset="1"/>'))
    assert said == []
    assert_is_the_pendulum(model)
    assert equilibrium(model)["wrist.q"] == pytest.approx(1)


def test_a_misspelt_lock_is_refused(load):
    with pytest.raises(UnknownNameError, match="Did you mean 'hinge'"):
        load(PENDULUM, lock=["hing"])


def test_a_robot_that_floats_already_gets_no_second_free_joint(load):
    model, (said,) = load(PENDULUM.replace("continuous", "floating"), floating=True)
    assert "already floats" in said
    assert isinstance(model.joint("base"), Weld)


def test_a_loaded_model_can_be_extended(load):
    model, _ = load(PENDULUM)
    model.add(Weld("grasp", model.body("bob").at((0, 0, -1)), model.add(RigidBody("load", 3))))
    assert_is_the_pendulum(model, mass=MASS + 3, stiffness=STIFFNESS + 3 * 9.81)


@pytest.mark.parametrize("rpy", [(0.3, -0.7, 2.5), (0.4, math.pi / 2, -1), (3, -math.pi / 2, 0)])
def test_an_origin_may_be_a_quaternion(load, rpy):
    turn = Rotation.from_euler("xyz", rpy)
    quaternion = " ".join(map(str, -2 * turn.as_quat()))
    model, _ = load(in_hinge(f'<origin quat_xyzw="{quaternion}"/>'))
    rotation = assemble(model).evaluator(list(model.body("bob").rotation))
    values = dict.fromkeys(["hinge.q", "hinge.v", "hinge.effort"], 0)
    assert_allclose(rotation(values).reshape(3, 3), turn.as_matrix(), atol=1e-14)


LAUGHS = "".join(f'<!ENTITY a{i + 1} "{f"&a{i};" * 10}">' for i in range(12))
REFUSED = {
    "xacro tag": (with_more('<xacro:include filename="arm.xacro"/>'), "Line 17.*Run `xacro"),
    "xacro value": (PENDULUM.replace('"2"', '"${2 * m}"'), "Line 7.*Run `xacro"),
    "entity expansion": (
        f'<!DOCTYPE r [<!ENTITY a0 "ha">{LAUGHS}]><robot name="&a12;"/>',
        "entities",
    ),
    "external entity": (
        '<!DOCTYPE r [<!ENTITY e SYSTEM "robot.urdf">]><robot>&e;</robot>',
        "entities",
    ),
    "external DTD": ('<!DOCTYPE robot SYSTEM "robot.urdf"><robot/>', "entities"),
    "oversize": (PENDULUM + " " * 20_000_000, "limit of 20 MB"),
    "deep": (with_more("<a>" * 5000), "100 levels"),
    "unclosed comments": (PENDULUM + "<!--" * 500_000, "XML is broken"),
    "truncated": (PENDULUM[:200], "XML is broken"),
    "empty": ("", "XML is broken"),
    "another format": ("<mujoco/>", "<mujoco>, not <robot>"),
    "no link": ("<robot/>", "0 links"),
    "decimal comma": (PENDULUM.replace("-0.5", "-0,5"), "Line 6.*point as the decimal mark"),
    "NaN": (PENDULUM.replace('"2"', '"nan"'), "Line 7.*finite number"),
    "negative mass": (PENDULUM.replace('"2"', '"-2"'), "mass of 'bob' is negative"),
    "no mass": (PENDULUM.replace('<mass value="2"/>', ""), "'bob' has an inertia but no <mass"),
    "no moment": (PENDULUM.replace('ixx="0.1"', ""), "<inertia> has no ixx"),
    "zero axis": (PENDULUM.replace('"1 0 0"', '"0 0 0"'), "axis of the continuous joint 'hinge'"),
    "type": (PENDULUM.replace("continuous", "continous"), "Did you mean 'continuous'"),
    "unknown link": (PENDULUM.replace('link="bob"', 'link="Bob"'), "Did you mean 'bob'"),
    "same link twice": (with_more('<link name="bob"/>'), "second link is named 'bob'"),
    "two roots": (with_more('<link name="spare"/>'), "'stand', 'spare'.*one root"),
    "loop": (with_more(joint("brace", "fixed", "stand", "bob")), "both 'hinge' and 'brace'"),
    "ring": (with_more(joint("back", "fixed", "bob", "stand")), "ring of joints"),
    "unknown leader": (with_leaf("prismatic", '<mimic joint="hing"/>'), "Did you mean 'hinge'"),
    "mimics itself": (in_hinge('<mimic joint="hinge"/>'), "itself"),
    "planar mimic": (with_leaf("planar", '<mimic joint="hinge"/>'), "one axis"),
}


@pytest.mark.parametrize(("content", "words"), REFUSED.values(), ids=REFUSED)
def test_a_bad_file_gets_one_message(load, content, words):
    with pytest.raises(FileError, match=rf"robot\.urdf.*{words}"):
        load(content)


def test_a_missing_file_is_named_with_its_neighbour(tmp_path):
    (tmp_path / "robot.urdf").touch()
    with pytest.raises(FileError, match=r"no file.*Did you mean 'robot\.urdf'"):
        load_urdf(tmp_path / "robto.urdf")
