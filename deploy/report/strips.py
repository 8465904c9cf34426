"""One line for each coordinate, and bars for probability vectors."""

import math
from collections.abc import Iterator

from .axes import Axis
from .labels import Box, Labels
from .markup import Content, tag
from .scene import Scene
from .shapes import Chart, far_legend, line, symbol, text
from .wording import counted, number, shortened

MAX_STRIPS = 8
MAX_CATEGORIES = 8

_WIDTH, _LEFT, _RIGHT = 640, 130, 620
_STRIP_PIXELS = 72
_LONE_STRIP_PIXELS = 240
# The three answers often coincide, so they stand in a lane above the inputs.
_ANSWER_LIFT = 20
_SHARE_PIXELS = 440
_LARGEST_DRAWN_SUM = 2.0


def strip_chart(scene: Scene) -> Chart:
    shown = min(len(scene.columns), MAX_STRIPS)
    height = shown * _STRIP_PIXELS + 8 if shown > 1 else _LONE_STRIP_PIXELS
    top = 40 if shown > 1 else height / 2
    body = [list(_strip(scene, axis, top + axis * _STRIP_PIXELS)) for axis in range(shown)]
    scales = [_scale(scene, axis) for axis in range(shown)]
    far = [
        shortened(name, 20)
        for _, name, vector in scene.marks
        if any(not 0 <= scale.share(value) <= 1 for scale, value in zip(scales, vector, strict=False))
    ]
    trimmed = f"What is left without the {counted(scene.faults, 'value')} at each end."
    legend = (
        ("hull", "Honest range", "From the lowest honest input to the highest."),
        ("safe", "Safe range", trimmed if scene.faults else "The whole range, as nobody may lie."),
    )
    return Chart(_WIDTH, height, body, "Each coordinate on its own scale", (*legend, *far_legend(far)))


def _scale(scene: Scene, axis: int) -> Axis:
    return Axis.around(scene.focus(axis), (mark.vector[axis] for mark in scene.marks))


def _strip(scene: Scene, axis: int, y: float) -> Iterator[Content]:
    low, high = scene.ranges[axis]
    scale = _scale(scene, axis)

    def x(value: float) -> float:
        return _LEFT + float(min(max(scale.share(value), 0), 1)) * (_RIGHT - _LEFT)

    def band(start: float, stop: float, half_height: int, kind: str) -> Content:
        width = x(stop) - x(start) + 4
        return tag(
            "rect", x=x(start) - 2, y=y - half_height, width=width, height=2 * half_height, class_=kind
        )

    name = scene.columns[axis]
    yield text([shortened(name, 16), tag("title", name)], (_LEFT - 14, y + 4), "axis", "end")
    yield line((_LEFT, y), (_RIGHT, y), "thread"), band(low, high, 10, "hull")
    if safe := scene.safe_range(axis):
        yield band(*safe, 7, "safe")
    lowest, highest = scene.written(low, axis), scene.written(high, axis)
    if low == high:
        yield text(lowest, (x(low), y + 25), "tick", "middle")
    else:
        yield text(lowest, (x(low) + 12, y + 25), "tick", "end")
        yield text(highest, (x(high) - 12, y + 25), "tick")
    places = [
        (x(mark.vector[axis]), y if mark.kind in ("honest", "liar") else y - _ANSWER_LIFT)
        for mark in scene.marks
    ]
    for mark, at in zip(scene.marks, places, strict=True):
        share = scale.share(mark.vector[axis])
        heading = 180 if share < 0 else 0 if share > 1 else None
        yield symbol(mark.kind, at, f"{mark.name}: {scene.written(mark.vector[axis], axis, 2)}", heading)
    if len(scene.columns) == 1:
        named = [(mark, at) for mark, at in zip(scene.marks, places, strict=True) if mark.kind != "honest"]
        yield Labels(Box(0, 0, _WIDTH, y - 11), places).of(named)


def share_chart(scene: Scene) -> Chart:
    """Each answer's probabilities end to end. They should reach 1 and stop there."""
    sums = [math.fsum(vector) for _, _, vector in scene.answers]
    left, full = 84, _SHARE_PIXELS / max([1.0, *(total for total in sums if total <= _LARGEST_DRAWN_SUM)])
    bottom = 30 + 34 * len(scene.answers)
    body: list[Content] = [line((left + full, 20), (left + full, bottom), "limit")]
    body.append(text("1", (left + full, 14), "tick", "middle"))
    for row, (kind, name, vector) in enumerate(scene.answers):
        y, total = 28 + 34 * row, sums[row]
        body.append(text(name, (left - 10, y + 17), f"label of-{kind}", "end"))
        if min(vector) < 0 or total > _LARGEST_DRAWN_SUM:
            body.append(text(f"Not probabilities: the sum is {number(total, 4)}", (left, y + 17), "tick"))
            continue
        x = left
        for index, share in enumerate(vector):
            hint = tag("title", f"{scene.columns[index]}: {number(share)}")
            body.append(tag("rect", hint, x=x, y=y, width=share * full, height=24, class_=f"part{index}"))
            x += share * full
        body.append(text(f"sum {number(total, 4)}", (max(x, left + full) + 10, y + 17), "label"))
    for index, column in enumerate(scene.columns):
        x, y = left + index % 3 * 180, bottom + 12 + index // 3 * 20
        body.append(tag("rect", x=x, y=y, width=11, height=11, class_=f"part{index}"))
        body.append(text(shortened(column, 17), (x + 16, y + 10), "tick"))
    height = bottom + 14 + 20 * math.ceil(len(scene.columns) / 3)
    return Chart(_WIDTH, height, body, "The probabilities of each answer, end to end")
