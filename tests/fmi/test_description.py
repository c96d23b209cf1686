"""What the model description says, and whether it is true."""

import logging
import math
import re
from functools import cache
from itertools import product
from types import SimpleNamespace
from unittest.mock import patch
from zipfile import ZipFile

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from fmu_manipulation_toolbox.checker import get_checkers
from fmu_manipulation_toolbox.operations import FMU
from hypothesis import given, settings, strategies as st
from lark import Lark
from xmlschema import XMLSchema

import fmu_builder as fb
from fmu_builder.fmi.names import fmi_name, model_identifier
from support.examples import EXAMPLES, FOLDER, example
from support.fmus import EXCHANGE, STEPPING, VERSIONS, Exported, exported_example

ODD = ['say "hi"', "it's", "50% */ #1", "2nd", "a<b&c", "back\\slash", "double", "??/"]
CHECKERS = get_checkers()


@cache
def name_parser(grammar, **options):
    """FMPy's slow parser, asked once for all the names that differ only in their numbers."""
    parse = cache(Lark(grammar, **options).parse)
    return SimpleNamespace(parse=lambda name: parse(re.sub("[0-9]+", "1", name)))


@patch("lark.Lark", name_parser)
@patch("xmlschema.XMLSchema", cache(XMLSchema))
def problems(fmu, caplog):
    """From FMPy's checks and from fmu-manipulation-toolbox's."""
    with caplog.at_level(logging.WARNING):
        unpacked = FMU(fmu.path)
        for checker in CHECKERS:
            unpacked.apply_operation(checker())
    return validate_fmu(fmu.path) + caplog.messages


@pytest.mark.parametrize("fmi", VERSIONS)
@pytest.mark.parametrize("name", ["cart_pole", "four_bar"])
def test_both_flavours_pass_both_checkers(name, fmi, caplog):
    assert problems(exported_example(name, fmi), caplog) == []
    assert problems(Exported(fb.linearize(example(name)), fmi), caplog) == []


@pytest.mark.filterwarnings("ignore::fmu_components.errors.FmuBuilderWarning")
@pytest.mark.parametrize("name", [*EXAMPLES, *(path.name for path in FOLDER.glob("*.urdf"))])
def test_every_example_passes_both_checkers(name, caplog):
    """Without binaries, which neither checker reads."""
    system = fb.assemble(example(name) if name in EXAMPLES else fb.load_urdf(FOLDER / name))
    point = fb.equilibrium(system, solve_for=() if name in EXAMPLES else "all")
    for model, fmi in product((system, fb.linearize(system, point)), VERSIONS):
        assert problems(Exported(model, fmi, platforms=[]), caplog) == []


def test_the_checkers_find_a_bad_name_and_a_bad_attribute(tmp_path, caplog):
    fmu = Exported(fb.Linear.from_matrices([[-1]], states=["x1"]), platforms=[])
    xml = (fmu.folder / "modelDescription.xml").read_text(encoding="utf-8")
    for good, bad, count in ('"x1_start"', '"1x_start"', 1), ("generationTool", "tool", 3):
        fmu.path = str(tmp_path / f"{count}.fmu")
        with ZipFile(fmu.path, "w") as archive:
            archive.writestr("modelDescription.xml", xml.replace(good, bad))
        assert len(problems(fmu, caplog)) == count


def odd_model(names):
    model = fb.Model("my */ modèle %s", gravity=(0, -9.81, 0))
    masses = [model.parameter(name, 1.0, unit=f"{name} kg") for name in names]
    body = model.add(fb.RigidBody("b", mass=sum(masses), com=(0, -1, 0)))
    torque = model.input("%s %n #", unit="N*m")
    model.add(fb.Revolute("joint_0.0", model.ground, body, q=0.1, effort=torque))
    return model


@pytest.mark.parametrize("fmi", VERSIONS)
@pytest.mark.parametrize(("names", "style"), [(ODD, "structured"), (["länge", "関節"], "flat")])
def test_odd_names_give_a_valid_fmu_that_runs(names, style, fmi, caplog):
    fmu = Exported(odd_model(names), fmi)
    assert problems(fmu, caplog) == []
    assert fmu.description.variableNamingConvention == style
    values = {"'joint_0.0'.q_start": 0.0, "'%s %n #'": 1e-3, fmi_name(names[0]): 5.0}
    rate = fmu.run(STEPPING, 1e-3, 1e-3, values)["'joint_0.0'.v"][-1]
    assert rate == pytest.approx(1e-6 / (len(names) + 4), rel=1e-4)
    with fmu.instance() as instance:
        with pytest.raises(fmpy.fmi1.FMICallException):
            instance.set({"'%s %n #'": math.inf})
        assert ("'%s %n ##'" if fmi == 2 else "'%s %n #'") in instance.messages[-1]
    page = (fmu.folder / "documentation/index.html").read_text(encoding="utf-8")
    assert "a<b" not in page


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text("a1._' \\\n[]", min_size=1, max_size=5), unique=True))
def test_different_names_stay_different(names):
    assert len({fmi_name(name) for name in names}) == len(names)


@pytest.mark.parametrize(
    ("name", "identifier"),
    [("bras à 3", "bras_a_3"), ("3r", "model_3r"), ("関節", "model"), ("aux", "model_aux")],
)
def test_a_binary_s_name_suits_c_and_every_file_system(name, identifier):
    assert model_identifier(name) == identifier


def test_units_are_defined_in_base_units():
    units = ["N.m", "N*m/rad", "m/s2", "kg m^2", "deg", "furlong"]
    linear = fb.Linear.from_matrices(
        np.zeros((6, 6)), states=units, units={unit: unit for unit in units}
    )
    bases = {unit.name: unit.baseUnit for unit in Exported(linear).description.unitDefinitions}
    found = {name: base and (base.kg, base.m, base.s, base.rad) for name, base in bases.items()}
    expected = [(1, 2, -2, 0), (1, 2, -2, -1), (0, 1, -2, 0), (1, 2, 0, 0), (0, 0, 0, 1), None]
    assert [found[unit] for unit in units] == expected
    assert found["m/s2/s"] == (0, 1, -3, 0)
    assert bases["deg"].factor == pytest.approx(math.pi / 180)


def declared(unknowns):
    return {u.variable.name: {known.name for known in u.dependencies} for u in unknowns}


def test_the_cart_pole_declares_no_dependency_that_it_lacks():
    description = exported_example("cart_pole").description
    assert declared(description.outputs) == {"x": {"rail.q"}, "angle": {"hinge.q"}}
    derivatives = declared(description.derivatives)
    assert derivatives["der(rail.q)"] == {"rail.v"}
    assert derivatives["der(hinge.v)"] <= {"hinge.q", "rail.v", "hinge.v", "force"}
    assert declared(description.initialUnknowns)["angle"] == {"hinge.q_start"}


@cache
def mixed():
    """A ball joint, a loop, a prescribed motion, a reaction and an output that feeds through."""
    model = example("four_bar")
    body = model.add(fb.RigidBody("top", 2, com=(0.1, 0.2, -0.3), inertia=(0.1, 0.15, 0.2)))
    base = model.add(fb.RigidBody("base", 1))
    model.add(fb.Prismatic("shake", model.ground, base, motion=model.time**2))
    ball = model.add(fb.Spherical("ball", base, body))
    push = model.input("push", unit="N")
    model.add(fb.Force("wind", body.at((0, 0, 1)), (push, 0, 0)))
    model.output("load", ball.reaction_force[0])
    model.output("echo", 2 * push)
    model.output("height", body.at((1, 0, 0)).position[1])
    return Exported(model, 3)


def test_an_attitude_is_stored_as_a_quaternion_and_read_as_a_rotation_vector():
    assert validate_fmu(mixed().path) == []
    with mixed().instance() as instance:
        found = instance.start({"ball.rz_start": 1.0}).get(["ball.qw", "ball.qz", "ball.rz"])
    assert found == pytest.approx([np.cos(0.5), np.sin(0.5), 1])


def test_nothing_but_the_declared_dependencies_has_an_effect():
    fmu, rng = mixed(), np.random.default_rng(0)
    needs = declared(fmu.description.outputs + fmu.description.derivatives)
    assert needs["echo"] == {"push"}
    assert "push" in needs["load"] - needs["height"] - needs["der(drive.v)"]
    assert "torque" not in needs["load"]
    states = [unknown.variable.derivative.name for unknown in fmu.description.derivatives]
    with fmu.instance(EXCHANGE) as instance:
        knowns = ["time", "torque", "push", *states]
        point = instance.start().get(knowns) + 0.01 * rng.normal(size=len(knowns))

        def results(values):
            instance.fmu.setTime(values[0])
            instance.set(dict(zip(knowns[1:], values[1:], strict=True)))
            return instance.get(needs)

        for known, step in zip(knowns, 0.01 * np.eye(len(knowns)), strict=True):
            moved = abs(results(point + step) - results(point)) > 1e-11
            assert all(known in needs[name] for name in np.array(list(needs))[moved]), known


@pytest.mark.parametrize("flavour", ["nonlinear", "linear"])
def test_initialization_depends_on_nothing_but_what_it_declares(flavour):
    fmu = mixed() if flavour == "nonlinear" else Exported(fb.linearize(example("four_bar")))
    needs = declared(fmu.description.initialUnknowns)
    given = {name: float(v.start) for name, v in fmu.variables.items() if v.start is not None}

    def results(values):
        with fmu.instance(EXCHANGE) as instance:
            instance.set(values)
            instance.enter_initialization()
            return instance.get(needs)

    base, ever = results({}), False
    for known in (name for name in given if not name.startswith("solver.")):
        moved = abs(results({known: given[known] + 0.01}) - base) > 1e-9
        ever |= moved
        assert all(known in needs[name] for name in np.array(list(needs))[moved]), known
    assert ever.mean() > 0.5


@pytest.mark.parametrize(("fmi", "icon"), [(2, "model.png"), (3, "terminalsAndIcons/icon.png")])
def test_the_fmu_documents_its_variables_and_shows_its_mechanism(fmi, icon):
    model = example("four_bar")
    fmu = Exported(fb.linearize(model) if fmi == 3 else model, fmi, picture=True)
    page = (fmu.folder / "documentation/index.html").read_text(encoding="utf-8")
    listed = (name for name in fmu.variables if not name.startswith(("time", "der(", "matrices.")))
    assert all(f"<td>{name}</td>" in page for name in listed)
    assert 'src="mechanism.png"' in page
    for path in icon, "documentation/mechanism.png":
        assert (fmu.folder / path).read_bytes().startswith(b"\x89PNG")


def test_the_linear_fmu_has_the_same_ports_in_the_same_order():
    pair = exported_example("four_bar"), Exported(fb.linearize(example("four_bar")))
    nonlinear, linear = (
        [(v.name, v.unit) for v in fmu.variables.values() if v.causality in ("input", "output")]
        for fmu in pair
    )
    assert nonlinear == linear
    assert [name for name, _ in linear[:3]] == ["torque", "drive.q", "pin.q"]
    assert len({fmu.description.coSimulation.modelIdentifier for fmu in pair}) == 2


def test_parameters_given_to_the_export_are_the_fmu_s_defaults():
    fmu = Exported(example("cart_pole"), parameters={"m": 0.4, "hinge.q_start": 0.1}, stop_time=7)
    assert [fmu.variables[name].start for name in ("m", "hinge.q_start")] == ["0.4", "0.1"]
    assert float(fmu.description.defaultExperiment.stopTime) == 7
    with fmu.instance() as instance:
        assert list(instance.start().get(["m", "angle"])) == [0.4, 0.1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fmi": 1}, "Choose 2 or 3"),
        ({"runtime": "rust"}, "no runtime 'rust'"),
        ({"platforms": "amiga"}, "no platform 'amiga'"),
        ({"tolerance": 0}, "tolerance must be"),
        ({"fixed_step": math.nan}, "fixed_step must be"),
        ({"method": "implicid"}, "Did you mean 'implicit'"),
        ({"stop_time": -1}, "stop_time must be"),
        ({"deviations": True}, "linearize"),
        ({"parameters": {"mm": 1}}, "Did you mean"),
        ({"path": "model.py"}, "ends in .fmu"),
    ],
)
def test_a_bad_option_gets_one_clear_error_and_writes_nothing(options, words, tmp_path):
    options = options | {"path": tmp_path / options.get("path", "model.fmu")}
    with pytest.raises(fb.FmuBuilderError, match=words):
        fb.export_fmu(example("cart_pole"), **options)
    assert list(tmp_path.iterdir()) == []
