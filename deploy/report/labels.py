"""Names beside marks, placed where they cover nothing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .markup import Markup, joined, tag
from .scene import Mark
from .shapes import Pixel, line, text
from .wording import shortened

_CHARACTER_PIXELS = 7.9
_HALF_HEIGHT = 8
_MARK_RADIUS = 7
_PILE_PIXELS = 5
_MAX_NAMES = 3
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

    def of(self, marks: Sequence[tuple[Mark, Pixel]]) -> list[Markup | None]:
        """Marks that are drawn over each other share a label. The last drawn get the best places."""
        piles: list[tuple[Pixel, list[Mark]]] = []
        for mark, at in reversed(marks):
            pile = next((pile for first, pile in piles if math.dist(first, at) < _PILE_PIXELS), None)
            if pile is None:
                piles.append((at, [mark]))
            elif all(other[:2] != mark[:2] for other in pile):
                pile.append(mark)
        return [self._place(pile, at) for at, pile in piles]

    def _place(self, pile: list[Mark], at: Pixel) -> Markup | None:
        """None if there is no room. Unless it names only honest inputs, it may move away, on a thread."""
        names = [(shortened(mark.name, 20), mark.kind) for mark in pile[:_MAX_NAMES]]
        names += [(f"{len(pile) - len(names)} more", pile[-1].kind)] * (len(pile) > len(names))
        words = [name + ", " * (place < len(names)) for place, (name, _) in enumerate(names, start=1)]
        spans = [
            tag("tspan", word, class_=f"of-{kind}") for word, (_, kind) in zip(words, names, strict=True)
        ]
        half_width = sum(map(len, words)) * _CHARACTER_PIXELS / 2
        for distance in _NEAR if pile[0].kind == "honest" else _FAR:
            for heading in _HEADINGS:
                dx, dy = math.cos(heading), math.sin(heading)
                end = (at[0] + dx * distance, at[1] + dy * distance)
                centre = (end[0] + round(dx) * half_width, end[1] + round(dy) * _HALF_HEIGHT)
                box = _around(centre, half_width, _HALF_HEIGHT)
                thread = [
                    _around((at[0] + dx * d, at[1] + dy * d), 1, 1) for d in range(_FAR[0], distance, 5)
                ]
                clear = not any(part.meets(other) for part in (box, *thread) for other in self._taken)
                if self._frame.holds(box) and clear:
                    self._taken += [box, *thread]
                    anchor = {1: "start", 0: "middle", -1: "end"}[round(dx)]
                    label = text(spans, (end[0], centre[1] + 4), "label", anchor)
                    start = (at[0] + dx * 9, at[1] + dy * 9)
                    return joined([line(start, end, "thread") if thread else None, label])
        return None
