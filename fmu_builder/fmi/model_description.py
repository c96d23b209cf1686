"""modelDescription.xml and buildDescription.xml, for FMI 2.0 and 3.0."""

import math
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from fmu_builder.fmi.names import is_structured
from fmu_builder.fmi.variables import Description, Role, Slot, Variable
from fmu_builder.formats.names import printable
from fmu_builder.formats.units import BASES, parse_unit

Kinds = Mapping[str, Mapping[str, object]]
"""For "ModelExchange" and "CoSimulation", as far as they are offered, the element's attributes."""

_LOG_CATEGORIES = {
    "logEvents": "Initialization and events",
    "logStatusWarning": "Warnings",
    "logStatusError": "The reason for each error",
}
# FMI 2 allows a variable for time, but FMI Library, which many importers use, calls it an error.
_FMI3_ONLY = (Role.TIME, Role.INDICATOR)
_IN_DEGREES = {"rad": "deg", "rad/s": "deg/s", "rad/s2": "deg/s2"}


def model_description(
    description: Description, fmi: int, token: str, kinds: Kinds, sources: Sequence[str] = ()
) -> bytes:
    """`sources` are the C files to compile. FMI 3 lists them in `build_description` instead."""
    variables = [v for v in description.variables if fmi == 3 or v.slot.role not in _FMI3_ONLY]
    variables = variables or description.of_role(Role.TIME)  # The list cannot be empty.
    exchange = "ModelExchange" in kinds
    indicators = description.sizes.get(Role.INDICATOR, 0) if fmi == 2 and exchange else None
    structured = all(is_structured(variable.name) for variable in variables)
    root = _add(
        None,
        "fmiModelDescription",
        fmiVersion=f"{fmi}.0",
        modelName=description.name,
        **{"guid" if fmi == 2 else "instantiationToken": token},
        description=description.summary,
        generationTool=f"fmu-builder {metadata.version('fmu-builder')}",
        variableNamingConvention="structured" if structured else "flat",
        numberOfEventIndicators=indicators,
    )
    for kind, attributes in kinds.items():
        element = _add(root, kind, modelIdentifier=description.identifier, **attributes)
        if fmi == 2 and sources:
            files = _add(element, "SourceFiles")
            for name in sources:
                _add(files, "File", name=name)
    _add_units(root, sorted({variable.unit for variable in variables} - {""}))
    categories = _add(root, "LogCategories")
    for name, text in _LOG_CATEGORIES.items():
        _add(categories, "Category", name=name, description=text)
    _add(
        root,
        "DefaultExperiment",
        startTime=description.start_time,
        stopTime=description.stop_time,
        tolerance=description.settings.tolerance,
        stepSize=description.step,
    )
    # FMI 2 refers to a variable by its place in the list, and FMI 3 by its value reference.
    numbers = {
        variable.slot: place if fmi == 2 else description.reference(variable.slot)
        for place, variable in enumerate(variables, 1)
    }
    listed = _add(root, "ModelVariables")
    for variable in variables:
        real = _add_variable(listed, fmi, variable, description.reference(variable.slot), numbers)
        if exchange and variable.slot.role is Role.STATE:
            real.set("reinit", "true")
    _add_structure(_add(root, "ModelStructure"), fmi, description, numbers)
    return _document(root)


def build_description(description: Description, sources: Sequence[str]) -> bytes:
    root = _add(None, "fmiBuildDescription", fmiVersion="3.0")
    configuration = _add(root, "BuildConfiguration", modelIdentifier=description.identifier)
    files = _add(configuration, "SourceFileSet", language="C99")
    for name in sources:
        _add(files, "SourceFile", name=name)
    return _document(root)


def _add_units(root: Element, units: Sequence[str]) -> None:
    if not units:
        return
    definitions = _add(root, "UnitDefinitions")
    for name in units:
        element = _add(definitions, "Unit", name=name)
        base = parse_unit(name)
        if base is not None:
            powers = {symbol: n for symbol, n in zip(BASES, base.exponents, strict=True) if n}
            _add(
                element,
                "BaseUnit",
                **powers,
                factor=None if base.factor == 1 else float(base.factor),
            )
        if name in _IN_DEGREES:
            _add(element, "DisplayUnit", name=_IN_DEGREES[name], factor=180 / math.pi)


def _add_variable(
    parent: Element, fmi: int, variable: Variable, reference: int, numbers: Mapping[Slot, int]
) -> Element:
    """Returns the element that holds the attributes of its type."""
    role, entry = variable.slot
    common = {
        "name": variable.name,
        "valueReference": reference,
        "description": variable.description or None,
        "causality": variable.causality,
        "variability": variable.variability,
    }
    real = {
        "unit": variable.unit or None,
        "start": variable.start,
        "derivative": numbers[Slot(Role.STATE, entry)] if role is Role.DERIVATIVE else None,
    }
    if fmi == 2:
        return _add(_add(parent, "ScalarVariable", **common), "Real", **real)
    return _add(parent, "Float64", **common, **real)


def _add_structure(
    structure: Element, fmi: int, description: Description, numbers: Mapping[Slot, int]
) -> None:
    running, initial = description.dependencies, description.initial_dependencies
    groups: list[tuple[str, str, list[Variable], Callable[[Variable], set[Slot]]]] = [
        ("Outputs", "Output", description.outputs, running),
        ("Derivatives", "ContinuousStateDerivative", description.of_role(Role.DERIVATIVE), running),
        ("InitialUnknowns", "InitialUnknown", description.initial_unknowns, initial),
        ("", "EventIndicator", description.of_role(Role.INDICATOR), running),
    ]
    for group, tag, unknowns, dependencies in groups:
        if not unknowns or (fmi == 2 and not group):
            continue
        parent = _add(structure, group) if fmi == 2 else structure
        for unknown in unknowns:
            listed = dependencies(unknown) & numbers.keys()
            knowns = " ".join(map(str, sorted(numbers[slot] for slot in listed)))
            if fmi == 2:
                _add(parent, "Unknown", index=numbers[unknown.slot], dependencies=knowns)
            else:
                _add(parent, tag, valueReference=numbers[unknown.slot], dependencies=knowns)


def _add(parent: Element | None, tag: str, /, **attributes: object) -> Element:
    texts = {name: _text(value) for name, value in attributes.items() if value is not None}
    return Element(tag, texts) if parent is None else SubElement(parent, tag, texts)


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return repr(float(value)) if isinstance(value, float) else printable(str(value))


def _document(root: Element) -> bytes:
    indent(root)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, "unicode").encode() + b"\n"
