"""Which start values the nonlinear FMU holds, and which it solves for."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

import fmu_builder as fb
from support.fmus import KINDS, Exported
from support.python_fmus import failure

RATES = ["left.v", "right.v", "beam.v"]


@cache
def differential():
    """Three sliders with left + right = 2 · beam + gap, and a fourth that starts at the gap."""
    model = fb.Model("differential")
    gap, mass = model.parameter("gap", 0.0), model.parameter("mass", 1.0)

    def slider(name, **start):
        body = model.add(fb.RigidBody(name, mass))
        return model.add(fb.Prismatic(name, model.ground, body, **start))

    left, right, beam = map(slider, ["left", "right", "beam"])
    slider("loose", q=gap)
    model.add(fb.Constraint("mean", left.q + right.q - 2 * beam.q - gap))
    return Exported(model)


@pytest.mark.parametrize("kind", KINDS)
def test_a_start_value_that_is_written_with_its_default_is_held(kind):
    with differential().instance(kind) as instance:
        instance.start({"left.v_start": 1.0, "right.v_start": 0.0})
        assert instance.get(RATES) == pytest.approx([1, 0, 0.5])
        instance.fmu.reset()
        instance.start({"left.v_start": 1.0})
        assert instance.get(RATES) == pytest.approx([1, -0.2, 0.4])
        instance.set({"beam.v_start": 0.0})
        assert instance.get(RATES) == pytest.approx([1, -1, 0])


def test_a_written_start_value_no_longer_follows_a_parameter():
    with differential().instance() as instance:
        assert instance.start({"gap": 0.3})["loose.q"] == 0.3
        saved = instance.save()
        instance.set({"loose.q_start": 0.0})
        assert instance["loose.q"] == 0
        instance.restore(saved)
        instance.set({"gap": 0.4})
        assert instance["loose.q"] == 0.4
        instance.free(saved)


@pytest.mark.parametrize("order", [1, -1])
def test_an_importer_that_writes_everything_holds_only_what_it_changes(order):
    variables = [*differential().variables.values()][::order]
    defaults = {v.name: float(v.start) for v in variables if v.causality == "parameter"}
    with differential().instance() as instance:
        instance.start(defaults | {"left.v_start": 1.0, "gap": 0.3})
        assert instance.get([*RATES, "loose.q"]) == pytest.approx([1, -0.2, 0.4, 0.3])


GUESSES = {"j1.q": -0.5, "j2.q": -1.5, "j3.q": -0.2, "j4.q": 1.0}


def five_bar():
    """Two degrees of freedom, and a start value for only one."""
    model = fb.Model("five_bar")
    end = model.ground
    starts = [{"q": 1.2}, *({"q_guess": guess} for guess in GUESSES.values())]
    for i in range(4):
        link = model.add(fb.RigidBody(f"link{i}", 1, inertia=(0, 0, 0.1)))
        model.add(fb.Revolute(f"j{i}", end, link, **starts[i]))
        end = link.at((1, 0, 0))
    base = model.ground.at((model.parameter("span", 2), 0, 0))
    model.add(fb.Revolute("j4", end, base, **starts[4]))
    return model


@pytest.mark.parametrize("runtime", ["c", "python"])
def test_a_loop_with_freedom_left_starts_nearest_its_guesses(runtime):
    model, guesses = five_bar(), np.array([*GUESSES.values()])
    fmu = Exported(model, runtime=runtime)
    for span, first in [(1.2, 1.2), (2.8, 1.2), (2, 0.3)]:

        def gaps(q, span=span, first=first):
            angles = np.cumsum([first, *q])
            return [np.cos(angles[:4]).sum() - span, np.sin(angles[:4]).sum(), angles[4]]

        closed = {"type": "eq", "fun": gaps}
        best = minimize(lambda q: sum((q - guesses) ** 2), guesses, constraints=closed, tol=1e-14)
        values = {"span": span, "j0.q_start": first}
        run = fb.simulate(model, 0, parameters=values)
        simulated = [run[name][0] for name in GUESSES]
        assert simulated == pytest.approx(best.x, abs=1e-6)
        with fmu.instance() as instance:
            assert instance.start(values).get(GUESSES) == pytest.approx(simulated, abs=1e-9)
            assert instance["j1.q_start"] == float(fmu.variables["j1.q_start"].start)


def slider_crank(**start):
    """Stretched out, with the slider at its far end."""
    model = fb.Model("slider_crank")
    crank, rod, slider = (model.add(fb.RigidBody(name, 1, inertia=(0, 0, 1))) for name in "abc")
    model.add(fb.Revolute("crank", model.ground, crank))
    model.add(fb.Revolute("pin", crank.at((1, 0, 0)), rod))
    model.add(fb.Revolute("wrist", rod.at((3, 0, 0)), slider))
    model.add(fb.Prismatic("slider", model.ground, slider, q_guess=4, **start))
    return model


@pytest.mark.parametrize("runtime", ["c", "python"])
def test_a_dead_centre_is_told_from_a_start_that_is_out_of_reach(runtime):
    fmu = Exported(slider_crank(), runtime=runtime)
    assert "dead centre" in failure(fmu, {"slider.q_start": 3.5})
    assert "dead centre" in failure(fmu, {"slider.v_start": -1.0})
    assert "cannot be met" in failure(fmu, {"slider.q_start": 4.5})
    assert "cannot be met" in failure(fmu, {"slider.v_start": -1.0, "crank.v_start": 1.0})


def test_a_model_that_drives_its_slider_from_a_dead_centre_is_told_so():
    with pytest.raises(fb.ModelError, match="'slider' starts at a dead centre"):
        fb.simulate(slider_crank(v=-1), 1)
    with pytest.raises(fb.LinearizationError, match="'slider' starts at a dead centre"):
        fb.linearize_along(slider_crank(), {"slider.q": 3.5})
