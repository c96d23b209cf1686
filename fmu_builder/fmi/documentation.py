"""The page that an FMU carries about itself."""

from html import escape

from fmu_builder.fmi.variables import Description, Role, Variable
from fmu_builder.formats.names import printable

_STYLE = (
    "body{font:15px/1.45 system-ui,sans-serif;max-width:60em;margin:2em auto;padding:0 1em}"
    "table{border-collapse:collapse}img{max-width:100%}"
    "th,td{text-align:left;padding:.2em 1.2em .2em 0;border-bottom:1px solid #ddd}"
)
_SECTIONS = {
    "Inputs": Role.INPUT,
    "Outputs": Role.OUTPUT,
    "Parameters": Role.PARAMETER,
    "Start values": Role.START,
    "Solver": Role.SETTING,
    "States": Role.STATE,
    "Other variables": Role.LOCAL,
    "Operating point": Role.POINT,
    "Event indicators": Role.INDICATOR,
}


def documentation_files(
    description: Description, fmi: int, picture: bytes | None
) -> dict[str, bytes]:
    """By their paths in the FMU. `picture` is a PNG of the mechanism."""
    name = _text(description.name)
    lines = [
        "<!DOCTYPE html>",
        f'<html lang="en"><head><meta charset="utf-8"><title>{name}</title>',
        f"<style>{_STYLE}</style></head><body>",
        f"<h1>{name}</h1>",
        f"<p>{_text(description.summary)}</p>",
    ]
    result = {}
    if picture is not None:
        lines.append('<p><img src="mechanism.png" alt="The mechanism"></p>')
        icon = "model.png" if fmi == 2 else "terminalsAndIcons/icon.png"
        result = {"documentation/mechanism.png": picture, icon: picture}
    lines += [f"<p>{_text(note)}</p>" for note in description.notes]
    for title, role in _SECTIONS.items():
        variables = description.outputs if role is Role.OUTPUT else description.of_role(role)
        if variables:
            lines += [f"<h2>{title}</h2>", *_table(variables)]
    lines.append("</body></html>\n")
    return result | {"documentation/index.html": "\n".join(lines).encode()}


def _table(variables: list[Variable]) -> list[str]:
    columns = {
        "Name": [variable.name for variable in variables],
        "Default": ["" if v.start is None else f"{v.start:.12g}" for v in variables],
        "Unit": [variable.unit for variable in variables],
        "Meaning": [variable.description for variable in variables],
    }
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    rows = ["".join(f"<th>{title}</th>" for title in columns)]
    for cells in zip(*columns.values(), strict=True):
        rows.append("".join(f"<td>{_text(cell)}</td>" for cell in cells))
    return ["<table>", *(f"<tr>{row}</tr>" for row in rows), "</table>"]


def _text(text: str) -> str:
    return escape(printable(text))
