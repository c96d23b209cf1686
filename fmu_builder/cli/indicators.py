"""Two ways to show that long work is under way: for a terminal, and for a log."""

import time
from threading import Timer

from rich.console import Console
from rich.text import Text

PATIENCE = 0.5
"""In seconds. A log says nothing of a step that is over sooner."""
REMINDER = 10.0


class Bar:
    """One line that is redrawn, and leaves no trace."""

    def __init__(self, console: Console) -> None:
        from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        text = TextColumn("{task.description}", markup=False)
        columns = SpinnerColumn(), text, BarColumn(), TimeElapsedColumn()
        self._progress = Progress(*columns, console=console, transient=True)
        self._progress.start()

    def update(self, activity: str, fraction: float | None) -> None:
        progress = self._progress
        if [task.description for task in progress.tasks] != [activity]:
            for task in progress.task_ids:
                progress.remove_task(task)
            progress.add_task(activity, total=None)
        if fraction is not None:
            progress.update(progress.task_ids[0], total=1, completed=fraction)

    def stop(self) -> None:
        self._progress.stop()


class Log:
    """A line for each step that takes a while, and now and then one on how far it has come."""

    def __init__(self, console: Console) -> None:
        self._console, self._activity, self._said = console, "", 0.0
        self._timer: Timer | None = None

    def update(self, activity: str, fraction: float | None) -> None:
        if activity != self._activity:
            self.stop()
            self._activity, self._said = activity, time.monotonic()
            self._timer = Timer(PATIENCE, self._console.print, [Text(f"{activity}...")])
            self._timer.start()
        elif fraction is not None and time.monotonic() > self._said + REMINDER:
            self._said = time.monotonic()
            self._console.print(Text(f"{activity}: {fraction:.0%}"))

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer.join()
