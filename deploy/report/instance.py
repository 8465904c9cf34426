"""The part of the page about one instance."""

import math
from collections.abc import Iterable, Iterator

from ...protocol import InvalidInput
from ...protocol.vectors import Vector, check_input
from .markup import Content, Markup, table, tag
from .picture import main_picture, plane_caption, strip_caption, verdict
from .plane import plane_chart, planes
from .rounds import rounds_chart, spreads
from .scene import Scene
from .shapes import Chart, icon
from .strips import MAX_CATEGORIES, MAX_STRIPS, share_chart, strip_chart
from .wording import counted, listed, number

_MAX_TOLD_LIES = 3
_MAX_TOLD_COORDINATES = 4


def instance_section(scene: Scene, anchor: str, links: Content) -> Markup:
    result = scene.result
    chart, caption, legend = main_picture(scene)
    return tag(
        "section",
        tag("header", tag("h2", result.instance), badge(result.ok, "passed", "failed"), links),
        tag("p", verdict(scene), class_="verdict"),
        (tag("p", warning, class_="warning") for warning in _warnings(scene)),
        (tag("p", lie, class_="hint") for lie in _lies(scene)),
        tag("div", _figure(None, chart, caption), legend_list(legend), class_="main"),
        _answers(scene) if scene.answers else None,
        tag("div", _other_figures(scene), class_="figures"),
        tag("details", tag("summary", "Each node's input and decision"), _nodes(scene)),
        id=anchor,
        class_="instance panel",
    )


def legend_list(legend: Iterable[tuple[str, str, str]]) -> Markup:
    entries = (
        tag("li", icon(kind), tag("div", tag("b", name), tag("span", meaning)))
        for kind, name, meaning in legend
    )
    return tag("ul", entries, class_="legend")


def badge(good: bool, praise: str, blame: str) -> Markup:
    return tag("span", f"✓ {praise}" if good else f"✗ {blame}", class_=f"badge {'good' if good else 'bad'}")


def _warnings(scene: Scene) -> Iterator[str]:
    result, faults = scene.result, scene.result.parameters.faults
    if result.missing:
        yield f"No input from {listed(result.missing)}."
    if len(result.byzantine) > faults:
        yield f"There are more liars than the {faults} that this cluster tolerates, so nothing is guaranteed."
    if result.weakened:
        yield f"Inputs were late or missing: this decision withstands only {scene.faults} of {faults} liars."


def _lies(scene: Scene) -> Iterator[str]:
    """The table of inputs and the terminal show what a liar was given, and the picture what it said."""
    result = scene.result
    liars = [node for node, claims in result.claims.items() if set(claims) - {result.inputs.get(node)}]
    for node in liars[:_MAX_TOLD_LIES]:
        given = _vector(scene, result.inputs[node]) if node in result.inputs else "no input"
        claims = listed([_vector(scene, claim) for claim in result.claims[node]], 2)
        yield (
            f"{node} was given {given}, but it was set to lie as “{result.byzantine[node]}”, and told the "
            f"others {claims}. The picture, the median and the mean use what it told them."
        )
    heard = result.claims.items() if scene.of_shares else ()
    if unsound := [node for node, claims in heard if not all(_is_input(scene, claim) for claim in claims)]:
        fault = "is out of bounds or does not sum to 1"
        yield f"What {listed(unsound)} told the others {fault}, so it was left out."
    if len(liars) > _MAX_TOLD_LIES:
        yield "The table of each node's input shows what the other liars were given and told the others."


def _is_input(scene: Scene, vector: Vector) -> bool:
    try:
        return bool(check_input(scene.result.parameters, vector))
    except InvalidInput:
        return False


def _vector(scene: Scene, vector: Vector) -> str:
    shown = [scene.written(value, axis) for axis, value in enumerate(vector[:_MAX_TOLD_COORDINATES])]
    return f"({', '.join(shown)}{', …' * (len(vector) > len(shown))})"


def _figure(heading: str | None, chart: Chart, caption: str) -> Markup:
    title = tag("h3", heading) if heading else None
    return tag("figure", title, chart.svg(), tag("figcaption", caption) if caption else None)


def _other_figures(scene: Scene) -> Iterator[Markup]:
    result = scene.result
    if scene.probabilities and len(scene.columns) <= MAX_CATEGORIES:
        caption = "Every honest input sums to 1, so every valid answer does too."
        yield _figure("Does it add up?", share_chart(scene), caption)
    if len(steps := spreads(result)) > 1:
        caption = (
            f"The largest gap between two honest nodes in any coordinate: {number(steps[0][1], 3)} at first, "
            f"and {number(steps[-1][1], 3)} after {counted(result.rounds, 'round')}. "
            f"The instance took {number(result.seconds, 3)} s."
        )
        if not result.states:
            caption += " No values were recorded in between."
        yield _figure("Spread by round", rounds_chart(steps, result.parameters.epsilon), caption)
    pairs = planes(scene)
    for pair in pairs[1:]:
        yield _figure("Another projection", plane_chart(scene, pair, height=380), plane_caption(scene, pair))
    if pairs and len(scene.columns) > 2:
        yield _figure("One coordinate at a time", strip_chart(scene), strip_caption(scene))


def _headings(scene: Scene) -> list[str]:
    more = len(scene.columns) - MAX_STRIPS
    return [*scene.columns[:MAX_STRIPS], *([f"{more:,} more"] if more > 0 else [])]


def _cells(scene: Scene, vector: Vector | None) -> list[Content]:
    if vector is None:
        return [""] * len(_headings(scene))
    cells = [tag("span", scene.written(x, axis), title=repr(x)) for axis, x in enumerate(vector[:MAX_STRIPS])]
    return [*cells, *(["…"] if len(vector) > MAX_STRIPS else [])]


def _answers(scene: Scene) -> Markup:
    rows = [
        [
            [icon(kind), name],
            badge(scene.valid[kind], "valid", "not valid"),
            *_cells(scene, vector),
            *([number(math.fsum(vector), 6)] if scene.probabilities else []),
        ]
        for kind, name, vector in scene.answers
    ]
    return table(
        ["", "", *_headings(scene), *(["Sum"] if scene.probabilities else [])], rows, "numbers answers"
    )


def _nodes(scene: Scene) -> Markup:
    result = scene.result
    rows: list[list[Content]] = []
    for node in result.nodes:
        given = result.inputs.get(node)
        rows.append([node, "no input" if given is None else "input", *_cells(scene, given)])
        if node in result.byzantine:
            rows += [["", "told the others", *_cells(scene, claim)] for claim in result.claims.get(node, ())]
        elif node not in result.decisions:
            rows.append(["", f"no decision: {result.statuses.get(node, 'unknown')}", *_cells(scene, None)])
        elif result.spread:
            rows.append(["", "decided", *_cells(scene, result.decisions[node])])
    if result.decisions and not result.spread:
        rows.append([counted(len(result.decisions), "node"), "decided", *_cells(scene, result.decision)])
    return table(["Node", "", *_headings(scene)], rows, "numbers")
