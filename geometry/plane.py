"""Short ways to the safe point of a few points in the plane, in plain Python. They need m > 3f.

The median is in Γ if every closed half-plane through it holds more than f points, which their bearings from
it show. Failing that, the point is found exactly, in integers.

Γ is cut out by the lines through two of the points that leave at most f outside, and all of them are listed.
The candidate starts at the median. When a line rules it out, the best point that obeys this line and the
earlier ones lies on this line: it is the line's own best point, slid along it until the earlier ones hold.

Coordinates are doubled and measured from the median, which keeps them whole. A point (h, x, y) with h > 0
stands for (x/h, y/h), and a line (c, a, b) allows it if c·h + a·x + b·y ≥ 0.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from operator import sub

from .inputs import Point
from .integers import bits, homogeneous

# A bearing is y/(|x|+|y|), or 2 less that where x < 0. It rises with the angle, by exactly 2 in half a turn.
FULL_TURN = 4.0
# Bearings come from offsets that were rounded twice, so the gap between two is within 2⁻⁴⁸ of the truth.
NEARLY_HALF_TURN = 2 - 2.0**-46
# Listing the lines takes time as the cube of the points. Beyond this many, the sweep is quicker.
_MAX_LISTED_POINTS = 16
# So it is beyond half as many, if a liar's tiny coordinate has made every integer this long.
_MAX_BITS = 500
# Beyond this many points, a shape may be impractical, and it is for the general method to say so.
_MAX_POINTS = 10_000

_Triple = tuple[int, int, int]


def plane_point(rows: Sequence[Point], faults: int) -> Point | None:
    """The safe point, unless the general method suits these points better."""
    count = len(rows)
    if not 3 * faults < count <= _MAX_POINTS:
        return None
    if count == 4 and faults == 1 and (point := _radon_point(rows)):
        return point
    return _clearly_safe_median(rows, faults) or _search(rows, faults)


@cache
def triangles(count: int) -> list[_Triple]:
    """For every three points i < j < k, the places of ij, jk and ik among the pairs."""
    place = {pair: index for index, pair in enumerate(combinations(range(count), 2))}
    return [(place[i, j], place[j, k], place[i, k]) for i, j, k in combinations(range(count), 3)]


def _radon_point(rows: Sequence[Point]) -> Point | None:
    """Four points cancel under some weights, and Γ is the mean of those that weigh more than nothing."""
    unit, ax, ay, bx, by, cx, cy, dx, dy = homogeneous(rows[0] + rows[1] + rows[2] + rows[3])
    px, py, qx, qy, rx, ry = bx - ax, by - ay, cx - ax, cy - ay, dx - ax, dy - ay
    b, c, d = qx * ry - qy * rx, rx * py - ry * px, px * qy - py * qx
    total = x = y = 0
    for weight, across, up in (-b - c - d, ax, ay), (b, bx, by), (c, cx, cy), (d, dx, dy):
        if weight > 0:
            total, x, y = total + weight, x + weight * across, y + weight * up
    return _rounded(total * unit, x, y) if total else None


def _clearly_safe_median(rows: Sequence[Point], faults: int) -> Point | None:
    xs, ys = map(sorted, zip(*rows, strict=True))
    half = len(rows) // 2
    left, right, below, above = xs[~half], xs[half], ys[~half], ys[half]
    bearings: list[float] = []
    for x, y in rows:
        # No point lies between the two middle values, so these sums do not cancel.
        x, y = (x - left) + (x - right), (y - below) + (y - above)
        if x < 0:
            bearings.append(2 - y / (abs(y) - x))
        elif x or y:
            bearings.append(y / (abs(y) + x))
    # Points at the median are in every half-plane. This many of the others must be too.
    needed = faults + 1 - (len(rows) - len(bearings))
    if needed > 0:
        bearings.sort()
        ahead = bearings[needed:] + [bearing + FULL_TURN for bearing in bearings[:needed]]
        if max(map(sub, ahead, bearings)) >= NEARLY_HALF_TURN:
            return None
    # This rounds once: the sum is exact when it is tiny, and the halving is exact otherwise.
    return (left + right) / 2 + 0.0, (below + above) / 2 + 0.0


def _search(rows: Sequence[Point], faults: int) -> Point | None:
    if len(rows) > _MAX_LISTED_POINTS:
        return None
    unit, *values = homogeneous([value for row in rows for value in row])
    if 2 * len(rows) > _MAX_LISTED_POINTS and bits(values) > _MAX_BITS:
        return None
    across, up = values[::2], values[1::2]
    xs, ys, half = sorted(across), sorted(up), len(rows) // 2
    middle_x, middle_y = xs[half] + xs[~half], ys[half] + ys[~half]
    points = [(2 * x - middle_x, 2 * y - middle_y) for x, y in zip(across, up, strict=True)]
    # Γ has no extent along a coordinate whose width is zero, so any other width gives the same answer.
    h, x, y = _nearest(_lines(points, faults), xs[~faults] - xs[faults] or 1, ys[~faults] - ys[faults] or 1)
    return _rounded(2 * unit * h, middle_x * h + x, middle_y * h + y)


def _rounded(h: int, x: int, y: int) -> Point:
    """Python rounds a quotient of integers correctly."""
    return x / h + 0.0, y / h + 0.0


def _lines(points: Sequence[tuple[int, int]], faults: int) -> list[_Triple]:
    pairs = list(combinations(points, 2))
    areas = [x * v - y * u for (x, y), (u, v) in pairs]
    left, right = [0] * len(pairs), [0] * len(pairs)
    for ij, jk, ik in triangles(len(points)):
        around, direct = areas[ij] + areas[jk], areas[ik]
        if around > direct:
            left[ij] += 1
            left[jk] += 1
            right[ik] += 1
        elif around < direct:
            right[ij] += 1
            right[jk] += 1
            left[ik] += 1
    lines: list[_Triple] = []
    for index, ((x, y), (u, v)) in enumerate(pairs):
        if right[index] <= faults:
            lines.append((areas[index], y - v, u - x))
        if left[index] <= faults:
            lines.append((-areas[index], v - y, x - u))
    return lines


def _nearest(lines: Sequence[_Triple], width: int, height: int) -> _Triple:
    h, x, y = 1, 0, 0
    imposed: list[_Triple] = []
    sides = [line[0] for line in lines]
    while (worst := min(sides, default=0)) < 0:
        c, a, b = cut = lines[sides.index(worst)]
        # A box that grows about the median meets the line with a corner: the least one, if with a whole side.
        corner_x, corner_y = width if a > 0 else -width, height if b > 0 else -height
        h, x, y = a * corner_x + b * corner_y, -c * corner_x, -c * corner_y
        for r, p, q in imposed:
            if r * h + p * x + q * y < 0:
                h, x, y = a * q - b * p, b * r - c * q, c * p - a * r
                if h < 0:
                    h, x, y = -h, -x, -y
        imposed.append(cut)
        sides = [r * h + p * x + q * y for r, p, q in lines]
    return h, x, y
