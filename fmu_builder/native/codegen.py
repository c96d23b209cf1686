"""The C files of one model: its routines, tapes and description, and the runtime."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import casadi as ca

from fmu_builder.assembly.equations import Equations
from fmu_builder.assembly.system import System
from fmu_builder.native.description import describe
from fmu_builder.native.expressions import Expressions
from fmu_builder.native.kernels import Settled
from fmu_builder.native.program import Program, flatten, hoist, share_reciprocals
from fmu_builder.native.routines import write_routine
from fmu_builder.native.tables import tabulate
from fmu_builder.native.text import c_array, runtime_sources
from fmu_builder.progress import announce
from fmu_components.errors import ModelError

MOST_OPERATIONS = 2_000_000
_FUNCTIONS_PER_FILE = 6


@dataclass(frozen=True)
class _Code:
    """All that does not depend on the parameters' values."""

    files: dict[str, str]
    entries: str
    fields: dict[str, object]
    on_parameters: list[bool]


_generated: WeakKeyDictionary[Equations, _Code] = WeakKeyDictionary()


def model_sources(system: System, *, defaults: bool = True) -> dict[str, str]:
    """A flat set of files, by name, that compiles alone and defines `generated_mechanism`.

    The same model gives the same text. runtime/engine.h says how to use it. Without `defaults`,
    the text does not depend on the values of the parameters: whoever creates an engine must then
    fill in the fields of `description.default_values`.
    """
    equations = system.stored
    if equations not in _generated:
        announce("Generating C")
        _generated[equations] = _generate(equations)
    code = _generated[equations]
    arrays = describe(system, code.on_parameters, defaults)
    body = code.entries + "\n" + "".join(arrays.values())
    sources = runtime_sources() | code.files

    digest = hashlib.sha256("".join([body, *sources.values()]).encode()).hexdigest()
    fields = {"fingerprint": f"0x{digest[:16]}u", **code.fields, **{name: name for name in arrays}}
    initializers = "".join(f"    .{name} = {value},\n" for name, value in fields.items())
    sources["generated_mechanism.c"] = _file(
        f"the description of the model, whose dynamics take {code.fields['operations']} operations",
        ["elementary.h", "mechanism.h"],
        f"{body}\nconst Mechanism generated_mechanism = {{\n{initializers}}};\n",
    )
    return sources


def _generate(equations: Equations) -> _Code:
    expressions = Expressions(equations)
    columns = expressions.routines | expressions.tapes
    flat = flatten([expressions.point], [*columns.values(), *expressions.stages])
    hoisted, rest = hoist(share_reciprocals(flat, expressions.parameters), expressions.parameters)
    programs = dict(zip(columns, rest, strict=False))
    size = len(programs["dynamics"].operations())
    if size > MOST_OPERATIONS:
        raise ModelError(
            f"The model is too large to compile: its dynamics take {size:,} operations, and the "
            f"limit is {MOST_OPERATIONS:,}. Use fewer bodies or elements."
        )

    stages = {"dynamics": [stage.results for stage in rest[len(columns) :]]}
    fixed = expressions.parameters
    settled = Settled(fixed, range(hoisted.argument_count, rest[0].argument_count))
    routines = {
        name: write_routine(f"generated_{name}", programs[name], stages.get(name, ()), settled)
        for name in expressions.routines
    }
    programs["hoisted"] = replace(hoisted, results=[*hoisted.results, *settled.copies])
    fields: dict[str, object] = {
        **_sizes(equations),
        "scratch": max(routine.scratch for routine in routines.values()),
        "operations": size,
        "recursive": int(expressions.recursive),
    }
    for name in routines:
        solved = any(place in expressions.solved for place in _places_read(programs[name]))
        fields[name] = f"{{generated_{name}, {int(solved)}}}"
    entries = [routine.entry for routine in routines.values()]
    for name, matrix in ("mass", expressions.mass), ("constraint", expressions.constraint):
        fields[name] = f"{{{matrix.nnz()}, {name}_rows, {name}_columns}}"
        entries.append(_pattern(name, matrix))

    tapes = [*expressions.tapes, "hoisted"]
    fields |= {name: f"&generated_{name}" for name in tapes}
    entries.append("".join(f"extern const Tape generated_{name};\n" for name in tapes))
    tables = "\n".join(
        tabulate(programs[name], expressions.varying.get(name, range(0))).source(
            f"generated_{name}"
        )
        for name in tapes
    )
    files = _routine_files([part for routine in routines.values() for part in routine.parts])
    files["generated_tapes.c"] = _file(
        "tables for the interpreter", ["elementary.h", "tape.h"], tables
    )

    margins = programs["margins"]
    on_parameters = [
        all(place >= fixed.start for place in _places_read(Program(0, margins.steps, [result])))
        for result in margins.results
    ]
    return _Code(files, "\n".join(entries), fields, on_parameters)


def _sizes(e: Equations) -> dict[str, int]:
    return {
        "positions": e.q.numel(),
        "rates": e.v.numel(),
        "inputs": len(e.inputs),
        "switches": len(e.switches),
        "kicks": e.kick.numel(),
        "rows": len(e.rows),
        "holonomic": e.holonomic,
        "parameters": len(e.parameters),
        "starts": e.start.numel(),
        "outputs": len(e.output_signals),
        "variables": len(e.variable_signals),
        "limits": len(e.limits),
        "quaternions": len(e.quaternions),
    }


def _places_read(program: Program) -> list[int]:
    return [program.steps[index][1] for index in program.leaves("input")]


def _pattern(name: str, matrix: ca.SX) -> str:
    rows, columns = matrix.sparsity().get_triplet()
    return c_array("int", f"{name}_rows", rows) + c_array("int", f"{name}_columns", columns)


def _routine_files(functions: list[str]) -> dict[str, str]:
    """An even number of files of like size, so that processors finish together."""
    count = min(len(functions), 2 * -(-len(functions) // (2 * _FUNCTIONS_PER_FILE)))
    files = {}
    for number in range(count):
        text = "\n".join(functions[number::count])
        files[f"generated_routines_{number + 1}.c"] = _file(
            f"{text.count('const double x')} operations of the model's equations",
            ["elementary.h"],
            text,
        )
    return files


def _file(contents: str, headers: Iterable[str], body: str) -> str:
    includes = "".join(f'#include "{header}"\n' for header in headers)
    return f"/* Generated by fmu-builder: {contents}. Do not edit. */\n{includes}\n{body}"
