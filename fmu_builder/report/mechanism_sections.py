"""The parts of the report that need the mechanism behind the linear model."""

import math
from functools import cached_property

import numpy as np
from markupsafe import Markup

from fmu_builder.drawing.scene import compose
from fmu_builder.drawing.svg import svg_text
from fmu_builder.linear.display import number
from fmu_builder.linear.matrices import available
from fmu_builder.linear.modes import Mode
from fmu_builder.report import animations, charts
from fmu_builder.report.blocks import (
    Blocks,
    figure,
    folded,
    group,
    heading,
    paragraph,
    quantity,
    table,
)
from fmu_builder.report.deadline import Deadline
from fmu_builder.report.linear_sections import LinearSections, with_unit
from fmu_builder.report.surroundings import Surroundings
from fmu_builder.report.validity import ALLOWED, Comparison, Trial, disturbances, duration
from fmu_builder.simulation.result import Result
from fmu_components.errors import FmuBuilderError, LinearizationError, listing

MOST_HISTORIES = 4


class MechanismSections:
    def __init__(self, analysis: LinearSections) -> None:
        self.analysis, self.linear = analysis, analysis.linear
        self.verdicts: list[str] = []
        """How far the linear model holds, once `validity` has been read."""

    @cached_property
    def near(self) -> Surroundings:
        return Surroundings(self.linear)

    def point(self) -> Blocks:
        linear, point = self.linear, self.linear.point
        try:
            still = self.near.posed(np.zeros(len(linear.states)))
            scene = compose(self.near.sketch, still[None])
            drawing = figure(Markup(svg_text(scene)), "At the operating point, to scale.")
        except FmuBuilderError as error:
            drawing = paragraph(str(error), "missing")
        roles = {
            "state": set(linear.states),
            "input": set(linear.inputs),
            "output": set(linear.outputs),
            "held": set(point.held),
            "solved for": set(point.solved),
        }
        rows = [
            [
                name,
                number(x),
                linear.units.get(name, ""),
                ", ".join(r for r in roles if name in roles[r]),
            ]
            for name, x in point.items()
        ]
        tables = [table(["Variable", "value", "unit", ""], rows, "point")] if rows else []
        if point.parameters:
            declared = getattr(getattr(linear.origin, "system", None), "model", None)
            units = {n: d.unit for n, d in declared.parameters.items()} if declared else {}
            rows = [[n, number(x), units.get(n, "")] for n, x in point.parameters.items()]
            tables.append(table(["Parameter", "value", "unit"], rows, "point"))
        yield group([drawing, group(tables, "stack")])
        if linear.drift:
            rates = ", ".join(f"{n} by {number(x)}" for n, x in list(linear.drift.items())[:8])
            yield paragraph(
                f"The point is a steady motion, taken at t = {point.time:g} s. Each second it "
                f"moves {rates}{', and others' * (len(linear.drift) > 8)}."
            )

    def shapes(self) -> Blocks:
        self.analysis.require_modes("mode shapes")
        modes, count = self.analysis.modes, animations.mode_count(self.near)
        # Many rigid-body modes must not crowd out the others.
        rigid = [i for i, mode in enumerate(modes) if mode.rigid]
        others = sorted(
            set(range(len(modes))) - set(rigid), key=lambda i: (not modes[i].unstable, i)
        )
        others = others[: count - min(len(rigid), count // 3)]
        chosen = sorted(rigid[: count - len(others)] + others)
        yield paragraph(
            "Each is scaled to be seen, and all swing at one pace. A mode that only grows, decays "
            "or drifts is rocked to and fro to show its shape."
        )
        yield group(self._shape(index, modes[index]) for index in chosen)
        if len(chosen) < len(modes):
            yield paragraph(
                f"{len(chosen)} of {len(modes)} are drawn. Linear.modes() has all.", "missing"
            )

    def _shape(self, index: int, mode: Mode) -> Markup:
        growth = mode.eigenvalue.real
        if mode.rigid:
            pace = "rigid body"
        elif mode.eigenvalue.imag:
            pace = f"{mode.frequency:.4g} Hz, damping ratio {mode.damping_ratio:.3g}"
        else:
            pace = f"{'doubles' if growth > 0 else 'halves'} in {math.log(2) / abs(growth):.3g} s"
        caption = f"Mode {index + 1}: {pace}{', unstable' * mode.unstable}."
        try:
            drawing = animations.mode_animation(self.near, mode)
        except FmuBuilderError as error:
            return paragraph(f"{caption} {error}", "missing")
        return figure(drawing, caption, "third moving")

    def motion(self, given: Result | None, deadline: Deadline) -> Blocks:
        near = self.near
        if given is None:
            available(self.linear.state_space)
            result, how = animations.free_motion(near, self.analysis.modes, deadline)
        else:
            result, how = given, "The motion that was given to the report."
        drawing, end, playing = animations.motion_animation(near, result)
        begin, kept = result.time[0], result.time <= end
        slider = Markup(
            '<div class="controls" data-begin="{}" data-end="{}" data-seconds="{}" hidden><input '
            'type="range" min="0" max="1000" value="0" aria-label="Time"><output></output></div>'
        ).format(begin, end, playing)
        caption = f"{end - begin:.3g} s of the nonlinear model, played in {playing:.3g} s."
        parts = [figure(drawing + slider, caption, "moving")]
        moving = [name for name in result.outputs if np.ptp(result[name][kept]) > 1e-12]
        signals = {with_unit(self.linear, n): result[n][kept] for n in moving[:MOST_HISTORIES]}
        if signals:
            caption = f"{len(signals)} of {len(result.outputs)} outputs." * (
                len(signals) < len(result.outputs)
            )
            parts.append(figure(charts.histories(result.time[kept], signals), caption, "small"))
        yield paragraph(how)
        yield group(parts)

    def validity(self, deadline: Deadline) -> Blocks:
        near, modes = self.near, self.analysis.modes
        available(self.linear.state_space)
        if not self.linear.states:
            raise LinearizationError("The model has no state, so there is no response to compare.")
        seconds, tried = duration(near, modes), disturbances(near, modes)
        yield paragraph(
            f"Both models get the same disturbance, in either direction, and run for {seconds:.3g} s "
            "without feedback. The gap is the largest difference in an output, over the largest "
            "linear response among the outputs of its unit. The limits are for these disturbances "
            "and this span: over a longer one, small errors of frequency add up."
            + " The point is unstable, so the span is short: every disturbance leaves the linear "
            "range in the end, and what counts is how far it has moved."
            * any(m.unstable for m in modes)
        )
        for index, disturbance in enumerate(tried):
            yield heading(disturbance.title)
            try:
                comparison = Comparison(near, disturbance, seconds)
                comparison.run(deadline.share(1 / min(2, len(tried) - index)))
            except FmuBuilderError as error:
                yield paragraph(str(error), "missing")
            else:
                yield from self._compared(comparison)
        untried = [n for n in self.linear.inputs if not any(n in d.steps for d in tried)]
        if untried:
            yield paragraph(f"No step was tried in {listing(untried)}.", "missing")

    def _compared(self, comparison: Comparison) -> Blocks:
        verdict = self._verdict(comparison)
        self.verdicts.append(f"{comparison.title}: {verdict[0].lower()}{verdict[1:]}")
        yield paragraph(verdict, "verdict")
        if comparison.wanders:
            yield paragraph(
                "Even undisturbed, the outputs do not follow the operating point and its drift: "
                "the steady motion turns. Deviations here are from that undisturbed motion. "
                "linearize_along gives a model that follows it.",
                "missing",
            )
        if comparison.silent:
            yield paragraph(
                f"The linear model predicts no response in {listing(comparison.silent)}, so "
                "whatever happens there is missed at any amplitude, and is not in the gap."
            )
        ran = [trial for trial in comparison.trials if trial.curves is not None]
        if ran:
            middle = (
                comparison.held if comparison.held and comparison.broken else ran[len(ran) // 2]
            )
            signal, pairs = (middle if middle.gap > 1e-4 else ran[-1]).worst, {}
            for trial in (ran[0], middle, ran[-1]):
                assert trial.curves is not None
                pairs[f"{self._size(comparison, trial)}: gap {_percent(trial.gap)}"] = (
                    trial.amplitude * comparison.predicted[:, signal],
                    trial.amplitude * trial.curves[:, signal],
                )
            label = with_unit(self.linear, comparison.signals[signal])
            yield figure(charts.overlays(comparison.times, label, pairs), "", "wide")
        rows = [
            [
                self._size(comparison, trial),
                self._travel(comparison, trial),
                _percent(trial.gap),
                "" if trial.curves is None else comparison.signals[trial.worst],
                trial.note,
            ]
            for trial in comparison.trials
        ]
        header = ["Disturbance", f"peak of {self.linear.states[comparison.lead]}", "gap", "in", ""]
        yield folded("Every amplitude that was tried", [table(header, rows, "text")])

    def _verdict(self, comparison: Comparison) -> str:
        held, broken = comparison.held, comparison.broken
        lead, allowed = self.linear.states[comparison.lead], f"{ALLOWED:.0%}"
        ending = " The time limit cut the search short." * comparison.cut_short
        beyond = ""
        if broken:
            travel = self._travel(comparison, broken)
            if broken.curves is None:
                beyond = f"At {travel} the nonlinear model stops: {broken.note}"
            else:
                beyond = f"At {travel}, {comparison.signals[broken.worst]} is off by {_percent(broken.gap)}."
        if held is None:
            return f"The linear model is not within {allowed} even at the smallest motion of {lead} tried. {beyond}{ending}"
        step = f", from a step of {self._size(comparison, held)}" * bool(comparison.steps)
        text = f"The linear model is within {allowed} while {lead} moves up to {self._travel(comparison, held)}{step}."
        return f"{text} {beyond or 'Nothing larger was tried.'}{ending}"

    def _travel(self, comparison: Comparison, trial: Trial) -> str:
        unit = self.linear.units.get(self.linear.states[comparison.lead], "")
        return quantity(trial.amplitude * self.near.scales[comparison.lead], unit)

    def _size(self, comparison: Comparison, trial: Trial) -> str:
        """Of the disturbance itself: the step, or the largest change at the start."""
        largest = int(
            np.argmax(
                np.abs(comparison.states / self.near.scales)
                * np.where(self.near.is_position, 1, 1e-9)
            )
        )
        state = comparison.lead if comparison.states[comparison.lead] else largest
        name, size = next(
            iter(comparison.steps.items()), (self.linear.states[state], comparison.states[state])
        )
        text = quantity(abs(trial.amplitude * size), self.linear.units.get(name, ""))
        return text if comparison.steps else f"{text} in {name}"


def _percent(gap: float) -> str:
    if gap == math.inf:
        return "no run"
    return "under 0.01%" if gap < 1e-4 else f"{float(f'{100 * gap:.3g}'):g}%"
