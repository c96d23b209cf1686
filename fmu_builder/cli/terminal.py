"""Results go to standard output; progress, warnings and the one error to standard error."""

import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.text import Text

from fmu_builder.cli.faults import explained
from fmu_builder.cli.indicators import Bar, Log
from fmu_builder.formats.names import printable
from fmu_builder.progress import listening

TRACEBACK_VARIABLE = "FMU_BUILDER_TRACEBACK"
INTERRUPTED = 130


class Terminal:
    """Names come from users' files, so nothing that is shown here is read as markup."""

    def __init__(self) -> None:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        self._results = sys.stdout
        self._console = Console(file=sys.stderr, soft_wrap=True)
        self._said: set[str] = set()
        self._indicator: Bar | Log | None = None
        self.width = self._console.width if sys.stdout.isatty() else 120

    def show(self, text: str) -> None:
        self.end_progress()
        print(text, file=self._results, flush=True)

    def note(self, label: str, style: str, message: str) -> None:
        """Say this on standard error, unless it has been said."""
        if message not in self._said:
            self._said.add(message)
            lines = "\n".join(map(printable, message.split("\n")))
            self._console.print(Text.assemble((label, style), lines))

    def progress(self, activity: str, fraction: float | None) -> None:
        if self._indicator is None:
            self._indicator = (Bar if self._console.is_terminal else Log)(self._console)
        self._indicator.update(printable(activity), fraction)

    def end_progress(self) -> None:
        if self._indicator is not None:
            self._indicator.stop()
            self._indicator = None


@contextmanager
def session(model_file: Path) -> Iterator[Terminal]:
    """Run a command's work, and turn whatever stops it into one message and an exit status."""
    terminal = Terminal()

    def show_warning(message: Warning | str, *where: Any) -> None:
        terminal.note("warning: ", "bold yellow", str(message))

    try:
        # What a model file prints must not land inside JSON or a table.
        with warnings.catch_warnings(), listening(terminal.progress), redirect_stdout(sys.stderr):
            warnings.showwarning = show_warning  # type: ignore[assignment]
            try:
                yield terminal
            finally:
                terminal.end_progress()
    except KeyboardInterrupt:
        terminal.note("", "", "Interrupted.")
        raise typer.Exit(INTERRUPTED) from None
    except BrokenPipeError:
        raise
    except (Exception, SystemExit) as error:
        if os.environ.get(TRACEBACK_VARIABLE):
            raise
        terminal.note("error: ", "bold red", explained(error, model_file, TRACEBACK_VARIABLE))
        raise typer.Exit(1) from None
