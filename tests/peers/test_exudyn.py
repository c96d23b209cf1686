"""Flexible links in large motion, against Exudyn's geometrically exact ANCF cables."""

import numpy as np
import pytest
import sympy

from fmu_builder import simulate
from support.examples import namespace

pytest.importorskip("support.exudyn_models", reason="the comparison needs the exudyn package")

from support import exudyn_models

SAMPLES = 100
EA = 1e8  # Our links do not stretch.


def converged(build, **options):
    """Exudyn's run, once twice the elements and twice the steps have changed next to nothing."""
    coarse = build(8, EA, **options).run(8000, SAMPLES)
    simulation = build(16, EA, **options)
    fine = simulation.run(16000, SAMPLES)
    assert np.all(gap(coarse, fine) < 0.005)
    return np.linspace(0, simulation.stop_time, SAMPLES + 1)[1:], fine


def gap(deflections, reference):
    """The largest at any time, as a share of the peak, for each column."""
    return np.abs(deflections - reference).max(axis=0) / np.abs(reference).max(axis=0)


def bow(times, EI, elements):
    model = namespace("flexible_four_bar")["build"](elements=elements)
    result = simulate(model, times[-1], times=times, tolerance=1e-4, parameters={"EI": EI})
    return result["bow"][:, None]


@pytest.mark.parametrize("shapes", [{"elements": 4}, {"modes": 3, "shaped": True}])
def test_a_two_link_arm_bends_alike_throughout_a_large_swing(shapes):
    times, theirs = converged(exudyn_models.flexible_arm)
    model = namespace("flexible_arm")["build"](**shapes)
    torques = dict(zip(model.inputs, exudyn_models.arm_torques(model.time, sympy.sin), strict=True))
    result = simulate(model, times[-1], torques, times=times, tolerance=1e-4)
    ours = np.column_stack([result["upper_deflection"], result["fore_deflection"]])
    assert min(np.ptp(result["shoulder.q"]), np.ptp(result["elbow.q"])) > 0.8
    assert np.all(gap(ours, theirs) < 0.01)


def test_a_four_bars_coupler_bows_alike_throughout_two_turns():
    times, theirs = converged(exudyn_models.flexible_four_bar, EI=80)
    assert gap(bow(times, EI=80, elements=6), theirs) < 0.01


def test_a_softer_coupler_has_the_same_peak():
    """Its slope reaches 0.14 rad, so our second-order theory is a little off in frequency.

    Undamped, the ringing drifts in phase, and the histories part by up to 4% of the peak.
    """
    times, theirs = converged(exudyn_models.flexible_four_bar, EI=20)
    ours = bow(times, EI=20, elements=4)
    assert np.abs(ours).max() == pytest.approx(np.abs(theirs).max(), rel=0.01)
    assert gap(ours, theirs) < 0.05
