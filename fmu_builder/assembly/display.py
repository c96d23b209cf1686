"""A System at the prompt and in a notebook."""

from html import escape
from typing import Any

from fmu_components.errors import FmuBuilderError, listing


def describe(system: Any) -> str:
    lines = [f"  {label}: {text}" for label, text in _facts(system)]
    return "\n".join([f"System {system.name!r}", *lines])


def describe_html(system: Any) -> str:
    rows = "".join(
        f'<tr><th style="text-align:left">{label}</th>'
        f'<td style="text-align:left">{escape(text)}</td></tr>'
        for label, text in _facts(system)
    )
    return f"<table><caption>System <b>{escape(system.name)}</b></caption>{rows}</table>"


def _facts(system: Any) -> list[tuple[str, str]]:
    equations = system.equations
    try:
        freedom = [
            ("constraints", f"{len(equations.rows)}, of which {system.redundancy} redundant"),
            ("degrees of freedom", str(system.degrees_of_freedom)),
        ]
    except FmuBuilderError as error:
        freedom = [("constraints", str(error))]
    values = ", ".join(f"{name} = {value:g}" for name, value in system.parameters.items())
    return [
        ("coordinates", listing(system.positions, 24) or "none"),
        *freedom,
        ("inputs", listing((signal.name for signal in equations.inputs), 24) or "none"),
        ("outputs", listing((signal.name for signal in equations.output_signals), 24) or "none"),
        ("parameters", values or "none"),
    ]
