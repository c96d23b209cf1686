"""Which start values the nonlinear FMU holds, and which it solves for."""

from functools import cache

import pytest

import fmu_builder as fb
from support.fmus import KINDS, Exported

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
