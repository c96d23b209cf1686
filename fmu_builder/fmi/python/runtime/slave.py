"""The object that pythonfmu's loader calls for each function of FMI 2 Co-Simulation."""

import atexit
import ctypes
import hashlib
import logging
import math
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .integrator import Stride
from .linear import Linear
from .model import Contents, Mechanism
from .nonlinear import Nonlinear
from .records import Record, decode, encode
from .routines import Failure, routines_of

_OK, _WARNING = 0, 1
_LONGEST_STEP = 1e9
"""In seconds. A longer one is a slip, and would never return."""
_DIGEST_SIZE = hashlib.sha256().digest_size


def keep_alive(*things: object) -> None:
    """Make up for references that the loader gives up without owning them.

    It drops one to the script's globals at each instantiation, and one to the instance, its class
    and its log at each exception. They would be freed while in use, and take the host down.
    """
    for thing in things:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(thing))


# In a host that is not Python, the loader ends the interpreter only as the process exits. SciPy's
# C++ has by then released its globals, and freeing its modules would release them a second time.
keep_alive(*(module for name, module in sys.modules.copy().items() if name.startswith("scipy.")))


def _finish_loader_early() -> None:
    """At exit the loader frees its state and then writes to it, which can abort the process.

    Clearing that state first avoids it. Only a host that is Python gives the chance to.
    """
    if sys.platform != "linux" or not sys.orig_argv:
        return
    for binary in (Path(__file__).parents[2] / "binaries" / "linux64").glob("*.so"):
        with suppress(OSError, AttributeError):
            atexit.register(ctypes.CDLL(str(binary), os.RTLD_NOLOAD).finalizePythonInterpreter)


_finish_loader_early()


@cache
def _contents() -> Contents:
    contents: Contents = decode(Path(__file__).with_name("model.json").read_bytes())
    return contents


def _escaped(text: str) -> str:
    """The importer's logger takes a message as a format."""
    return text.replace("%", "%%").replace("#", "##").encode(errors="replace").decode()


class _Message(NamedTuple):
    status: int
    category: str
    msg: str


class _Reported(Exception):
    def __repr__(self) -> str:
        """What the loader logs."""
        return _escaped(str(self))


class Session(Record):
    settings: list[float]
    """The variables solver.tolerance, solver.fixed_step and solver.method."""
    importer_tolerance: float = 0.0
    phase: str = "starting"


def _guarded(method: Callable[..., Any]) -> Callable[..., Any]:
    """An exception is the one way to fail. Returning False would pass for the end of the run."""

    @wraps(method)
    def guarded(self: "Fmi2Slave", *arguments: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return method(self, *arguments)
        except BaseException as error:
            keep_alive(self, type(self), self.log_queue)
            self.log_queue.clear()  # The loader would pass it on with the exception pending.
            reason = str(error) if isinstance(error, Failure) else repr(error)
            self.console.error("%s: %s", self.instance_name, reason)
            raise _Reported(reason) from None

    return guarded


class Fmi2Slave:
    """The loader looks for a subclass of a class of this name."""

    token: ClassVar[str]
    equations: ClassVar[ModuleType]
    console = logging.getLogger("fmu_builder.fmu")
    """The loader passes messages on only if logging is on, so they go here too."""

    def __init__(self, instance_name: str, **_: object) -> None:
        self.instance_name = instance_name
        self.log_queue: list[_Message] = []
        contents = self._contents = _contents()
        self._watched: dict[tuple[int, ...], float | None] = dict.fromkeys(
            map(tuple, contents.rate_inputs)
        )
        self._session = Session([contents.tolerance, 0.0, float(contents.method)])
        shared = (
            routines_of(self.equations),
            Stride(contents.tolerance, contents.method),
            self._warn,
        )
        self._backend: Nonlinear | Linear
        with np.errstate(all="ignore"):
            if isinstance(contents.model, Mechanism):
                self._backend = Nonlinear(contents.model, *shared)
            else:
                self._backend = Linear(contents.model, *shared)

    # The life of an instance

    @_guarded
    def setup_experiment(self, start: float, stop: float | None, tolerance: float | None) -> None:
        self._require("starting", "An experiment is set up before initialization")
        if not (math.isfinite(start) and 0 <= (tolerance or 0) < math.inf):
            raise Failure(
                f"The start time must be finite and the tolerance positive, not {start} and "
                f"{tolerance}."
            )
        self._backend.set_time(start)
        # Some importers pass zero for "none". Beyond these bounds a tolerance has no meaning.
        self._session.importer_tolerance = min(max(tolerance, 1e-13), 1e-2) if tolerance else 0.0
        self._set_setting(0, self._session.settings[0])

    def enter_initialization_mode(self) -> None:
        """Values can be set and read at any time before initialization ends."""

    @_guarded
    def exit_initialization_mode(self) -> None:
        self._require("starting", "Initialization ends only once")
        self._session.phase = "failed"
        self._backend.initialize()
        self._session.phase = "stepping"
        message = f"Initialized at t = {self._backend.memory.time!r} s."
        self.log_queue.append(_Message(_OK, "logEvents", message))

    @_guarded
    def do_step(self, start: float, size: float) -> bool:
        self._require("stepping", "A step comes after initialization and before termination")
        if not (math.isfinite(start) and 0 <= size <= _LONGEST_STEP):
            raise Failure(
                f"A step must go forward by at most {_LONGEST_STEP:g} s, not by {size:g} s from "
                f"{start:g} s."
            )
        # The step ends where the importer says, so that the jitter of its clock never adds up.
        now = self._backend.memory.time
        if abs(start - now) > 1e-9 + 1e-6 * abs(now) + 1e-2 * size:
            raise Failure(
                f"The step starts at {start:.12g} s, but the FMU is at {now:.12g} s. To go back "
                "in time, restore a saved state."
            )
        self._watch_rate_inputs()
        self._session.phase = "failed"
        self._backend.step(start + size)
        self._session.phase = "stepping"
        return True

    def terminate(self) -> None:
        self._session.phase = "terminated"

    def _watch_rate_inputs(self) -> None:
        """An input that moves while its rate has only ever been zero has that port unconnected."""
        for pair, first in list(self._watched.items()):
            (name, _, index), (rate_name, _, rate_index) = map(self._variable, pair)
            value, rate = self._backend.get("input")[[index, rate_index]]
            if not rate and first in (None, value):
                self._watched[pair] = value
                continue
            del self._watched[pair]
            if not rate:
                self._warn(
                    f"By t = {self._backend.memory.time:g} s the input '{name}' has changed, but "
                    f"'{rate_name}' is still zero, so the forces of that motion are missing. Give "
                    "it the time derivative."
                )

    def _require(self, phase: str, rule: str) -> None:
        if self._session.phase == "failed":
            raise Failure("The FMU has failed. Reset the instance, or restore a saved state.")
        if self._session.phase != phase:
            raise Failure(f"{rule}.")

    # Values

    @_guarded
    def get_real(self, references: list[int]) -> list[float]:
        time = self._backend.memory.time
        arrays: dict[str, Any] = {"time": [time], "setting": self._session.settings}
        values = []
        for name, array, index in map(self._variable, references):
            if array not in arrays:
                arrays[array] = self._backend.get(array)
            values.append(float(arrays[array][index]))
            if not math.isfinite(values[-1]):
                raise Failure(
                    f"At t = {time:.9g} s, '{name}' is not finite. Look for a division by zero, a "
                    "function outside its domain, or a value that is far too large."
                )
        return values

    @_guarded
    def set_real(self, references: list[int], values: list[float]) -> None:
        changes = list(zip(map(self._variable, references), values, strict=True))
        for (name, array, _), value in changes:
            if array not in ("setting", "parameter", "start", "input"):
                raise Failure(
                    f"'{name}' is calculated. Set a parameter, a start value or an input."
                )
            if not math.isfinite(value):
                raise Failure(f"The value for '{name}' must be a finite number, not {value}.")
        for (_, array, index), value in changes:
            if array == "setting":
                self._set_setting(index, value)
            else:
                self._backend.set(array, index, value)

    @_guarded
    def _other_type(self, references: list[int], *_: object) -> list[Any]:
        if references:
            raise Failure("Every variable of this FMU is a 64-bit real number.")
        return []

    get_integer = get_boolean = get_string = set_integer = set_boolean = set_string = _other_type

    def _variable(self, reference: int) -> tuple[str, str, int]:
        variables = self._contents.variables
        variable = variables[reference] if 0 <= reference < len(variables) else None
        if variable is None:
            raise Failure(f"No variable has the value reference {reference}.")
        return variable

    def _set_setting(self, index: int, value: float) -> None:
        session, stride = self._session, self._backend.memory.stride
        tolerance, fixed_step, method = settings = [
            value if place == index else old for place, old in enumerate(session.settings)
        ]
        if not 0 < tolerance < 1:
            raise Failure(f"The tolerance must be between 0 and 1, not {tolerance:g}.")
        if fixed_step:
            raise Failure("A Python FMU has no fixed step. Leave it at 0, or use the C runtime.")
        if method not in (0, 1, 2):
            raise Failure("The method must be 0 (automatic), 1 (explicit) or 2 (implicit).")
        # A tolerance that the user has changed counts for more than the importer's.
        if tolerance == self._contents.tolerance:
            tolerance = session.importer_tolerance or tolerance
        session.settings = settings
        stride.tolerance, stride.method = max(tolerance, 1e-13), int(method)

    # Saved states and messages

    @_guarded
    def _get_fmu_state(self) -> bytes:
        content = encode([self._session, self._backend.memory])
        return self._digest(content) + content

    @_guarded
    def _set_fmu_state(self, state: bytes) -> None:
        content = state[_DIGEST_SIZE:]
        if state[:_DIGEST_SIZE] != self._digest(content):
            raise Failure("The saved state is damaged, or belongs to another export.")
        self._session, memory = decode(content)
        self._backend.restore(memory)

    @staticmethod
    def _fmu_state_to_bytes(state: bytes) -> bytes:
        return state

    _fmu_state_from_bytes = _fmu_state_to_bytes

    def _digest(self, content: bytes) -> bytes:
        return hashlib.sha256(self.token.encode() + content).digest()

    def _get_log_queue(self) -> list[_Message]:
        return self.log_queue

    def _warn(self, message: str) -> None:
        self.console.warning("%s: %s", self.instance_name, message)
        self.log_queue.append(_Message(_WARNING, "logStatusWarning", _escaped(message)))
