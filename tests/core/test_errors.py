"""Each bad model gets one error that names the element, the cause and the remedy."""

import pickle

import numpy as np
import pytest
import sympy as sp

import fmu_builder as fb
from fmu_builder import FlexibleLink, FmuBuilderError, Model, Revolute, RigidBody
from support.examples import example, namespace

BAD = []


def refused(pattern):
    def register(spoil):
        BAD.append(pytest.param(spoil, pattern, id=spoil.__name__))
        return spoil

    return register


@refused("body 'stray' is attached to nothing.*Add a joint")
def loose_body(model, arm):
    model.add(RigidBody("stray", 1))


@refused("Revolute 'j' uses RigidBody 'b', which is not in this model.*model.add")
def body_not_added(model, arm):
    model.add(Revolute("j", arm, RigidBody("b", 1)))


@refused("ground of another model")
def foreign_ground(model, arm):
    model.add(fb.Spring("s", Model("other").ground, arm, 1, 1))


@refused(
    "'hinge.q' cannot name an output: it is already the name of a variable of Revolute 'hinge'"
)
def duplicate_variable(model, arm):
    model.output("hinge.q", 1)


@refused("Prismatic 'hinge' is already that of Revolute 'hinge'")
def duplicate_joint(model, arm):
    model.add(fb.Prismatic("hinge", model.ground, arm))


@refused("'op' cannot name a parameter.*reserved")
def reserved_name(model, arm):
    model.parameter("op", 1)


@refused("mass of RigidBody 'b', -1, is negative")
def negative_mass(model, arm):
    RigidBody("b", -1)


@refused("With mass = -2: The mass of RigidBody 'arm', mass, is negative")
def negative_mass_by_parameter(model, arm):
    fb.linearize(model, parameters={"mass": -2})


@refused("mass of RigidBody 'b' is nan.*finite")
def nan_mass(model, arm):
    RigidBody("b", np.nan)


@refused("Give one number or one SymPy expression")
def text_is_never_evaluated(model, arm):
    RigidBody("b", "1 + 1")


@refused("inertia of RigidBody 'b' is impossible.*sum of the other two")
def impossible_inertia(model, arm):
    RigidBody("b", 1, inertia=(1, 1, 3))


@refused("inertia of RigidBody 'b' is impossible")
def impossible_inertia_by_parameter(model, arm):
    product = model.parameter("product", 0.9)
    body = model.add(RigidBody("b", 1, inertia=[[1, product, 0], [product, 1, 0], [0, 0, 1]]))
    model.add(fb.Weld("w", arm, body))


@refused("inertia of RigidBody 'b' is not symmetric")
def lopsided_inertia(model, arm):
    RigidBody("b", 1, inertia=np.array([[1, 0.1, 0], [0, 1, 0], [0, 0, 1]]))


@refused("axis of Revolute 'j' is zero.*such as")
def zero_axis(model, arm):
    Revolute("j", model.ground, arm, axis=(0, 0, 0))


@refused("Revolute 'j' has no keyword 'stifness'")
def misspelt_keyword(model, arm):
    Revolute("j", model.ground, arm, stifness=1)


@refused("child of Revolute 'j' is 'arm'. Give a body")
def name_for_a_frame(model, arm):
    Revolute("j", model.ground, "arm")


@refused("symbol 'mas' in Force 'f' is unknown. Did you mean 'mass'")
def unknown_symbol(model, arm):
    model.add(fb.Force("f", arm, (sp.Symbol("mas"), 0, 0)))


@refused("no variable 'hinge.Q'. Did you mean 'hinge.q'")
def unknown_variable(model, arm):
    fb.equilibrium(model, at={"hinge.Q": 0})


@refused("no parameter 'mas'. Did you mean 'mass'")
def unknown_parameter(model, arm):
    fb.assemble(model, parameters={"mas": 1})


@refused("'time' cannot be used in.*Only numbers and parameters")
def moving_frame(model, arm):
    model.add(fb.Force("f", arm.at((model.time, 0, 0)), (1, 0, 0)))


@refused("'hinge.q' cannot be used in the motion of 'j'.*use a Constraint")
def motion_of_the_state(model, arm):
    model.add(Revolute("j", arm, model.add(RigidBody("b", 1)), motion=model.joint("hinge").q))


@refused("motion of 'j.q' jumps from 0 to 1 at time 2")
def motion_that_jumps(model, arm):
    jump = sp.Piecewise((0, model.time < 2), (1, True))
    model.add(Revolute("j", arm, model.add(RigidBody("b", 1)), motion=jump))


@refused(r"In Torque 't'.*End it with \(value, True\)")
def incomplete_piecewise(model, arm):
    model.add(fb.Torque("t", arm, (0, 0, sp.Piecewise((1, model.time < 2)))))


@refused("In Torque 't': The function floor.*not supported")
def unsupported_function(model, arm):
    model.add(fb.Torque("t", arm, (0, 0, sp.floor(model.time))))


@refused("A reaction or an acceleration can stand only in a declared output")
def force_from_a_reaction(model, arm):
    model.add(fb.Force("friction", arm, model.joint("hinge").reaction_force))


@refused("'c' is not linear in the rates")
def nonlinear_rate_constraint(model, arm):
    model.add(fb.Constraint("c", model.joint("hinge").v ** 2 - 1))


@refused("motion of 'j.q' moves no mass.*lock the joint")
def massless_motion(model, arm):
    point_on_axis = model.add(RigidBody("b", 1, com=(0.1, 0.2, 0.3)))
    model.add(Revolute("j", arm, point_on_axis, axis=(1, 2, 3)))
    fb.simulate(model, 1)


@refused("ends of Spring 's' coincide")
def spring_without_direction(model, arm):
    model.add(fb.Spring("s", model.ground, arm, 1, length=1))


@refused("RollingWheel 'w' cannot tell which way is up")
def wheel_on_a_slope(model, arm):
    model.add(fb.RollingWheel("w", arm, 1, surface=model.ground.at(rpy=(0, 0, 0.3))))


@refused("Joint 'j' does not say how it moves")
def joint_without_placement(model, arm):
    model.add(fb.Joint("j", arm, model.add(RigidBody("b", 1))))


@refused("station 2 is off FlexibleLink 'link'")
def station_off_the_link(model, arm):
    FlexibleLink("link", 1, 1, 1).at(2)


@refused("elements=100000. Give a whole number from 1 to 128")
def too_many_elements(model, arm):
    FlexibleLink("link", 1, 1, 1, elements=100_000)


@refused("has 1025 coordinates, and the limit is 1000")
def too_many_coordinates(model, arm):
    for i in range(4):
        model.add(FlexibleLink(f"link{i}", 1, 1, 1, elements=128))


@refused("EI of FlexibleLink 'link' cannot be called with a symbol.*Piecewise")
def section_with_an_if(model, arm):
    FlexibleLink("link", 1, 1, lambda x: 2 if x < 0.5 else 1)


@refused("CartesianBody 'b' is only a line in space.*UnitVector")
def spatial_body_of_two_points(model, arm):
    points = [model.add(fb.Point(name, (x, 0, 0))) for x, name in enumerate("pq")]
    model.add(fb.CartesianBody("b", points, mass=1, inertia=(1, 1, 1)))


@refused("closed form is too large.*numeric")
def huge_closed_form(model, arm):
    _ = fb.linearize(namespace("flexible_arm")["build"](modes=4)).closed_form().A


@pytest.mark.parametrize(("spoil", "pattern"), BAD)
def test_a_bad_model_is_refused_in_words(spoil, pattern):
    model = Model("pendulum", gravity=(0, -9.81, 0))
    arm = model.add(RigidBody("arm", model.parameter("mass", 1), com=(0, -1, 0)))
    model.add(Revolute("hinge", model.ground, arm))
    fb.linearize(model)
    with pytest.raises(FmuBuilderError, match=pattern):
        spoil(model, arm)
        fb.linearize(model)


def test_every_public_name_exists():
    assert all(getattr(fb, name).__name__ == name for name in fb.__all__)


def test_a_linear_model_survives_pickling_with_its_closed_form():
    linear = fb.linearize(example("spring_pendulum"))
    assert pickle.loads(pickle.dumps(linear)).closed_form().A == linear.closed_form().A
