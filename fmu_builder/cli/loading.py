"""From the MODEL argument to a Model."""

import io
import linecache
import sys
import tokenize
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from fmu_builder.cli.options import Source
from fmu_builder.formats.text import MEGABYTE, decoded, read_bytes
from fmu_builder.formats.urdf import load_urdf
from fmu_components.errors import FileError, listing
from fmu_components.model import Model

LARGEST = 20 * MEGABYTE
_URDF_SUFFIXES = (".urdf", ".xml", ".xacro")


def load_model(source: Source) -> Model:
    path = source.path
    if path.suffix.lower() in _URDF_SUFFIXES:
        return load_urdf(path, source.floating, lock=source.lock)
    data = read_bytes(path, LARGEST)
    if path.suffix.lower() != ".py":
        raise FileError(f"'{path}' is not a model. Give a .py or a .urdf file.")
    if source.floating or source.lock:
        raise FileError(
            f"--floating and --lock are for URDF files, and '{path}' is Python. "
            "Pass floating= or lock= to load_urdf there."
        )
    names = vars(_run(path.resolve(), decoded(data, path, _declared_encoding(data))))
    model = names.get("model")
    if isinstance(model, Model):
        return model
    models = [name for name, value in names.items() if isinstance(value, Model)]
    problem = f"sets `model` to a {type(model).__name__}" if "model" in names else "has no `model`"
    remedy = f"Assign {listing(models)} to it" if models else 'Write `model = Model("name")`'
    raise FileError(
        f"'{path}' {problem}. {remedy} at the top level, outside `if __name__ == '__main__':`."
    )


def _declared_encoding(data: bytes) -> str | None:
    with suppress(SyntaxError):
        declared = tokenize.detect_encoding(io.BytesIO(data).readline)[0]
        return None if declared.startswith("utf") else declared
    return None


def _run(path: Path, text: str) -> ModuleType:
    """Run the file as Python would run a script, but under a name other than `__main__`."""
    module = sys.modules["__model__"] = ModuleType("__model__")
    module.__file__ = str(path)
    # An error then quotes the line as it was decoded here.
    linecache.cache[str(path)] = len(text), None, text.splitlines(keepends=True), str(path)
    folder = str(path.parent)
    sys.path.insert(0, folder)
    try:
        exec(compile(text, str(path), "exec"), vars(module))
    finally:
        # From here on, a neighbour named control.py must not hide the library of that name.
        with suppress(ValueError):
            sys.path.remove(folder)
        sys.path.append(folder)
    return module
