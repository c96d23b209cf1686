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


def cheapest(engines: Sequence[Sequence[Run]], target: float) -> list[Run | None]:
    """For each engine, among its runs within the target.

    The closest rivals are timed again, in turns, so that all meet the same machine.
    """
    rivals = [
        sorted((run for run in runs if run.error <= target), key=_seconds)[:3] for runs in engines
    ]
    one_round = sum(run.seconds for runs in rivals for run in runs)
    for _ in range(int(np.clip(4 / max(one_round, 1e-3), 3, 20))):
        rivals = [[_timed_again(run) for run in runs] for runs in rivals]
    return [min(runs, key=_seconds, default=None) for runs in rivals]


def _timed_again(run: Run) -> Run:
    return replace(run, seconds=min(run.seconds, run.repeat()[0]))


def _seconds(run: Run) -> float:
    return run.seconds


def front(runs: Sequence[Run]) -> list[Run]:
    """The runs that are clearly more accurate than every quicker one."""
    kept: list[Run] = []
    for run in sorted(runs, key=_seconds):
        if run.error < (0.9 * kept[-1].error if kept else np.inf):
            kept.append(run)
    return kept
