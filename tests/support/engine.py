"""The C engine's own interface, through ctypes."""

import ctypes
import re
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_size_t, c_void_p
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from fmu_builder.assembly.system import as_system
from fmu_builder.native.codegen import model_sources
from fmu_builder.native.compiler import build_library
from fmu_builder.native.text import runtime_sources
from fmu_builder.simulation.result import Statistics


class Counts(ctypes.Structure):
    _fields_ = tuple((name, c_double) for name in Statistics._fields)


TYPES = {
    "void": None,
    "bool": c_bool,
    "int": c_int,
    "double": c_double,
    "size_t": c_size_t,
    "const char *": c_char_p,
    "const double *": POINTER(c_double),
    "EngineCounts": Counts,
}
DECLARATIONS = re.findall(
    r"^([\w ]+ \*?)engine_(\w+)\((.*)\);", runtime_sources("engine")["engine.h"], re.MULTILINE
)
Listener = ctypes.CFUNCTYPE(None, c_void_p, c_char_p)
_libraries = WeakKeyDictionary()


def exporting(names):
    """C that exports `address(i)`, the address of each of these, which are otherwise hidden."""
    return (
        "#ifdef _WIN32\n__declspec(dllexport)\n#else\n"
        '__attribute__((visibility("default")))\n#endif\n'
        "size_t address(int index) {\n"
        + "".join(f"if (index == {i}) return (size_t)&{name};\n" for i, name in enumerate(names))
        + "return 0;\n}\n"
    )


def load(sources, includes, names):
    """Build the sources, and give the address of each named function or object."""
    table = "".join(f'#include "{header}"\n' for header in includes) + exporting(names)
    library = ctypes.CDLL(str(build_library(sources | {"addresses.c": table})))
    library.address.restype = c_size_t
    return {name: library.address(index) for index, name in enumerate(names)}


def _functions(system):
    names = ["generated_mechanism", *(f"engine_{name}" for _, name, _ in DECLARATIONS)]
    addresses = load(model_sources(system), ["engine.h"], names)
    functions = {"mechanism": addresses["generated_mechanism"]}
    for result, name, arguments in DECLARATIONS:
        kinds = [c_void_p if "*" in a else TYPES[a.split()[0]] for a in arguments.split(",")]
        prototype = ctypes.CFUNCTYPE(TYPES.get(result.strip(), c_void_p), *kinds)
        functions[name] = prototype(addresses[f"engine_{name}"])
    return functions


class EngineError(Exception):
    pass


class Engine:
    """`engine.step(1.0)` calls engine_step, and raises its message if it fails."""

    def __init__(self, model):
        self.system = as_system(model)
        self.equations = e = self.system.stored
        if e not in _libraries:
            _libraries[e] = _functions(self.system)
        self.functions = _libraries[e]
        self.warnings = warnings = []
        self._listener = Listener(lambda context, text: warnings.append(text.decode()))
        self.handle = self.functions["create"](self.functions["mechanism"], self._listener, None)
        states = e.q.numel() + e.v.numel()
        self.lengths = {
            "states": states,
            "derivatives": states,
            "outputs": len(e.output_signals),
            "variables": len(e.variable_signals),
            "indicators": sum(switch.time is None for switch in e.switches),
        }

    def __del__(self):
        if "handle" in vars(self):
            self.functions["free"](self.handle)

    def __getattr__(self, name):
        return partial(self._call, name)

    def _call(self, name, *arguments):
        passed = [a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments]
        result = self.functions[name](self.handle, *passed)
        if result is False or (name in self.lengths and not result):
            raise EngineError(self.message().decode())
        return np.array(result[: self.lengths[name]]) if name in self.lengths else result

    def __getitem__(self, name):
        signals = self.equations.output_signals + self.equations.variable_signals
        return np.append(self.outputs(), self.variables())[[s.name for s in signals].index(name)]

    def __setitem__(self, name, value):
        e = self.equations
        starts = [c.position for c in e.coordinates] + [c.rate for c in e.coordinates]
        for kind, signals in ("parameter", e.parameters), ("input", e.inputs), ("start", starts):
            names = [s.name + ("_start" if kind == "start" else "") for s in signals]
            if name in names:
                return self._call(f"set_{kind}", names.index(name), value)
        raise KeyError(name)

    def flag(self, name):
        """For the functions that answer through a pointer to bool."""
        answer = np.zeros(1, dtype=bool)
        self._call(name, answer)
        return bool(answer[0])

    def saved(self):
        blob = np.zeros(self.saved_size(), dtype=np.uint8)
        self.save(blob)
        return blob

    def jacobian(self):
        """(x', outputs, variables) by (x, inputs)."""
        rows = sum(self.lengths[name] for name in ("states", "outputs", "variables"))
        seeds = np.eye(self.lengths["states"] + len(self.equations.inputs))
        columns = np.zeros((len(seeds), rows))
        for seed, column in zip(seeds, columns, strict=True):
            self.directional(True, seed, column)
        return columns.T
