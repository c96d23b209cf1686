"""One message for an exception, with the line of the user's own code that led to it."""

import sysconfig
import traceback
from pathlib import Path

import fmu_builder
import fmu_components
from fmu_components.errors import FmuBuilderError


def explained(error: BaseException, model_file: Path, traceback_variable: str) -> str:
    message = str(error)
    if isinstance(error, SystemExit):
        message = "The file ends the program. Move that under `if __name__ == '__main__':`."
    elif not isinstance(error, FmuBuilderError):
        detail = error.msg if isinstance(error, SyntaxError) else message
        message = f"{type(error).__name__}: {detail}".rstrip(": ")
    place = _place(error, model_file.resolve())
    if place is not None:
        file, line, source = place
        return f"{file}, line {line}: {message}" + (f"\n    {source.strip()}" if source else "")
    if isinstance(error, FmuBuilderError):
        return message
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use a smaller model, grid or time span."
    return (
        f"{message}\nThis is a fault in fmu-builder. Please report it, with the output of the "
        f"same command when the environment variable {traceback_variable} is 1."
    )


def _place(error: BaseException, model_file: Path) -> tuple[str, int | None, str | None] | None:
    """The innermost line that is the user's, if the model file had a part in the error."""
    places = [(f.filename, f.lineno, f.line) for f in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno, error.text))
    libraries = [
        Path(sysconfig.get_path(key)).resolve() for key in ("stdlib", "purelib", "platlib")
    ]
    libraries += [Path(package.__path__[0]).resolve() for package in (fmu_builder, fmu_components)]
    for name, line, source in reversed(places):
        file = Path(name).resolve()
        ours = any(file.is_relative_to(library) for library in libraries)
        if file == model_file or (not ours and file.suffix == ".py" and file.is_file()):
            shown = file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file
            return str(shown), line, source
    return None
