"""Exporting FMUs and running them in FMPy, with variables by name in either FMI version."""

import atexit
import ctypes
import shutil
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import fmpy
import numpy as np
from fmpy.simulation import instantiate_fmu

from fmu_builder import export_fmu
from support.examples import example

EXCHANGE, STEPPING = "ModelExchange", "CoSimulation"
KINDS = (EXCHANGE, STEPPING)
VERSIONS = (2, 3)

# FMPy sends the messages of every FMI 2 instance to the newest one's logger.
_MESSAGES, _CALLBACKS = [], []


@cache
def _folder():
    folder = tempfile.mkdtemp(prefix="fmus-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


class Exported:
    """An FMU file, unpacked. Unless asked, it is for this machine only and has no picture."""

    def __init__(self, thing, fmi=2, **options):
        folder = Path(tempfile.mkdtemp(dir=_folder()))
        options = {"platforms": "host", "picture": False} | options
        self.fmi = fmi
        self.path = str(export_fmu(thing, folder / "exported.fmu", fmi, **options))
        self.folder = Path(fmpy.extract(self.path, str(folder / "unpacked")))
        self.description = fmpy.read_model_description(str(self.folder), validate=False)
        self.variables = {variable.name: variable for variable in self.description.modelVariables}

    def references(self, names):
        """The binary also answers for the time in FMI 2, whose description does not list it."""
        return [0 if name == "time" else self.variables[name].valueReference for name in names]

    @contextmanager
    def instance(self, kind=STEPPING):
        instance = Instance(self, kind)
        try:
            yield instance
        finally:
            instance.fmu.freeInstance()

    def run(self, kind, stop_time, interval, values=None, **options):
        """FMPy's own simulation. The result is read by variable name."""
        with self.instance(kind) as instance:
            try:
                return fmpy.simulate_fmu(
                    str(self.folder),
                    validate=True,
                    stop_time=stop_time,
                    output_interval=interval,
                    start_values=values or {},
                    fmi_type=kind,
                    model_description=self.description,
                    fmu_instance=instance.fmu,
                    **{"record_events": False} | options,
                )
            except Exception as error:
                error.add_note("\n".join(instance.messages))
                raise


@cache
def exported_example(name, fmi=2):
    return Exported(example(name), fmi)


class Instance:
    """`fmu` is FMPy's object, and `messages` all that has been logged since it was made."""

    def __init__(self, exported, kind):
        self.exported, self.kind, self.time, self._heard = exported, kind, 0.0, len(_MESSAGES)
        self.fmu = instantiate_fmu(
            str(exported.folder), exported.description, kind, logger=self._log
        )
        _CALLBACKS.append(getattr(self.fmu, "callbacks", None))

    @staticmethod
    def _log(*arguments):
        _MESSAGES.append(arguments[-1].decode(errors="replace"))

    @property
    def messages(self):
        return _MESSAGES[self._heard :]

    def _call(self, second, third, *arguments):
        return getattr(self.fmu, second if self.exported.fmi == 2 else third)(*arguments)

    def get(self, names):
        return np.array(self._call("getReal", "getFloat64", self.exported.references(names)))

    def __getitem__(self, name):
        return self.get([name])[0]

    def set(self, values):
        self._call("setReal", "setFloat64", self.exported.references(values), [*values.values()])

    def enter_initialization(self, time=0.0, tolerance=None):
        self.time = time
        if self.exported.fmi == 2:
            self.fmu.setupExperiment(tolerance=tolerance, startTime=time)
            self.fmu.enterInitializationMode()
        else:
            self.fmu.enterInitializationMode(tolerance=tolerance, startTime=time)

    def start(self, values=None, time=0.0, tolerance=None):
        """Up to the first step, or in Model Exchange up to Continuous-Time Mode."""
        self.set(values or {})
        self.enter_initialization(time, tolerance)
        self.fmu.exitInitializationMode()
        if self.kind == EXCHANGE:
            self._call("newDiscreteStates", "updateDiscreteStates")
            self.fmu.enterContinuousTimeMode()
        return self

    def step(self, size, count=1):
        for _ in range(count):
            self.fmu.doStep(self.time, size)
            self.time += size

    def set_states(self, states):
        self.fmu.setContinuousStates((ctypes.c_double * len(states))(*states), len(states))

    def jacobian(self, unknowns, knowns):
        rows, columns = self.exported.references(unknowns), self.exported.references(knowns)
        seeds = np.eye(len(columns)).tolist()
        return np.array([self.fmu.getDirectionalDerivative(rows, columns, s) for s in seeds]).T

    def matrix(self, letter, rows, columns):
        names = [f"matrices.{letter}[{i + 1},{j + 1}]" for i in range(rows) for j in range(columns)]
        return self.get(names).reshape(rows, columns)

    def save(self):
        return self._call("getFMUstate", "getFMUState")

    def restore(self, state):
        self._call("setFMUstate", "setFMUState", state)

    def free(self, state):
        self._call("freeFMUstate", "freeFMUState", state)

    def serialize(self, state):
        return self._call("serializeFMUstate", "serializeFMUState", state)

    def deserialize(self, content):
        return self._call("deSerializeFMUstate", "deserializeFMUState", content)


def signals(times, **columns):
    """FMPy's form of an input table."""
    table = np.zeros(len(times), dtype=[(name, float) for name in ("time", *columns)])
    for name, column in {"time": times, **columns}.items():
        table[name] = column
    return table
