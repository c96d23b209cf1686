"""The cheapest way to reach an error, found for us and for a peer by the same search."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.host import RunFailed, Timed

SLOWEST = 6.0
"""Seconds. A ladder ends with its first run that is longer."""
HOPELESS = 1.5
"""A ladder ends once it costs this many times as much as a run that reaches every target."""

Rung = tuple[str, Callable[[], Timed]]
Ladder = Iterable[Rung]
"""One method with ever finer steps or tolerances: their descriptions, and how to run them."""


@dataclass(frozen=True)
class Run:
    settings: str
    repeat: Callable[[], Timed]
    seconds: float
    error: float


def climb(
    ladders: Iterable[Ladder], error: Callable[[np.ndarray], float], least: float
) -> list[Run]:
    """Runs down to the error `least`.

    A run's error is its own or that of the next rung, whichever is larger. So nobody gains by an
    error that happens to cancel.
    """
    runs: list[Run] = []
    for ladder in ladders:
        best = min((run.seconds for run in runs if run.error <= least), default=np.inf)
        previous = None
        for run in _tried(ladder, error):
            if previous:
                runs.append(replace(previous, error=max(previous.error, run.error)))
                if runs[-1].error <= least:
                    break
            if run.error > least and run.seconds > min(HOPELESS * best, SLOWEST):
                break
            previous = run
    return runs


def _tried(ladder: Ladder, error: Callable[[np.ndarray], float]) -> Iterator[Run]:
    for settings, repeat in ladder:
        try:
            seconds, answer = repeat()
        except RunFailed:
            continue
        yield Run(settings, repeat, seconds, float(np.nan_to_num(error(answer), nan=np.inf)))


def cheapest(runs: Sequence[Run], target: float) -> Run | None:
    """Among the runs within the target. The closest rivals are timed again, for their minima."""
    rivals = sorted((run for run in runs if run.error <= target), key=lambda run: run.seconds)
    return min(map(_timed_again, rivals[:3]), key=lambda run: run.seconds, default=None)


def _timed_again(run: Run) -> Run:
    repeats = int(np.clip(0.3 / max(run.seconds, 1e-6), 2, 30))
    return replace(run, seconds=min(run.seconds, *(run.repeat()[0] for _ in range(repeats))))


def front(runs: Sequence[Run]) -> list[Run]:
    """The runs that no other beats in both time and error."""
    kept: list[Run] = []
    for run in sorted(runs, key=lambda run: run.seconds):
        if run.error < (kept[-1].error if kept else np.inf):
            kept.append(run)
    return kept
