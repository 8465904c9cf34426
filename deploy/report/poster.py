"""The main picture as an SVG file of its own."""

import textwrap
from collections.abc import Sequence

from ..results import InstanceResult
from .markup import Content, stylesheet, tag
from .picture import main_picture, verdict
from .scene import Scene
from .shapes import swatch, text
from .strips import MAX_CATEGORIES, share_chart
from .wording import counted, shortened

_WIDTH, _MARGIN, _LEGEND_LEFT = 940, 24, 682
_LINE_PIXELS = 17
_WIDE_CHARACTERS, _LEGEND_CHARACTERS = 115, 33


def poster(result: InstanceResult, columns: Sequence[str]) -> str:
    scene = Scene(result, columns)
    chart, caption, legend = main_picture(scene, height=400 if scene.probabilities else 460)
    heading = f"{shortened(result.instance, 40)}: {counted(len(result.nodes), 'node')}"
    heading += f", {len(result.byzantine)} lying" if result.byzantine else ""
    body: list[Content] = [text(heading, (_MARGIN, 38), "heading")]
    top = 44
    for words in textwrap.wrap(f"{verdict(scene)} {caption}", _WIDE_CHARACTERS):
        top += _LINE_PIXELS + 2
        body.append(text(words, (_MARGIN, top), "summary"))
    top += 10
    body.append(tag("g", chart.body, transform=f"translate(12 {top})"))
    bottom = top + chart.height
    if scene.probabilities and len(columns) <= MAX_CATEGORIES:
        bars = share_chart(scene)
        body.append(tag("g", bars.body, transform=f"translate(12 {bottom})"))
        bottom += bars.height
    y = top + 28
    for kind, name, meaning in legend:
        body.append(swatch(kind, (_LEGEND_LEFT, y - 4)))
        for words, style in ((name, "axis"), (meaning, "tick")):
            for part in textwrap.wrap(words, _LEGEND_CHARACTERS if style == "tick" else 28):
                body.append(text(part, (_LEGEND_LEFT + 20, y), style))
                y += _LINE_PIXELS
        y += 10
    height = max(bottom + 12, y)
    return tag(
        "svg",
        tag("title", f"{heading}. {verdict(scene)}"),
        stylesheet("charts.css"),
        tag("rect", x=0.5, y=0.5, width=_WIDTH - 1, height=height - 1, rx=12, class_="card"),
        body,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {_WIDTH} {height}",
        width=_WIDTH,
        height=height,
        role="img",
        class_="chart",
    )
