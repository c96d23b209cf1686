"""The parts of the report that need only the linear model."""

from collections import defaultdict
from functools import cached_property

import numpy as np
from markupsafe import Markup

from fmu_builder.linear.display import pole_table
from fmu_builder.linear.model import Linear
from fmu_builder.linear.modes import Mode
from fmu_builder.report import charts
from fmu_builder.report.blocks import Blocks, counted, figure, group, paragraph, table
from fmu_builder.report.frequency import frequencies, phase, response
from fmu_builder.report.structure import Cluster, Coupling, Triangular, clusters, triangular
from fmu_components.errors import LinearizationError, listing

MOST_PLOTS = 8
MOST_CURVES = 8
MOST_TESTED_STATES = 400


class LinearSections:
    def __init__(self, linear: Linear) -> None:
        self.linear = linear
        self.verdicts: list[str] = []
        """The conclusions of the parts that have been read."""

    @cached_property
    def modes(self) -> list[Mode]:
        return self.linear.modes() if self.linear.states else []

    def _stability(self) -> str:
        growing = [mode.eigenvalue.real for mode in self.modes if mode.unstable]
        if growing:
            doubling = f"{np.log(2) / max(growing):.3g} s"
            count = counted(len(growing), "growing mode")
            return f"Unstable: it has {count}, and a disturbance doubles in {doubling}."
        rigid = sum(mode.rigid for mode in self.modes)
        undamped = sum(mode.eigenvalue.real == 0 for mode in self.modes) - rigid
        kinds = {"rigid-body mode": rigid, "undamped mode": undamped}
        lasting = " and ".join(counted(count, kind) for kind, count in kinds.items() if count)
        if lasting:
            return f"No mode grows exponentially, but not all die out: it has {lasting}."
        return "Stable: every mode dies out."

    def poles(self) -> Blocks:
        self.require_modes("poles")
        yield self._conclude(self._stability())
        if self.linear.sample_time:
            yield paragraph("These are the continuous poles that the discrete ones sample.")
        header, rows = pole_table(self.modes)
        numbered = [[str(index + 1), *row] for index, row in enumerate(rows)]
        caption = "Unstable poles are red. An axis that spans decades is logarithmic."
        chart = figure(charts.pole_map(self.modes), caption, "small")
        yield group([table(["Mode", "pole (1/s)", *header[1:]], numbered), chart])

    def require_modes(self, what: str) -> None:
        if not self.modes:
            cause = "No motion has mass" if self.linear.states else "The model has no state"
            raise LinearizationError(f"{cause}, so there are no {what}.")

    def bode(self) -> Blocks:
        linear = self.linear
        for kind, names in (
            ("input", linear.inputs),
            ("output", linear.outputs),
            ("state", linear.states),
        ):
            if not names:
                raise LinearizationError(f"The model has no {kind}, so it has no Bode plot.")
        form = self._form._replace(B=self._form.B[:, :MOST_PLOTS])
        rates, period = frequencies(self.modes, linear.sample_time), linear.sample_time
        points = np.expm1(1j * rates * period) / period if period else 1j * rates
        values = response(form, linear.D[:, :MOST_PLOTS], points)
        yield paragraph(
            "Gains are in the output's unit over the input's. An undamped peak is infinite, "
            "whatever height it is drawn to."
        )
        yield group(self._plot(i, rates, values[:, :, i]) for i in range(values.shape[2]))
        if len(linear.inputs) > MOST_PLOTS:
            rest = listing(linear.inputs[MOST_PLOTS:])
            yield paragraph(f"Not shown: {rest}. Linear.to_control() plots any input.", "missing")
        if self.modes[-1].angular_frequency > rates[-1]:
            yield paragraph("The fastest poles lie beyond the end of the plots.")

    def _plot(self, column: int, rates: np.ndarray, values: np.ndarray) -> Markup:
        linear, title = self.linear, f"From {with_unit(self.linear, self.linear.inputs[column])}"
        responds = (values != 0).mean(axis=0) > 0.1
        curves = {}
        for row in np.flatnonzero(responds)[:MOST_CURVES]:
            gains = 20 * np.log10(np.where(values[:, row] != 0, np.abs(values[:, row]), np.nan))
            curves[with_unit(linear, linear.outputs[row])] = (
                gains,
                phase(values[:, row], rates, self.modes),
            )
        if not curves:
            return paragraph(f"{title}: no output responds.", "missing")
        still = [name for name, moves in zip(linear.outputs, responds, strict=True) if not moves]
        caption = f"{title}." + f" No response in {listing(still, 4)}." * bool(still)
        if responds.sum() > len(curves):
            caption += f" The first {len(curves)} of {responds.sum()} responses are shown."
        return figure(charts.bode(title, rates / (2 * np.pi), curves), caption, "half")

    def structure(self) -> Blocks:
        linear, count = self.linear, len(self.linear.states)
        self.require_modes("modes to control or observe")
        if len(linear.A) > MOST_TESTED_STATES:
            raise LinearizationError(
                f"The test takes up to {MOST_TESTED_STATES} states, and this model has {count}."
            )
        found = clusters(self._form)
        members = self._members(found)
        lasts = [
            any(self.modes[i].eigenvalue.real >= 0 for i in members[k]) for k in range(len(found))
        ]
        for word, verb, kind, signals, rescue in (
            ("controllable", "reach", "input", linear.inputs, "stabilizable"),
            ("observable", "show", "output", linear.outputs, "detectable"),
        ):
            ties = [getattr(cluster, word) for cluster in found]
            rank, most = sum(tie.rank for tie in ties), sum(tie.most for tie in ties)
            lost = [k for k, tie in enumerate(ties) if tie.most < len(found[k].poles)]
            unsure = [k for k, tie in enumerate(ties) if tie.rank < tie.most]
            extent = f"the {kind}s {verb} {'at least ' * (most > rank)}{rank} of {count} states."
            if not signals:
                text = f"Not {word}: the model has no {kind}."
            elif rank == count:
                text = f"{word.capitalize()}: the {kind}s {verb} every state."
            elif not lost:
                text = f"Rounding hides whether it is {word}: {extent}"
            elif any(lasts[k] for k in lost):
                text = f"Not {word}: {extent} The rest do not all die out, so it is not {rescue}."
            else:
                text = f"Not {word}: {extent}"
                if not any(lasts[k] for k in unsure):
                    text += f" The rest die out, so it is {rescue}."
            missed = [i for k in lost for i in members[k]]
            if signals and missed and not self.modes[min(missed)].rigid:
                hertz = self.modes[min(missed)].frequency
                text += f" The slowest that is missed is mode {min(missed) + 1}, at {hertz:.3g} Hz."
            yield self._conclude(text)
        yield paragraph(
            "Each pole is tested on its own. A coupling below 1e-11 of the largest counts as none, "
            "as that of the highest modes of a fine mesh may be. A yes does not say how strongly."
        )
        poles = pole_table(self.modes).rows
        rows = [
            [
                ", ".join(str(i + 1) for i in members[k][:12]) + ", …" * (len(members[k]) > 12),
                poles[members[k][0]][0],
                _coupling(cluster.controllable, len(cluster.poles), linear.inputs),
                _coupling(cluster.observable, len(cluster.poles), linear.outputs),
            ]
            for k, cluster in enumerate(found)
            if members[k]
        ]
        yield table(["Mode", "pole (1/s)", "controllable", "observable"], rows, "text")

    def _conclude(self, text: str) -> Markup:
        self.verdicts.append(text)
        return paragraph(text, "verdict")

    @cached_property
    def _form(self) -> Triangular:
        """A discrete model is written with (A − I)/T, whose poles do not crowd around 1."""
        A, B, period = self.linear.A, self.linear.B, self.linear.sample_time
        if period:
            A, B = (A - np.eye(len(A))) / period, B / period
        return triangular(A, B, self.linear.C)

    def _members(self, found: list[Cluster]) -> dict[int, list[int]]:
        """The modes of each cluster. The lower pole of a complex pair has none."""
        members, period = defaultdict(list), self.linear.sample_time
        for index, mode in enumerate(self.modes):
            pole = np.expm1(mode.eigenvalue * period) / period if period else mode.eigenvalue
            members[int(np.argmin([np.abs(c.poles - pole).min() for c in found]))].append(index)
        return members


def with_unit(linear: Linear, name: str) -> str:
    return f"{name} ({linear.units[name]})" if linear.units.get(name) else name


def _coupling(tie: Coupling, size: int, names: list[str]) -> str:
    if not tie.rank or not tie.signals:
        return "hidden by rounding" if tie.most else "no"
    least = "at least " * (tie.most > tie.rank)
    extent = "yes" if tie.rank == size else f"{least}{tie.rank} of its {size} states"
    everyone = len(tie.signals) == len(names) > 2
    return f"{extent}, through {'all' if everyone else listing((names[i] for i in tie.signals), 4)}"
