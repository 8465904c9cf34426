"""An instance's main picture, with the words that explain it."""

import math
from typing import NamedTuple

from .plane import is_projection, plane_chart, planes
from .scene import Scene
from .shapes import Chart, text
from .shares import shares_caption, shares_chart
from .strips import MAX_STRIPS, strip_chart
from .wording import listed, number, shortened


class Picture(NamedTuple):
    chart: Chart
    caption: str
    legend: list[tuple[str, str, str]]


def main_picture(scene: Scene, height: int = 460) -> Picture:
    if not scene.honest:
        words = "No honest node had an input, so there is nothing to draw."
        return Picture(Chart(640, 80, text(words, (320, 44), "axis", "middle"), words), "", [])
    chart, caption = main_chart(scene, height)
    return Picture(chart, caption, _legend(scene, chart))


def main_chart(scene: Scene, height: int) -> tuple[Chart, str]:
    """With its caption. There must be an honest input."""
    if scene.of_shares:
        return shares_chart(scene), shares_caption(scene)
    if pairs := planes(scene):
        return plane_chart(scene, pairs[0], height), plane_caption(scene, pairs[0])
    return strip_chart(scene), strip_caption(scene)


def plane_caption(scene: Scene, pair: tuple[int, int]) -> str:
    dim = len(scene.columns)
    if is_projection(scene, pair):
        return f"A projection on 2 of the {dim:,} coordinates. The verdicts use all of them."
    if scene.result.parameters.validity == "simplex":
        return "A projection on 2 of the 3 coordinates. A valid answer lies in the hull, and also sums to 1."
    return f"A projection on one block: 2 of the {dim:,} coordinates." if dim > 2 else ""


def strip_caption(scene: Scene) -> str:
    dim = len(scene.columns)
    if dim == 1:
        return ""
    which = f"the first {MAX_STRIPS} of the {dim:,} coordinates" if dim > MAX_STRIPS else "each coordinate"
    caption = f"Projections on {which}, each with its own scale."
    if scene.result.parameters.hull_dim > 1:
        return f"{caption} A point can be inside every range and still outside the hull."
    return f"{caption} The verdicts use all of them." if dim > MAX_STRIPS else caption


def _legend(scene: Scene, chart: Chart) -> list[tuple[str, str, str]]:
    meanings = {
        "decision": "What the honest nodes decided." if scene.result.agreed else "The nodes did not agree.",
        "median": "Of all inputs, by coordinate.",
        "mean": "Of all inputs.",
    }
    for kind, _, vector in scene.answers:
        if scene.probabilities and (total := number(math.fsum(vector), 3)) != "1":
            meanings[kind] += f" It sums to {total}, not 1."
    legend = [
        (kind, f"{name}: {'valid' if scene.valid[kind] else 'not valid'}", meanings[kind])
        for kind, name, _ in scene.answers
        if kind == "decision" or not scene.of_shares
    ]
    legend.append(("honest", "Honest input", ""))
    if any(scene.claims.values()):
        recorded = all(node in scene.result.claims for node in scene.claims)
        meaning = "What it told the others." if recorded else "Its own row. What it sent was not recorded."
        legend.append(("liar", "Liar", f"{meaning} The honest nodes do not know who lies."))
    if unheard := [shortened(node, 20) for node, claims in scene.claims.items() if not claims]:
        legend.append(("liar", "Not drawn", f"The honest nodes accepted no input from {listed(unheard, 3)}."))
    return [*legend, *chart.legend]


def verdict(scene: Scene) -> str:
    result = scene.result
    if not result.ok:
        broken = scene.judgement and scene.judgement.problem
        return f"Failed: {'; '.join(result.problems)}." + (f" The decision {broken}." if broken else "")
    how = "the same valid decision" if result.spread == 0 else "valid decisions that agree within ε"
    invalid = [name.lower() for kind, name, _ in scene.answers if not scene.valid[kind]]
    beside = f" The {' and the '.join(invalid)} would not have been valid." if invalid else ""
    return f"The honest nodes reached {how}.{beside}"
