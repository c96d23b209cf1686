"""Runs a nonlinear model on the compiled engine, through driver.c."""

import ctypes
import struct
import time
from collections.abc import Mapping
from ctypes import byref, c_bool, c_char_p, c_double, c_int, c_void_p
from dataclasses import dataclass
from importlib.resources import files
from weakref import WeakKeyDictionary

import numpy as np

from fmu_builder.assembly.equations import Equations
from fmu_builder.assembly.system import System
from fmu_builder.native.codegen import model_sources
from fmu_builder.native.compiler import build_library
from fmu_builder.native.description import default_values
from fmu_builder.native.program import flatten
from fmu_builder.native.tables import Table, tabulate
from fmu_builder.progress import announce
from fmu_builder.simulation.result import Result, Statistics
from fmu_builder.simulation.schedule import Schedule
from fmu_components.errors import SimulationError, warn

METHODS = ("auto", "explicit", "implicit")
_PAUSE_EVERY = 0.1
"""In seconds. Between pauses the loop is in C, which hears no Ctrl-C."""
_FEWEST_STEPS = 100
"""A model at rest would otherwise stride over a smooth pulse."""


@dataclass(frozen=True)
class Solver:
    tolerance: float
    method: str
    fixed_step: float | None


class _Run(ctypes.Structure):
    _fields_ = (
        ("piece_count", c_int),
        ("piece", c_int),
        *((name, c_void_p) for name in ("starts", "lasts", "values", "slopes")),
        ("formulas", c_void_p),
        ("work", c_void_p),
        ("time_count", c_int),
        ("recorded", c_int),
        ("times", c_void_p),
        ("records", c_void_p),
        ("inputs", c_int),
        ("engine", c_void_p),
    )


_Warning = ctypes.CFUNCTYPE(None, c_void_p, c_char_p)
_SIGNATURES = {
    "create": (c_bool, c_void_p, c_void_p, c_void_p, _Warning),
    "hold_start": (None, c_int, c_double),
    "begin": (c_bool, c_double, c_double, c_int, c_double),
    "advance": (c_bool, c_int),
    "time": (c_double,),
    "message": (c_char_p,),
    "counts": (None, c_void_p),
    "free": (None,),
}
_libraries: WeakKeyDictionary[Equations, ctypes.CDLL] = WeakKeyDictionary()


def run_compiled(
    system: System,
    times: np.ndarray,
    schedule: Schedule,
    start: Mapping[str, float],
    solver: Solver,
) -> Result:
    equations = system.stored
    places = start_places(equations)
    signals = equations.inputs + equations.output_signals + equations.variable_signals
    records = np.empty((len(times), len(signals)))
    kept = _Arrays()
    defaults = [kept.address(values) for values in default_values(system).values()]
    library = _library(system)
    run = _prepare(schedule, times, records, kept)
    warnings: list[bytes] = []
    listener = _Warning(lambda context, message: warnings.append(message))
    if not library.run_create(byref(run), *defaults, listener):
        raise SimulationError("There is not enough memory to simulate this model.")
    try:
        for name, value in {**system.start_overrides, **start}.items():
            library.run_hold_start(byref(run), places[name], value)
        good = _drive(library, run, schedule.starts[0], times[-1], solver)
        message = library.run_message(byref(run))
        counts = np.zeros(len(Statistics._fields))
        library.run_counts(byref(run), counts.ctypes.data)
    finally:
        library.run_free(byref(run))
    for text in warnings:
        warn(text.decode(errors="replace"))
    if not good:
        raise SimulationError(message.decode(errors="replace"))
    return Result(
        system.name,
        times,
        {signal.name: values for signal, values in zip(signals, records.T, strict=True)},
        units={signal.name: signal.unit for signal in signals},
        inputs=[signal.name for signal in equations.inputs],
        outputs=[signal.name for signal in equations.output_signals],
        statistics=Statistics(*map(int, counts)),
    )


def start_places(equations: Equations) -> dict[str, int]:
    """The index in `Equations.start` of each position and rate that has a start value."""
    places = {}
    for index, coordinate in enumerate(equations.coordinates):
        if not coordinate.internal:
            places[coordinate.position.name] = index
            places[coordinate.rate.name] = index + len(equations.coordinates)
    return places


def _library(system: System) -> ctypes.CDLL:
    if system.stored not in _libraries:
        driver = (files("fmu_builder.simulation") / "driver.c").read_text(encoding="utf-8")
        path = build_library(
            model_sources(system, defaults=False) | {"driver.c": driver}, name="simulation"
        )
        library = _libraries[system.stored] = ctypes.CDLL(str(path))
        for name, (result, *arguments) in _SIGNATURES.items():
            function = getattr(library, f"run_{name}")
            function.restype, function.argtypes = result, [c_void_p, *arguments]
    return _libraries[system.stored]


class _Arrays(list[np.ndarray]):
    """Keeps alive the arrays that C holds the addresses of."""

    def address(self, values: object, kind: type = c_double) -> int:
        self.append(np.ascontiguousarray(values, dtype=kind))
        return int(self[-1].ctypes.data)

    def tape(self, table: Table) -> int:
        """The address of a C `Tape`: its counts, then its pointers."""
        pointers = [self.address(table.constants)]
        pointers += [self.address(indices, c_int) for indices in table.indices.values()]
        packed = struct.pack(
            f"{len(table.counts)}i{len(pointers)}P", *table.counts.values(), *pointers
        )
        return self.address(list(packed), ctypes.c_ubyte)


def _prepare(schedule: Schedule, times: np.ndarray, records: np.ndarray, kept: _Arrays) -> _Run:
    table = tabulate(flatten([schedule.clock], [schedule.formulas])[0])
    return _Run(
        piece_count=len(schedule.starts),
        starts=kept.address(schedule.starts),
        lasts=kept.address(schedule.lasts),
        values=kept.address(schedule.values),
        slopes=kept.address(schedule.slopes),
        formulas=kept.tape(table),
        work=kept.address(np.zeros(1 + len(table.constants) + table.counts["step_count"])),
        time_count=len(times),
        times=kept.address(times),
        records=records.ctypes.data,
    )


def _drive(library: ctypes.CDLL, run: _Run, begin: float, end: float, solver: Solver) -> bool:
    good = library.run_begin(
        byref(run),
        solver.tolerance,
        solver.fixed_step or 0.0,
        METHODS.index(solver.method),
        (end - begin) / _FEWEST_STEPS,
    )
    budget = 16
    while good and run.recorded < run.time_count:
        before = time.perf_counter()
        good = library.run_advance(byref(run), budget)
        quick = time.perf_counter() - before < _PAUSE_EVERY / 2
        budget = min(2 * budget, 1 << 20) if quick else max(1, budget * 3 // 4)
        if not quick and end > begin:
            announce("Simulating", (library.run_time(byref(run)) - begin) / (end - begin))
    return bool(good)
