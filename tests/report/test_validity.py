"""The stated limit of a linear model, against motions that are known independently."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipj, ellipk

import fmu_builder as fb
from fmu_builder.report.animations import shape_of, visible_amplitude
from fmu_builder.report.deadline import Deadline
from fmu_builder.report.surroundings import Surroundings
from fmu_builder.report.validity import Comparison, disturbances, duration
from fmu_builder.report.validity_section import validity
from support.examples import example


def compared(linear, which=0):
    near, modes = Surroundings(linear), linear.modes()
    comparison = Comparison(near, disturbances(near, modes)[which], duration(near, modes))
    comparison.run(Deadline(600))
    return comparison


def pendulum():
    model = fb.Model("pendulum", gravity=(0, -4, 0))
    bob = model.add(fb.RigidBody("bob", 1, com=(0, -1, 0)))
    model.output("angle", model.add(fb.Revolute("hinge", model.ground, bob)).q, unit="rad")
    model.output("height", bob.at((0, -1, 0)).position[1], unit="m")
    return fb.linearize(model)


def test_the_gaps_of_a_pendulum_are_those_of_its_elliptic_solution():
    comparison = compared(pendulum())
    times = comparison.times
    assert times[-1] == pytest.approx(3 * np.pi)
    for trial in comparison.trials:
        k = np.sin(trial.amplitude / 2)
        angle = 2 * np.arcsin(k * ellipj(ellipk(k**2) - 2 * times, k**2)[0])
        gap = np.abs(angle / trial.amplitude - np.cos(2 * times)).max()
        assert trial.gap == pytest.approx(gap, rel=1e-3, abs=1e-5)
    # The frequency falls by a²/16, and the last zero crossing is at 5.5 π.
    limit = np.sqrt(0.05 * 16 / (5.5 * np.pi))
    assert (
        0.8 * limit < comparison.held.amplitude < limit < comparison.broken.amplitude < 1.2 * limit
    )
    assert comparison.silent == ["height"]


def test_the_gap_of_a_step_on_an_unstable_point_is_that_of_the_textbook_equations():
    comparison = compared(fb.linearize(example("cart_pole")), which=1)
    trial = comparison.held
    force = trial.amplitude * comparison.steps["force"]

    def rates(t, state):
        _, angle, _, rate = state
        mass = [[1.2, -0.1 * np.cos(angle)], [-0.1 * np.cos(angle), 0.05]]
        forces = [force - 0.1 * rate**2 * np.sin(angle), 0.981 * np.sin(angle)]
        return [*state[2:], *np.linalg.solve(mass, forces)]

    times = comparison.times
    angle = solve_ivp(rates, times[[0, -1]], [0] * 4, t_eval=times, rtol=1e-9, atol=1e-12).y[1]
    linear = force * 2 / 23.544 * (np.cosh(np.sqrt(23.544) * times) - 1)
    assert comparison.signals[trial.worst] == "angle"
    assert linear[-1] == pytest.approx(trial.amplitude)
    assert trial.gap == pytest.approx(np.abs(angle - linear).max() / linear[-1], rel=1e-3)


@pytest.mark.parametrize("name", ["rolling_disc", "four_bar"])
def test_in_a_steady_motion_and_in_a_loop_the_gap_vanishes_with_the_amplitude(name):
    comparison = compared(fb.linearize(example(name)))
    small, larger = comparison.trials[:2]
    assert small.gap < 0.005 and small.gap < 0.35 * larger.gap
    assert not comparison.wanders


def test_a_wrong_linear_model_is_said_not_to_hold():
    linear = pendulum()
    wrong = replace(linear, state_space=linear.state_space._replace(A=linear.A * [[1], [1.05]]))
    verdicts = []
    list(validity(Surroundings(wrong), wrong.modes(), Deadline(600), verdicts))
    assert "is not within 5% even at the smallest motion" in verdicts[0]


def test_a_comparison_ends_before_a_prescribed_motion_starts():
    linear = fb.linearize(model := example("flexible_four_bar"), fb.equilibrium(model, time=-0.1))
    assert 0.09 < duration(Surroundings(linear), linear.modes()) < 0.1


def test_a_drawn_mode_keeps_the_links_of_a_loop_at_their_lengths():
    linear = fb.linearize(example("four_bar"))
    near = Surroundings(linear)
    shape = shape_of(near, linear.modes()[0])
    rest, moved = (near.posed(k * visible_amplitude(near, shape) * shape.real) for k in (0, 1))
    pivots = {part.label: part.points[0] for part in near.sketch.parts if part.label}
    corners = moved[[pivots[name] for name in ("drive", "pin", "knee", "pivot")]]
    assert np.linalg.norm(np.diff(corners, axis=0), axis=1) == pytest.approx([0.3, 1, 0.7])
    assert np.linalg.norm(moved[pivots["pin"]] - rest[pivots["pin"]]) > 0.05
