"""The picture for `shares` validity: how much lies outside the honest ranges, and in which shares."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import fmean

from ...protocol.bounds import SHARES_ROUNDING
from .markup import Content, tag
from .scene import Scene
from .shapes import Chart, far_legend, line, path, symbol, text
from .wording import counted, number, shortened

MAX_ROWS = 10

_WIDTH, _LEFT, _RIGHT = 640, 130, 500
_GAUGE_PIXELS, _ROW_PIXELS, _PROFILE_PIXELS = 84, 34, 250
_HEADING_PIXELS = 44
_MAX_GROUPS = 100
# The profile shows this many powers of ten below its largest value.
_MAX_DECADES = 6


def shares_chart(scene: Scene) -> Chart:
    rows, dim = _chosen(scene), len(scene.columns)
    rows_top = _GAUGE_PIXELS if scene.result.decision else 0
    scale = max(max(scene.ranges[axis][1], _decision(scene)[axis]) for axis in rows) or 1.0
    body = [list(_gauge(scene)), list(_rows(scene, rows, scale, rows_top))]
    height = rows_top + _HEADING_PIXELS + _ROW_PIXELS * len(rows) + 14
    if dim > len(rows):
        body.append(list(_profile(scene, height)))
        height += _PROFILE_PIXELS
    far = [
        shortened(name, 20)
        for kind, name, vector in scene.marks
        if kind == "liar" and any(not 0 <= vector[axis] <= scale for axis in rows)
    ]
    legend = (
        ("hull", "Honest range", "From the lowest honest value of a share to the highest."),
        ("outside", "Outside", "How far the decision lies beyond an honest range."),
    )
    description = "The decision's shares against their honest ranges"
    return Chart(_WIDTH, height, body, description, (*legend, *far_legend(far)))


def shares_caption(scene: Scene) -> str:
    dim = len(scene.columns)
    if dim <= MAX_ROWS:
        return "All the shares have one scale."
    caption = f"The rows are the largest of the {dim:,} shares, and those furthest outside their ranges."
    return caption + " Below them, the line is the decision, and each step is the mean of the shares in it."


def _decision(scene: Scene) -> Sequence[float]:
    """Without one, the shares are ranked by their highest honest values."""
    return scene.result.decision or scene.highest


def _outside(scene: Scene, axis: int) -> float:
    low, high = scene.ranges[axis]
    return max(low - _decision(scene)[axis], _decision(scene)[axis] - high, 0.0)


def _by_size(scene: Scene) -> list[int]:
    return sorted(range(len(scene.columns)), key=_decision(scene).__getitem__, reverse=True)


def _chosen(scene: Scene) -> list[int]:
    axes = range(len(scene.columns))
    if len(axes) <= MAX_ROWS:
        return list(axes)
    strays = sorted((axis for axis in axes if _outside(scene, axis)), key=lambda axis: -_outside(scene, axis))
    chosen = list(dict.fromkeys([*strays[: MAX_ROWS // 2], *_by_size(scene)[:MAX_ROWS]]))[:MAX_ROWS]
    return sorted(chosen, key=lambda axis: -_decision(scene)[axis])


def _gauge(scene: Scene) -> Iterator[Content]:
    if not (judgement := scene.judgement):
        return
    outside, allowed = float(judgement.outside), float(judgement.allowed)
    scale = max(outside, allowed, float(SHARES_ROUNDING))
    strays = sum(_outside(scene, axis) > 0 for axis in range(len(scene.columns)))
    words = f"{number(outside, 3)} in {counted(strays, 'share')}" if strays else "nothing"
    words += ", from rounding" * (0 < judgement.outside <= SHARES_ROUNDING)
    yield text(f"Outside the honest ranges: {words}", (_LEFT, 20), "axis")
    width = _RIGHT - _LEFT
    yield tag("rect", x=_LEFT, y=32, width=width * (allowed / scale), height=18, class_="frame")
    if outside:
        yield tag("rect", x=_LEFT, y=32, width=max(2, width * (outside / scale)), height=18, class_="outside")
    limit = _LEFT + width * (allowed / scale)
    yield line((limit, 27), (limit, 55), "limit")
    yield text(f"{number(allowed, 3)} is allowed", (limit, 70), "tick", "middle")


def _rows(scene: Scene, rows: Sequence[int], scale: float, top: float) -> Iterator[Content]:
    def x(value: float) -> float:
        return _LEFT + min(max(value, 0.0), scale) / scale * (_RIGHT - _LEFT)

    first, decision = top + _HEADING_PIXELS, scene.result.decision
    for value in (0.0, scale / 2, scale):
        yield line((x(value), first - 18), (x(value), first + _ROW_PIXELS * len(rows) - 16), "grid")
        yield text(number(value, 3), (x(value), first - 24), "tick", "middle")
    yield text("decided", (_WIDTH - 12, first - 24), "tick", "end") if decision else None
    for row, axis in enumerate(rows):
        y, name, (low, high) = first + row * _ROW_PIXELS, scene.columns[axis], scene.ranges[axis]
        yield text([shortened(name, 15), tag("title", name)], (_LEFT - 16, y + 4), "axis", "end")
        hint = tag("title", f"Honest range: {scene.written(low, axis)} to {scene.written(high, axis)}")
        yield tag("rect", hint, x=x(low) - 2, y=y - 9, width=x(high) - x(low) + 4, height=18, class_="hull")
        if decision and (outside := _outside(scene, axis)):
            ends = sorted((x(decision[axis]), x(min(max(decision[axis], low), high))))
            yield tag("rect", x=ends[0], y=y - 4, width=ends[1] - ends[0], height=8, class_="outside")
            words = f"{number(outside, 2)} {'over' if decision[axis] > high else 'under'}"
            yield text(words, (_WIDTH - 12, y + 17), "tick of-liar", "end")
        for kind, label, vector in scene.marks:
            value = vector[axis]
            if kind not in ("median", "mean"):
                heading = 180 if value < 0 else 0 if value > scale else None
                yield symbol(kind, (x(value), y), f"{label}: {scene.written(value, axis, 2)}", heading)
        yield text(number(decision[axis], 4), (_WIDTH - 12, y + 4), "axis", "end") if decision else None


def _profile(scene: Scene, top: float) -> Iterator[Content]:
    """All the shares, largest first. Both scales are logarithmic, since a few shares often hold the most."""
    order, right = _by_size(scene), _WIDTH - 24
    ceiling, floor, zero = top + 30, top + 170, top + 190
    edges = sorted({round((len(order) + 1) ** (step / _MAX_GROUPS)) for step in range(_MAX_GROUPS + 1)})
    groups = [order[start - 1 : stop - 1] for start, stop in pairwise(edges)]
    lows, highs, decided = (
        [fmean(values[axis] for axis in group) for group in groups]
        for values in (scene.lowest, scene.highest, _decision(scene))
    )
    powers = [math.log10(value) for value in (*lows, *highs, *decided) if value > 0]
    most = math.ceil(max(powers))
    least = min(most - 1, max(math.floor(min(powers)), most - _MAX_DECADES))

    def x(rank: int) -> float:
        return _LEFT + math.log(rank) / math.log(edges[-1]) * (right - _LEFT)

    def y(value: float) -> float:
        share = (math.log10(value) - least) / (most - least) if value > 0 else -1
        return zero if share < 0 else floor - share * (floor - ceiling)

    def steps(values: Sequence[float]) -> list[tuple[float, float]]:
        return [(x(rank), y(v)) for ranks, v in zip(pairwise(edges), values, strict=True) for rank in ranks]

    yield text(f"All {len(order):,} shares, largest first", (_LEFT, top + 14), "axis")
    for level in (0.0, *(10.0**power for power in range(least, most + 1))):
        # The least power is drawn at the floor, however its logarithm is rounded.
        height = floor if level and y(level) == zero else y(level)
        yield line((_LEFT, height), (right, height), "grid")
        yield text(number(level) if level else "less, or 0", (_LEFT - 10, height + 4), "tick", "end")
    yield path([*steps(highs), *reversed(steps(lows))], "hull", closed=True)
    yield path(steps(decided), "decided") if scene.result.decision else None
    yield text("outside", (_LEFT - 10, zero + 22), "tick of-liar", "end")
    for (start, stop), group in zip(pairwise(edges), groups, strict=True):
        if outside := math.fsum(_outside(scene, axis) for axis in group):
            hint = tag("title", f"{number(outside, 3)} outside, from rank {start:,} to {stop - 1:,}")
            width = x(stop) - x(start)
            yield tag("rect", hint, x=x(start), y=zero + 13, width=width, height=10, class_="outside")
    for rank in (10**power for power in range(len(str(len(order))))):
        yield text(f"{rank:,}" if rank > 1 else "rank 1", (x(rank), zero + 42), "tick", "middle")
