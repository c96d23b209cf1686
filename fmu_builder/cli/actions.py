"""What each command does."""

import re
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_context
from pathlib import Path
from signal import SIG_IGN, SIGINT, signal
from typing import Any

import numpy as np

import fmu_builder as api
from fmu_builder.assembly.system import System, as_system
from fmu_builder.cli import printing
from fmu_builder.cli.loading import load_model
from fmu_builder.cli.options import Source
from fmu_builder.cli.terminal import Terminal
from fmu_builder.formats.names import checked_suffix
from fmu_builder.linear import saving
from fmu_builder.linear.display import as_text
from fmu_builder.linear.family import Sweep
from fmu_builder.linear.matrices import available
from fmu_builder.linear.model import Linear
from fmu_builder.native.platforms import select
from fmu_components.errors import EquilibriumError, LinearizationError, warn

Keywords = dict[str, Any]


def export(
    terminal: Terminal,
    source: Source,
    request: Keywords,
    folder: Path,
    only: str | None,
    packaging: Keywords,
) -> None:
    if folder.is_file() or (folder.suffix.lower() == ".fmu" and not folder.is_dir()):
        raise api.FileError(f"'{folder}' is no folder. With -o, name the folder for the FMUs.")
    select(packaging["platforms"])  # A slip shows before the work.
    system = _system(source)
    if only != "linear":
        system.require_mass()  # One message, not one for each FMU.
    stem = _file_stem(system.name)
    subjects: dict[str, System | Linear] = {} if only == "linear" else {f"{stem}.fmu": system}
    obstacle = None
    if only != "nonlinear":
        try:
            linear = _linear(system, request)
            available(linear.state_space)
        except (EquilibriumError, LinearizationError) as error:
            stale = ", and the one there is old" * (folder / f"{stem}_linear.fmu").exists()
            obstacle = type(error)(f"{stem}_linear.fmu is not written{stale}. {error}")
        else:
            _show(terminal, printing.linear_parts(linear, ("A", "B")))
            subjects[f"{stem}_linear.fmu"] = linear
    elif request:
        warn("--at, --guess and --solve-for are for the linear FMU. Use --set NAME_start=VALUE.")
    for name, subject in subjects.items():
        _wrote(terminal, api.export_fmu(subject, folder / name, **packaging))
    if obstacle is not None:
        raise obstacle


def linearize(
    terminal: Terminal,
    source: Source,
    request: Keywords,
    as_json: bool,
    closed_form: bool,
    output: Path | None,
) -> None:
    suffix = output and checked_suffix(output, saving.SUFFIXES)
    linear = _linear(_system(source), request)
    if as_json:
        available(linear.state_space)
        terminal.show(saving.json_text(linear, closed_form).rstrip())
    else:
        _show(terminal, printing.linear_parts(linear, printing.shown_matrices(linear)))
        if closed_form:
            _show(terminal, printing.closed_form_parts(linear))
    if output is not None:
        linear.save(output, closed_form=closed_form and suffix in saving.WITH_FORMULAS)
        if not as_json:
            _wrote(terminal, output)
    available(linear.state_space)


def simulate(
    terminal: Terminal,
    source: Source,
    stop_time: float,
    tolerance: float,
    signals: Path | None,
    reading: Keywords,
    output: Path | None,
    plot: Path | None,
) -> None:
    for path, suffixes in ((output, (".csv", ".txt")), (plot, (".png", ".svg", ".pdf", ".jpg"))):
        if path is not None:
            checked_suffix(path, suffixes)
    if signals and output and signals.resolve() == output.resolve():
        raise api.FileError(f"The result would replace the input '{signals}'. Choose another name.")
    system = _system(source)
    inputs = None if signals is None else api.load_signals(signals, system, **reading)
    result = api.simulate(system, stop_time, inputs=inputs, tolerance=tolerance)
    names = [signal.name for signal in system.stored.output_signals]
    _show(terminal, [printing.range_table(result, names)])
    for path, write in ((output, result.to_csv), (plot, result.plot)):
        if path is not None:
            write(path)
            _wrote(terminal, path)


def report(
    terminal: Terminal, source: Source, request: Keywords, output: Path | None, time_limit: float
) -> None:
    from fmu_builder.report.page import write_report

    if output is not None:
        checked_suffix(output, (".html", ".htm"))
    system = _system(source)
    path = output or Path(f"{_file_stem(system.name)}.html")
    write_report(_linear(system, request), path, time_limit=time_limit)
    _wrote(terminal, path)


def sweep(
    terminal: Terminal,
    source: Source,
    request: Keywords,
    axes: dict[str, tuple[float, float, int]],
    jobs: int,
    output: Path | None,
) -> None:
    if output is not None:
        checked_suffix(output, Sweep.SUFFIXES)
    model = load_model(source)
    grid = {name: np.linspace(*axis) for name, axis in axes.items()}
    with _workers(jobs) if jobs > 1 else nullcontext() as executor:
        result = api.sweep(model, grid, executor, parameters=source.parameters, **request)
    _show(terminal, printing.sweep_parts(result))
    if output is not None:
        _wrote(terminal, result.save(output))
    if result.interrupted:
        raise KeyboardInterrupt


def _workers(count: int) -> ProcessPoolExecutor:
    """Ctrl-C reaches the workers too. They leave it to this process, which keeps what is done."""
    return ProcessPoolExecutor(count, get_context("spawn"), signal, (SIGINT, SIG_IGN))


def _system(source: Source) -> System:
    return as_system(load_model(source), source.parameters)


def _linear(system: System, request: Keywords) -> Linear:
    linear: Linear = api.linearize(system, api.equilibrium(system, **request))
    return linear


def _file_stem(name: str) -> str:
    """A model's name may come from someone else's file, and must not lead out of the folder."""
    return re.sub(r'[<>:"/\\|?*]|^[.~ ]|[. ]$', "_", name)


def _show(terminal: Terminal, parts: Iterable[printing.Part]) -> None:
    for part in parts:
        terminal.show(as_text([part], terminal.width) + "\n")


def _wrote(terminal: Terminal, path: Path) -> None:
    terminal.show(f"Wrote {path}")
