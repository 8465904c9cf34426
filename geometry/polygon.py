"""Γ in the plane, as a polygon."""

from .cloud import Cloud
from .inputs import Points, read_count, read_points
from .integers import Vector, dot, homogeneous, primitive
from .safe_area import ExactPoint, checked_cloud, empty_area, extreme_points
from .sweep import Sweep


def safe_polygon(points: Points, faults: int) -> list[ExactPoint]:
    """The safe area's exact vertices in the plane, counter-clockwise from the least: one or more."""
    rows, faults = read_points(points), read_count(faults, "faults")
    if len(rows[0]) != 2:
        raise ValueError(f"a polygon needs points with 2 coordinates, not {len(rows[0])}")
    cloud = checked_cloud(rows, faults)
    if cloud.rank < 2:
        return sorted(set(extreme_points(rows, faults, 0)))
    vertices = [cloud.lift(corner) for corner in _carve(cloud)]
    if not vertices:
        raise empty_area(len(rows), 2, faults)
    first = vertices.index(min(vertices))
    return vertices[first:] + vertices[:first]


def _carve(cloud: Cloud) -> list[Vector]:
    """Cut corners off the box of trimmed ranges until every corner is safe."""
    (left, right), (bottom, top) = cloud.trimmed_range(0), cloud.trimmed_range(1)
    box = [(left, bottom), (right, bottom), (right, top), (left, top)]
    corners: list[Vector] = list(dict.fromkeys(primitive(homogeneous(corner)) for corner in box))
    sweep = Sweep(cloud)
    safe: set[Vector] = set()
    while corner := next((corner for corner in corners if corner not in safe), None):
        if cuts := sweep.cuts(corner):
            corners = _clip(corners, cuts[0])
        else:
            safe.add(corner)
    return corners


def _clip(corners: list[Vector], row: Vector) -> list[Vector]:
    values = [dot(row, corner) for corner in corners]
    clipped: list[Vector] = []
    for index, (corner, value) in enumerate(zip(corners, values, strict=True)):
        before = values[index - 1]
        if before < 0 < value or value < 0 < before:
            edge = zip(corners[index - 1], corner, strict=True)
            clipped.append(primitive([abs(value) * a + abs(before) * b for a, b in edge]))
        if value >= 0:
            clipped.append(corner)
    return list(dict.fromkeys(clipped))
