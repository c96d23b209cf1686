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
    group,
    paragraph,
    table,
)
from fmu_builder.report.deadline import Deadline
from fmu_builder.report.linear_sections import LinearSections, with_unit
from fmu_builder.report.surroundings import Surroundings
from fmu_builder.simulation.result import Result
from fmu_components.errors import FmuBuilderError

MOST_HISTORIES = 4


class MechanismSections:
    def __init__(self, analysis: LinearSections) -> None:
        self.analysis, self.linear = analysis, analysis.linear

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
            for name, x in sorted(point.items(), key=lambda item: item[0] not in linear.inputs)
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
        sizes = np.abs(animations.shape_of(self.near, mode)) / self.near.scales
        caption += f" Largest in {self.linear.states[np.argmax(sizes * self.near.is_position)]}."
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
