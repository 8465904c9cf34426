"""Two coordinates against each other: the hull, the safe area and every mark."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations

from ...geometry import EmptySafeArea, safe_polygon
from .axes import Axis
from .labels import Box, Labels
from .markup import Content, tag
from .scene import Mark, Scene
from .shapes import Chart, Pixel, far_legend, line, path, symbol, text
from .wording import counted, shortened

_Point = tuple[float | Fraction, ...]
_Share = tuple[Fraction, Fraction]

_WIDTH = 640
_MAX_PLANES = 3
_MAX_COMPARED_COORDINATES = 6
_MAX_NAMED_NODES = 9
_EDGE_PIXELS = 11
_LEAST_LEFT = 72
# The widest digit among the ticks, and what the upright title and the gaps take beside them.
_TICK_CHARACTER_PIXELS, _TITLE_PIXELS = 8.2, 32


def planes(scene: Scene) -> list[tuple[int, int]]:
    """The pairs of coordinates worth drawing: within one block, and where the honest inputs differ most."""
    parameters = scene.result.parameters
    if not scene.honest or parameters.agreed_dim == 1 or scene.of_shares:
        return []
    if parameters.agreed_dim == 2:
        return [(0, 1)]
    widths = [high - low for low, high in scene.ranges]
    pairs: list[tuple[int, int]] = []
    for span in parameters.spans:
        widest = sorted(range(span.start, span.stop), key=lambda axis: -widths[axis])
        pairs += combinations(sorted(widest[:_MAX_COMPARED_COORDINATES]), 2)
    return sorted(pairs, key=lambda pair: -widths[pair[0]] * widths[pair[1]])[:_MAX_PLANES]


def is_projection(scene: Scene, pair: tuple[int, int]) -> bool:
    """Whether coordinates that are not drawn have a say in validity here."""
    return any(s.start <= pair[0] < s.stop and s.stop - s.start > 2 for s in scene.result.parameters.spans)


def plane_chart(scene: Scene, pair: tuple[int, int], height: int) -> Chart:
    plane = _Plane(scene, pair, Box(_LEAST_LEFT, 12, _WIDTH - 12, height - 48))
    hull, safe = plane.regions()
    body = [*plane.grid(), plane.region(hull, "hull"), plane.region(safe, "safe"), *plane.marks()]
    across, up = (scene.columns[axis] for axis in pair)
    description = f"{'Projection on' if is_projection(scene, pair) else 'Chart of'} {across} and {up}"
    return Chart(
        _WIDTH, height, body, description, (*_legend(scene, pair, len(safe)), *far_legend(plane.far()))
    )


def _legend(scene: Scene, pair: tuple[int, int], corners: int) -> tuple[tuple[str, str, str], ...]:
    shape = {0: " Here it is empty.", 1: " Here it is one point.", 2: " Here it is a line."}.get(corners, "")
    liars = f"whichever {counted(scene.faults, 'node')} may be lying" if scene.faults else "as nobody may lie"
    if sum(map(bool, scene.claims.values())) > scene.faults:
        liars = f"but only if at most {scene.faults} had lied"
    if is_projection(scene, pair):
        return (
            (
                "hull",
                "Honest hull, projected",
                "A point outside it is invalid. One inside may be invalid too.",
            ),
            (
                "safe",
                "Safe area of the projected points",
                "The true safe area projects to a part of it." + shape,
            ),
        )
    if scene.result.parameters.hull_dim == 1:
        return (
            ("hull", "Honest box", "Each coordinate within its honest range: weaker than the hull."),
            ("safe", "Safe area", f"Inside the honest box, {liars}.{shape}"),
        )
    return (
        ("hull", "Honest hull", "Every blend of the honest inputs. A valid answer lies in here."),
        ("safe", "Safe area", f"Inside the honest hull, {liars}.{shape}"),
    )


class _Plane:
    def __init__(self, scene: Scene, pair: tuple[int, int], frame: Box) -> None:
        self._scene, self._pair = scene, pair
        # A mark that is far away on one axis should not stretch the other.
        near = [mark.vector for mark in scene.marks]
        for axis in pair:
            widest = Axis.around(scene.focus(axis), (vector[axis] for vector in near))
            near = [vector for vector in near if 0 <= widest.share(vector[axis]) <= 1]
        self._across, self._up = (
            Axis.around(scene.focus(axis), (vector[axis] for vector in near)) for axis in pair
        )
        self._up_ticks = self._up.ticks(max(3, int(frame.bottom - frame.top) // 50))
        longest = max((len(label) for _, label in self._up_ticks[0]), default=0)
        self._frame = frame._replace(left=max(frame.left, _TITLE_PIXELS + longest * _TICK_CHARACTER_PIXELS))

    def far(self) -> list[str]:
        marks = (mark for mark in self._scene.marks if self._locate(mark)[1] is not None)
        return [f"{shortened(mark.name, 20)} at {self._coordinates(mark, 0)}" for mark in marks]

    def regions(self) -> tuple[Sequence[_Point], Sequence[_Point]]:
        scene = self._scene
        if scene.result.parameters.hull_dim == 1:
            honest = _rectangle(*(scene.ranges[axis] for axis in self._pair))
            return honest, _rectangle(*map(scene.safe_range, self._pair))
        return self._polygon(scene.honest, 0), self._polygon(scene.heard, scene.faults)

    def grid(self) -> Iterator[Content]:
        left, top, right, bottom = self._frame
        yield tag("rect", x=left, y=top, width=right - left, height=bottom - top, rx=6, class_="frame")
        across, up = (shortened(self._scene.columns[axis], 32) for axis in self._pair)
        ticks, offset = self._across.ticks(max(3, int(right - left) // 85))
        for share, label in ticks:
            x = left + share * (right - left)
            middle = min(x, _WIDTH - len(label) * _TICK_CHARACTER_PIXELS / 2)
            yield line((x, top), (x, bottom), "grid"), text(label, (middle, bottom + 17), "tick", "middle")
        yield text(across + offset, ((left + right) / 2, bottom + 39), "axis", "middle")
        ticks, offset = self._up_ticks
        for share, label in ticks:
            y = bottom - share * (bottom - top)
            yield line((left, y), (right, y), "grid"), text(label, (left - 7, y + 4), "tick", "end")
        yield tag(
            "g", text(up + offset, (-(top + bottom) / 2, 14), "axis", "middle"), transform="rotate(-90)"
        )

    def region(self, corners: Sequence[_Point], kind: str) -> Content:
        shares = _clipped([(self._across.share(x), self._up.share(y)) for x, y in corners])
        if not shares:
            return None
        thin = {1: " point", 2: " thin"}.get(len(corners), "")
        return path(map(self._pixel, shares), kind + thin, closed=True)

    def marks(self) -> Iterator[Content]:
        placed = [(mark, *self._locate(mark)) for mark in self._scene.marks]
        for mark, at, heading in placed:
            yield symbol(mark.kind, at, f"{mark.name}: {self._coordinates(mark, 2)}", heading)
        few = len(self._scene.honest) <= _MAX_NAMED_NODES
        named = [(mark, at) for mark, at, _ in placed if few or mark.kind != "honest"]
        yield Labels(self._frame, [at for _, at, _ in placed]).of(named)

    def _polygon(self, vectors: Sequence[_Point], faults: int) -> Sequence[_Point]:
        if len(vectors) <= faults:
            return ()
        try:
            return safe_polygon([[vector[axis] for axis in self._pair] for vector in vectors], faults)
        except EmptySafeArea:
            return ()

    def _coordinates(self, mark: Mark, more_digits: int) -> str:
        return f"({', '.join(self._scene.written(mark.vector[i], i, more_digits) for i in self._pair)})"

    def _pixel(self, share: _Share) -> Pixel:
        left, top, right, bottom = self._frame
        return left + float(share[0]) * (right - left), bottom - float(share[1]) * (bottom - top)

    def _locate(self, mark: Mark) -> tuple[Pixel, float | None]:
        """Where to draw it and, if it is off the chart, its heading from the centre."""
        half = Fraction(1, 2)
        dx = self._across.share(mark.vector[self._pair[0]]) - half
        dy = self._up.share(mark.vector[self._pair[1]]) - half
        excess = 2 * max(abs(dx), abs(dy))
        if excess <= 1:
            return self._pixel((half + dx, half + dy)), None
        x, y = self._pixel((half + dx / excess, half + dy / excess))
        left, top, right, bottom = self._frame
        heading = math.atan2(y - (top + bottom) / 2, x - (left + right) / 2)
        x = min(max(x, left + _EDGE_PIXELS), right - _EDGE_PIXELS)
        y = min(max(y, top + _EDGE_PIXELS), bottom - _EDGE_PIXELS)
        return (x, y), math.degrees(heading)


def _rectangle(across: tuple[float, float] | None, up: tuple[float, float] | None) -> list[_Point]:
    if across is None or up is None:
        return []
    (left, right), (bottom, top) = across, up
    return list(dict.fromkeys([(left, bottom), (right, bottom), (right, top), (left, top)]))


def _clipped(corners: list[_Share]) -> list[_Share]:
    """The part of a convex polygon in the unit square. With too many liars the safe area reaches far out."""
    for axis, edge, inward in ((0, 0, 1), (0, 1, -1), (1, 0, 1), (1, 1, -1)):
        kept: list[_Share] = []
        for start, end in zip(corners, corners[1:] + corners[:1], strict=True):
            before, after = inward * (start[axis] - edge), inward * (end[axis] - edge)
            if before >= 0:
                kept.append(start)
            if before * after < 0:
                part = before / (before - after)
                kept.append((start[0] + part * (end[0] - start[0]), start[1] + part * (end[1] - start[1])))
        corners = kept
    return corners
