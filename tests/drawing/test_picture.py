"""Pictures show the mechanism where it is, the right way up, and are always the same."""

import io
import os
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
import sympy as sp
from PIL import Image

import fmu_builder as fb
from fmu_builder.drawing import picture
from fmu_builder.drawing.scene import SIZE, compose
from fmu_builder.drawing.sketch import Kind, Sketch
from fmu_builder.drawing.view import choose_view
from support.examples import EXAMPLES, FOLDER, example

pytestmark = pytest.mark.filterwarnings("ignore:.*not modelled")
SPATIAL = {"bicycle", "five_joint_arm", "governor", "rolling_disc", "rotating_cantilever"}
SPATIAL |= {"scara", "screw_jack", "spatial_arm"}


def drawn(model, values=None):
    sketch = Sketch(fb.assemble(model))
    vectors = sketch.vectors(values or {})
    return sketch, vectors, choose_view(sketch, vectors[None], SIZE)


def parts(sketch, kind):
    return [part for part in sketch.parts if part.kind is kind]


def texts(svg):
    return {e.text: e.attrib for e in ElementTree.fromstring(svg).iterfind("{*}text")}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_is_upright_unmirrored_and_inside_the_picture(name):
    sketch, vectors, view = drawn(example(name))
    assert view.planar == (name not in SPATIAL)
    right, down, toward = view.axes
    assert np.cross(right, -down) == pytest.approx(toward)
    across, along = view.flat(sketch.gravity)
    assert across == pytest.approx(0, abs=1e-12) and along >= 0.9 * np.linalg.norm(sketch.gravity)
    scene = compose(sketch, vectors[None])
    solid = np.vstack([s.points[0] for s in scene.shapes if s.stroke and s.width >= 4])
    assert np.all((solid > 20) & (solid < np.array(SIZE) - 20))
    labels = ", ".join(text.text for text in scene.texts).split(", ")
    assert {part.label for part in sketch.parts} - {""} <= set(labels)


def test_joints_and_mass_centres_are_where_trigonometry_puts_them():
    sketch, vectors, _ = drawn(example("double_pendulum"), {"shoulder.q": 1.0, "elbow.q": -2.5})
    upper, lower = (np.array([np.sin(angle), -np.cos(angle), 0]) for angle in (1.0, -1.5))
    hinges, masses = (
        vectors[[part.points[0] for part in parts(sketch, kind)]]
        for kind in (Kind.HINGE, Kind.MASS)
    )
    assert hinges == pytest.approx(np.array([0 * upper, upper]))
    assert masses == pytest.approx(np.array([upper / 2, upper + lower / 4]))


def test_a_sagging_cantilever_is_drawn_on_its_elastic_line():
    model = fb.Model("sag", gravity=(0, -10, 0))
    beam = model.add(fb.FlexibleLink("beam", 2, 1, EI=1000, elements=8, foreshortening=False))
    model.add(fb.Weld("clamp", model.ground, beam))
    sketch, vectors, _ = drawn(model, fb.equilibrium(model))
    x, y, _ = vectors[parts(sketch, Kind.BEAM)[0].points].T
    assert y == pytest.approx(-10 * x**2 * (24 - 8 * x + x**2) / 24_000, abs=1e-6)


def test_positions_that_are_left_out_close_the_loop():
    model = example("four_bar")
    point = fb.equilibrium(model, at={"drive.q": 1.6})
    assert picture(model, {"drive.q": 1.6}, "svg") == picture(model, point, "svg")
    assert picture(model, point, "svg") != picture(model, format="svg")


def test_cartesian_coordinates_give_the_same_picture():
    model = example("spatial_arm")
    values = {"waist.q": 0.3, "shoulder.q": -0.5}
    converted = fb.assemble(model, coordinates="cartesian")
    assert picture(converted, values, "svg") == picture(model, values, "svg")


def test_a_point_brings_its_time_and_parameters():
    model = example("turning_hub_arm")
    point = fb.equilibrium(model, time=0.4, parameters={"R": 0.6})
    assert picture(model, point) == picture(model, dict(point), time=0.4, parameters={"R": 0.6})
    assert picture(model, point) != picture(model, dict(point), parameters={"R": 0.6})


class Gimbal(fb.Joint):
    def __init__(self, *arguments):
        super().__init__(*arguments, units=["rad"] * 3)

    def placement(self, yaw, pitch, roll):
        return fb.Placement.rpy((roll, pitch, yaw))


def test_a_users_joint_shows_each_axis_where_it_has_turned_to():
    model = fb.Model("gimbal")
    model.add(Gimbal("g", model.ground, model.add(fb.RigidBody("b", 1, inertia=(1, 1, 1)))))
    sketch, vectors, _ = drawn(model, {"g.q1": 0.5, "g.q2": 0.3})
    axes = vectors[[part.directions[0] for part in parts(sketch, Kind.HINGE)]]
    nose = np.cos(0.5) * np.cos(0.3), np.sin(0.5) * np.cos(0.3), -np.sin(0.3)
    assert axes == pytest.approx(np.array([(0, 0, 1), (-np.sin(0.5), np.cos(0.5), 0), nose]))


def test_every_kind_of_joint_body_and_force_is_drawn():
    model = fb.Model("zoo", gravity=(0, 0, -9.81))
    parent = model.ground
    for joint in (fb.Free, fb.Spherical, fb.Universal, fb.Cylindrical, fb.Planar, fb.Weld):
        body = model.add(fb.RigidBody(f"on {joint.__name__}", 1, (0.2, 0, 0), (1, 1, 1)))
        model.add(joint(joint.__name__, parent, body))
        parent = body.at((0.5, 0, 0))
    model.add(fb.Force("push", parent, (0, 0, model.input("lift"))))
    ends = [model.add(fb.Point(f"p{i}", (i, 1, 0), fixed=not i)) for i in range(3)]
    axis = model.add(fb.UnitVector("axis", (0, 0, 1)))
    model.add(fb.CartesianBody("door", ends[:2], [axis], 1, (0.5, 0, 0), (1, 1, 1)))
    model.add(fb.CartesianBody("line", ends[1:], mass=1, com=(0.5, 0, 0), inertia=(0, 1, 1)))
    sketch, vectors, view = drawn(model)
    assert not view.planar
    assert {Kind.TETHER, Kind.BALL, Kind.RAIL, Kind.WELD} <= {part.kind for part in sketch.parts}
    assert vectors[parts(sketch, Kind.ARROW)[0].directions[0]] == pytest.approx((0, 0, 1))
    assert Image.open(io.BytesIO(picture(model))).size == SIZE


def test_a_model_without_extent_or_without_parts_still_has_a_picture():
    dot = fb.Model("dot")
    dot.add(fb.Point("p", (0, 0), mass=1))
    assert "p" in texts(picture(dot, format="svg"))
    assert "x" in texts(picture(example("screw_jack"), format="svg"))


def test_a_long_chain_has_every_joint_but_no_names():
    model = fb.Model("chain", gravity=(0, -9.81, 0))
    parent = model.ground
    for i in range(60):
        link = model.add(fb.RigidBody(f"link{i}", 1, com=(0.5, 0, 0)))
        model.add(fb.Revolute(f"joint{i}", parent, link, q=0.03))
        parent = link.at((1, 0, 0))
    sketch, vectors, _ = drawn(model)
    assert len(parts(sketch, Kind.HINGE)) == 60
    assert not any("joint" in text.text for text in compose(sketch, vectors[None]).texts)


def test_markup_in_a_name_stays_text():
    model = fb.Model("</title><script>")
    name = '<b a="é">&amp; 関節'
    model.add(fb.Revolute(name, model.ground, model.add(fb.RigidBody("b", 1, com=(1, 0, 0)))))
    svg = picture(model, format="svg")
    assert name in texts(svg)
    assert ElementTree.fromstring(svg).find("{*}title").text == model.name
    assert picture(model).startswith(b"\x89PNG")


def test_the_png_has_the_pole_above_the_cart_and_leaning_left():
    pixels = np.array(Image.open(io.BytesIO(picture(example("cart_pole"), {"hinge.q": 0.5}))))
    rows, columns = np.nonzero((pixels == (0x4F, 0xA5, 0x8C)).all(axis=2))
    assert np.polyfit(rows, columns, 1)[0] == pytest.approx(np.tan(0.5), rel=0.02)


def test_another_process_draws_the_same_bytes_without_matplotlib():
    script = (
        "import runpy, sys; from fmu_builder.drawing import picture;"
        "sys.stdout.buffer.write(picture(runpy.run_path(sys.argv[1])['model']));"
        "assert 'matplotlib' not in sys.modules"
    )
    command = [sys.executable, "-c", script, str(FOLDER / "governor.py")]
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    other = subprocess.run(command, capture_output=True, check=True, env=environment, timeout=120)
    assert other.stdout == picture(example("governor"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"format": "jpg"}, "picture format 'jpg'"),
        ({"values": {"hinge.x": 1}}, "Did you mean 'hinge"),
        ({"values": {"hinge.q": float("nan")}}, "'hinge.q'.*finite"),
        ({"values": {"hinge.q": sp.Symbol("a")}}, "plain number"),
        ({"values": [1, 2]}, "mapping"),
    ],
)
def test_a_bad_request_is_named(arguments, words):
    with pytest.raises(fb.FmuBuilderError, match=words):
        picture(example("cart_pole"), **arguments)
