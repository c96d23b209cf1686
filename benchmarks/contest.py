"""Two engines at equal error: the rows, the settings that won, and the work-precision plot."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.host import Fmu
from benchmarks.ladders import Ladder, Run, Rung, cheapest, climb, front
from benchmarks.results import Disagreement, Ratio, Results, Table, duration
from fmu_builder.fmi.settings import METHODS

PLOTS: dict[str, tuple[str, dict[str, list[Run]], Sequence[float]]] = {}
"""By title, for each contest so far: what the error is, each engine's runs, and the targets."""


def counts(first: int, most: int) -> Iterator[int]:
    """Whole numbers that grow by about a sixth."""
    while first <= most:
        yield first
        first += max(1, first // 6)


def our_ladders(
    fmu: Fmu,
    step: float,
    inputs: np.ndarray,
    outputs: Sequence[str],
    label: str = "",
    digits: int = 10,
) -> Iterator[Ladder]:
    """Each method with error control, and the explicit one with fixed steps."""

    def rung(method: str, name: str, value: float) -> Rung:
        values = {"solver.method": METHODS.index(method), f"solver.{name}": value}
        settings = f"{label}{method}, {name.replace('_', ' ')} {value:.2g}"
        return settings, partial(fmu.cosimulate, step, inputs, outputs, values)

    for method in METHODS:
        yield [rung(method, "tolerance", 10 ** (-k / 3)) for k in range(3, 3 * digits + 1)]
    yield [rung("explicit", "fixed_step", step / k) for k in counts(1, 3000)]


def contest(
    title: str,
    measure: str,
    error: Callable[[np.ndarray], float],
    goals: Mapping[float, float | None],
    ours: Iterable[Ladder],
    peer: str,
    theirs: Iterable[Ladder],
    handicaps: Mapping[str, Iterable[Ladder]] | None = None,
) -> Results:
    """`goals` maps each error to the ratio that is wanted at it.

    `handicaps` are narrower choices for us, by what they lack. They get rows without a goal.
    """
    entrants = {"fmu-builder": ours, peer: theirs}
    entrants |= {f"fmu-builder {lack}": ladders for lack, ladders in (handicaps or {}).items()}
    runs = {engine: climb(ladders, error, min(goals)) for engine, ladders in entrants.items()}
    PLOTS[title] = measure, runs, list(goals)
    ratios, rows = [], []
    for target, goal in goals.items():
        seconds = []
        for engine, best in zip(runs, cheapest(list(runs.values()), target), strict=True):
            if best is None:
                raise Disagreement(f"{title}: {engine} never came within {target:g}.")
            seconds.append(best.seconds)
            cells = f"{best.error:.1e}", duration(best.seconds), best.settings
            rows.append([f"{target:.0e}", engine, *cells])
        ratios.append(Ratio(f"{title}, to {target:.0e}", seconds[0], peer, seconds[1], goal))
        for lack, taken in zip(handicaps or (), seconds[2:], strict=True):
            ratios.append(Ratio(f"The same {lack}", taken, peer, seconds[1], None))
    return ratios, [Table(["Allowed", "Engine", "Error", "Time", "Cheapest settings"], rows)]


def plot(path: Path) -> None:
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    for index, (title, (measure, runs, targets)) in enumerate(PLOTS.items()):
        axes = figure.add_subplot(2, 3, index + 1)
        for engine, tried in runs.items():
            kept = [run for run in front(tried) if run.error < 0.3]
            axes.loglog([r.error for r in kept], [r.seconds for r in kept], ".-", label=engine)
        for target in targets:
            axes.axvline(target, color="0.5", linestyle=":")
        axes.set(title=title, xlabel=measure, ylabel="Time, s")
        axes.set(xlim=_whole_decades(*axes.get_xlim())[::-1], ylim=_whole_decades(*axes.get_ylim()))
        axes.minorticks_off()
        axes.grid(color="0.92")
        if len(runs) > 2:  # Its legend is too wide, and the last panel has room beside it.
            axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1)).set_in_layout(False)
        else:
            axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


def _whole_decades(low: float, high: float) -> tuple[float, float]:
    return 10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high))
