"""The model files in example_systems/."""

import runpy
from pathlib import Path

FOLDER = Path(__file__).parents[2] / "example_systems"
EXAMPLES = sorted(path.stem for path in FOLDER.glob("*.py"))


def namespace(name):
    """Everything that the file defines, such as a `build` function with options."""
    return runpy.run_path(str(FOLDER / f"{name}.py"))


def example(name):
    return namespace(name)["model"]
