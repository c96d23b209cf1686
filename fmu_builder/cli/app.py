"""The commands and their options. The work is imported on demand, so that `--help` is quick."""

import atexit
import gc
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from fmu_builder.cli.options import (
    At,
    Floating,
    Guess,
    Lock,
    ModelFile,
    Set,
    SolveFor,
    Source,
    point_request,
    ranges,
)
from fmu_builder.cli.terminal import session

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Version(StrEnum):
    TWO = "2"
    THREE = "3"


class Runtime(StrEnum):
    C = "c"
    PYTHON = "python"


class Kind(StrEnum):
    NONLINEAR = "nonlinear"
    LINEAR = "linear"


def main() -> None:
    # Imports and graphs make millions of objects that last, and searching them for garbage again
    # and again, and once more on the way out, would take a fifth of the time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    app(prog_name="fmu-builder")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"fmu-builder {version('fmu-builder')}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """From a mechanism in Python or URDF to its exact linear model and to FMUs."""


@app.command()
def export(
    model: ModelFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")
    ] = Path(),
    fmi: Annotated[Version, typer.Option(help="The version of FMI.")] = Version.TWO,
    platform: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME|all", help="By default, this machine and Windows."),
    ] = None,
    runtime: Annotated[Runtime, typer.Option(help="What runs inside the FMU.")] = Runtime.C,
    only: Annotated[Kind | None, typer.Option(help="Write one FMU of the two.")] = None,
    settings: Set = None,
    floating: Floating = False,
    lock: Lock = None,
    at: At = None,
    guess: Guess = None,
    solve_for: SolveFor = None,
) -> None:
    """Write NAME.fmu and NAME_linear.fmu, and print the linear model."""
    source = Source.parse(model, settings, floating, lock)
    request = point_request(at, guess, solve_for)
    packaging = {"fmi": int(fmi), "platforms": platform or None, "runtime": runtime.value}
    with session(model) as terminal:
        from fmu_builder.cli import actions

        actions.export(terminal, source, request, output, only, packaging)


@app.command()
def linearize(
    model: ModelFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    closed_form: Annotated[
        bool, typer.Option("--closed-form", help="Add the matrices in terms of the parameters.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Save as .mat, .mo, .json or .tex."),
    ] = None,
    settings: Set = None,
    floating: Floating = False,
    lock: Lock = None,
    at: At = None,
    guess: Guess = None,
    solve_for: SolveFor = None,
) -> None:
    """Print the operating point, the matrices and the poles."""
    source = Source.parse(model, settings, floating, lock)
    request = point_request(at, guess, solve_for)
    with session(model) as terminal:
        from fmu_builder.cli import actions

        actions.linearize(terminal, source, request, as_json, closed_form, output)


@app.command()
def simulate(
    model: ModelFile,
    stop_time: Annotated[float, typer.Option(metavar="T", help="In seconds.")],
    signals: Annotated[
        Path | None, typer.Option("--input", metavar="FILE.csv", help="The inputs over time.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.csv", help="Save the result.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the result: .png, .svg or .pdf.")
    ] = None,
    tolerance: Annotated[float, typer.Option(help="Of the error in each step.")] = 1e-6,
    decimal: Annotated[
        str | None, typer.Option(metavar=".|,", help="The input file's decimal mark, if unclear.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The input file's code page, if it has one.")
    ] = None,
    settings: Set = None,
    floating: Floating = False,
    lock: Lock = None,
) -> None:
    """Simulate from the start values, and print the range of each output."""
    source = Source.parse(model, settings, floating, lock)
    with session(model) as terminal:
        from fmu_builder.cli import actions

        reading = {"decimal": decimal, "encoding": encoding}
        actions.simulate(terminal, source, stop_time, tolerance, signals, reading, output, plot)


@app.command()
def report(
    model: ModelFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.html", help="NAME.html, unless given."),
    ] = None,
    time_limit: Annotated[
        float, typer.Option(metavar="T", help="Seconds for its closed forms and simulations.")
    ] = 60.0,
    settings: Set = None,
    floating: Floating = False,
    lock: Lock = None,
    at: At = None,
    guess: Guess = None,
    solve_for: SolveFor = None,
) -> None:
    """Write one HTML page on the mechanism and its linear model."""
    source = Source.parse(model, settings, floating, lock)
    request = point_request(at, guess, solve_for)
    with session(model) as terminal:
        from fmu_builder.cli import actions

        actions.report(terminal, source, request, output, time_limit)


@app.command(context_settings={"allow_extra_args": True})
def sweep(
    context: typer.Context,
    model: ModelFile,
    vary: Annotated[
        list[str],
        typer.Option(metavar="NAME=START:STOP:COUNT", help="A parameter or a value to hold."),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Save as .csv, or all of it as .mat."),
    ] = None,
    jobs: Annotated[int, typer.Option(min=1, max=256, help="The number of processes.")] = 1,
    settings: Set = None,
    floating: Floating = False,
    lock: Lock = None,
    at: At = None,
    guess: Guess = None,
    solve_for: SolveFor = None,
) -> None:
    """Linearize at each point of a grid, and print where the model is stable."""
    source = Source.parse(model, settings, floating, lock)
    request = point_request(at, guess, solve_for)
    axes = ranges(vary + context.args)
    with session(model) as terminal:
        from fmu_builder.cli import actions

        actions.sweep(terminal, source, request, axes, jobs, output)
