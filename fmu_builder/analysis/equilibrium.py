"""Equilibria and steady motions of a model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp

from fmu_builder.analysis.steady import Steady, SteadySolver
from fmu_builder.assembly.numeric import Numeric, State
from fmu_builder.assembly.system import System, as_system, assemble
from fmu_builder.linear.point import OperatingPoint
from fmu_builder.progress import announce
from fmu_components.errors import EquilibriumError, ModelError, listing, unknown_name, warn
from fmu_components.model import Model, by_name, input_names
from fmu_components.values import number


@dataclass(frozen=True)
class Request:
    """What is asked for, with the model's defaults merged in. Values may use parameters."""

    at: dict[str, sp.Expr]
    guess: dict[str, sp.Expr]
    solved: tuple[str, ...]
    time: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equilibrium(OperatingPoint):
    """An operating point that knows how it was found."""

    system: System = field(repr=False)
    request: Request
    steady: Steady


def equilibrium(
    model: Model | System,
    at: Mapping[Any, Any] | None = None,
    guess: Mapping[Any, Any] | None = None,
    solve_for: Iterable[Any] | str = (),
    time: float | None = None,
    parameters: Mapping[Any, Any] | None = None,
) -> Equilibrium:
    """The equilibrium or steady motion nearest the guess, stable or not.

    Holds what `at` names (positions, rates, inputs, outputs), and solves for the other positions
    and for the inputs in `solve_for` ("all": every input). A nonzero rate asks for steady motion.
    Arguments override `model.operating_point` name by name; None in `at` releases a name.
    `time` is 0 unless one of the two gives it.
    """
    system = as_system(model, parameters)
    request = merged_request(system, at, guess, solve_for, time)
    point = solve_request(system, request)
    lost = [n for n in system.rates if request.guess.get(n, 0) != 0 and point.get(n) == 0]
    if lost and not isinstance(guess, OperatingPoint):
        warn(
            f"Rates are not solved for, so the guess of {listing(lost)} is unused. Hold it in `at`."
        )
    return point


def solve_request(system: System, request: Request) -> Equilibrium:
    if system.converted:  # Joint coordinates make the better search, and give the same answer.
        found = solve_request(assemble(system), request)
        request = replace(request, guess=by_name(found, "guess"))
    announce("Finding the equilibrium")
    solver = SteadySolver(system.manifold, tuple(request.at), request.solved)
    guess, guessed = first_guess(system, request)
    steady = solver.solve(guess, evaluated(system, request.at), guessed)
    return equilibrium_of(system, request, steady)


def equilibrium_of(system: System, request: Request, steady: Steady) -> Equilibrium:
    return Equilibrium(
        system.numeric.named(steady.state),
        request.time,
        dict(system.parameters),
        tuple(request.at),
        request.solved,
        system=system,
        request=request,
        steady=steady,
    )


def merged_request(
    system: System,
    at: Mapping[Any, Any] | None = None,
    guess: Mapping[Any, Any] | None = None,
    solve_for: Iterable[Any] | str = (),
    time: float | None = None,
) -> Request:
    numeric, defaults = system.numeric, system.model.operating_defaults
    released = {str(k) for k, x in at.items() if x is None} if isinstance(at, Mapping) else set()
    given = by_name({k: x for k, x in at.items() if x is not None} if at and released else at, "at")
    asked = _inputs(numeric, input_names(solve_for), without=given)
    both = [name for name in asked if name in given]
    if both:
        raise EquilibriumError(f"The input {both[0]!r} is both held and solved for. Choose one.")
    kept = {name: x for name, x in defaults.at.items() if name not in {*asked, *released}}
    held, guesses = kept | given, defaults.guess | by_name(guess, "guess")
    known = [signal.name for signal in (*numeric.variables, *numeric.inputs, *numeric.outputs)]
    for name in (*held, *guesses, *released):
        if name in system.parameters:
            raise EquilibriumError(f"{name!r} is a parameter. Set it with `parameters`, or --set.")
        if name not in known:
            raise unknown_name("variable", name, known)
    solved = {*asked, *_inputs(numeric, defaults.solve_for, without=held)} - held.keys()
    ordered = tuple(signal.name for signal in numeric.inputs if signal.name in solved)
    return Request(
        held, guesses, ordered, number(defaults.time if time is None else time, "The time")
    )


def first_guess(system: System, request: Request) -> tuple[State, np.ndarray]:
    """The start values with the guesses in them, and which positions were guessed."""
    numeric, count = system.numeric, len(system.positions)
    try:
        start = system.start_values()
    except ModelError:
        start = system.start_guess.x[: 2 * count].copy()  # The held values may still close it.
    guessed, inputs = np.zeros(count, dtype=bool), {}
    values = request.guess | request.at
    for name, value in zip(values, evaluated(system, values), strict=True):
        place = numeric.places.get(name, numeric.size)
        if place < count:
            start[place], guessed[place] = value, True
        elif name in request.solved:
            inputs[place] = value
    state = numeric.state(start, system.parameter_values, request.time)
    return state.changed(np.array(list(inputs), dtype=int), list(inputs.values())), guessed


def evaluated(system: System, values: dict[str, sp.Expr]) -> np.ndarray:
    """Expressions of parameters, as numbers."""
    table = {}
    for name in set().union(*(expression.free_symbols for expression in values.values())):
        if name.name not in system.parameters or name != sp.Symbol(name.name):
            raise unknown_name("parameter", name, system.parameters)
        table[name] = sp.Float(system.parameters[name.name])
    return np.array([number(x.xreplace(table), f"The value of {n!r}") for n, x in values.items()])


def _inputs(
    numeric: Numeric, names: tuple[str, ...] | str, without: Mapping[str, Any]
) -> list[str]:
    known = [signal.name for signal in numeric.inputs if not signal.derivative_of]
    if names == "all":
        return [name for name in known if name not in without]
    for name in names:
        if name not in known:
            raise unknown_name("input", name, known)
    return list(names)
