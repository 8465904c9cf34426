"""The symbols that every chart shares."""

from collections.abc import Iterable
from typing import NamedTuple

from .markup import Content, Markup, tag
from .wording import listed

Pixel = tuple[float, float]

# Each has its own outline, so that none is told apart by colour alone.
_OUTLINES = {
    "honest": "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0",
    "liar": "M-7-4l3-3 4 4 4-4 3 3-4 4 4 4-3 3-4-4-4 4-3-3 4-4z",
    "median": "M0-9l9 9-9 9-9-9z",
    "mean": "M-6.5-6.5h13v13h-13z",
    "decision": "M0-11l3.1 6.7 7.4.9-5.5 5 1.5 7.3-6.5-3.6-6.5 3.6 1.5-7.3-5.5-5 7.4-.9z",
}
_ARROW = "M8 0l-15 7 4-7-4-7z"


class Chart(NamedTuple):
    width: int
    height: int
    body: Content
    description: str
    legend: tuple[tuple[str, str, str], ...] = ()
    """Of what is particular to this chart: a kind, a name and what it means."""

    def svg(self) -> Markup:
        box = f"0 0 {self.width} {self.height}"
        return tag("svg", self.body, viewBox=box, role="img", aria_label=self.description, class_="chart")


def far_legend(marks: list[str]) -> tuple[tuple[str, str, str], ...]:
    return (("far", "Off the chart", f"{listed(marks, 3)}."),) if marks else ()


def symbol(kind: str, at: Pixel, hint: str | None = None, heading_degrees: float | None = None) -> Markup:
    """With a heading, an arrow towards a mark that is off the chart."""
    place = f"translate({at[0]:.1f} {at[1]:.1f})"
    return tag(
        "path",
        tag("title", hint) if hint else None,
        d=_OUTLINES[kind] if heading_degrees is None else _ARROW,
        transform=place if heading_degrees is None else f"{place} rotate({heading_degrees:.0f})",
        class_=kind if heading_degrees is None else f"{kind} far",
    )


def swatch(kind: str, at: Pixel) -> Markup:
    if kind in _OUTLINES:
        return symbol(kind, at)
    if kind == "far":
        return symbol("liar", at, heading_degrees=-45)
    return tag("rect", x=at[0] - 9, y=at[1] - 7, width=18, height=14, rx=3, class_=kind)


def icon(kind: str) -> Markup:
    return tag("svg", swatch(kind, (12, 12)), viewBox="0 0 24 24", class_="icon", aria_hidden="true")


def text(words: Content, at: Pixel, kind: str | None = None, anchor: str | None = None) -> Markup:
    return tag("text", words, x=at[0], y=at[1], class_=kind, text_anchor=anchor)


def line(start: Pixel, end: Pixel, kind: str) -> Markup:
    return tag("line", x1=start[0], y1=start[1], x2=end[0], y2=end[1], class_=kind)


def path(pixels: Iterable[Pixel], kind: str, *, closed: bool = False) -> Markup:
    steps = "L".join(f"{x:.1f} {y:.1f}" for x, y in pixels)
    return tag("path", d=f"M{steps}{'Z' if closed else ''}", class_=kind)
