"""Saved states, wrong calls, and several FMUs in one process."""

import gc
import math

import pytest
from fmpy.fmi1 import FMICallException

import fmu_builder as fb
from support.python_fmus import assembled, failure, in_python, python_example, started


@pytest.mark.parametrize(
    ("name", "linear", "values"),
    [
        ("governor", False, {"torque": 1.0}),
        ("four_bar", False, {"density": 3.0}),
        ("governor", True, {"ball_mass": 4.0, "torque": 1.0}),
    ],
)
def test_a_saved_state_repeats_a_run_bit_for_bit_in_another_instance(name, linear, values):
    fmu = in_python(fb.linearize(assembled(name))) if linear else python_example(name)
    with fmu.instance() as first, fmu.instance() as second:
        first.start(values).step(0.05, 4)
        state, second.time = first.save(), first.time
        first.step(0.05, 3)
        copy = second.deserialize(first.serialize(state))
        second.restore(copy)
        second.step(0.05, 3)
        assert list(second.get(fmu.variables)) == list(first.get(fmu.variables))
        first.free(state)
        second.free(copy)


def test_a_damaged_or_foreign_state_is_refused_and_changes_nothing():
    with (
        python_example("cart_pole").instance() as ours,
        python_example("four_bar").instance() as other,
    ):
        started(ours, {"force": 1.0}).step(0.1)
        before, good = ours["x"], ours.serialize(ours.save())
        for content in good[:-1], good.replace(b"0.1", b"0.2"), b"x", other.serialize(other.save()):
            with pytest.raises(FMICallException):
                ours.restore(ours.deserialize(content))
            assert "damaged" in ours.messages[-1]
        assert ours["x"] == before


def test_wrong_calls_are_refused_with_a_reason_and_the_instance_lives_on():
    with python_example("cart_pole").instance() as instance:
        started(instance, {"force": 1.0})
        fmu = instance.fmu
        for call, reason in 20 * [
            (lambda: instance.set({"force": math.nan}), "finite"),
            (lambda: instance.set({"angle": 1.0}), "calculated"),
            (lambda: instance.set({"solver.fixed_step": 1e-3}), "no fixed step"),
            (lambda: instance.set({"solver.method": 0.5}), "method"),
            (lambda: fmu.getReal([10**6]), "value reference"),
            (lambda: fmu.getInteger([0]), "real number"),
            (lambda: fmu.doStep(5.0, 0.1), "restore a saved state"),
            (lambda: fmu.doStep(0.0, -0.1), "forward"),
            (fmu.exitInitializationMode, "only once"),
        ]:
            with pytest.raises(FMICallException):
                call()
            assert reason in instance.messages[-1]
        gc.collect()
        fmu.doStep(0.0, 0.0)
        fmu.doStep(1e-10, 0.1)
        assert instance["x"] > 0


def test_a_failure_is_heard_with_logging_off_and_a_reset_ends_it(caplog):
    fmu = python_example("cart_pole")
    assert "'pole'" in failure(fmu, {"m": -1.0})
    with fmu.instance() as instance:
        caplog.clear()
        with pytest.raises(FMICallException):
            instance.start({"m": -1.0})
        assert "'pole'" in caplog.text
        instance.fmu.reset()
        instance.start().step(0.1)
        assert instance["m"] == 0.2


def test_many_instances_come_and_go():
    """The loader releases the script's globals once too often for each."""
    for count in range(30):
        with python_example("cart_pole").instance() as instance:
            assert instance.start({"rail.q_start": count})["x"] == count
        if count % 10 == 0:
            gc.collect()


def test_two_exports_of_one_name_run_side_by_side():
    def sliding(force):
        model = fb.Model("twin")
        block = model.add(fb.RigidBody("block", mass=1))
        model.add(fb.Prismatic("rail", model.ground, block, effort=force))
        return in_python(model)

    with sliding(2).instance() as slow, sliding(6).instance() as quick:
        slow.start(), quick.start()
        for _ in range(4):
            slow.step(0.25), quick.step(0.25)
        assert (slow["rail.q"], quick["rail.q"]) == pytest.approx((1, 3))
