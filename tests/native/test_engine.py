"""The engine as the FMI entry points use it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fmu_builder as fb
from fmu_builder.native import expressions
from support.engine import Engine, EngineError
from support.engine_models import G, four_bar, particle, pendulum, shaken, slider, top
from support.examples import example

EXPLICIT, IMPLICIT = 1, 2


def started(system, **values):
    engine = Engine(system)
    for name, value in values.items():
        engine[name] = value
    engine.initialize()
    return engine


def exchange(engine, span, **options):
    """Model Exchange under SciPy."""

    def rates(t, x):
        engine.set_time(t)
        engine.set_states(np.ascontiguousarray(x))
        return engine.derivatives()

    solution = solve_ivp(rates, span, engine.states(), **options)
    rates(solution.t[-1], solution.y[:, -1])
    return solution


@pytest.mark.parametrize("system", [pendulum, top, four_bar, particle])
def test_derivatives_agree_with_differences(system):
    engine = started(system())
    engine.step(0.3)
    size = len(engine.states())
    knowns = np.append(engine.states(), [signal.value for signal in engine.equations.inputs])
    if system is not four_bar:  # Off the constraints, its redundant rows would compete.
        knowns += 0.01 * np.cos(np.arange(len(knowns)))

    def unknowns(values):
        engine.set_states(values[:size].copy())
        for index, value in enumerate(values[size:]):
            engine.set_input(index, value)
        return np.concatenate([engine.derivatives(), engine.outputs(), engine.variables()])

    steps = 1e-6 * np.eye(len(knowns))
    differences = np.array([unknowns(knowns + h) - unknowns(knowns - h) for h in steps]).T / 2e-6
    unknowns(knowns)
    jacobian = engine.jacobian()
    assert jacobian == pytest.approx(differences, rel=1e-6, abs=1e-6)

    seed, adjoint = np.sin(1.0 + np.arange(len(jacobian))), np.zeros(len(knowns))
    engine.adjoint(True, seed, adjoint)
    assert adjoint == pytest.approx(seed @ jacobian)


def test_a_large_tree_has_the_same_derivatives_as_a_small_one(monkeypatch):
    small = started(top()).jacobian()
    monkeypatch.setattr(expressions, "MOST_RATES_BY_RESIDUAL", 0)
    assert started(fb.assemble(top().model)).jacobian() == pytest.approx(small, abs=1e-10)


def test_nothing_is_evaluated_twice():
    engine = started(top())
    states = engine.states()
    before = engine.counts().evaluations
    engine.set_time(0.0), engine.set_states(states), engine.set_input(0, 0.0)
    engine.derivatives(), engine.outputs(), engine.variables()
    assert engine.counts().evaluations == before
    engine.set_input(0, 1.0)
    engine.derivatives(), engine.outputs()
    assert engine.counts().evaluations == before + 1


def test_the_default_tolerance_follows_a_large_swing_through_jitter_and_zero_steps():
    engine = started(pendulum())
    random = np.random.default_rng(0)
    times = np.repeat(np.arange(1, 1001) * 0.01 + 1e-12 * random.normal(size=1000), 2)
    angles = [engine.step(t) and engine["hinge.q"] for t in times]
    reference = solve_ivp(
        lambda t, x: [x[1], -G * np.sin(x[0])],
        (0, 11),
        [2.5, 0],
        method="DOP853",
        rtol=1e-13,
        atol=1e-13,
        dense_output=True,
    )
    assert angles == pytest.approx(reference.sol(times)[0], abs=1e-6)


def test_short_communication_steps_are_cheap():
    steady, driven = started(pendulum()), started(pendulum())
    for k in range(1, 2001):
        driven["torque"] = np.sin(k / 100)
        steady.step(k / 1000), driven.step(k / 1000)
    assert steady.counts().evaluations < 2000
    assert driven.counts().evaluations < 5.1 * 2000


def test_inputs_are_polynomials_over_a_step():
    engine = started(slider(), force=1.0)
    for order, value in (1, 2.0), (2, -6.0):
        engine.set_input_derivative(0, order, value)
    engine.step(0.25)
    engine["rest"] = 0.1  # Another input's change must not restart this one.
    engine.step(0.5)
    assert engine["rail.q"] == pytest.approx(0.5**2 / 2 + 0.5**3 / 3 - 0.5**4 / 4, abs=1e-9)


def test_an_input_moves_with_its_declared_rate():
    engine = started(particle(), length_rate=0.5)
    engine.step(0.4)
    assert np.hypot(engine["bob.x"], engine["bob.y"]) == pytest.approx(1.2, abs=1e-10)


@pytest.mark.parametrize("method", [EXPLICIT, IMPLICIT])
@pytest.mark.parametrize("system", [four_bar, top])
def test_rollback_repeats_a_run_bit_for_bit(system, method):
    def run(engine):
        states = []
        for k in range(1, 40):
            engine["drive"] = 0.1 * (k // 15)
            engine.step(0.5 + 0.003 * k)
            states.append(engine.states().tobytes())
        return states

    engine, other = started(system()), Engine(system())
    engine.set_method(method)
    engine.step(0.499), engine.step(0.5)
    blob = engine.saved()
    first = run(engine)
    for repeated in engine, other:
        repeated.restore(blob, len(blob))
        assert run(repeated) == first


def test_reading_results_does_not_change_a_run():
    quiet, watched = started(four_bar()), started(four_bar())
    for k in range(1, 50):
        quiet.step(k / 100), watched.step(k / 100)
        watched.jacobian()
    assert quiet.saved().tobytes() == watched.saved().tobytes()


def test_damaged_or_foreign_states_are_refused():
    engine = started(pendulum())
    engine.step(1.0)
    blob = engine.saved()
    damaged = [blob ^ (np.arange(len(blob)) == k).astype(np.uint8) for k in range(len(blob))]
    for bad in [*damaged, blob[:-8].copy(), started(top()).saved()]:
        with pytest.raises(EngineError, match="damaged"):
            engine.restore(bad, len(bad))
    assert engine.saved().tobytes() == blob.tobytes()


def test_reset_gives_a_fresh_engine():
    engine = started(four_bar(), coupler=0.9, drive=1.0)
    engine.step(1.0)
    engine.reset()
    assert engine.saved().tobytes() == Engine(four_bar()).saved().tobytes()


def test_the_start_is_exactly_the_declared_one():
    assert started(four_bar()).states().tolist() == four_bar().start_values().tolist()


@pytest.mark.parametrize("changes", [{"coupler": 1.3}, {"a.q_start": 4.0}, {"a.v_start": -2.0}])
def test_a_changed_loop_starts_closed_and_on_its_branch(changes):
    engine = started(four_bar(), **changes)
    assert np.abs([engine[f"gap_{axis}"] for axis in "xyz"]).max() < 1e-10
    assert engine["a.q"] == changes.get("a.q_start", 1.0)
    assert engine["a.v"] == changes.get("a.v_start", 8.0)
    assert 0 < engine["c.q"] < np.pi
    assert not engine.warnings


def test_a_given_start_yields_to_one_that_was_set_with_a_warning():
    engine = started(four_bar(), **{"d.q_start": 1.6})
    assert engine["d.q"] == 1.6
    assert abs(engine["gap_x"]) < 1e-10
    assert "'a.q' starts at" in engine.warnings[0]


def test_a_loop_that_cannot_close_is_named_with_its_gap():
    with pytest.raises(EngineError, match=r"loop through .*'b'.* off by [\d.]+ m"):
        started(four_bar(), coupler=3.0)


def test_a_parameter_restarts_the_model_only_until_it_has_moved():
    engine = started(four_bar())
    engine["coupler"] = 1.1
    assert engine.states().tolist() == started(four_bar(), coupler=1.1).states().tolist()
    engine.step(0.2)
    angle = engine["a.q"]
    engine["coupler"] = 1.101
    assert engine["a.q"] == pytest.approx(angle, abs=0.01)
    assert abs(engine["gap_x"]) < 1e-10


def test_bad_values_are_refused():
    engine = started(pendulum())
    for call, message in [
        (lambda: engine.set_input(0, np.nan), "'torque' must be finite"),
        (lambda: engine.set_parameter(9, 1.0), "no parameter"),
        (lambda: engine.step(np.nan), "finite"),
        (lambda: engine.set_tolerance(0.0), "between 0 and 1"),
        (lambda: started(pendulum(), m=-1.0), "mass"),
        (lambda: started(pendulum(), l=0.0), "'hinge.v' has no finite solution"),
    ]:
        with pytest.raises(EngineError, match=message):
            call()
    assert engine.step(1.0)


def test_a_runaway_fails_at_a_finite_state():
    engine = started(slider(), k=-1e4, force=1.0)
    engine.set_tolerance(1e-3)
    with pytest.raises(EngineError, match=r"At t = 7\.\d+ s.*without bound"):
        engine.step(100.0)
    assert np.isfinite(engine.states()).all()


@pytest.mark.parametrize("system", [four_bar, top])
def test_model_exchange_returns_to_the_constraints(system):
    engine = started(system())
    engine.set_states(engine.states() * 1.001)
    exchange(engine, (0, 3), rtol=1e-9, atol=1e-9, method="DOP853")
    drift = engine["gap_y"] if system is four_bar else np.linalg.norm(engine.states()[:4]) - 1
    assert abs(drift) < 1e-8


def test_model_exchange_keeps_its_branch_through_a_singular_position_and_warns():
    exchanged, projected = (started(fb.assemble(example("double_four_bar"))) for _ in range(2))
    for start in np.arange(0, 3, 0.01):
        exchange(exchanged, (start, start + 0.01), rtol=1e-8, atol=1e-8, method="LSODA")
    projected.step(3.0)
    assert exchanged.states() == pytest.approx(projected.states(), abs=1e-3)

    level = np.sign(projected.states()[:7]) * np.pi / 2
    exchanged.set_states(np.append(level, projected.states()[7:]))
    exchanged.flag("complete_step")
    assert "singular position" in exchanged.warnings[0]


def test_model_exchange_leaves_switches_alone_until_an_update():
    engine = started(slider(), wall=100.0)
    assert not engine.flag("complete_step")
    outside = engine.indicators()
    engine.set_states(np.array([1.5, 0.0]))
    assert np.sum(np.sign(engine.indicators()) != np.sign(outside)) == 1
    assert engine.derivatives()[1] == 0
    assert engine.flag("complete_step")
    assert not engine.flag("update")
    assert engine.derivatives()[1] == -50


def test_model_exchange_is_told_of_time_events_and_their_jumps():
    engine = started(shaken(), when=0.7)
    assert engine.next_event_time() == 0.7
    engine.set_time(0.7)
    assert engine.flag("update")
    assert engine["hinge.v"] == pytest.approx(-4)
    assert engine.next_event_time() == np.inf
