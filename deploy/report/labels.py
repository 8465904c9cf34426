"""Names beside marks, placed where they cover nothing."""

import math
from typing import NamedTuple

from .markup import Markup, joined
from .shapes import Pixel, line, text

_CHARACTER_PIXELS = 7.9
_HALF_HEIGHT = 8
_MARK_RADIUS = 7
_NEAR, _FAR = (12,), (14, 30, 50, 75)
_HEADINGS = [math.radians(degrees) for degrees in (0, 180, -90, 90, -45, -135, 45, 135)]


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    def meets(self, other: "Box") -> bool:
        across = self.left < other.right and other.left < self.right
        return across and self.top < other.bottom and other.top < self.bottom

    def holds(self, other: "Box") -> bool:
        across = self.left <= other.left and other.right <= self.right
        return across and self.top <= other.top and other.bottom <= self.bottom


def _around(at: Pixel, half_width: float, half_height: float) -> Box:
    return Box(at[0] - half_width, at[1] - half_height, at[0] + half_width, at[1] + half_height)


class Labels:
    def __init__(self, frame: Box, marks: list[Pixel]) -> None:
        self._frame = frame
        self._taken = [_around(at, _MARK_RADIUS, _MARK_RADIUS) for at in marks]

    def place(self, words: str, at: Pixel, kind: str, *, important: bool) -> Markup | None:
        """None if there is no room. An important label may move away, on a thread."""
        half_width = len(words) * _CHARACTER_PIXELS / 2
        for distance in _FAR if important else _NEAR:
            for heading in _HEADINGS:
                dx, dy = math.cos(heading), math.sin(heading)
                end = (at[0] + dx * distance, at[1] + dy * distance)
                centre = (end[0] + round(dx) * half_width, end[1] + round(dy) * _HALF_HEIGHT)
                box = _around(centre, half_width, _HALF_HEIGHT)
                if self._frame.holds(box) and not any(map(box.meets, self._taken)):
                    self._taken.append(box)
                    thread = line((at[0] + dx * 9, at[1] + dy * 9), end, "thread")
                    anchor = {1: "start", 0: "middle", -1: "end"}[round(dx)]
                    label = text(words, (end[0], centre[1] + 4), f"label of-{kind}", anchor)
                    return joined([thread if distance > _FAR[0] else None, label])
        return None
