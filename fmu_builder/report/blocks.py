"""The pieces of a page. A plain `str` is always escaped; only `Markup` passes as it is."""

import base64
from collections.abc import Iterable, Iterator, Sequence

from markupsafe import Markup

from fmu_builder.formats.names import printable

Blocks = Iterator[Markup]
MOST_ROWS = 200


def paragraph(text: str, kind: str = "") -> Markup:
    """`kind` is "missing" for why a part is left out, or "verdict" for a conclusion."""
    return Markup('<p class="{}">{}</p>').format(kind, printable(text))


def heading(text: str) -> Markup:
    return Markup("<h3>{}</h3>").format(printable(text))


def group(blocks: Iterable[Markup], kind: str = "row") -> Markup:
    return Markup('<div class="{}">{}</div>').format(kind, Markup("\n").join(blocks))


def folded(summary: str, blocks: Iterable[Markup]) -> Markup:
    body = Markup("\n").join(blocks)
    return Markup("<details><summary>{}</summary>{}</details>").format(printable(summary), body)


def table(header: Sequence[str], rows: Sequence[Sequence[str]], kind: str = "") -> Markup:
    """The first cell of each row is its label. A zero is set pale, which shows the structure."""
    lines = [Markup("").join(_cell("th", cell) for cell in header)]
    for label, *cells in rows[:MOST_ROWS]:
        lines.append(_cell("th", label) + Markup("").join(_cell("td", cell) for cell in cells))
    if len(rows) > MOST_ROWS:
        more = f"and {len(rows) - MOST_ROWS} more"
        lines.append(Markup('<td colspan="{}">{}</td>').format(len(header), more))
    head, *body = (Markup("<tr>{}</tr>").format(line) for line in lines)
    layout = '<div class="table {}"><table><thead>{}</thead><tbody>{}</tbody></table></div>'
    return Markup(layout).format(kind, head, Markup("\n").join(body))


def figure(content: Markup, caption: str, kind: str = "") -> Markup:
    layout = Markup('<figure class="{}">{}<figcaption>{}</figcaption></figure>')
    return layout.format(kind, content, printable(caption))


def image(svg: bytes, description: str) -> Markup:
    """An image keeps its ids and styles apart from those of the page."""
    layout = Markup('<img src="data:image/svg+xml;base64,{}" alt="{}">')
    return layout.format(base64.b64encode(svg).decode(), printable(description))


def quantity(value: float, unit: str) -> str:
    degrees = f" ({float(f'{value * 57.29578:.2g}'):g}°)" if unit == "rad" else ""
    return f"{float(f'{value:.3g}'):g} {unit}".strip() + degrees


def counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"


def _cell(tag: str, text: str) -> Markup:
    content = text if isinstance(text, Markup) else printable(text)
    style = Markup(' class="zero"' if text == "0" else "")
    return Markup("<{0}{1}>{2}</{0}>").format(tag, style, content)
