"""How far apart the honest nodes were after each round."""

import math
from collections import defaultdict

from ...protocol.guarantees import spread
from ...protocol.vectors import Vector
from ..results import InstanceResult
from .markup import Content, tag
from .shapes import Chart, line, path, text
from .wording import number

_WIDTH, _HEIGHT = 640, 230
_LEFT, _RIGHT, _TOP, _FLOOR, _ZERO = 72, 596, 20, 160, 188
_MAX_POINTS = 150
_MAX_DOTS = 50
_MAX_TICKS = 6


def spreads(result: InstanceResult) -> list[tuple[str, float]]:
    """From the inputs to the decisions. A node that has stopped keeps its last value."""
    by_round: dict[int, dict[str, Vector]] = defaultdict(dict)
    for node, states in result.states.items():
        for count, value in states:
            if count > 0:
                by_round[count][node] = value
    honest = list(result.honest_inputs.values())
    steps = [("inputs", spread(honest))] if honest else []
    latest: dict[str, Vector] = {}
    stride = math.ceil(len(by_round) / _MAX_POINTS)
    for index, count in enumerate(sorted(by_round)):
        latest |= by_round[count]
        if index % stride == 0:
            steps.append((f"round {count}", spread(list(latest.values()))))
    return [*steps, ("decided", result.spread)] if result.decisions else steps


def rounds_chart(steps: list[tuple[str, float]], epsilon: float) -> Chart:
    """On a logarithmic scale, with a line of its own for zero."""
    powers = [math.log10(value) for value in (epsilon, *(value for _, value in steps)) if value > 0]
    lowest, highest = math.floor(min(powers)), math.floor(max(powers)) + 1

    def y(value: float) -> float:
        share = (math.log10(value) - lowest) / (highest - lowest) if value else None
        return _ZERO if share is None else _FLOOR - share * (_FLOOR - _TOP)

    body: list[Content] = []
    levels = range(highest, lowest - 1, -math.ceil((highest - lowest) / 4))
    for level in (0.0, *(10.0**power for power in levels if power > -308)):
        body.append(line((_LEFT, y(level)), (_RIGHT, y(level)), "grid"))
        body.append(text(number(level), (_LEFT - 10, y(level) + 4), "tick", "end"))
    body.append(line((_LEFT, y(epsilon)), (_RIGHT, y(epsilon)), "limit"))
    body.append(text("ε", (_RIGHT + 8, y(epsilon) + 4), "axis"))
    last = len(steps) - 1
    pixels = [(_LEFT + i / max(last, 1) * (_RIGHT - _LEFT), y(value)) for i, (_, value) in enumerate(steps)]
    body.append(path(pixels, "trend"))
    stride = math.ceil(len(steps) / _MAX_TICKS)
    for index, ((name, value), at) in enumerate(zip(steps, pixels, strict=True)):
        if len(steps) <= _MAX_DOTS:
            hint = tag("title", f"{name}: {number(value, 3)}")
            body.append(tag("circle", hint, cx=at[0], cy=at[1], r=4, class_="honest"))
        if index == last or (index % stride == 0 and last - index >= stride * 0.7):
            body.append(text(name, (at[0], _ZERO + 24), "tick", "middle"))
    return Chart(_WIDTH, _HEIGHT, body, "The spread of the honest nodes by round")
