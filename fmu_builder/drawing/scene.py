"""From a system and its values to a picture."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fmu_builder.assembly.system import System, as_system
from fmu_builder.drawing.notes import add_bearings, add_names
from fmu_builder.drawing.shapes import Scene
from fmu_builder.drawing.sketch import Sketch
from fmu_builder.drawing.svg import svg_text
from fmu_builder.drawing.symbols import Painter
from fmu_builder.drawing.view import choose_view
from fmu_components.errors import ModelError, unknown_name
from fmu_components.model import Model, by_name
from fmu_components.values import number

SIZE = (640, 460)
FORMATS = ("png", "svg")


def picture(
    model: Model | System,
    values: Mapping[Any, float] | None = None,
    format: str = "png",
    *,
    time: float | None = None,
    parameters: Mapping[Any, float] | None = None,
) -> bytes:
    """The mechanism as a PNG or SVG file. The same request gives the same bytes.

    `values` are positions by name, such as an operating point. Those left out keep their start
    values, or move as little as closes the loops. `time` is the point's, or else 0.
    """
    if format not in FORMATS:
        raise unknown_name("picture format", format, FORMATS)
    system = as_system(model, getattr(values, "parameters", None)).with_parameters(parameters)
    when = number(getattr(values, "time", 0.0) if time is None else time, "The time")
    given = {n: number(x, f"The value of {n!r}") for n, x in by_name(values, "values").items()}
    sketch = Sketch(system)
    scene = compose(sketch, sketch.vectors(_closed(system, given, when), when)[None])
    if format == "svg":
        return svg_text(scene).encode()
    from fmu_builder.drawing.raster import png_bytes

    return png_bytes(scene)


def compose(sketch: Sketch, vectors: np.ndarray, size: tuple[int, int] = SIZE) -> Scene:
    """The shapes for frames of `Sketch.vectors`. A still picture has names too."""
    if not np.isfinite(vectors).all():
        raise ModelError(
            f"{sketch.system.model!r} has no finite shape at these values. Check the positions."
        )
    view = choose_view(sketch, vectors, size)
    painter = Painter(sketch, vectors, view)
    scene = Scene(size, sketch.system.name, painter.shapes())
    add_bearings(scene, view, sketch.gravity)
    if len(vectors) == 1:
        add_names(scene, sketch, painter.pixels[0])
    return scene


def _closed(system: System, values: dict[str, float], time: float) -> dict[str, float]:
    numeric = system.numeric
    held = np.isin(system.positions, list(values))
    if not numeric.constraint_rows or (held | numeric.mask("internal")).all():
        return values
    return numeric.named(system.manifold.closed(system.state_at(values, time), held))
