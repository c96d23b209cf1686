"""The calls that importers make, in and out of order, on a linear and a nonlinear FMU."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException

from fmu_builder import linearize
from support.examples import example
from support.fmus import EXCHANGE, KINDS, VERSIONS, Exported, exported_example

SWING = {"drive.q_start": 1.2, "torque": 1.0}
READ = ["time", "drive.q", "drive.v", "pivot.q"]


@cache
def linear_four_bar(fmi):
    return Exported(linearize(example("four_bar"), states=["drive.q", "drive.v"]), fmi)


@pytest.fixture(params=[(f, v) for f in ("nonlinear", "linear") for v in VERSIONS], ids=str)
def fmu(request):
    flavour, fmi = request.param
    return linear_four_bar(fmi) if flavour == "linear" else exported_example("four_bar", fmi)


def history(instance, steps=10):
    """Uneven steps and changing inputs, as bytes."""
    rows = []
    for k in range(steps):
        instance.set({"torque": np.sin(instance.time)})
        instance.step(0.01 * (1 + k % 3 // 2))
        rows.append(instance.get(READ))
    return np.array(rows).tobytes()


def fresh_history(fmu, values=SWING):
    with fmu.instance() as instance:
        return history(instance.start(values))


def refused(instance, call, *arguments):
    with pytest.raises(FMICallException):
        call(*arguments)
    return instance.messages[-1]


def test_a_restored_state_repeats_the_run_bit_for_bit_in_any_instance(fmu):
    with fmu.instance() as instance, fmu.instance() as other:
        history(instance.start(SWING | {"density": 3.0}))
        state, time = instance.save(), instance.time
        first = history(instance)
        instance.set({"density": 1.0})
        history(instance)
        copy = other.deserialize(instance.serialize(state))
        for target, saved in (instance, state), (other, copy):
            target.restore(saved)
            target.time = time
            assert history(target) == first
            target.free(saved)


def test_a_damaged_state_is_refused(fmu):
    with fmu.instance() as instance, fmu.instance(EXCHANGE) as other:
        content = instance.serialize(instance.start().save())
        flipped = content[:60] + bytes([content[60] ^ 1]) + content[61:]
        assert "damaged" in refused(instance, instance.deserialize, flipped)
        assert "bytes" in refused(instance, instance.deserialize, content[:-1])
        assert "kind of simulation" in refused(other, other.deserialize, content)


def test_reset_gives_a_fresh_instance(fmu):
    with fmu.instance() as instance:
        history(instance.start({"density": 5.0, "drive.v_start": 2.0}, time=3, tolerance=1e-3))
        instance.fmu.reset()
        assert history(instance.start(SWING)) == fresh_history(fmu)


def test_parameters_written_after_initialization_still_count(fmu):
    changes = {"density": 3.0, "coupler_length": 0.95, "drive.q_start": 1.3}
    with fmu.instance() as instance:
        instance.start().set(changes)
        assert history(instance) == fresh_history(fmu, changes) != fresh_history(fmu, {})


def test_a_late_parameter_tells_model_exchange_that_the_states_changed():
    with exported_example("four_bar").instance(EXCHANGE) as instance:
        instance.start().set({"drive.q_start": 1.3})
        assert instance.fmu.completedIntegratorStep()[0]
        instance.fmu.enterEventMode()
        assert instance.fmu.newDiscreteStates()[3]
        assert instance["drive.q"] == 1.3


def test_writing_every_default_changes_nothing(fmu):
    defaults = {name: float(v.start) for name, v in fmu.variables.items() if v.start is not None}
    changed = {"coupler_length": 0.95}
    assert fresh_history(fmu, defaults | changed) == fresh_history(fmu, changed)


@pytest.mark.parametrize("kind", KINDS)
def test_the_binary_starts_with_the_values_in_the_description(fmu, kind):
    defaults = {name: float(v.start) for name, v in fmu.variables.items() if v.start is not None}
    with fmu.instance(kind) as instance:
        assert list(instance.get(defaults)) == list(defaults.values())
        assert list(instance.start().get(defaults)) == list(defaults.values())


def test_reading_does_not_change_the_run(fmu):
    with fmu.instance() as instance:
        instance.get(fmu.variables)
        instance.set(SWING)
        instance.get(fmu.variables)
        instance.start().jacobian(["der(drive.v)"], ["drive.q", "torque"])
        assert history(instance) == fresh_history(fmu)


def test_jitter_and_zero_steps_are_taken_and_do_not_add_up(fmu):
    with fmu.instance() as instance, fmu.instance() as exact:
        instance.start(SWING)
        for k in range(100):
            instance.fmu.doStep(float(np.float32(k * 0.001)), 0.0)
            instance.fmu.doStep(float(np.float32(k * 0.001)), 0.001)
        exact.start(SWING).step(instance["time"])
        assert instance["time"] == pytest.approx(0.1, abs=1e-8)
        assert instance.get(READ) == pytest.approx(exact.get(READ), abs=1e-7)


def test_a_refused_call_says_why_and_changes_nothing(fmu):
    with fmu.instance() as instance:
        assert "before Initialization Mode" in refused(instance, instance.step, 0.1)
        instance.start(SWING)
        assert "'torque'" in refused(instance, instance.set, {"density": 9.0, "torque": np.nan})
        assert "calculated" in refused(instance, instance.set, {"der(drive.q)": 1.0})
        assert "forward" in refused(instance, instance.step, -0.1)
        assert "restore a saved state" in refused(instance, instance.fmu.doStep, 5.0, 0.1)
        assert "during Co-Simulation" in refused(instance, instance.fmu.enterInitializationMode)
        assert "by 'density'" in refused(instance, instance.jacobian, ["pivot.q"], ["density"])
        assert history(instance) == fresh_history(fmu)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_state_that_is_not_finite_is_named_and_changes_nothing(fmu, bad):
    states = [unknown.variable.derivative.name for unknown in fmu.description.derivatives]
    with fmu.instance(EXCHANGE) as instance:
        before = instance.start(SWING).get(states)
        said = refused(instance, instance.set_states, [*before[:-1] + 1, bad])
        assert f"'{states[-1]}' must be a finite number" in said
        assert instance.get(states).tolist() == before.tolist()


@pytest.mark.parametrize(
    ("values", "words"), [({"coupler_length": 5.0}, "loop"), ({"density": -1.0}, "mass")]
)
def test_impossible_parameters_fail_initialization_until_reset(fmu, values, words):
    with fmu.instance() as instance:
        assert words in refused(instance, instance.start, values)
        assert "after a failure" in refused(instance, instance.step, 0.1)
        instance.fmu.reset()
        assert history(instance.start(SWING)) == fresh_history(fmu)


def test_instances_on_threads_do_not_disturb_each_other(fmu):
    cases = [SWING | {"density": 1.0 + k} for k in range(8)]
    with ExitStack() as stack, ThreadPoolExecutor(8) as pool:
        instances = [stack.enter_context(fmu.instance()) for _ in cases]
        together = list(pool.map(lambda one, case: history(one.start(case)), instances, cases))
    assert together == [fresh_history(fmu, case) for case in cases]


def test_events_are_logged_only_on_request(fmu):
    with fmu.instance() as instance:
        assert instance.start().messages == []
        instance.fmu.reset()
        instance.fmu.setDebugLogging(True, ["logEvents"])
        assert instance.start(time=2).messages == ["Initialized at t = 2 s."]


@pytest.mark.parametrize("fmi", VERSIONS)
def test_an_importer_s_own_linearization_is_ours(fmi):
    fmu, linear = exported_example("cart_pole", fmi), linearize(example("cart_pole"))
    unknowns = [f"der({name})" for name in linear.states] + linear.outputs + ["hinge.v"]
    knowns = linear.states + linear.inputs
    whole = np.block([[linear.A, linear.B], [linear.C, linear.D], [np.eye(1, 5, 3)]])
    with fmu.instance(EXCHANGE) as instance:
        assert instance.start().jacobian(unknowns, knowns) == pytest.approx(whole, abs=1e-12)
        if fmi == 3:
            seed = np.arange(1.0, 8)
            references = fmu.references(unknowns), fmu.references(knowns)
            found = instance.fmu.getAdjointDerivative(*references, seed, len(knowns))
            assert found == pytest.approx(seed @ whole, abs=1e-12)
