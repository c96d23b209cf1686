"""From a model to an FMU file."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fmu_builder.files import PathLike
from fmu_builder.fmi.archive import write_archive
from fmu_builder.fmi.compiled import compiled_files
from fmu_builder.fmi.documentation import documentation_files
from fmu_builder.fmi.settings import DEFAULT_TOLERANCE, Settings, is_number
from fmu_builder.fmi.subject import subject_of
from fmu_builder.native.platforms import select
from fmu_builder.progress import announce
from fmu_components.errors import ExportError, FileError, suggestion

RUNTIMES = ("c", "python")


def export_fmu(
    model_or_linear: Any,
    path: PathLike,
    fmi: int = 2,
    platforms: str | Iterable[str] | None = None,
    runtime: str = "c",
    *,
    parameters: Mapping[str, float] | None = None,
    deviations: bool = False,
    tolerance: float = DEFAULT_TOLERANCE,
    fixed_step: float | None = None,
    method: str = "auto",
    stop_time: float | None = None,
    picture: bool = True,
) -> Path:
    """Write an FMU for Model Exchange and Co-Simulation, and return its path.

    `model_or_linear` is a `Model`, a `System`, a `Linear`, a result of `linearize_along`, or a
    python-control system. The same model and options give the same bytes.

    Args:
        fmi: The version of the standard, 2 or 3.
        platforms: Names such as "x86_64-linux", or "host", "windows", "linux", "macos" or "all".
            The default is this machine and Windows.
        runtime: "c" compiles the model. "python" packages it with pythonfmu, for FMI 2
            Co-Simulation only, and needs Python where it runs.
        parameters: New defaults for a nonlinear model's parameters and start values.
        deviations: Give a linear model's variables as deviations from its operating point.
        tolerance: Of Co-Simulation's error control, and the one suggested for Model Exchange.
        fixed_step: In seconds. Co-Simulation then does bounded work, without error control.
        method: Co-Simulation's integrator: "auto", "explicit" or "implicit". Like the two
            above, it can be changed in the importer. A constant linear model steps exactly.
        stop_time: The one that importers suggest, in seconds.
        picture: Draw the mechanism for the FMU's icon and its documentation page.
    """
    target = _checked_path(path)
    if str(fmi) not in ("2", "3", "2.0", "3.0"):
        raise ExportError(f"There is no FMI version {fmi!r} to export. Choose 2 or 3.")
    version = int(str(fmi)[0])
    if runtime not in RUNTIMES:
        raise ExportError(f"There is no runtime {runtime!r}. {suggestion(runtime, RUNTIMES)}")
    chosen = select(platforms) if runtime == "c" else []
    settings = Settings(tolerance, fixed_step, method)

    subject = subject_of(model_or_linear, target.stem, parameters, deviations)
    description = subject.describe(settings)
    if stop_time is not None:
        if not (is_number(stop_time) and stop_time > description.start_time):
            raise ExportError(
                f"stop_time must be a number of seconds after {description.start_time:g}, "
                f"not {stop_time!r}."
            )
        description = replace(description, stop_time=float(stop_time))

    if runtime == "python":
        from fmu_builder.fmi.python.package import python_files

        drawing = subject.picture() if picture else None
        contents = python_files(subject, description, version, platforms, drawing)
    else:
        # The compiler runs in other processes, so the picture is drawn in the meantime.
        build = partial(compiled_files, description, subject.c_sources(), version, chosen)
        with ThreadPoolExecutor(1) as pool:
            compiled = pool.submit(copy_context().run, build)
            drawing = subject.picture() if picture else None
            contents = compiled.result() | documentation_files(description, version, drawing)
    announce(f"Writing {target.name}")
    write_archive(target, contents)
    return target


def _checked_path(path: PathLike) -> Path:
    """Importers go by the suffix. Checking it also keeps a slip from overwriting the model."""
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"The FMU's path must be text or a Path, not {path!r}.")
    target = Path(path).expanduser()
    if target.suffix.lower() != ".fmu" or target.is_dir():
        raise FileError(f"Cannot write an FMU to '{path}'. Give a file name that ends in .fmu.")
    return target
