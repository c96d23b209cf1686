"""The equilibrium and the linear model over a grid, for gain schedules and stability charts."""

import math
import pickle
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fmu_builder.analysis.equilibrium import merged_request
from fmu_builder.analysis.sweep_points import Outcome, Seed, Study, run_packed
from fmu_builder.analysis.sweep_poses import Batch
from fmu_builder.assembly.system import System, as_system
from fmu_builder.linear.family import Collector, Sweep
from fmu_builder.progress import announce
from fmu_components.errors import FmuBuilderError, ModelError, unknown_name, warn
from fmu_components.model import Model

MOST_POINTS = 1_000_000
MOST_AXES = 16
LONGEST_BLOCK = 100
MOST_PENDING = 64


def sweep(
    model: Model | System,
    grid: Mapping[Any, ArrayLike],
    executor: Executor | None = None,
    *,
    at: Mapping[Any, Any] | None = None,
    guess: Mapping[Any, Any] | None = None,
    solve_for: Iterable[Any] | str = (),
    time: float | None = None,
    states: Sequence[Any] | None = None,
    parameters: Mapping[Any, Any] | None = None,
) -> Sweep:
    """The linear model at every combination of the values in `grid`, all with the same states.

    `grid` maps parameters, and names to hold as `at` does, to their values. The other keywords are
    those of `equilibrium` and `linearize`. `guess` is for the first point; each other continues
    from a neighbour. A point that fails is recorded, and Ctrl-C returns what is done.

    `executor` is any `concurrent.futures` executor, or a Dask client. It gives the same result.
    """
    system = as_system(model, parameters)
    axes = _checked_grid(system, grid)
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)  # type: ignore[union-attr]
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError(f"The executor is {executor!r}. Give one such as ProcessPoolExecutor().")
    for name in map(str, [*(at or {}), *(parameters or {})]):
        if name in axes:
            raise ModelError(f"{name!r} is both varied and given one value. Choose one.")

    first = {name: float(axis[0]) for name, axis in axes.items()}
    varied = {name: first.pop(name) for name in axes if name in system.parameters}
    with suppress(ModelError):  # If these are impossible, the first point will record it.
        system = system.with_parameters(varied)  # The guess may depend on them.
    request = merged_request(system, {**(at or {}), **first}, guess, solve_for, time)
    run = _Run(Study(system, request, axes, states))
    try:
        run.complete(executor)
    except KeyboardInterrupt:
        if run.results.sample is None:
            raise
        run.abandon()
    finally:
        running = [future for future in run.unclaimed() if not future.cancel()]
        if isinstance(executor, ThreadPoolExecutor):
            wait(running)  # A thread that records its own warnings would swallow ours.
    result = run.result()
    for message in run.messages(result):
        warn(message)
    return result


def _checked_grid(system: System, grid: Mapping[Any, ArrayLike]) -> dict[str, np.ndarray]:
    if not isinstance(grid, Mapping) or not 0 < len(grid) <= MOST_AXES:
        raise ModelError(
            f"The grid must map from 1 to {MOST_AXES} names to their values, as {{'m': [1, 2]}}."
        )
    numeric = system.numeric
    known = [s.name for s in (*numeric.parameters, *numeric.variables, *numeric.inputs)]
    known += [signal.name for signal in numeric.outputs]
    axes = {}
    for key, values in grid.items():
        if str(key) not in known:
            raise unknown_name("parameter or variable", key, known)
        try:
            axis = np.array(values, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            axis = np.zeros(0)
        if axis.ndim != 1 or not axis.size or not np.isfinite(axis).all():
            raise ModelError(f"The values of {str(key)!r} must be a flat list of finite numbers.")
        axes[str(key)] = axis
    if math.prod(map(len, axes.values())) > MOST_POINTS:
        raise ModelError(f"The grid has more than {MOST_POINTS:,} points. Sweep it in parts.")
    return axes


class _Task(NamedTuple):
    block: range
    seeds: dict[int, Seed]
    future: Future[list[Outcome | Batch]]


class _Run:
    """Visits the points in order, and keeps what they give.

    A block that goes to an executor cannot wait for the points that it continues from. It starts
    from a forecast of them, made in strides of a block, and is done again if that proves wrong.
    """

    def __init__(self, study: Study) -> None:
        self.study = study
        outputs = [signal.name for signal in study.solver.numeric.outputs]
        self.results = Collector(study.grid, outputs)
        self.seeds: dict[int, Seed] = {-1: None}
        self.warned: Counter[str] = Counter()
        self.pending: deque[_Task] = deque()
        self._overruled: list[Future[Any]] = []
        self.first_failure: FmuBuilderError | None = None
        self.interrupted = False

    def complete(self, executor: Executor | None) -> None:
        study, start = self.study, 0
        while start < study.size and (executor is None or self.results.sample is None):
            length = 1 if self.results.sample is None else LONGEST_BLOCK
            self._do_here(range(start, min(start + length, study.size)))
            start += length
        if executor is None or start == study.size:
            return
        packed = pickle.dumps(study)
        forecasts = {start - 1: self.seeds[start - 1]}
        for block in self._blocks(start):
            seeds = {p: self._forecast(p, forecasts) for p in self._parents(block)}
            try:
                future = executor.submit(run_packed, packed, block, seeds)
            except RuntimeError as error:  # It is broken or shut down.
                future = Future()
                future.set_exception(error)
            self.pending.append(_Task(block, seeds, future))
            while self.pending and (
                len(self.pending) > MOST_PENDING or self.pending[0].future.done()
            ):
                self._take_next()
        while self.pending:
            self._take_next()

    def unclaimed(self) -> list[Future[Any]]:
        return [*self._overruled, *(task.future for task in self.pending)]

    def abandon(self) -> None:
        """Keep the blocks that are finished, though those before them are not."""
        self.interrupted = True
        for _, _, future in self.pending:
            if future.done() and not future.cancelled() and future.exception() is None:
                self._keep(future.result())

    def result(self) -> Sweep:
        if self.results.sample is None and self.first_failure is not None:
            kind = type(self.first_failure)
            raise kind(f"Every point of the sweep failed. At the first: {self.first_failure}")
        return self.results.sweep(self.interrupted)

    def messages(self, result: Sweep) -> list[str]:
        messages = [f"At {n} of {len(result)} points: {text}" for text, n in self.warned.items()]
        if result.failures:
            index, reason = next(iter(result.failures.items()))
            messages.append(
                f"{len(result.failures)} of {len(result)} points failed, the first at "
                f"{result.values_at(index)}. {reason}"
            )
        if self.interrupted:
            messages.append(f"Interrupted, with {result.ok.sum()} of {len(result)} points done.")
        return messages

    def _blocks(self, start: int) -> Iterator[range]:
        """Whole lines where they fit, as a forecast is surest at the start of a line."""
        size, line = self.study.size, self.study.shape[-1]
        length = min(LONGEST_BLOCK, 4 + size // 64)
        if line <= min(LONGEST_BLOCK, size // 8):
            length = line * max(1, length // line)
        edges = [start, *range((start // length + 1) * length, size, length), size]
        return starmap(range, pairwise(edges))

    def _parents(self, block: range) -> list[int]:
        return sorted(p for p in set(map(self.study.parent, block)) if p < block.start)

    def _forecast(self, point: int, forecasts: dict[int, Seed]) -> Seed:
        """The point's solution, found in one stride from its nearest ancestor that has one."""
        known = point
        while known not in self.seeds and known not in forecasts:
            known = self.study.parent(known)
        seed = self.seeds[known] if known in self.seeds else forecasts[known]
        if known != point:
            seed = forecasts[point] = self.study.visit(point, seed, linearize=False).seed
        return seed

    def _take_next(self) -> None:
        block, seeds, future = self.pending[0]
        outcomes = None
        if all(self._alike(seed, self.seeds[parent]) for parent, seed in seeds.items()):
            try:
                outcomes = future.result()
            except Exception as error:
                message = (
                    f"The executor failed ({type(error).__name__}), so this process took over."
                )
                self.warned[message] += len(block)
        elif not future.cancel() and not future.done():
            self._overruled = [future, *(f for f in self._overruled if not f.done())]
        self.pending.popleft()
        if outcomes is None:
            self._do_here(block)
        else:
            self._keep(outcomes)

    def _alike(self, one: Seed, other: Seed) -> bool:
        if one is None or other is None:
            return one is other
        numeric = self.study.solver.numeric
        q, u = numeric.columns.q, numeric.columns.u
        same_place = np.all(np.abs(one[q] - other[q]) <= 1e-9 * numeric.scales)
        return bool(same_place and np.allclose(one[u], other[u], rtol=1e-9, atol=1e-9))

    def _do_here(self, block: range) -> None:
        self._keep(self.study.run(block, {p: self.seeds[p] for p in self._parents(block)}))

    def _keep(self, outcomes: Iterable[Outcome | Batch]) -> None:
        for outcome in outcomes:
            if isinstance(outcome, Batch):
                self.seeds.update(zip(outcome.points.tolist(), outcome.x, strict=True))
                self.results.put_many(outcome.points, outcome.arrays)
            else:
                self.seeds[outcome.point] = outcome.seed
                self.warned.update(dict.fromkeys(outcome.warnings, 1))
                self.first_failure = self.first_failure or outcome.failure
                self.results.put(outcome.point, outcome.linear or str(outcome.failure))
            if not self.interrupted:
                announce("Sweeping", (len(self.seeds) - 1) / self.study.size)
