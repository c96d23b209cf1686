"""A limit on the time that the optional parts of a report may take."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import copy_context

from fmu_builder.progress import announce, listening
from fmu_components.errors import FmuBuilderError


class OutOfTime(FmuBuilderError):
    def __init__(self) -> None:
        super().__init__("The time for this part ran out. Give write_report a larger time_limit.")


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    def share(self, fraction: float) -> "Deadline":
        """Of the time that is left."""
        return Deadline(fraction * (self._end - time.monotonic()))

    def check(self) -> None:
        if time.monotonic() >= self._end:
            raise OutOfTime

    @contextmanager
    def enforced(self, activity: str) -> Iterator[None]:
        """Stops the work at its first word of progress after the deadline."""
        outside = copy_context()

        def listener(step: str, fraction: float | None) -> None:
            outside.run(announce, activity)
            self.check()

        listener(activity, None)
        with listening(listener):
            yield
