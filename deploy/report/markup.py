"""HTML and SVG elements. Text is escaped unless it was built here."""

import html
from collections.abc import Iterable, Sequence
from pathlib import Path


class Markup(str):
    """Already escaped."""


Content = str | None | Iterable["Content"]


def tag(name: str, *children: Content, **attributes: str | float | None) -> Markup:
    """In an attribute's name, `_` stands for `-` and is dropped at the end, as in `class_`."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_attribute(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{joined(children)}</{name}>")


def joined(content: Content) -> Markup:
    if isinstance(content, Markup):
        return content
    if isinstance(content, str):
        return Markup(_escaped(content))
    return Markup("".join(map(joined, content or ())))


def table(header: Sequence[Content], rows: Iterable[Sequence[Content]], kind: str) -> Markup:
    head = tag("thead", tag("tr", (tag("th", cell) for cell in header)))
    body = (tag("tr", tag("th", row[0]), (tag("td", cell) for cell in row[1:])) for row in rows)
    return tag("div", tag("table", head, tag("tbody", body), class_=kind), class_="scroll")


def stylesheet(*names: str) -> Markup:
    return tag("style", Markup(styles(*names)))


def styles(*names: str) -> str:
    return "".join(Path(__file__).with_name(name).read_text("utf-8") for name in names)


def _attribute(value: str | float) -> str:
    return _escaped(value) if isinstance(value, str) else f"{value:.1f}".removesuffix(".0")


def _escaped(text: str) -> str:
    # XML forbids control characters, and a direction override would reorder the text around a name.
    if not text.isprintable():
        text = "".join(c if c.isprintable() or c in "\u00a0\u3000" else ascii(c)[1:-1] for c in text)
    return html.escape(text)
