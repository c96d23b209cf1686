"""Redraw the pictures of the gallery and the tutorial: python docs/images/regenerate.py"""

import contextlib
import re
import runpy
import tempfile
import warnings
from pathlib import Path

import fmu_builder as fb
from fmu_builder.drawing.scene import compose
from fmu_builder.drawing.svg import svg_text
from fmu_builder.report.animations import shape_of, visible_amplitude
from fmu_builder.report.surroundings import Surroundings

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "example_systems"


def draw_example(path: Path) -> None:
    """A flexible mechanism is drawn in its slowest vibration, and any other at rest."""

    model = runpy.run_path(str(path))["model"]
    target = HERE / f"{path.stem}.svg"
    if not any(isinstance(part, fb.FlexibleLink) for part in model.components):
        point = fb.equilibrium(model) if model.operating_defaults.at else None
        target.write_bytes(fb.picture(model, point, "svg"))
        return
    linear = fb.linearize(model)
    near = Surroundings(linear)
    shape = shape_of(near, next(mode for mode in linear.modes() if mode.eigenvalue.imag))
    bent = near.posed(visible_amplitude(near, shape) * shape.real)
    target.write_text(svg_text(compose(near.sketch, bent[None])), "utf-8")


def run_tutorial() -> None:
    blocks = re.findall(
        r"```python\n(.*?)```", (HERE.parent / "tutorial.md").read_text("utf-8"), re.S
    )
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(blocks), {})
        (HERE / "balance.png").write_bytes(Path("balance.png").read_bytes())


if __name__ == "__main__":
    warnings.simplefilter("ignore", fb.FmuBuilderWarning)
    for example in sorted(EXAMPLES.glob("*.py")):
        draw_example(example)
    run_tutorial()
