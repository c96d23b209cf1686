"""A chain, a loop and a flexible model in importers other than FMPy."""

import ctypes.util
import json
import re
import sys
from importlib.util import find_spec

import casadi as ca
import numpy as np
import pytest

from support.examples import FOLDER
from support.fmus import EXCHANGE, STEPPING, VERSIONS, exported_example
from support.hosts import HOSTS, checked

CASES = {
    "cart_pole": {"hinge.q_start": 1.0, "m": 0.4},
    "four_bar": {"coupler_length": 0.95},
    "flexible_arm": {"payload": 0.5},
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("importer", "fmi"), [("libcosimpy", 2), ("ecospy", 2), ("ecospy", 3)])
def test_co_simulation_gives_the_same_as_in_fmpy(name, importer, fmi, tmp_path):
    if not find_spec(importer) or (importer == "ecospy" and not ctypes.util.find_library("tbb")):
        pytest.skip(f"{importer} is not installed, or lacks libtbb12")
    fmu, values = exported_example(name, fmi), CASES[name]
    expected = fmu.run(STEPPING, 0.2, 0.01, values)[-1]
    names = expected.dtype.names[1:]
    arguments = importer, fmu.path, 0.01, 20, json.dumps(values), *names
    command = [sys.executable, HOSTS / "other_importer.py", *arguments]
    output = checked(command, tmp_path, with_errors=True).decode()
    assert "[error]" not in output and "[warning]" not in output
    found = json.loads(output.partition("values:")[2].splitlines()[0])
    assert found == pytest.approx([expected[name] for name in names], abs=1e-9)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("fmi", VERSIONS)
def test_casadi_sees_the_same_equations_and_derivatives(name, fmi):
    fmu = exported_example(name, fmi)
    builder = ca.DaeBuilder("model", str(fmu.folder))
    states, inputs = builder.x(), builder.u()
    rates = [f"der({state})" for state in states]
    function = builder.create("rates", ["x", "u"], ["ode"])
    jacobian = function.factory("jacobian", ["x", "u"], ["jac:ode:x", "jac:ode:u"])
    with fmu.instance(EXCHANGE) as instance:
        x = instance.start().get(states) + 0.01 * np.random.default_rng(0).normal(size=len(states))
        u = np.ones(len(inputs))
        instance.set(dict(zip(states + inputs, [*x, *u], strict=True)))
        assert function(x, u).full().ravel() == pytest.approx(instance.get(rates), rel=1e-10)
        expected = instance.jacobian(rates, states + inputs)
        assert ca.hcat(jacobian(x, u)).full() == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_a_controller_fmu_balances_the_cart_pole_in_libcosimpy(tmp_path):
    if not find_spec("libcosimpy"):
        pytest.skip("libcosimpy is not installed")
    output = checked([sys.executable, FOLDER / "studies" / "balance_cart_pole.py"], tmp_path)
    rows = re.findall(r"t = +(\S+) s +x = +(\S+) m +angle = +(\S+) rad", output.decode())
    time, x, angle = np.array(rows, dtype=float).T
    assert abs(x).max() > 0.05  # The cart runs under the pole.
    assert (time[-1], x[-1], angle[-1]) == pytest.approx((15, 0, 0), abs=1e-4)
