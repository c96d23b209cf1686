"""An exported FMU and a MuJoCo model, each run by the loops in host.c."""

import ctypes
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import fmpy
import numpy as np
from fmpy.simulation import instantiate_fmu

from fmu_builder import Model, export_fmu
from fmu_builder.native.compiler import build_library

Timed = tuple[float, np.ndarray]
"""Seconds, and the answer."""


class RunFailed(Exception):
    """A solver gave up with these settings."""


@cache
def _library() -> ctypes.CDLL:
    source = Path(__file__).with_name("host.c").read_text(encoding="utf-8")
    return ctypes.CDLL(str(build_library({"host.c": source}, name="host")))


def _loop(name: str, fields: list[int], rows: np.ndarray, width: int, *more: Any) -> Timed:
    """`fields` are those of the loop's struct, which are all as wide as a pointer."""
    rows = np.ascontiguousarray(rows, dtype=float)
    results = np.full((len(rows), width), np.nan)
    loop = getattr(_library(), name)
    loop.restype = ctypes.c_double
    struct = np.array(fields, dtype=np.uintp)
    seconds = loop(struct.ctypes, ctypes.c_size_t(len(rows)), rows.ctypes, results.ctypes, *more)
    if seconds < 0:
        raise RunFailed(name)
    return seconds, results


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class Fmu:
    """The binary of an FMI 2 export. A point is a row of positions, rates and inputs."""

    _CALLS = (
        "SetReal", "GetReal", "SetContinuousStates", "GetDerivatives",
        "GetDirectionalDerivative", "DoStep",
    )  # fmt: skip

    def __init__(self, source: Model | Path) -> None:
        self._temporary = tempfile.TemporaryDirectory()
        self.folder = Path(self._temporary.name)
        if isinstance(source, Model):
            source = export_fmu(source, self.folder / "model.fmu", platforms="host", picture=False)
        fmpy.extract(source, self.folder)
        self.description = fmpy.read_model_description(self.folder, validate=False)
        variables = self.description.modelVariables
        self.references = {variable.name: variable.valueReference for variable in variables}
        self.inputs = [variable.name for variable in variables if variable.causality == "input"]
        derivatives = [unknown.variable for unknown in self.description.derivatives]
        self.states = [variable.derivative.name for variable in derivatives]
        self.accelerations = [variable.name for variable in derivatives[len(derivatives) // 2 :]]

    def accelerations_at(self, points: np.ndarray) -> Timed:
        seconds, results = self._run("fmu_derivatives", points, [], len(self.states))
        return seconds, results[:, -len(self.accelerations) :]

    def jacobians_at(self, points: np.ndarray) -> Timed:
        """The accelerations' rows of (A B)."""
        shape = points.shape[1], len(self.accelerations)
        seconds, results = self._run("fmu_jacobians", points, self.accelerations, np.prod(shape))
        return seconds, results.reshape(-1, *shape).transpose(0, 2, 1)

    def cosimulate(
        self, step: float, inputs: np.ndarray, outputs: Sequence[str], values: Mapping[str, float]
    ) -> Timed:
        """A step for each row of inputs. `values` are set before initialization."""
        size = ctypes.c_double(step)
        return self._run("fmu_steps", inputs, outputs, len(outputs), size, values=values)

    def _run(
        self,
        loop: str,
        rows: np.ndarray,
        outputs: Sequence[str],
        width: int,
        *more: Any,
        values: Mapping[str, float] | None = None,
    ) -> Timed:
        groups = self.inputs, outputs, self.states + self.inputs
        references = [np.array([self.references[n] for n in names], np.uintc) for names in groups]
        with self._started(loop == "fmu_steps", values or {}) as fmu:
            fields = [
                fmu.component,
                *(_address(getattr(fmu.dll, f"fmi2{call}")) for call in self._CALLS),
                *(array.ctypes.data for array in references),
                *map(len, (self.inputs, outputs, self.states)),
            ]
            return _loop(loop, fields, rows, width, *more)

    @contextmanager
    def _started(self, stepping: bool, values: Mapping[str, float]) -> Iterator[Any]:
        kind = "CoSimulation" if stepping else "ModelExchange"
        fmu = instantiate_fmu(str(self.folder), self.description, kind, logger=lambda *_: None)
        try:
            fmu.setReal([self.references[name] for name in values], list(values.values()))
            fmu.setupExperiment(startTime=0)
            fmu.enterInitializationMode()
            fmu.exitInitializationMode()
            if not stepping:
                fmu.newDiscreteStates()
                fmu.enterContinuousTimeMode()
            yield fmu
        finally:
            fmu.freeInstance()


class Mujoco:
    """A model whose joints are all hinges."""

    def __init__(self, xml: str) -> None:
        import mujoco

        self.mujoco = mujoco
        self.model = mujoco.MjModel.from_xml_string(xml)
        self.data = data = mujoco.MjData(self.model)
        library = ctypes.CDLL(str(next(Path(mujoco.__file__).parent.glob("libmujoco.*"))))
        self.fields = [
            self.model._address,
            data._address,
            *map(_address, (library.mj_forward, library.mj_step)),
            *(array.ctypes.data for array in (data.qpos, data.qvel, data.qfrc_applied, data.qacc)),
            self.model.nv,
        ]

    def accelerations_at(self, points: np.ndarray) -> Timed:
        return _loop("mujoco_derivatives", self.fields, points, self.model.nv)

    def cosimulate(self, step: float, inputs: np.ndarray, integrator: str, substeps: int) -> Timed:
        """The positions after each step."""
        self.mujoco.mj_resetData(self.model, self.data)
        self.model.opt.timestep = step / substeps
        kinds = self.mujoco.mjtIntegrator
        self.model.opt.integrator = getattr(kinds, f"mjINT_{integrator.upper()}")
        return _loop("mujoco_steps", self.fields, inputs, self.model.nv, ctypes.c_size_t(substeps))
