"""One HTML file on a mechanism and its linear model, which works offline."""

from collections.abc import Callable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from fmu_builder.analysis.linearize import linearize
from fmu_builder.assembly.system import System
from fmu_builder.files import PathLike, write_file
from fmu_builder.formats.names import printable
from fmu_builder.linear.model import Linear
from fmu_builder.progress import announce
from fmu_builder.report import matrices
from fmu_builder.report.blocks import Blocks, counted, paragraph
from fmu_builder.report.deadline import Deadline
from fmu_builder.report.linear_sections import LinearSections
from fmu_builder.report.mechanism_sections import MechanismSections
from fmu_builder.report.validity_section import validity
from fmu_builder.simulation.result import Result
from fmu_components.errors import FmuBuilderError, ModelError
from fmu_components.model import Model
from fmu_components.values import number


def write_report(
    model: Model | System | Linear,
    path: PathLike,
    *,
    parameters: Mapping[Any, float] | None = None,
    motion: Result | None = None,
    time_limit: float = 60.0,
) -> Path:
    """Write the report. A part that does not exist for this model says why in its place.

    Args:
        model: A `Linear`, or a model to linearize at its own operating point.
        parameters: Values in place of the declared ones, for a model.
        motion: A result of `simulate` on the nonlinear model, to animate in place of the
            report's own motion.
        time_limit: The seconds that closed forms and simulations may take between them.
    """
    linear = _linear(model, parameters)
    seconds = number(time_limit, "time_limit")
    if seconds < 0:
        raise ModelError(f"time_limit is {seconds:g}. Give a number of seconds, zero or more.")
    analysis = LinearSections(linear)
    mechanism = MechanismSections(analysis)
    if motion is not None:
        _check_motion(motion, mechanism.near.system)
    parts: dict[str, Callable[[], Blocks]] = {
        "Operating point": mechanism.point,
        "Poles": analysis.poles,
        "Mode shapes": mechanism.shapes,
        "Matrices": lambda: matrices.numbers(linear),
        "Bode plots": analysis.bode,
        "Controllability and observability": analysis.structure,
    }
    sections = {title: _written(title, part) for title, part in parts.items()}
    deadline = Deadline(seconds)
    limits: list[str] = []
    parts = {
        "Simulated motion": lambda: mechanism.motion(motion, deadline),
        "Closed form": lambda: matrices.closed_forms(linear, deadline.share(0.25)),
        "How far the linear model holds": lambda: validity(
            mechanism.near, analysis.modes, deadline, limits
        ),
    }
    sections |= {title: _written(title, part) for title, part in parts.items()}
    folder = files("fmu_builder.report")
    template = jinja2.Template((folder / "page.html").read_text("utf-8"), autoescape=True)
    page = template.render(
        name=printable(linear.name),
        sizes=_sizes(linear),
        findings=[printable(text) for text in (*analysis.verdicts, *limits[:1])],
        sections={title: sections[title] for title in _ORDER},
        style=Markup((folder / "page.css").read_text("utf-8")),
        script=Markup((folder / "page.js").read_text("utf-8")),
    )
    return write_file(path, page)


_ORDER = (
    "Operating point",
    "Poles",
    "Mode shapes",
    "Simulated motion",
    "Matrices",
    "Closed form",
    "Bode plots",
    "Controllability and observability",
    "How far the linear model holds",
)


def _linear(model: Model | System | Linear, parameters: Mapping[Any, float] | None) -> Linear:
    if not isinstance(model, Linear):
        return linearize(model, parameters=parameters)
    if parameters:
        raise ModelError("A linear model's parameters are fixed. Pass them to linearize() instead.")
    return model


def _check_motion(motion: Result, system: System) -> None:
    complete = isinstance(motion, Result) and all(name in motion for name in system.numeric.places)
    if not complete or len(motion.time) < 2:
        raise ModelError(
            f"The motion is not a run of {system.name!r} with at least two instants. "
            "Give the result of simulate() on the nonlinear model."
        )


def _written(title: str, part: Callable[[], Blocks]) -> list[Markup]:
    announce(f"Writing the report: {title.lower()}")
    blocks = []
    try:
        for block in part():
            blocks.append(block)
    except FmuBuilderError as error:
        blocks.append(paragraph(str(error), "missing"))
    return blocks


def _sizes(linear: Linear) -> str:
    signals = {"state": linear.states, "input": linear.inputs, "output": linear.outputs}
    text = ", ".join(counted(len(names), kind) for kind, names in signals.items())
    return text + (f", sampled every {linear.sample_time:g} s" if linear.sample_time else "")
