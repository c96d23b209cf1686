"""The comparison of the linear and the nonlinear response, in words, charts and tables."""

import math
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from fmu_builder.linear.matrices import available
from fmu_builder.linear.modes import Mode
from fmu_builder.report import charts
from fmu_builder.report.blocks import Blocks, figure, folded, heading, paragraph, quantity, table
from fmu_builder.report.deadline import Deadline
from fmu_builder.report.linear_sections import with_unit
from fmu_builder.report.surroundings import Surroundings
from fmu_builder.report.validity import ALLOWED, Comparison, Trial, disturbances, duration
from fmu_components.errors import FmuBuilderError, LinearizationError, listing

_METHOD = (
    "Both models get the same disturbance, in either direction, and run for {seconds:.3g} s "
    "without feedback. The gap is the largest difference in an output, over the largest linear "
    "response among the outputs of its unit. The limits are for these disturbances and this "
    "span: over a longer one, small errors of frequency add up."
)
_UNSTABLE = (
    "The point is unstable, so the span is short. Every disturbance leaves the linear range in "
    "the end, and what counts is how far the mechanism has moved by then."
)
_WANDERING = (
    "Even undisturbed, the outputs do not follow the operating point and its drift, as in a "
    "steady turn. Deviations here are from that undisturbed motion. linearize_along gives a model "
    "that follows it."
)


def validity(
    near: Surroundings, modes: Sequence[Mode], deadline: Deadline, verdicts: list[str]
) -> Blocks:
    """It adds a sentence for each disturbance to `verdicts`."""
    available(near.linear.state_space)
    if not near.linear.states:
        raise LinearizationError("The model has no state, so there is no response to compare.")
    seconds, tried = duration(near, modes), disturbances(near, modes)
    yield paragraph(_METHOD.format(seconds=seconds))
    if any(mode.unstable for mode in modes):
        yield paragraph(_UNSTABLE)
    for index, disturbance in enumerate(tried):
        yield heading(disturbance.title)
        try:
            comparison = Comparison(near, disturbance, seconds)
            comparison.run(deadline.share(1 / min(2, len(tried) - index)))
        except FmuBuilderError as error:
            yield paragraph(str(error), "missing")
            continue
        verdict = _verdict(comparison)
        verdicts.append(f"{disturbance.title}: the linear model {verdict}")
        yield paragraph(f"The linear model {verdict}", "verdict")
        yield from _evidence(comparison)
    untried = [name for name in near.linear.inputs if not any(name in d.steps for d in tried)]
    if untried:
        yield paragraph(f"No step was tried in {listing(untried)}.", "missing")


def _verdict(comparison: Comparison) -> str:
    held, broken, lead = comparison.held, comparison.broken, _lead(comparison)
    if held is None:
        text = f"is not within {ALLOWED:.0%} even at the smallest motion of {lead} that was tried."
    else:
        step = f", from a step of {_size(comparison, held)}" * bool(comparison.steps)
        travel, (widest, peak) = _travel(comparison, held), comparison.widest
        if widest != comparison.lead:
            linear = comparison.near.linear
            name = linear.states[widest]
            travel += f" and {name} up to {quantity(held.amplitude * peak, linear.units[name])}"
        text = f"is within {ALLOWED:.0%} while {lead} moves up to {travel}{step}."
    beyond = broken and f"At {_travel(comparison, broken)}"
    if held and comparison.widest[0] != comparison.lead:
        beyond = f"{beyond} in {lead}"
    if broken is None:
        text += " Nothing larger was tried."
    elif broken.curves is None:
        text += f" {beyond} the nonlinear model stops: {broken.note}"
    else:
        worst = comparison.signals[broken.worst]
        text += f" {beyond}, {worst} is off by {_percent(broken.gap)}."
    if held is None and comparison.near.linear.drift:
        text += " If A changes along this steady motion, use linearize_along."
    if held and held.note:
        text += f" There the nonlinear model itself warns: {held.note}"
    return text + " The time limit cut the search short." * comparison.cut_short


def _evidence(comparison: Comparison) -> Blocks:
    if comparison.wanders:
        yield paragraph(_WANDERING, "missing")
    if comparison.silent:
        yield paragraph(
            f"The linear model predicts no response in {listing(comparison.silent)}, so whatever "
            "happens there is missed at any amplitude, and is not in the gap."
        )
    ran = [trial for trial in comparison.trials if trial.curves is not None]
    if ran:
        middle = (comparison.broken and comparison.held) or ran[len(ran) // 2]
        yield _chart(comparison, [ran[0], middle, ran[-1]])
    rows = [
        [
            _size(comparison, trial),
            _travel(comparison, trial),
            _percent(trial.gap),
            "" if trial.curves is None else comparison.signals[trial.worst],
            trial.note,
        ]
        for trial in comparison.trials
    ]
    header = ["Disturbance", f"peak of {_lead(comparison)}", "gap", "in", ""]
    yield folded("Every amplitude that was tried", [table(header, rows, "text")])


def _chart(comparison: Comparison, trials: list[Trial]) -> Markup:
    """Of the output that sets the limit."""
    signal = (trials[1] if trials[1].gap > 1e-4 else trials[-1]).worst
    pairs = {
        f"{_travel(comparison, trial)}: gap {_percent(trial.gap)}": (
            trial.amplitude * comparison.predicted[:, signal],
            trial.amplitude * trial.curves[:, signal],
        )
        for trial in trials
        if trial.curves is not None
    }
    label = with_unit(comparison.near.linear, comparison.signals[signal])
    return figure(charts.overlays(comparison.times, label, _lead(comparison), pairs), "")


def _lead(comparison: Comparison) -> str:
    return comparison.near.linear.states[comparison.lead]


def _travel(comparison: Comparison, trial: Trial) -> str:
    near = comparison.near
    unit = near.linear.units.get(_lead(comparison), "")
    return quantity(trial.amplitude * near.scales[comparison.lead], unit)


def _size(comparison: Comparison, trial: Trial) -> str:
    """Of the disturbance itself: the step, or the largest change at the start."""
    near = comparison.near
    for name, step in comparison.steps.items():
        return quantity(trial.amplitude * abs(step), near.linear.units.get(name, ""))
    changes = np.abs(comparison.states / near.scales)
    moved = changes * near.is_position
    index = int(np.argmax(moved if moved.any() else changes))
    name, size = near.linear.states[index], trial.amplitude * abs(comparison.states[index])
    return f"{quantity(size, near.linear.units.get(name, ''))} in {name}"


def _percent(gap: float) -> str:
    if gap == math.inf:
        return "no run"
    return "under 0.01%" if gap < 1e-4 else f"{float(f'{100 * gap:.3g}'):g}%"
