"""Python FMUs beside the compiled ones of the same models."""

from functools import cache

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException

import fmu_builder as fb
from support.examples import example
from support.fmus import Exported


def in_python(thing, **options):
    return Exported(thing, runtime="python", **options)


@cache
def assembled(name):
    return fb.assemble(example(name))


@cache
def python_example(name):
    return in_python(assembled(name))


def started(instance, values=None, **options):
    """pythonfmu's loader passes messages on only if logging is on."""
    instance.fmu.setDebugLogging(True, [])
    return instance.start(values, **options)


def history(fmu, values, size, count, inputs=None):
    """Every variable at the start and after each step. `inputs` gives values for a time."""
    with fmu.instance() as instance:
        rows = [started(instance, values).get(fmu.variables)]
        for _ in range(count):
            instance.set(inputs(instance.time) if inputs else {})
            instance.step(size)
            rows.append(instance.get(fmu.variables))
    return dict(zip(fmu.variables, np.transpose(rows), strict=True))


def assert_same_run(python, compiled, *arguments, tolerance=1e-7):
    """To a share of each variable's size. Returns the Python FMU's history."""
    ours, theirs = history(python, *arguments), history(compiled, *arguments)
    assert list(ours) == list(theirs)
    for name, values in theirs.items():
        bound = tolerance * (1 + np.abs(values).max())
        assert ours[name] == pytest.approx(values, abs=bound, rel=0), name
    return ours


def failure(fmu, values=None, step=0.0):
    """The message with which a start, or the step after it, fails."""
    with fmu.instance() as instance:
        with pytest.raises(FMICallException):
            started(instance, values).step(step)
        return instance.messages[-1]
