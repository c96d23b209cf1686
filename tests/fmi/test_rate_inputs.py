"""An input in a constraint, whose rate and acceleration are inputs too."""

import numpy as np
import pytest

import fmu_builder as fb
from support.fmus import KINDS, Exported, signals

TIMES = np.linspace(0, 0.5, 501)
SHAKE = {
    "x": 1 - np.cos(2 * TIMES),
    "x_rate": 2 * np.sin(2 * TIMES),
    "x_acceleration": 4 * np.cos(2 * TIMES),
}


@pytest.fixture(scope="module", params=["nonlinear", "linear"])
def shaker(request):
    """y'' + y = −x'', so the shake gives y = 4 (cos 2t − cos t) / 3."""
    model = fb.Model("shaker")
    table, load = model.add(fb.RigidBody("table", 1)), model.add(fb.RigidBody("load", 1))
    base = model.add(fb.Prismatic("base", model.ground, table, axis=(1, 0, 0)))
    mount = model.add(fb.Prismatic("mount", table, load, axis=(1, 0, 0), stiffness=1))
    model.add(fb.Constraint("drive", base.q - model.input("x")))
    model.output("y", mount.q)
    return Exported(fb.linearize(model) if request.param == "linear" else model)


def shaken(fmu, kind, names):
    """The last output, and the warnings of a rate that is missing."""
    with fmu.instance(kind) as listener:
        result = fmu.run(kind, 0.5, 1e-3, input=signals(TIMES, **{n: SHAKE[n] for n in names}))
        return result["y"][-1], [text for text in listener.messages if "still zero" in text]


@pytest.mark.parametrize("kind", KINDS)
def test_with_its_rates_the_input_moves_the_mechanism(shaker, kind):
    last, warnings = shaken(shaker, kind, SHAKE)
    # Inputs that are held over a step lag by half of it.
    assert last == pytest.approx(4 * (np.cos(1) - np.cos(0.5)) / 3, rel=5e-3)
    assert warnings == []


@pytest.mark.parametrize("kind", KINDS)
def test_a_rate_that_is_left_unconnected_draws_one_warning(shaker, kind):
    (warning,) = shaken(shaker, kind, ["x"])[1]
    assert "'x' has changed, but 'x_rate' is still zero" in warning
